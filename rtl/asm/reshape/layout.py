"""Loose blocks, and how they are laid out: with labels, jumps, and branches the right way round."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from itertools import count, pairwise
from operator import or_

from rtl.asm.reshape.branches import branch_on, can_invert, inverted, is_jump, label_of, outward, retargeted
from rtl.connectivity import reachable
from rtl.expr import Rtx, symbol_ref
from rtl.flow.function import Block, Decision, Edge, Function, JumpTable, by_insns
from rtl.flow.insn import Insn

NEW_LABEL = ".Lnew_block_"
"""It starts the name of a label that the input lacks. The writer spells it as the file allows."""


@dataclass(eq=False)
class LooseBlock:
    """A block that knows where it leads, but not what stands after it."""

    insns: list[Insn]
    """Without its `exit`, or the jump that it may need."""
    ways: list["LooseBlock"]
    """One for a plain jump, and none for a return. A branch has first the one that it takes."""
    frequency: float
    exit: Insn | None = None
    """A branch, a jump to a computed place, a return or a tail call. Its label does not matter."""
    taken: float = 0.5
    """The share of its runs in which its branch is taken."""
    leaves: Edge | None = None
    """The edge of a return or a tail call."""
    table: JumpTable | None = None
    source: int | None = None
    decision: Decision | None = None
    """These two are as in a `Block`."""
    labels: tuple[str, ...] = ()
    is_anchored: bool = False
    """Control may come to its labels in ways that cannot be redirected."""
    rank: int | None = None
    """If it `is_fixed`, its place among those that are."""
    jump: Insn | None = None
    """The one that it had last."""
    copies: list["LooseBlock"] = field(default_factory=list, repr=False)
    """The list that it shares with its copies."""

    @property
    def is_fixed(self) -> bool:
        """Whether it cannot be copied, nor pass another such block: as with inline assembly, or an entry."""
        return self.rank is not None

    @property
    def is_branch(self) -> bool:
        return len(self.ways) == 2 and self.exit is not None and bool(outward(self.exit))

    @property
    def is_computed(self) -> bool:
        """Whether it jumps by an address, so that its ways cannot be redirected."""
        return bool(self.ways and self.exit and not (has_distances(self) or outward(self.exit)))

    @property
    def is_empty(self) -> bool:
        return not (self.insns or self.exit or self.is_anchored) and len(self.ways) == 1

    def flow(self, way: int) -> float:
        """How often control leaves it by that way."""
        share = (self.taken, 1 - self.taken)[way] if self.is_branch else 1 / len(self.ways)
        return self.frequency * share

    def landing(self) -> "LooseBlock":
        """The first block from this one on that does something, or one in an empty loop."""
        if self.insns or self.exit:
            return self
        block, seen = self, set[LooseBlock]()
        while block.is_empty and block not in seen:
            seen.add(block)
            block = block.ways[0]
        return block


def loosened(function: Function) -> list[LooseBlock]:
    found = [LooseBlock([*x.insns], [], x.frequency, None, x.taken) for x in function.blocks]
    has_ranges = any(insn.call_site for insn in function.insns())
    for number in function.entries:
        found[number].is_anchored = True
    for loose, block in zip(found, function.blocks, strict=True):
        loose.ways = [found[edge.block] for edge in block.edges if edge.block is not None]
        loose.labels, loose.table, loose.copies = block.labels, block.table, [loose]
        loose.source, loose.decision = block.source, block.decision
        if block.edges and block.edges[0].kind != "next":
            last, loose.leaves = loose.insns.pop(), None if loose.ways else block.edges[0]
            loose.exit, loose.jump = (None, last) if loose.ways and is_jump(last) else (last, None)
        for target in loose.ways if loose.is_computed else ():
            target.is_anchored = True
    for number, loose in enumerate(found):
        stays = any(insn.opaque or (has_ranges and insn.is_call) for insn in loose.insns)
        loose.rank = number if stays or loose.is_anchored or loose.is_computed else None
    return found


def has_distances(block: LooseBlock | Block) -> bool:
    """Whether a table follows it, whose entries can be changed."""
    return bool(block.table and block.table.entries and not block.table.has_addresses)


@by_insns
def _targets(insns: tuple[Insn, ...]) -> set[str]:
    return {label_of(each) for insn in insns for each in insn.code}


class Layouter:
    """Makes blocks of loose ones. An insn that needs no other label or sense stays the same object."""

    def __init__(self, function: Function) -> None:
        self._like = next(function.insns())
        self._used = set[str]().union(*(_targets(block.insns) for block in function.blocks))
        tables = (block.table for block in function.blocks if block.table and has_distances(block))
        self._used |= {str(entry[0].ops[0]) for table in tables for entry in table.entries}
        taken = {label for block in function.blocks for label in block.labels}
        self._names = (name for n in count(1) if (name := f"{NEW_LABEL}{n}") not in taken)
        inner = (edge for block in function.blocks for edge in block.edges if edge.block is not None)
        self._live = reduce(or_, (edge.live for edge in inner), 0)
        """What an interrupt may read anywhere."""
        self._retargeted, self._inverted = cache(retargeted), cache(inverted)

    def blocks(self, order: Sequence[LooseBlock]) -> tuple[list[Block], dict[LooseBlock, int]]:
        """Also the number that each has got. All that they lead to must be in the `order`."""
        rows = [x for pair in pairwise([*order, None]) if pair[0] for x in self._pieces(pair[0], pair[1])]
        numbers = {loose: number for number, (loose, _, _) in enumerate(rows)}
        found = []
        for loose, block, ways in rows:
            edges = (
                Edge(x.kind, numbers[to], None, self._live) for x, to in zip(block.edges, ways, strict=False)
            )
            found.append(replace(block, labels=loose.labels, edges=tuple(edges) or block.edges))
        return found, numbers

    def _pieces(
        self, loose: LooseBlock, following: LooseBlock | None
    ) -> Iterator[tuple[LooseBlock, Block, list[LooseBlock]]]:
        """Its block, as yet without the numbers of its ways; and a jump, if a branch needs one after it."""
        last, ways, rest = loose.exit, [way.landing() for way in loose.ways], None
        edges = (loose.leaves,) if loose.leaves else (Edge("jump", None),) * len(ways)
        taken, decision, table = loose.taken, loose.decision if len(ways) > 1 else None, loose.table
        if not last and ways == [following]:
            edges = (Edge("next", None),)
        elif not last and ways:
            like = (loose.insns[-1:] or ways[0].insns[:1] or [self._like])[0]
            last = loose.jump = self._to(loose.jump or branch_on("ra", like), ways[0])
        elif last and loose.is_branch:
            if ways[1] is not following and can_invert(last) and (ways[0] is following or taken < 0.5):
                last, ways, taken = self._inverted(last), ways[::-1], 1 - taken
                decision = decision and decision._replace(is_inverted=not decision.is_inverted)
            if ways[1] is not following:
                ways[1] = rest = LooseBlock([], [ways[1]], loose.frequency * (1 - taken))
                rest.jump = loose.jump or branch_on("ra", last)
            last, edges = self._to(last, ways[0]), (Edge("jump", None), Edge("next", None))
        elif table and has_distances(loose):
            ends = ((symbol_ref(self._label(way)), symbol_ref(table.label)) for way in ways)
            table = table._replace(entries=tuple(Rtx("minus", "SI", pair) for pair in ends))
        elif table and not table.entries:
            self._label(ways[-1])  # That shows where a table of branches ends.
        elif last and ways and outward(last):
            last = self._to(last, ways[0])
        insns = (*loose.insns, *filter(None, [last]))
        yield loose, Block((), insns, edges, loose.frequency, table, taken, loose.source, decision), ways
        if rest:
            yield from self._pieces(rest, following)
            loose.jump = rest.jump

    def _to(self, branch: Insn, target: LooseBlock) -> Insn:
        if all(label_of(branch.code[n]) in target.labels for n in outward(branch)):
            return branch
        return self._retargeted(branch, self._label(target))

    def _label(self, block: LooseBlock) -> str:
        if self._used.isdisjoint(block.labels):
            block.labels = (*block.labels, next(self._names))
            self._used.add(block.labels[-1])
        return next(label for label in block.labels if label in self._used)


def live_blocks(order: Sequence[LooseBlock], entries: Sequence[LooseBlock]) -> list[LooseBlock]:
    """Those that control reaches, without the empty ones."""
    found = set(reachable(entries, lambda block: [way.landing() for way in block.ways]))
    return [block for block in order if block in found]


def ways_in(order: Sequence[LooseBlock]) -> Mapping[LooseBlock, list[tuple[LooseBlock, int]]]:
    """For each block, those that lead to it past any empty ones, each with the index of its way."""
    found: dict[LooseBlock, list[tuple[LooseBlock, int]]] = {block: [] for block in order}
    for block in order:
        for way, later in enumerate(block.ways):
            found[later.landing()].append((block, way))
    return found
