"""Chooses a place for each piece of a variable, so that its insns and its moves cost little in all.

Each piece has the places that are free for all of it, and a cost in each bank. Pieces are merged into
clusters along their joints, from the one that runs most often, unless a move there is cheaper. So the moves
end up in cold spots, such as round a loop or before a rare call. Then each cluster takes its best place,
given the others.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import groupby
from math import inf
from typing import TypeAlias

HOME = 15
"""A *place* is a register's number, or this."""
BANK_BITS = (0xFF, 0x7F00, 1 << HOME)
TIE = 1e-6
Costs: TypeAlias = list[float]
"""In a data register, in an address register, and at home."""
Link: TypeAlias = tuple[int, int, Sequence[Costs]]
"""Two pieces, and what a move from the first to the second costs, by their banks."""
_BANKS = (0,) * 8 + (1,) * 7 + (2,)


class Cluster:
    """Pieces that share a place."""

    __slots__ = ("costs", "hints", "places", "points")

    def __init__(self, places: int, points: int) -> None:
        self.places, self.points = places, points
        self.costs: Costs = [0, 0, 0]
        self.hints: list[tuple[int, float]] = []
        """Registers, each with what it gains over the others of its bank."""


def labelled(
    clusters: list[Cluster], links: Sequence[Link], tiers: Sequence[int], pick: Callable[[int, int], int]
) -> list[int] | None:
    """A place for each piece, or None if one has none. `links` fall in frequency, and each has its tier.

    `pick` chooses among a set of registers, for a set of points.
    """
    for cluster in clusters:
        cluster.costs = _within(cluster.places, *cluster.costs)
        if min(cluster.costs) == inf:
            return None
    merger = _Merger(clusters)
    for _, some in groupby(zip(tiers, links, strict=True), key=lambda pair: pair[0]):
        # A merge that loses something waits, so that it is weighed for all that shares its fate.
        for link in [link for _, link in some if not merger.merges(link, may_lose=False)]:
            merger.merges(link, may_lose=True)
    roots = [*map(merger.root, range(len(clusters)))]
    neighbours: dict[int, list[tuple[int, Sequence[Sequence[float]]]]] = {root: [] for root in roots}
    for before, after, moves in links:
        if (first := roots[before]) != (second := roots[after]):
            neighbours[first].append((second, moves))
            neighbours[second].append((first, [*zip(*moves, strict=True)]))
    places: dict[int, int] = {}
    order = sorted(neighbours, key=lambda root: clusters[root].places.bit_count())
    for root in order * (1 + (len(order) > 1)):
        others = [(places.get(n), clusters[n], moves) for n, moves in neighbours[root]]
        places[root] = _best_place(clusters[root], others, pick)
    return [places[root] for root in roots]


def _within(places: int, data: float, address: float, home: float) -> Costs:
    return [
        data if places & 0xFF else inf,
        address if places & 0x7F00 else inf,
        home if places >> HOME else inf,
    ]


class _Merger:
    def __init__(self, clusters: list[Cluster]) -> None:
        self.clusters, self.parents = clusters, [*range(len(clusters))]
        self.refused: dict[tuple[int, int], float] = defaultdict(float)
        """The cost of the moves that lie between two clusters already."""

    def root(self, at: int) -> int:
        parents = self.parents
        while parents[at] != at:
            parents[at] = parents[parents[at]]
            at = parents[at]
        return at

    def merges(self, link: Link, may_lose: bool) -> bool:
        if (one := self.root(link[0])) == (two := self.root(link[1])):
            return True
        first, second = self.clusters[one], self.clusters[two]
        ours, theirs, places = first.costs, second.costs, first.places & second.places
        costs = _within(places, ours[0] + theirs[0], ours[1] + theirs[1], ours[2] + theirs[2])
        if (loss := min(costs) - min(ours) - min(theirs)) == inf:
            return False
        if not may_lose:
            if loss > TIE or not costs.count(inf) == ours.count(inf) == theirs.count(inf):
                return False
        elif loss > TIE:
            sums = (
                x + y + move
                for x, row in zip(ours, link[2], strict=True)
                for y, move in zip(theirs, row, strict=True)
            )
            pair, apart = (min(one, two), max(one, two)), min(sums) - min(ours) - min(theirs)
            self.refused[pair] += apart
            if loss > self.refused[pair] + TIE:
                return False
        kept, other = (first, second) if one < two else (second, first)
        self.parents[max(one, two)] = min(one, two)
        kept.places, kept.costs = places, costs
        kept.points |= other.points
        kept.hints += other.hints
        return True


def _best_place(
    cluster: Cluster,
    others: Sequence[tuple[int | None, Cluster, Sequence[Sequence[float]]]],
    pick: Callable[[int, int], int],
) -> int:
    """`others` are its neighbours, each with its place if it has one yet."""
    costs, gains = [*cluster.costs], defaultdict[int, float](float)
    for register, gain in cluster.hints:
        gains[register] += gain
    for place, other, moves in others:
        bank = other.costs.index(min(other.costs)) if place is None else _BANKS[place]
        costs = [cost + row[bank] for cost, row in zip(costs, moves, strict=True)]
        if place is not None and bank < 2:
            gains[place] += moves[bank][bank]
    hinted = [(costs[_BANKS[n]] - gain, n) for n, gain in gains.items() if cluster.places >> n & 1]
    bank = min((n for n, bits in enumerate(BANK_BITS) if cluster.places & bits), key=costs.__getitem__)
    if hinted and (best := min(hinted))[0] < costs[bank]:
        return best[1]
    return pick(cluster.places & BANK_BITS[bank], cluster.points)
