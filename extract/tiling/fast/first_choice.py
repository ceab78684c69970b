"""A first choice of tiles, cheapest first, that counts a value shared within one root once."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import chain, filterfalse

from extract.tiling.fast.tie_breaks import awkwardness
from extract.tiling.patterns.operands import EFFECT, FOREVER, Need
from extract.tiling.tiles import Tile, Tiles
from rtl.graph import Node
from rtl.region.segment import uses_of

_Rank = tuple[int, int, int, int]
"""The total score, and what breaks ties: awkwardness, instructions, and a digest or a preference."""
_AT_ONCE: _Rank = (-1, 0, 0, 0)


@dataclass(slots=True)
class _Estimate:
    """The estimated cost of a tile with all that it needs. Sets of register values are bit masks."""

    rank: _Rank
    own: int
    """The part of the total that is not in other registers' estimates."""
    cone: int
    """The values that it depends on, itself included."""
    destroyed: int
    """The values that a two-address instruction in the cone overwrites."""
    read: int
    ready: int
    latest: int


class Greedy:
    """Knuth's generalization of Dijkstra's algorithm, so the choice has no cycle.

    A tile for which `excludes` holds is never chosen, so a need may be left without one.
    The tiles of a cover may be `kept`. An e-class that is `paid` for anyway costs its users nothing.
    If it `spares` those, to overwrite one costs a copy.
    """

    def __init__(
        self,
        tiles: Tiles,
        excludes: Callable[[Tile], bool] | None = None,
        kept: Mapping[Need, Tile] = {},
        paid: Set[int] = frozenset(),
        spares: bool = False,
    ) -> None:
        self._spares = spares
        self.tiles, self._kept, self._paid = tiles, kept, set(paid)
        self.choice: dict[Need, Tile] = {}
        self.estimates: dict[Need, _Estimate] = {}
        self._copy = tiles.target.goal.score(tiles.target.copy_cost("SI"))
        self._keeps_input = bool(tiles.segment.block and tiles.segment.block.wins_ties)
        self._tops: dict[Need, Node | None] = {}
        self._values: dict[int, tuple[int, int]] = {}
        """For each bit, the value's own cost and what its tile destroys."""
        self._live_out = 0
        self._deadlines = _deadlines(tiles) if tiles.segment.equal else {}
        self._outputs = set(tiles.outputs)
        every = [*chain.from_iterable([kept[x]] if x in kept else own for x, own in tiles.of.items())]
        self._run(filterfalse(excludes, every) if excludes else every)

    def total(self, tile: Tile) -> int | None:
        """The estimated score of a tile with all that it needs. None if it cannot run."""
        is_known = all(need in self.estimates for need in tile.needs)
        return estimate.rank[0] if is_known and (estimate := self._estimate(tile, None)) else None

    def _run(self, candidates: Iterable[Tile]) -> None:
        estimates, effects, kept = self.estimates, self.tiles.effects, self._kept
        waiting: dict[Need, list[Tile]] = defaultdict(list)
        heap: list[tuple[_Rank, int, Tile, _Estimate]] = []
        best: dict[Need, _Rank] = {}
        order = 0
        # An ordered load must happen once, so it starts in a move of its own.
        woken: Sequence[Tile] = [
            t for t in candidates if not t.performs or all(effects[n] is t.need for n in t.performs)
        ]
        while True:
            for tile in woken:
                if (need := tile.need) in estimates:
                    continue
                for inner in tile.needs:
                    if inner not in estimates:
                        waiting[inner].append(tile)
                        break
                else:
                    if estimate := self._estimate(tile, best.get(need)):
                        best[need] = rank = estimate.rank
                        order += 1
                        heapq.heappush(heap, (_AT_ONCE if need in kept else rank, order, tile, estimate))
            while heap:
                _, _, tile, estimate = heapq.heappop(heap)
                if tile.need not in estimates:
                    break
            else:
                return
            self._settle(tile, estimate)
            woken = waiting.pop(tile.need, ())

    def _settle(self, tile: Tile, estimate: _Estimate) -> None:
        need = tile.need
        self.choice[need], self.estimates[need] = tile, estimate
        if tile.nodes:
            self._tops[need] = tile.nodes[0]
        else:
            self._tops[need] = self._tops[tile.needs[0]] if _only_moves(tile) else None
        if is_paid := need.is_register and need.eclass in self._paid:
            self._paid.remove(need.eclass)  # The other bank is a copy away.
            estimate.rank, estimate.own, estimate.cone, estimate.destroyed = (0, 0, 0, 0), 0, 0, 0
        if need.is_register and not tile.view:
            bit = estimate.read = 1 << len(self._values)
            self._values[bit] = estimate.own, self.estimates[tile.tied].read if tile.tied else 0
            estimate.cone |= bit
        if (is_paid and self._spares) or need in self._outputs:
            self._live_out |= estimate.read

    def _estimate(self, tile: Tile, rival: _Rank | None) -> _Estimate | None:
        """None unless the tile can be scheduled and beats its rival."""
        estimates = self.estimates
        total = own = tile.score
        cone = destroyed = read = copies = awkward = size = pointers = 0
        ready, latest = tile.earliest, tile.latest
        for need in tile.needs:
            part = estimates[need]
            its_total, its_awkward, its_size, _ = part.rank
            total, awkward, size = total + its_total, awkward + its_awkward, size + its_size
            if shared := cone & part.cone:
                clash = destroyed & part.destroyed
                while shared:
                    cost, overwritten = self._values[bit := shared & -shared]
                    total, clash, shared = total - cost, clash & ~overwritten, shared ^ bit
                copies += clash.bit_count()
            cone, destroyed, read = cone | part.cone, destroyed | part.destroyed, read | part.read
            if part.ready > ready:
                ready = part.ready
            if not need.is_register:
                own, latest = own + part.own, min(latest, part.latest)
            elif need.form == "a":
                pointers += 1
        if (rival and total > rival[0]) or ready > latest:
            return None
        if ready and tile.need.is_register and ready > self._deadlines.get(tile.need.eclass, FOREVER):
            return None
        if read & destroyed:
            copies, destroyed = copies + (read & destroyed).bit_count(), destroyed & ~read
        if tile.tied and not tile.view:
            overwritten = estimates[tile.tied].read
            copies += overwritten & self._live_out != 0
            destroyed |= overwritten & ~self._live_out
        if copies:
            total, own = total + copies * self._copy, own + copies * self._copy
        size += copies + (tile.cost.bytes > 0 and not tile.need.use)
        if self._keeps_input and tile.written:  # GCC's own order.
            awkward += tile.is_copy()
        else:
            awkward += awkwardness(tile, self.tiles, self._tops)
        # A dump keeps its own e-nodes. Values go to data registers, where every instruction takes them.
        last = 2 * pointers + (not tile.written) if self._keeps_input else self._digest(tile)
        rank = total, awkward, size, last
        if rival and rank >= rival:
            return None
        if tile.performs and tile.need.form != EFFECT:
            ready = tile.performs[-1] + 1
        return _Estimate(rank, own, cone, destroyed, read, ready, latest)

    def _digest(self, tile: Tile) -> int:
        """A last tie-break, which depends neither on the e-classes' numbers nor on the input's spelling."""
        leaf = tile.nodes[0].data if tile.nodes and not tile.nodes[0].args else 0
        values = [operand.value or 0 for operand in tile.operands]
        parts = [self.estimates[need].rank[3] for need in tile.needs]
        return hash((tile.variant.digest if tile.variant else leaf, *values, *parts))


def _deadlines(tiles: Tiles) -> dict[int, int]:
    """After how many effects the input needs each e-class. What is stored cannot come from its own reload."""
    segment, found = tiles.segment, dict[int, int]()
    wanted = [(number, value) for number, effect in enumerate(segment.effects) for value in uses_of(effect)]
    wanted += [(load.latest, segment.nodes[value].args[0]) for value, load in segment.loads.items()]
    seen: set[int] = set()
    for time, root in sorted(wanted):
        work = [root]
        for value in work:
            if value not in seen:
                seen.add(value)
                found.setdefault(tiles.graph.merged[value], time)
                work += segment.nodes[value].args
    return found


def _only_moves(tile: Tile) -> bool:
    return bool(tile.needs) and tile.needs[0].eclass == tile.need.eclass
