"""The fast extractor: the cheapest cover of a segment's e-graph by tiles that a local search finds.

With shared values the choice is NP-hard. A few greedy choices are each improved one tile at a time, and
every step is judged by the cost of the real instructions, copies included. For machine code, the best of them
then takes what is better in the others.
"""

from collections.abc import Iterable, Iterator, Mapping

from extract.target.target import Target
from extract.tiling.covers.assignment import may_assign
from extract.tiling.covers.choices import (
    Check,
    Choice,
    Extraction,
    below,
    cover_of_choice,
    covers_of_choice,
    in_best_order,
)
from extract.tiling.covers.placement import Cover
from extract.tiling.covers.schedule import Order
from extract.tiling.fast.crossover import differences, has_cycle
from extract.tiling.fast.first_choice import Greedy
from extract.tiling.fast.neighbourhood import Neighbourhood
from extract.tiling.fast.starts import Start, starts
from extract.tiling.patterns.operands import Need
from extract.tiling.tiles import Tile, Tiles
from rtl.graph import FrozenGraph
from rtl.region.segment import Segment

_PASSES = 3
_REPAIR_WORK = 4_000  # After so much, only the input's own operations still have hope to fit the registers.
_PLACING = 10  # Placing an instruction is as much work as so many visits.
_SLACK = 4  # A tile that needs fewer registers may cost so many copies more.

_Step = tuple[Tile, Tile, int]
"""A tile, another in its place, and what that promises to save."""


def cheapest_cover(
    segment: Segment, graph: FrozenGraph, target: Target, is_usable: Check | None = None
) -> Cover | None:
    """The best cover that `fast` finds. None if none is usable, as with too few free registers."""
    return fast(Tiles(segment, graph, target), is_usable).cover


def fast(tiles: Tiles, is_usable: Check | None = None) -> Extraction:
    score = tiles.target.goal.score
    refused = set[_Step]()  # The starts soon have most tiles in common.
    is_machine_code = may_assign(tiles.segment)
    found: list[tuple[_Search, Cover]] = []
    unfit: list[Choice] = []  # They need too many registers as a whole, but their parts may not.
    for start in starts(tiles, lambda: not found):
        first = dict(start[0])
        search = _Search(tiles, start, is_usable, refused if is_machine_code else set())
        if cover := search.run():
            found.append((search, cover))
        else:
            unfit.append(first)
    if not found:
        return Extraction(None)
    (search, best), *others = sorted(found, key=lambda pair: score(pair[1].cost))
    choices = [*(cover.choice for _, cover in others), *unfit]
    return Extraction(search.refine(best, choices) if is_machine_code else best)


