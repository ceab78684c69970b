"""The cheapest cover of a segment's e-graph by tiles, as far as a local search can find it.

With shared values the choice is NP-hard. A few greedy choices are each improved one tile at a time, and
every step is judged by the cost of the real instructions, copies included.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from extract.allocation import TooFewRegistersError, allocate
from extract.greedy import Greedy
from extract.operands import BANKS, EFFECT, Need
from extract.placement import Program, place
from extract.schedule import UnusableError, schedule
from extract.target import Target
from extract.tiles import Tile, Tiles
from rtl.graph import FrozenGraph
from rtl.segment import Segment

_PASSES = 3
_WORK = 40_000  # Needs visited and instructions placed, in one search. Real blocks take far less.
_PLACING = 10  # Placing an instruction is as much work as so many visits.
_TRIES = 3  # For each need in a pass, so many other tiles are priced in full.

Check = Callable[[Program], bool]


def cheapest_cover(
    segment: Segment, graph: FrozenGraph, target: Target, is_usable: Check | None = None
) -> Program | None:
    """None if no cover is usable, as when the registers that are free after reload are too few."""
    tiles = Tiles(segment, graph, target)
    best: Program | None = None
    tried: list[set[Tile]] = []
    for shun, stay in _starts(tiles):
        search = _Search(tiles, Greedy(tiles, shun), is_usable, shun if stay else None)
        if (start := search.tiles_in_use()) is None or start in tried:
            continue
        if not stay:
            tried.append(start)
        program = search.run()
        if program and (best is None or target.goal.score(program.cost) < target.goal.score(best.cost)):
            best = program
    return best


def fits_free_registers(program: Program) -> bool:
    try:
        if program.temporaries:
            allocate([program])
    except TooFewRegistersError:
        return False
    return True


def _starts(tiles: Tiles) -> Iterator[tuple[Callable[[Tile], bool], bool]]:
    """What each greedy choice shuns, and whether its search does too. An earlier one wins a tie."""
    graph, block = tiles.graph, tiles.segment.block
    if graph.unsettled and (block is None or block.typed):
        yield (lambda tile: not graph.unsettled.isdisjoint(tile.nodes)), True
    yield (lambda tile: False), False
    if any(node not in graph.written for nodes in graph.classes.values() for node in nodes):
        yield (lambda tile: not graph.written.issuperset(tile.nodes)), False
    if block and block.reloaded:  # A constant in a register needs a free one.
        yield (lambda tile: any(o.value is not None and o.need for o in tile.operands)), False


class _Search:
    def __init__(
        self, tiles: Tiles, greedy: Greedy, is_usable: Check | None, shun: Callable[[Tile], bool] | None
    ) -> None:
        self.tiles, self.greedy, self.is_usable, self.shun = tiles, greedy, is_usable, shun
        self.choice = dict(greedy.choice)
        self.roots = [*tiles.outputs, *tiles.dead, *(need for need in tiles.effects if need.form == EFFECT)]
        self.references: Counter[Need] = Counter()
        self.work = 0

    def tiles_in_use(self) -> set[Tile] | None:
        if not all(need in self.choice for need in (*self.roots, *self.tiles.effects)):
            return None
        return {self.choice[need] for need in self._below(self.roots)}

    def _below(self, needs: Iterable[Need]) -> list[Need]:
        found = list(dict.fromkeys(needs))
        seen = set(found)
        for need in found:
            fresh = [inner for inner in dict.fromkeys(self.choice[need].needs) if inner not in seen]
            found += fresh
            seen.update(fresh)
        self.work += len(found)
        return found

    def _price(self, bound: int | None = None) -> Program | None:
        """The program of the present choice, if it is usable and scores below `bound`."""
        self.work += _PLACING * len(self.references) // 2
        try:
            program = place(self.tiles, self.choice, schedule(self.tiles, self.choice))
        except UnusableError:
            return None
        if bound is not None and self.tiles.target.goal.score(program.cost) >= bound:
            return None
        program.choice = dict(self.choice)
        return program if not self.is_usable or self.is_usable(program) else None

    def run(self) -> Program | None:
        best = self._price()
        for _ in range(_PASSES if best else 0):
            start = best
            for need in self._count_references():
                assert best
                if self.references[need] and (better := self._improve(need, best)):
                    best = better
                    self._count_references()
            if best is start:
                break
        return best

    def _count_references(self) -> list[Need]:
        used = self._below(self.roots)
        self.references = Counter(inner for need in used for inner in self.choice[need].needs)
        self.references.update(self.roots)
        return used

    def _improve(self, need: Need, best: Program) -> Program | None:
        present, score = self.choice[need], self.tiles.target.goal.score(best.cost)
        if len(self.tiles.of[need]) == 1 or self.work > _WORK:
            return None
        released: Counter[Need] = Counter(present.needs)
        freed, work = {need}, list(released)
        for inner in work:
            if released[inner] == self.references[inner] and inner not in freed:
                freed.add(inner)
                released.update(self.choice[inner].needs)
                work += self.choice[inner].needs
        room = sum(self.choice[each].score + self.greedy.copy * (each in best.blamed) for each in freed)
        if need.form not in BANKS and best.blamed.intersection(self._below([need])):
            room += self.greedy.copy
        hopeful = []
        for tile in self.tiles.of[need]:
            if tile is not present and tile.score < room and (added := self._added(tile, freed, room)) < room:
                digests = [self.greedy.estimates[inner].digest for inner in tile.needs]
                hopeful.append(((added, tile.variant.digest if tile.variant else 0, digests), tile))
        hopeful.sort(key=lambda pair: pair[0])
        acyclic = (tile for _, tile in hopeful if need not in self._below(tile.needs))
        for _, tile in zip(range(_TRIES), acyclic, strict=False):
            self.choice[need] = tile
            if better := self._price(score):
                return better
            self.choice[need] = present
        return None

    def _added(self, tile: Tile, freed: set[Need], room: int) -> int:
        """The score of the tile and of what it needs that the rest of the cover does not. At most `room`."""
        total, work, seen = 0, [tile], set()
        while work:
            tile = work.pop()
            self.work += 1
            total += tile.score
            if total >= room or (self.shun and self.shun(tile)):
                return room
            for need in tile.needs:
                if need not in self.choice:
                    return room
                if need not in seen and (
                    need in freed or not self.references[need] or need.form not in BANKS
                ):
                    seen.add(need)
                    work.append(self.choice[need])
        return total
