"""Moves blocks so that fewer jumps run and fewer branches are taken. That also puts a loop's test last.

It starts from the order that it is given. A *move* cuts that in three places and swaps the pieces between,
so that a block comes to stand before one that it leads to.
"""

from collections.abc import Iterator, Mapping
from functools import cache
from itertools import accumulate

from egraph.passes.branches.model import CostModel
from rtl.asm.reshape import GraphEditor, LooseBlock

_NEAR, _FREE_CUTS, _TRIES, _ROUNDS = 6, 3, 3, 3
_MOST_WORK = 60_000
"""Blocks placed in all trials of one function."""
_LEAST_GAIN = 1e-3
_Move = tuple[int, int, int]
"""The indices of the blocks after which it cuts."""


def reorder(graph: GraphEditor, model: CostModel, loops: Mapping[LooseBlock, int]) -> None:
    """A move takes only blocks for which `loops` has the same, so that no loop is spread out."""
    order = _Search(graph.live(), model, loops).run()
    graph.order = [*order, *(block for block in graph.order if block.is_empty and block not in order)]


class _Search:
    def __init__(self, order: list[LooseBlock], model: CostModel, loops: Mapping[LooseBlock, int]) -> None:
        self._model, self._loops, self._joint = model, loops, cache(model.joint)
        self._work = 0
        self._take(order, model.place(order).weight)

    def _take(self, order: list[LooseBlock], weight: float) -> None:
        self._order, self._weight, self._places = order, weight, {x: n for n, x in enumerate(order)}
        self._fixed = [0, *accumulate(block.is_fixed for block in order)]
        self._joints = [self._cost(n, n + 1) for n in range(len(order))]
        self._free = [n for n, x in enumerate(order) if self._joints[n] == self._joint(x, None)]
        """The places of the blocks that do not fall through."""

    def _cost(self, at: int, following: int) -> float:
        return self._joint(self._order[at], self._order[following] if following < len(self._order) else None)

    def run(self) -> list[LooseBlock]:
        hottest = sorted((x for x in self._order if len(x.ways) < 3), key=lambda x: -x.frequency)
        for _ in range(_ROUNDS):
            if not [
                x
                for x in hottest
                for way in x.ways
                if self._work < _MOST_WORK and self._join(x, way.landing())
            ]:
                break
        return self._order

    def _join(self, block: LooseBlock, later: LooseBlock) -> bool:
        """Tries to put the one before the other."""
        a, b, order = self._places[block], self._places[later], self._order
        if not b or a == b or self._cost(a, b) >= self._joints[a]:
            return False
        gains = ((self._gain(*move), move) for move in self._moves(a, b - 1))
        moves = sorted(
            (-round(gain, 6), x[2] - x[0], x) for gain, x in gains if gain > _LEAST_GAIN and self._may(*x)
        )
        for *_, (i, j, k) in moves[:_TRIES]:
            trial = [*order[: i + 1], *order[j + 1 : k + 1], *order[i + 1 : j + 1], *order[k + 1 :]]
            self._work += len(trial)
            if (weight := self._model.place(trial).weight) < self._weight - _LEAST_GAIN:
                self._take(trial, weight)
                return True
        return False

    def _moves(self, first: int, second: int) -> Iterator[_Move]:
        """Those that join the cut after `first` to that after `second`."""
        cuts = {
            n for at in (first, second) for n in range(max(at - _NEAR, 0), min(at + _NEAR, len(self._order)))
        }
        for at in (first, second):
            cuts.update(
                [n for n in self._free if n < at][-_FREE_CUTS:],
                [n for n in self._free if n > at][:_FREE_CUTS],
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
