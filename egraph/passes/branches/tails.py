"""Copies a short block to the place of a jump to it, or merges the ends of blocks that are alike."""

from collections import Counter, defaultdict
from collections.abc import Container, Hashable, Sequence
from itertools import pairwise, takewhile

from egraph.passes.branches.model import REACH, CostModel
from extract.target.function_price import code_cost
from extract.target.target import Target
from rtl.asm.reshape import GraphEditor, LooseBlock
from rtl.asm.reshape.branches import can_invert, inverted, retargeted
from rtl.flow.insn import Insn

_LONGEST_COPY = 24
"""In bytes."""
_FREE_BYTES, _GROWTH = 12, 1 / 25
"""A function may grow by so many bytes, and by this share of its own."""


def copy_tails(
    graph: GraphEditor,
    model: CostModel,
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
        if (size <= 0 or block not in kept_short) and model.pays(cycles, flow, size):
            offers.append((cycles * flow / max(size, 1), size, jump, tail))
    room, copied = _FREE_BYTES + sum(map(model.size, order)) * _GROWTH, set[LooseBlock]()
    for _, size, jump, tail in sorted(offers, key=lambda offer: -offer[0]):
        if size <= room and jump.block not in copied:
            graph.copy_for(jump.block, jump.way)
            room -= size
            copied.add(tail)
    return bool(copied)


def merge_tails(graph: GraphEditor, model: CostModel, target: Target) -> bool:
    """Of the blocks that go on alike, one keeps the insns that they end in, and the others jump there."""
    groups: dict[Hashable, list[LooseBlock]] = defaultdict(list)
    ways = {block: frozenset([way.landing() for way in block.ways]) for block in graph.live()}
    counts = Counter(ways.values())
    for block in (x for x in ways if counts[ways[x]] > 1):
        groups[_ending(block)].append(block)
    # Without an exit, only blocks that end in the same insn have anything to merge.
    alike = [
        blocks
        for blocks in groups.values()
        if len(blocks) > (1 if blocks[0].exit else len({_key(x.insns[-1]) if x.insns else x for x in blocks}))
    ]
    return bool(alike) and sum(map(_Merger(graph, model, target).merge, alike)) > 0


def _ending(block: LooseBlock) -> Hashable:
    """Equal for blocks that go on alike."""
    last, ways = block.exit, [way.landing() for way in block.ways]
    if not last:
        return ways[0] if ways else (block, None)  # Where a call never returns, sp may be anywhere.
    if block.leaves:
        return _key(last), block.leaves
    if not (block.is_branch and can_invert(last)) or block.is_fixed:
        return block, last
    last = retargeted(last, ".L0")
    return frozenset([(_key(last), *ways), (_key(inverted(last)), *ways[::-1])])


class _Merger:
    def __init__(self, graph: GraphEditor, model: CostModel, target: Target) -> None:
        self._graph, self._model, self._target = graph, model, target
        order = graph.live()
        self._ends = model.place(order).ends
        transfers = {a: model.transfers(a, b) for a, b in pairwise([*order, None]) if a}
        self._joints = {a: model.joint(a, b) for a, b in pairwise([*order, None]) if a}
        self._cycles = {a: model.cycles_after(a, b) for a, b in pairwise([*order, None]) if a}
        self._jumping = {x for x in order if any(y.is_jump for y in transfers[x])}
        self._falls_in = {
            b: a.flow(way)
            for a, b in pairwise(order)
            for way, later in enumerate(a.ways[:2])
            if later.landing() is b and not a.table
        }
        """How often control comes to each block from the one before."""
        self._rests: dict[LooseBlock, LooseBlock] = {}
        """For each block, what has its end now."""

    def merge(self, blocks: Sequence[LooseBlock]) -> bool:
        """They all go on alike."""
        kept: list[LooseBlock] = []
        for block in sorted(
            blocks, key=lambda x: (x in self._jumping, -x.frequency, x not in self._falls_in)
        ):
            gain, other = max(
                ((self._gain(block, x), x) for x in kept), key=lambda x: x[0], default=(0, block)
            )
            if gain > 0:
                self._join(block, other)
            else:
                kept.append(block)
        return len(kept) < len(blocks)

    def _gain(self, block: LooseBlock, other: LooseBlock) -> float:
        model, count = self._model, _shared(block, self._rests.get(other, other))
        if not (count or block.exit):
            return 0
        tail = [*block.insns[len(block.insns) - count :], *filter(None, [block.exit])]
        size = code_cost(tuple(tail), block.is_branch, self._target).bytes
        jump = 2 if abs(self._ends[block] - self._ends[other] + size) < REACH else 4
        # If nothing is left of it, those that branch to it go straight to the other.
        is_gone = count == len(block.insns) and not block.is_anchored
        jumps = self._falls_in.get(block) if is_gone else block.frequency
        cost = 0 if jumps is None else jump * model.byte + model.cycles.jump * model.cycle(jumps)
        cost += self._cycles[other] * model.cycle(block.frequency)
        return size * model.byte + self._joints[block] - cost

    def _join(self, block: LooseBlock, other: LooseBlock) -> None:
        graph, rest = self._graph, self._rests.get(other, other)
        count = _shared(block, rest)
        if count < len(rest.insns) or rest.is_anchored:
            rest = self._rests[other] = graph.split(rest, len(rest.insns) - count)
        rest.frequency += block.frequency
        graph.unpair(rest)
        del block.insns[len(block.insns) - count :]
        graph.end(block, None, [rest])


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