class _Search(Neighbourhood):
    """Improves one choice in place, a tile at a time."""

    def __init__(self, tiles: Tiles, start: Start, is_usable: Check | None, refused: set[_Step]) -> None:
        super().__init__(tiles, start)
        self.score, self.is_usable, self.refused = tiles.target.goal.score, is_usable, refused
        self.order: Order | None = None
        """That of the first usable cover, in which the others are tried."""

    def _covers(self, bound: int | None = None) -> Iterator[Cover]:
        self.work += _PLACING * len(self.references) // 2
        return covers_of_choice(self.tiles, self.choice, bound, self.order)

    def _price(self, bound: int | None = None) -> Cover | None:
        return next(filter(self.is_usable, self._covers(bound)), None)

    def run(self) -> Cover | None:
        best = self._price() or self._repair()
        return best and in_best_order(self._load_once(self._share(self._descend(best))), self.is_usable)

    def refine(self, best: Cover, others: Iterable[Mapping[Need, Tile]]) -> Cover:
        """Goes on with the better parts of other choices, and with new ways to what this one lacks."""
        start, self.order, self.work = best, best.order, 0
        for other in others:
            ours, theirs = ({x: c[x] for x in below(self.roots, c)} for c in (best.choice, other))
            for changes, part in differences(ours, theirs):
                best = self._take(changes, best, len(part & best.blamed)) or best
        used = self.count_references()
        if any(len(self.tiles.graph.classes[need.eclass]) > 1 for need in used if need.is_register):
            shared = {x.eclass for x in used if x.is_register and (self.references[x] > 1 or x in self.roots)}
            kept = {need: self.choice[need] for need in used}
            self.choice |= Greedy(self.tiles, kept=kept, paid=shared).choice
            best = self._descend(best)
        return best if best is start else in_best_order(best, self.is_usable)

    def _take(self, changes: Choice, best: Cover, copies: int) -> Cover | None:
        """Several tiles at once, which may save so many copies."""
        before, present = self.score_of_tiles(), self.choice
        self.choice = present | changes  # Another start may reach needs that this one does not.
        is_hopeful = self.score_of_tiles() < before + copies * self.copy
        is_hopeful = is_hopeful and not has_cycle(changes, self.choice)
        if is_hopeful and (better := self._price(self.score(best.cost))):
            return better
        self.choice = present
        return None

    def _descend(self, best: Cover) -> Cover:
        self.order = best.order
        stuck: set[Need] = set()  # Nothing has changed since these were tried.
        for _ in range(_PASSES):
            start, best = best, self._pair_up(best)
            for need in self.count_references():
                if need in stuck or need not in self.references:
                    continue
                if better := self._improve(need, best):
                    best, stuck = better, set()
                    self.count_references()
                else:
                    stuck.add(need)
            if best is start:
                break
        return best

    def _pair_up(self, best: Cover) -> Cover:
        """Tries each instruction with two results for both at once, since it gains nothing for one."""
        for pair in [need for need in self.choice if need.second >= 0]:
            halves, used = (Need(pair.eclass, "d"), Need(pair.second, "d")), self.count_references()
            present = {half: self.choice[half] for half in halves if half in used}
            if len(present) < 2 or all(tile.needs == (pair,) for tile in present.values()):
                continue
            if present.keys().isdisjoint(self.below((pair,))):
                both = {x: next(t for t in self.tiles.of[x] if t.needs == (pair,)) for x in halves}
                self.choice |= both
                if not (better := self._price(self.score(best.cost))):
                    self.choice |= present
                    # The cheapest pattern may need a register that is not there.
                    others = self.other_patterns(pair, halves) if may_assign(self.tiles.segment) else ()
                    better = next(filter(None, (self._take(both | {pair: x}, best, 0) for x in others)), None)
                best = better or best
        return best

    def _share(self, best: Cover) -> Cover:
        """Tries a constant or an address in a register for all its uses at once: it seldom pays for one."""
        self.count_references()
        for changes in () if self.tiles.segment.as_written else self.sharers():
            values = dict.fromkeys(x for t in changes.values() for x in t.needs if x not in self.references)
            if not values or not changes.keys() <= self.references.keys():
                continue
            saved = sum((self.choice[x].score - tile.score) * self.paid(x) for x, tile in changes.items())
            freed = {x for need in changes for x in self.freed(need)} - changes.keys()
            freed -= {*self.below(tuple(x for t in changes.values() for x in t.needs if x not in values))}
            saved += sum(self.choice[x].score for x in freed)
            prices = {tile: self.added(tile, freed, saved) for x in values for tile in self.tiles.of[x]}
            if prices[cheapest := min(prices, key=prices.__getitem__)] >= saved:
                continue
            if not {*changes, cheapest.need}.isdisjoint(self.below(cheapest.needs)):
                continue
            views = (t for x in values for t in self.tiles.of[x] if t.view and t.tied in values)
            changes |= {cheapest.need: cheapest} if len(values) == 1 else {tile.need: tile for tile in views}
            present = {need: self.choice[need] for need in changes}
            self.choice |= changes
            if better := self._price(self.score(best.cost)):
                best = better
                self.count_references()
            else:
                self.choice |= present
        return best

    def _load_once(self, best: Cover) -> Cover:
        """Where two instructions have one address, a register may serve one of them.

        This comes last, since it offers small gains that would stand in the way of larger ones.
        """
        if any(count > 1 and need.form == "p" for need, count in self.references.items()):
            for need in list(self.references):
                slack = self.shared_parts(self.freed(need)) if need in self.references else 0
                if slack and (better := self._improve(need, best, slack)):
                    best = better
                    self.count_references()
        return best

    def _repair(self) -> Cover | None:
        """After reload, change one tile at a time for fewer registers, until the free ones are enough."""
        block = self.tiles.segment.block
        best = cover_of_choice(self.tiles, self.choice) if block and block.hard_only else None
        work = self.count_references() if best else []
        self.order = best.order if best else None
        is_input = all(self.choice[need].written for need in work)
        for need in work:
            assert best
            if self.work > _REPAIR_WORK and not is_input:
                break
            present = self.choice[need]
            for tile, _ in (
                self.alternatives(need, best, _SLACK * self.copy) if need in self.references else ()
            ):
                self.choice[need] = tile
                covers = [*self._covers()]
                if usable := next(filter(self.is_usable, covers), None):
                    return usable
                if covers and self._strain(covers[0]) < self._strain(best):
                    best, present = covers[0], tile
                    break
            self.choice[need] = present
            work += [inner for inner in self.count_references() if inner not in work]
        return None

    def _strain(self, cover: Cover) -> tuple[int, int]:
        return len(cover.temporaries), self.score(cover.cost)

    def _improve(self, need: Need, best: Cover, slack: int = 0) -> Cover | None:
        present = self.choice[need]
        for tile, promise in self.alternatives(need, best, slack):
            if (step := (present, tile, promise)) in self.refused:
                continue
            self.choice[need] = tile
            if better := self._price(self.score(best.cost)):
                return better
            self.refused.add(step)
            self.choice[need] = present
        return None
