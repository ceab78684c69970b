"""Chooses a place for each piece of a variable, so that its insns and its moves cost little in all.

Each piece has the places that are free for all of it, and a cost in each bank. Pieces are merged into
clusters along their joints, from the one that runs most often, unless a move there is cheaper. So the moves
end up in cold spots, such as round a loop or before a rare call. Then each cluster takes its best place,
given the others.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from math import inf
from typing import TypeAlias

from egraph.registers.allocation.pieces import Joint

HOME = 15
"""A *place* is a register's number, or this."""
BANK_BITS = (0xFF, 0x7F00, 1 << HOME)
TIE = 1e-6
Costs: TypeAlias = Sequence[float]
"""In a data register, in an address register, and at home."""
Moves: TypeAlias = Callable[[int], Sequence[Costs]]
"""For a block, what a move costs there, by the banks of its source and its place."""
_BANKS = (0,) * 8 + (1,) * 7 + (2,)
_NOWHERE = inf, inf, inf
_FREE: Sequence[Sequence[Sequence[Costs]]] = [
    [[(data, address, home) for home in (inf, 0.0)] for address in (inf, 0.0)] for data in (inf, 0.0)
]


class Cluster:
    """Pieces that share a place."""

    __slots__ = ("costs", "hints", "idle", "places", "points")

    def __init__(self, places: int, points: int) -> None:
        self.places, self.points = places, points
        self.costs = self.idle = _FREE[places & 0xFF > 0][places & 0x7F00 > 0][places >> HOME]
        """Infinite in a bank of which it has no place. They are the `idle` ones until it gets a site."""
        self.hints: tuple[tuple[int, float], ...] = ()
        """Registers, each with what it gains over the others of its bank."""

    def add(self, data: float, address: float, home: float) -> None:
        """Adds to its costs."""
        places, old = self.places, self.costs
        self.costs = (
            old[0] + data if places & 0xFF else inf,
            old[1] + address if places & 0x7F00 else inf,
            old[2] + home if places >> HOME else inf,
        )


def labelled(
    clusters: list[Cluster],
    tiers: Sequence[Sequence[Joint]],
    moves_in: Moves,
    pick: Callable[[int, int], int],
) -> list[int] | None:
    """A place for each piece, or None if one has none. The joints come in `tiers` of falling frequency.

    `pick` chooses among a set of registers, for a set of points.
    """
    if _NOWHERE in [cluster.costs for cluster in clusters]:
        return None
    merger, cuts = _Merger(clusters, moves_in), list[Joint]()
    for joints in tiers:
        # A merge that loses something waits, so that it is weighed for all that shares its fate.
        if waiting := merger.merge(joints, may_lose=False):
            cuts += merger.merge(waiting, may_lose=True)
    roots = merger.roots()
    neighbours: dict[int, list[tuple[int, Sequence[Sequence[float]]]]] = {root: [] for root in roots}
    for _, block, before, after in cuts:
        if (first := roots[before]) != (second := roots[after]):
            neighbours[first].append((second, moves := moves_in(block)))
            neighbours[second].append((first, [*zip(*moves, strict=True)]))
    places: dict[int, int] = {}
    order = sorted(neighbours, key=lambda root: clusters[root].places.bit_count())
    for root in order * (1 + (len(order) > 1)):
        others = [(places.get(n), clusters[n], moves) for n, moves in neighbours[root]]
        places[root] = _best_place(clusters[root], others, pick)
    return [places[root] for root in roots]


class _Merger:
    def __init__(self, clusters: list[Cluster], moves_in: Moves) -> None:
        self.clusters, self.moves_in, self.parents = clusters, moves_in, [*range(len(clusters))]
        self.refused: dict[tuple[int, int], float] = defaultdict(float)
        """The cost of the moves that lie between two clusters already."""

    def roots(self) -> list[int]:
        """That of each cluster. A parent comes before its children."""
        parents = self.parents
        for at, parent in enumerate(parents):
            parents[at] = parents[parent]
        return parents

    def merge(self, joints: Sequence[Joint], may_lose: bool) -> list[Joint]:
        """Merges the clusters at each joint, if that pays. Gives the other joints."""
        parents, clusters, left = self.parents, self.clusters, []
        for joint in joints:
            _, block, one, two = joint
            while (above := parents[one]) != one:
                parents[one] = one = parents[above]
            while (above := parents[two]) != two:
                parents[two] = two = parents[above]
            if one == two:
                continue
            first, second = clusters[one], clusters[two]
            ours, theirs = first.costs, second.costs
            # Most pieces have no site, and so cost nothing.
            if first.places == second.places and (ours is first.idle or theirs is second.idle):
                costs: Costs | None = theirs if ours is first.idle else ours
                if not (may_lose or ours is theirs or ours.count(inf) == theirs.count(inf)):
                    costs = None
            else:
                costs = self._together(one, two, block, may_lose)
            if not costs:
                left.append(joint)
                continue
            if one > two:
                one, two, first, second = two, one, second, first
            parents[two], first.costs = one, costs
            first.places &= second.places
            first.points |= second.points
            first.hints += second.hints
        return left

    def _together(self, one: int, two: int, block: int, may_lose: bool) -> Costs | None:
        """The costs of two clusters as one. None if they are better apart."""
        first, second = self.clusters[one], self.clusters[two]
        ours, theirs, places = first.costs, second.costs, first.places & second.places
        costs = (
            ours[0] + theirs[0] if places & 0xFF else inf,
            ours[1] + theirs[1] if places & 0x7F00 else inf,
            ours[2] + theirs[2],
        )
        if costs == ours == theirs:
            return ours
        if costs == _NOWHERE or not (may_lose or costs.count(inf) == ours.count(inf) == theirs.count(inf)):
            return None
        if (loss := min(costs) - (least := min(ours) + min(theirs))) <= TIE:
            return costs
        if not may_lose:
            return None
        (a, b, c), rows = theirs, zip(ours, self.moves_in(block), strict=True)
        apart = min([x + min(a + row[0], b + row[1], c + row[2]) for x, row in rows])
        self.refused[pair := (min(one, two), max(one, two))] += apart - least
        return None if loss > self.refused[pair] + TIE else costs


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
