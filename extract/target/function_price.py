"""The price of a whole function, in which each branch has its true size and is taken as often as expected."""

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import replace
from functools import cache, lru_cache
from itertools import accumulate
from typing import NamedTuple

from extract.target.cost import Cost
from extract.target.price import both_ways, price_code, price_insns
from extract.target.rare import rare_statements
from extract.target.target import Target
from extract.target.widths import is_branch
from rtl.expr import symbol_ref
from rtl.flow.change import Edit
from rtl.flow.function import Block, Function, once
from rtl.flow.insn import Insn
from rtl.instruction import Instruction, Memory

_SHORT = range(-126, 130)
"""From a short branch's own start."""
_CALLERS_BYTES = 256
"""A small function's bytes count as if it had these too, since to double them adds little to a program."""


class BranchCycles(NamedTuple):
    """What a branch to a near label takes."""

    jump: int
    taken: int
    short_not_taken: int
    word_not_taken: int


class FunctionPrice(NamedTuple):
    cycles: float
    """Of one call."""
    bytes: int
    weight: float
    """For the goal."""
    starts: tuple[int, ...]
    """The address of each block, and then of the end."""

    @property
    def density(self) -> float:
        """As `Goal.weight` takes it. Beside a function's loops, a call is too small a part to put in line."""
        return self.cycles / (self.bytes + _CALLERS_BYTES)


@cache
def branch_cycles(target: Target) -> BranchCycles:
    def ways(name: str, size: str) -> tuple[int | None, int | None]:
        return both_ways(Instruction(name, size, (Memory(displacement=symbol_ref(".L0")),)), target)

    taken, short = ways("bne", "s")
    jump, word = ways("bra", "w")[0] or 0, ways("bne", "w")[1]
    return BranchCycles(jump, taken or jump, short or taken or jump, word or taken or jump)


@once
def price_function(function: Function, target: Target) -> FunctionPrice:
    blocks, cycles = function.blocks, branch_cycles(target)
    branches = {n: x.successors[0] for n, x in enumerate(blocks) if _ends_in_branch(x)}
    costs = [code_cost(block.insns, n in branches, target) for n, block in enumerate(blocks)]
    sizes = [
        cost.bytes + 2 * (n in branches) + (x.table.step * len(x.table.entries) if x.table else 0)
        for n, (x, cost) in enumerate(zip(blocks, costs, strict=True))
    ]
    starts, longs = addresses(sizes, branches, {n for n in branches if _size(blocks[n]) == "w"})
    total = weight = 0.0
    for n, (block, cost) in enumerate(zip(blocks, costs, strict=True)):
        own: float = cost.cycles + cycles.jump * (n in branches)
        if n in branches and len(block.edges) > 1:
            falls = cycles.word_not_taken if n in longs else cycles.short_not_taken
            own = cost.cycles + block.taken * cycles.taken + (1 - block.taken) * falls
        own -= sum(skipped_cycles(insn, 0.5, target) for insn in block.insns if len(insn.code) > 2)
        total += own * block.frequency
        weight += own * target.goal.weight(Cost(1, 0), block.frequency)
    return FunctionPrice(
        total, starts[-1], weight + target.goal.weight(Cost(0, starts[-1]), 1), tuple(starts)
    )


def gain_of(function: Function, edits: Iterable[Edit], target: Target) -> float:
    """The weight that they save, by their own insns alone."""
    total = 0.0
    for number, start, stop, news in edits:
        block = function.blocks[number]
        saved = price_insns(block.insns[start:stop], target).minus(price_insns(news, target))
        total += target.goal.weight(saved, block.frequency)
    return total


def skipped_cycles(insn: Insn, odds: float, target: Target) -> float:
    """By how much its price is too high, if its one branch of its own skips some lines with these odds.

    The price has that branch taken, and yet all the lines. It is right where they are rare, and so free.
    """
    code, cycles = insn.code, branch_cycles(target)
    ends = {label: n for n, statement in enumerate(code) for label in statement.labels}
    skips = [(n, ends[x.branches_to]) for n, x in enumerate(code) if x.branches_to in ends]
    if len(skips) != 1 or skips[0][0] >= skips[0][1]:
        return 0
    [(at, end)] = skips
    lines = price_code([code], target).cycles - price_code([(*code[: at + 1], *code[end:])], target).cycles
    return odds * lines + (1 - odds) * (cycles.taken - cycles.short_not_taken) if lines else 0


def addresses(
    sizes: Sequence[int], branches: Mapping[int, int], longs: Set[int] = frozenset()
) -> tuple[list[int], Set[int]]:
    """Where each piece of code starts, and which of those that end in a short branch need a longer one.

    `branches` has the piece that each of them goes to. Those in `longs` are long from the start.
    """
    sizes, shorts = [*sizes], [(n, to) for n, to in branches.items() if n not in longs]
    fresh = longs
    while True:
        for n in fresh:
            sizes[n] += 2
        starts = [*accumulate(sizes, initial=0)]
        if not (fresh := {n for n, to in shorts if starts[to] - starts[n + 1] + 2 not in _SHORT}):
            return starts, longs
        longs, shorts = longs | fresh, [x for x in shorts if x[0] not in fresh]


def _last(block: Block) -> Instruction | None:
    return block.insns[-1].code[-1].instruction if block.insns and block.insns[-1].code else None


def _size(block: Block) -> str:
    return last.size if (last := _last(block)) else ""


def _ends_in_branch(block: Block) -> bool:
    """Whether a `bra` or a `bcc` to another of the blocks ends it."""
    last = _last(block)
    is_inner = bool(block.edges) and block.edges[0].kind == "jump" and block.edges[0].block is not None
    if not (is_inner and last and is_branch(last) and last.mnemonic[0] == "b"):
        return False
    return not [*rare_statements(block.insns[-1].code)][-1]  # As that after the `dbra` of a long is.


@lru_cache(1 << 12)
def code_cost(insns: tuple[Insn, ...], without_last: bool, target: Target) -> Cost:
    """Of the insns, perhaps without their last instruction."""
    if without_last:
        insns = (*insns[:-1], replace(insns[-1], code=insns[-1].code[:-1]))
    return price_insns(insns, target)
