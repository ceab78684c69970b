"""Moves blocks so that fewer jumps run and fewer branches are taken. That also puts a loop's test last.

It starts from the order that it is given. A *move* cuts that in three places and swaps the pieces between,
so that a block comes to stand before one that it leads to, or near enough for a short branch. A *chain* is
a run of blocks that fall into each other, so it moves at no cost.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from itertools import accumulate

from egraph.passes.branches.model import REACH, CostModel, PlacedBlocks, Transfer
from rtl.asm.reshape import GraphEditor, LooseBlock

_NEAR, _FREE_CUTS, _TRIES, _ROUNDS = 6, 3, 3, 3
_MOST_WORK = 40_000
"""Blocks placed in the trials of each kind, in the first round. Later rounds get half as many."""
_LEAST_GAIN = 1e-3
_MANY = 60
"""With more blocks, a move is weighed roughly before all are placed."""
_FAR = 136
"""The reach of a short branch, and some bytes that a move may save."""
_Move = tuple[int, int, int]
"""The indices of the blocks after which it cuts."""


def reorder(graph: GraphEditor, model: CostModel, loops: Mapping[LooseBlock, int]) -> bool:
    """A move takes only blocks for which `loops` has the same, so that no loop is spread out."""
    order = _Search(old := graph.live(), model, loops).run()
    graph.order = [*order, *(block for block in graph.order if block.is_empty and block not in order)]
    return order != old


class _Search:
    def __init__(self, order: list[LooseBlock], model: CostModel, loops: Mapping[LooseBlock, int]) -> None:
        self._model, self._loops, self._joint = model, loops, cache(model.joint)
        self._work = 0
        self._tried: set[tuple[LooseBlock, ...]] = set()
        self._take(order, model.place(order))

    def _take(self, order: list[LooseBlock], placed: PlacedBlocks) -> None:
        self._order, self._placed, self._places = order, placed, {x: n for n, x in enumerate(order)}
        self._ends, self._longs = [*placed.ends.values()], {x for x, _ in placed.longs}
        self._fixed = [0, *accumulate(block.is_fixed for block in order)]
        self._joints = [*map(self._joint, order, [*order[1:], None])]
        self._free = [n for n, x in enumerate(order) if self._joints[n] == self._joint(x, None)]
        """The places of the blocks that do not fall through."""

    def _cost(self, at: int, following: int) -> float:
        return self._joint(self._order[at], self._order[following] if following < len(self._order) else None)

    def run(self) -> list[LooseBlock]:
        hottest = sorted((x for x in self._order if len(x.ways) < 3), key=lambda x: -x.frequency)
        for _ in range(_ROUNDS):
            before, self._work = self._order, self._work // 2
            for block, way in ((x, way) for x in hottest for way in x.ways):
                if self._work < _MOST_WORK:
                    self._join(block, way.landing())
            for transfer in sorted((x for x, _ in self._placed.longs), key=self._model.excess, reverse=True):
                if self._work < 2 * _MOST_WORK:
                    self._try(self._nearer(transfer))
            if self._order is before:
                break
        return self._order

    def _join(self, block: LooseBlock, later: LooseBlock) -> None:
        """Tries to put the one before the other."""
        a, b = self._places[block], self._places[later]
        if not b or a == b or self._cost(a, b) >= self._joints[a]:
            return
        gains = ((self._gain(*move), move) for move in self._moves(a, b - 1))
        moves = sorted(
            (-round(gain, 6), x[2] - x[0], x) for gain, x in gains if gain > _LEAST_GAIN and self._may(*x)
        )
        self._try(move for *_, move in moves[:_TRIES])

    def _try(self, moves: Iterable[_Move]) -> None:
        """Makes the first that pays. One that has failed seldom pays after others, so it is tried once."""
        order = self._order
        for i, j, k in moves:
            if (cuts := (*order[i : i + 2], *order[j : j + 2], *order[k : k + 2])) in self._tried:
                continue
            self._tried.add(cuts)
            self._work += len(order)
            if len(order) > _MANY and self._gain(i, j, k) + self._shortened(i, j, k) <= _LEAST_GAIN:
                continue
            trial = [*order[: i + 1], *order[j + 1 : k + 1], *order[i + 1 : j + 1], *order[k + 1 :]]
            if (placed := self._model.place(trial)).weight < self._placed.weight - _LEAST_GAIN:
                self._take(trial, placed)
                return

    def _shortened(self, i: int, j: int, k: int) -> float:
        """About the most that a move gains by the lengths of branches. Only those near a cut can change."""
        order, placed, model = self._order, self._placed, self._model
        a, b, c = (placed.ends[order[n]] for n in (i, j, k))
        total = 0.0

        def moved(address: int) -> int:
            return address + (c - b if a <= address < b else a - b if b <= address < c else 0)

        near = (range(*(bisect_left(self._ends, x + by) for by in (-_FAR, _FAR))) for x in (a, b, c))
        for n in sorted({n for some in near for n in some}):
            block = order[n]
            for x in model.transfers(block, order[n + 1] if n + 1 < len(order) else None):
                distance = moved(placed.starts[block.ways[x.way].landing()]) - moved(placed.ends[block] - 1)
                is_long = abs(distance) > _FAR and n not in (i, j, k)
                total += model.excess(x) * ((x in self._longs) - is_long)
        return total

    def _nearer(self, x: Transfer) -> list[_Move]:
        """The moves of its chain or its target's, after which it is short."""
        order, placed, far = self._order, self._placed, x.block.ways[x.way].landing()
        ends = sorted(
            [(self._places[x.block], placed.ends[x.block]), (self._places[far], placed.starts[far])]
        )
        (first, here), (second, there) = ends
        cuts = [-1, *self._free]
        (a, b), (c, d) = (cuts[bisect_left(cuts, n) - 1 :][:2] for n in (first, second))
        moves = []
        if a != c and there - here > REACH:
            if placed.ends[order[b]] - here + there - placed.starts[order[c + 1]] < REACH:
                moves += [(b, c, d), (a, b, c)]
            if placed.ends[order[d]] - there + here - placed.starts[order[a + 1]] < REACH:
                moves += [(a, c, d), (a, b, d)]
        return [(i, j, k) for i, j, k in moves if 0 <= i < j < k and self._may(i, j, k)]

    def _moves(self, first: int, second: int) -> Iterator[_Move]:
        """Those that join the cut after `first` to that after `second`."""
        cuts = {
            n for at in (first, second) for n in range(max(at - _NEAR, 0), min(at + _NEAR, len(self._order)))
        }
        for at in (first, second):
            before, after = bisect_left(self._free, at), bisect_left(self._free, at + 1)
            cuts.update(
                self._free[max(before - _FREE_CUTS, 0) : before], self._free[after : after + _FREE_CUTS]
            )
        for cut in sorted(cuts):
            for i, j, k in (first, second, cut), (second, cut, first), (cut, first, second):
                if i < j < k:
                    yield i, j, k

    def _gain(self, i: int, j: int, k: int) -> float:
        after = self._cost(i, j + 1) + self._cost(k, i + 1) + self._cost(j, k + 1)
        return self._joints[i] + self._joints[j] + self._joints[k] - after

    def _may(self, i: int, j: int, k: int) -> bool:
        if self._fixed[i + 1] < self._fixed[j + 1] < self._fixed[k + 1]:
            return False
        return not self._loops or len({self._loops.get(x) for x in self._order[i + 1 : k + 1]}) == 1
