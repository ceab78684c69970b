"""How often each block runs for each run of its function: by GCC's counts, or else by its depth in loops."""

import re
from collections import deque
from collections.abc import Sequence

from rtl.asm.hints import BlockHint, Hints
from rtl.flow.function import Block, Function
from rtl.flow.loops import ControlFlow
from rtl.statement import Listing

TURNS = 8
"""The turns that a loop is taken to make, without hints."""
_DEEPEST = 6
_PROBABILITY, _ALWAYS = re.compile(r"REG_BR_PROB (\d{1,10})"), 1 << 30


def share_taken(block: Block, runs: Sequence[float], hints: Hints) -> float:
    """Of the runs of a block that ends in a branch. `runs` has the frequency of each block."""
    if len(block.edges) != 2:
        return 0.5
    hint = hints.insns.get(block.insns[-1].origin)
    if found := hint and _PROBABILITY.search(hint.text):
        return min(int(found[1]) / _ALWAYS, 1)
    jump, other = (1.0 if edge.block is None else runs[edge.block] for edge in block.edges)
    return jump / (jump + other) if jump else 0


def frequencies_by_depth(function: Function) -> list[float]:
    return [float(TURNS ** min(depth, _DEEPEST)) for depth in ControlFlow(function).depths()]


def frequencies(function: Function, hints: Hints, listing: Listing) -> list[float]:
    """One for each block. GCC counts 0 for an endless loop, so only a 0 that it calls precise is believed."""

    def is_cold(hint: BlockHint | None) -> bool:
        return hint is not None and hint.count == 0 and "(precise)" in listing.lines[hint.line - 1]

    blocks = function.blocks
    own = [hints.block_at(block.insns[0].origin) if block.insns else None for block in blocks]
    first = own[0] if own[0] and own[0].line >= function.line else None
    if first and first.entry_count == 0 and is_cold(first):
        return [0.0] * len(blocks)
    if not first or not first.entry_count:
        return frequencies_by_depth(function)
    found = [(hint.count or 0) / first.entry_count if hint else 0.0 for hint in own]
    found[0] = found[0] or 1.0
    depths: list[int] = []
    work = deque((number, frequency) for number, frequency in enumerate(found) if frequency)
    while work:
        number, frequency = work.popleft()
        successors = blocks[number].successors
        for later in successors:
            if found[later] or (is_cold(own[later]) and len(successors) > 1):
                continue
            depths = depths or [min(depth, _DEEPEST) for depth in ControlFlow(function).depths()]
            # Control must go somewhere, so a loop that is the only way on is not cold.
            if depths[later] or not is_cold(own[later]):
                found[later] = frequency * float(TURNS) ** (depths[later] - depths[number])
                work.append((later, found[later]))
    return found
