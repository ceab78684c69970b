"""Makes the tiles that the target's patterns give for one need. `tiles` says which needs there are."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product

from extract.target.cost import Cost
from extract.target.patterns import MdPattern
from extract.target.target import OperandTraits, Target
from extract.target.variants import PatternVariant
from extract.tiling.patterns.allowed import is_allowed
from extract.tiling.patterns.at_hand import cleared_values
from extract.tiling.patterns.candidates import Candidate, candidates_for, query_for
from extract.tiling.patterns.matching import Scale, matches_into, node_matches
from extract.tiling.patterns.operands import (
    FOREVER,
    Need,
    Operand,
    OperandKind,
    OperandKinds,
    Operands,
    Slot,
)
from extract.tiling.patterns.ranges import OperandRanges
from rtl import registers
from rtl.graph import FrozenGraph, Node
from rtl.operators import DIVISIONS
from rtl.program import Repertoire, repertoire_of
from rtl.region.segment import MemoryAccess, Segment

_MEAN_COUNT = 32  # Of a rotate by six random bits.

ANY_BANK = "any"
FREE = Cost()
RESULTS = {"d": OperandTraits(None, "dz"), "a": OperandTraits(None, "a")}
_NO_RESULT = OperandTraits(None, "")
_NO_OPERAND = Operand()
_NO_NEEDS: tuple[Need, ...] = ()
_cost_of = lru_cache(1 << 14)(PatternVariant.cost)

_Match = tuple[list[int | Scale], tuple[OperandKind, ...], tuple[Node, ...]]
"""The e-classes of a pattern's operands, their kinds, and the e-nodes that it covers."""


@dataclass(eq=False, slots=True)
class Tile:
    """One way to meet a need: a pattern's variant with its operands, which covers some e-nodes.

    A tile without a variant is free: a register on entry or after an effect, or a `hold`.
    """

    need: Need
    variant: PatternVariant | None
    operands: Sequence[Operand]
    nodes: tuple[Node, ...]
    cost: Cost
    score: int
    needs: tuple[Need, ...]
    earliest: int
    latest: int
    """It may run when at least `earliest` and at most `latest` effects have."""
    performs: tuple[int, ...]
    tied: Need | None
    view: bool
    """It is the tied operand's register, seen in another mode."""
    written: bool
    """The input has all its e-nodes."""

    def repriced(self, need: Need, cost: Cost, score: int) -> "Tile":
        """As `dataclasses.replace` would, in a tenth of the time."""
        rest = self.needs, self.earliest, self.latest, self.performs, self.tied, self.view, self.written
        return Tile(need, self.variant, self.operands, self.nodes, cost, score, *rest)

    def is_second_result(self) -> bool:
        """It is no instruction, but what the instruction of its one need leaves in another register."""
        return not self.view and bool(self.needs) and self.needs[0].second == self.need.eclass

    def is_copy(self) -> bool:
        """It takes a value from the other bank."""
        return self.variant is not None and self.variant.pattern.name == "copy"

    def has_constant_in_register(self) -> bool:
        return any(operand.need and operand.value is not None for operand in self.operands)


