"""Copies a short block to the place of a jump to it, or merges the ends of blocks that are alike."""

from collections import defaultdict
from collections.abc import Container, Hashable, Sequence
from itertools import pairwise, takewhile

from egraph.passes.branches.model import CostModel, pays
from extract.target.price import price_insns
from extract.target.target import Target
from rtl.asm.reshape import GraphEditor, LooseBlock
from rtl.flow.function import Insn

_LONGEST_COPY = 24
"""In bytes."""
_FREE_BYTES, _GROWTH = 12, 1 / 25
"""A function may grow by so many bytes, and by this share of its own."""


def copy_tails(
    graph: GraphEditor,
    model: CostModel,
    target: Target,
    kept_short: Container[LooseBlock],
    uncopied: Container[LooseBlock],
) -> bool:
    """The blocks of `kept_short` must not grow. Tells whether it has copied any."""
    order = graph.live()
    following = dict(pairwise([*order, None]))
    offers = []
    for jump in (x for block in order for x in model.transfers(block, following[block]) if x.is_jump):
        block, tail = jump.block, jump.block.ways[jump.way].landing()
        if (
            tail is block
            or tail.is_fixed
            or tail.table
            or tail in uncopied
            or model.size(tail) > _LONGEST_COPY
        ):
            continue
        if [way.landing() for way in tail.ways] == [tail]:  # It never ends.
            continue
        # The copy saves the jump, but may need one of its own.
        here, there = model.cycles_after(tail, following[block]), model.cycles_after(tail, following[tail])
        size = model.size(tail) - 2 * (not any(x.is_jump for x in model.transfers(tail, following[block])))
        cycles, flow = model.cycles.jump + there - here, block.flow(jump.way)
        if (size <= 0 or block not in kept_short) and pays(cycles, flow, size, target):
            offers.append((cycles * flow / max(size, 1), size, jump, tail))
    room, copied = _FREE_BYTES + sum(map(model.size, order)) * _GROWTH, set[LooseBlock]()
    for _, size, jump, tail in sorted(offers, key=lambda offer: -offer[0]):
        if size <= room and jump.block not in copied:
            graph.copy_for(jump.block, jump.way)
            room -= size
            copied.add(tail)
    return bool(copied)


def merge_tails(graph: GraphEditor, target: Target) -> bool:
    """Of the blocks that go on alike, one keeps the insns that they end in, and the others jump there."""
    found, order = False, graph.live()
    falls = {a for a, b in pairwise(order) if not a.exit and [x.landing() for x in a.ways] == [b]}
    groups: dict[Hashable, list[LooseBlock]] = defaultdict(list)
    for block in order:
        if block.leaves and block.exit:
            groups[_key(block.exit), block.leaves].append(block)
        elif not block.exit and block.ways:
            groups[block.ways[0].landing()].append(block)
    for blocks in groups.values():
        kept: list[LooseBlock] = []
        for block in sorted(blocks, key=lambda x: (x not in falls, -x.frequency)):
            count, other = max(((_shared(block, x), x) for x in kept), key=lambda x: x[0], default=(0, block))
            tail = block.insns[len(block.insns) - count :]
            # A return gives way to a jump, which may be a long one.
            saved = price_insns([*tail, *filter(None, [block.exit])], target).bytes - 4 * bool(block.exit)
            if other is block or saved <= 0:
                kept.append(block)
                continue
            found, at = True, len(other.insns) - count
            if at or other.is_anchored:
                kept.append(rest := graph.split(other, at))
                kept.remove(other)
                other = rest
            other.frequency += block.frequency
            graph.unpair(other)
            del block.insns[len(block.insns) - count :]
            graph.end(block, None, [other])
    return found


def _key(insn: Insn) -> Hashable:
    """Equal for insns that do the same, and of which the same is known."""
    if insn.opaque or not insn.code or insn.call_site or any(x.labels for x in insn.code):
        return insn
    is_volatile = any(x.code == "mem" and "v" in x.flags for x in insn.walk())
    call = (insn.patterns, insn.reads, insn.writes) if insn.is_call else None
    return tuple(x.instruction for x in insn.code), is_volatile, call


def _shared(block: LooseBlock, other: LooseBlock) -> int:
    """How many insns the two end in alike. Calls stay if their places matter."""
    pairs: Sequence[tuple[Insn, Insn]] = [*zip(reversed(block.insns), reversed(other.insns), strict=False)]
    stays = block.is_fixed or other.is_fixed
    return len([*takewhile(lambda x: _key(x[0]) == _key(x[1]) and not (stays and x[0].is_call), pairs)])