class PatternTiles:
    """Matches patterns in the e-graph of one segment."""

    def __init__(self, segment: Segment, graph: FrozenGraph, target: Target) -> None:
        self.segment, self.graph, self.target = segment, graph, target
        self.operands = Operands(segment, graph)
        merged, block = graph.merged, segment.block
        self._uses = [*segment.roots(), *[a for node in segment.nodes for a in node.args]]
        self.shared = {x for x, other in pairwise(sorted([merged[a] for a in self._uses])) if x == other}
        """The e-classes that the input uses more than once."""
        self.outputs = [Need(merged[v], segment.bank(x) if x else ANY_BANK) for x, v in segment.outputs]
        self._in_dump = repertoire_of(block) is Repertoire.GCC
        self._is_machine_code = repertoire_of(block) is Repertoire.CPU
        self._in_reloaded_dump = self._in_dump and bool(block and block.hard_only)
        self._ranges = OperandRanges(segment, graph)
        self._candidates = candidates_for(target)
        self._kinds = OperandKinds(self.operands, target, self.shared, self.outputs)
        self._cleared = cleared_values(segment, graph) if self._is_machine_code else {}
        self._deep: dict[tuple[MdPattern, Node], list[_Match]] = {}
        """The matches of the patterns that may cover more than one e-node."""

    def _tile(
        self,
        need: Need,
        variant: PatternVariant | None,
        operands: Sequence[Operand],
        nodes: tuple[Node, ...],
        cost: Cost = FREE,
        score: int | None = None,
    ) -> Tile:
        earliest, latest = 0, FOREVER
        needs: tuple[Need, ...] = ()
        performs: tuple[int, ...] = ()
        for inner, _, _, first, last, effect in operands:
            if inner:
                needs += (inner,)
            if last != FOREVER:
                earliest, latest = max(earliest, first), min(latest, last)
                performs += () if effect is None else (effect,)
        for node in nodes if need.form == "p" else ():
            if node.op == "mem":  # A memory-indirect mode.
                load = self.operands.load(node)
                earliest, latest = max(earliest, load.earliest), min(latest, load.latest)
        tied = operands[variant.tied].need if variant and variant.tied else None
        view, written = bool(tied and variant and not variant.lines), self.graph.written.issuperset(nodes)
        score = self.target.goal.score(cost) if score is None else score
        return Tile(
            need,
            variant,
            operands,
            nodes,
            cost,
            score,
            needs,
            earliest,
            latest,
            performs,
            tied,
            view,
            written,
        )

    def _match(self, need: Need, role: str, eclass: int, store: MemoryAccess | None = None) -> list[Tile]:
        """The tiles that the patterns of one role make of the e-class, which for a store is its value."""
        query = query_for(role, self._result(need, store), need.reach, self._in_reloaded_dump)
        candidates, kinds = self._candidates, self._kinds
        tiles: list[Tile] = []
        for root in candidates.at_class(query, need.step, kinds[eclass]):
            self._apply(tiles, need, root.candidates, (eclass,), (), store)
        for node in () if need.step else self.graph.classes[eclass]:
            op, mode, args, _ = node
            roots = candidates.at_node(query, op, mode, tuple(map(kinds.__getitem__, args)))
            for pattern, positions, fitting in roots:
                if positions is not None:
                    self._apply(tiles, need, fitting, [*map(args.__getitem__, positions)], (node,), store)
                    continue
                if (matches := self._deep.get((pattern, node))) is None:
                    matches = self._deep[pattern, node] = self._matches(pattern, node, eclass, query.scales)
                for classes, their_kinds, nodes in matches:
                    if fitting := candidates.of(query, pattern, their_kinds):
                        self._apply(tiles, need, fitting, classes, nodes, store)
        return tiles

    def _matches(self, pattern: MdPattern, node: Node, eclass: int, scales: bool) -> list[_Match]:
        matches, found = node_matches(self.graph, pattern.source, node, scales), []
        if not matches and eclass in self._cleared:
            matches = matches_into(self.graph, pattern.source, node, self._cleared[eclass])
        for operands, nodes in matches:
            classes = [*map(operands.__getitem__, sorted(operands))]
            found.append((classes, tuple(map(self._kinds.__getitem__, classes)), nodes))
        return found

    def _result(self, need: Need, store: MemoryAccess | None) -> OperandTraits:
        if not store:
            return RESULTS.get(need.form, _NO_RESULT)
        push = store.mem[0].code == "pre_dec" and store.mem[0][0].number == registers.STACK_POINTER
        return OperandTraits(None, "m<" if push else "m", "v" in store.mem.flags)

    def _apply(
        self,
        tiles: list[Tile],
        need: Need,
        candidates: Sequence[Candidate],
        classes: Sequence[int | Scale],
        nodes: tuple[Node, ...],
        store: MemoryAccess | None,
    ) -> None:
        """Add the tiles of one match of a pattern."""
        pattern, options_of = candidates[0].variant.pattern, self.operands
        may_be_barred = "ranges" in pattern.attributes if self._is_machine_code else bool(pattern.attributes)
        if may_be_barred and not is_allowed(
            pattern, (dict(enumerate(classes, 1)), nodes), need.eclass, self._ranges
        ):
            return
        written, is_ordered = self.graph.written.issuperset(nodes), store is not None
        if pattern.clobbers and self._is_machine_code and not written:  # It gets no new call of a helper.
            return
        for node in nodes if need.form == "p" else ():
            is_ordered |= node.op == "mem"
        for variant, cost, score, slots, reads_memory in candidates:
            if variant.timed_by:
                cost = self._timed(variant, classes, need.eclass)
                score = self.target.goal.score(cost)
            if is_ordered or reads_memory:
                # The RTL of two results names each operand twice, so neither may have an effect.
                twice = pattern.second or (self._in_dump and pattern.source.code in DIVISIONS)
                for each in product(*self._options(need, variant, classes, slots, store)):
                    tile = self._tile(need, variant, each, nodes, cost, score)
                    earliest = max(tile.earliest, min(tile.performs)) if store else tile.earliest
                    if earliest <= tile.latest and need not in tile.needs and not (twice and tile.performs):
                        tiles.append(tile)
                continue
            # Most tiles may run at any time, and have one option for each operand.
            operands, needs = [_NO_OPERAND], _NO_NEEDS
            for key in zip(classes, slots):  # noqa: B905 (a keyword makes the call slow)
                operands.append(operand := options_of[key][0])
                if operand.need:
                    needs += (operand.need,)
            if need not in needs:
                tied = operands[variant.tied].need if variant.tied else None
                view = tied is not None and not variant.lines
                tiles.append(
                    Tile(
                        need,
                        variant,
                        operands,
                        nodes,
                        cost,
                        score,
                        needs,
                        0,
                        FOREVER,
                        (),
                        tied,
                        view,
                        written,
                    )
                )

    def _options(
        self,
        need: Need,
        variant: PatternVariant,
        classes: Sequence[int | Scale],
        slots: Sequence[Slot],
        store: MemoryAccess | None,
    ) -> list[list[Operand]]:
        """What each operand can be, from operand 0 on."""
        options = [
            [self.operands.access(need.eclass, store, variant.uses.get(0, "")) if store else _NO_OPERAND]
        ]
        for eclass, slot in zip(classes, slots):  # noqa: B905
            if store and slot[0] == "0":
                options.append([_NO_OPERAND] * self.operands.is_overwritten_by(eclass, need.eclass, store))
            else:
                options.append(self.operands[eclass, slot])
        return options

    def _timed(self, variant: PatternVariant, classes: Sequence[int | Scale], result: int) -> Cost:
        """The cost where a register is known to hold a constant, such as the count of a shift."""
        values = [None, *(self.operands.traits(eclass).value for eclass in classes)]
        for number, eclass in enumerate(classes, 1):
            if number in variant.timed_by and values[number] is None and isinstance(eclass, int):
                values[number] = self._ranges.held(eclass, variant.timed_by[number])
                if values[number] is None and self._ranges.has_lost_its_bound(eclass, result):
                    values[number] = _MEAN_COUNT
        return _cost_of(variant, tuple(values))
