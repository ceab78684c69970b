"""A first choice of tiles, cheapest first, that counts a value shared within one root once."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

from extract.operands import BANKS, EFFECT, Need
from extract.ties import awkwardness
from extract.tiles import Tile, Tiles
from rtl.graph import Node


class _Estimate(NamedTuple):
    """Sets of register values are bit masks. The first five fields order estimates."""

    shunned: bool
    total: int
    awkward: int
    size: int
    digest: int
    own: int
    """The part of `total` that is not in other registers' estimates."""
    cone: int
    destroyed: int
    """The values that a two-address instruction in the cone overwrites."""
    read: int
    ready: int
    latest: int


def _bits(mask: int) -> Iterator[int]:
    while mask:
        yield (lowest := mask & -mask)
        mask ^= lowest


class Greedy:
    """Knuth's generalization of Dijkstra's algorithm, so the choice has no cycle.

    A tile that `shun` names is used only where nothing else can be.
    """

    def __init__(self, tiles: Tiles, shun: Callable[[Tile], bool]) -> None:
        self.tiles, self.shun = tiles, shun
        self.copy = tiles.target.goal.score(tiles.target.copy_cost("SI"))
        self.choice: dict[Need, Tile] = {}
        self.estimates: dict[Need, _Estimate] = {}
        self._tops: dict[Need, Node | None] = {}
        self._values: dict[int, tuple[int, int]] = {}
        """For each bit, the value's own cost and what its tile destroys."""
        self._live_out = 0
        self._run()

    def _run(self) -> None:
        tiles, order = self.tiles, count()
        users: dict[Need, list[Tile]] = defaultdict(list)
        missing: dict[Tile, int] = {}
        heap: list[tuple[_Estimate, int, Tile]] = []
        best: dict[Need, _Estimate] = {}

        def offer(tile: Tile) -> None:
            estimate = self._estimate(tile, best.get(tile.need))
            if estimate:
                best[tile.need] = estimate
                heapq.heappush(heap, (estimate, next(order), tile))

        for need, candidates in tiles.of.items():
            for tile in candidates:
                # An ordered load must happen once, so it starts in a move of its own.
                if any(tiles.effects[number] != need for number in tile.performs):
                    continue
                missing[tile] = len(needs := set(tile.needs))
                for inner in needs:
                    users[inner].append(tile)
                if not needs:
                    offer(tile)
        while heap:
            estimate, _, tile = heapq.heappop(heap)
            if tile.need not in self.choice:
                self._settle(tile, estimate)
                for user in users[tile.need]:
                    missing[user] -= 1
                    if not missing[user] and user.need not in self.choice:
                        offer(user)

    def _settle(self, tile: Tile, estimate: _Estimate) -> None:
        need = tile.need
        self.choice[need] = tile
        same = [self._tops[inner] for inner in tile.needs if inner.eclass == need.eclass]
        self._tops[need] = tile.nodes[0] if tile.nodes else next(iter(same), None)
        if need.form in BANKS and not tile.view:
            bit = 1 << len(self._values)
            self._values[bit] = estimate.own, self.estimates[tile.tied].read if tile.tied else 0
            estimate = estimate._replace(cone=estimate.cone | bit, read=bit)
        if need in self.tiles.outputs:
            self._live_out |= estimate.read
        self.estimates[need] = estimate

    def _estimate(self, tile: Tile, rival: _Estimate | None) -> _Estimate | None:
        """None unless the tile can be scheduled and beats its rival."""
        total = own = tile.score
        cone = destroyed = read = copies = awkward = 0
        ready, latest = tile.earliest, tile.latest
        parts = [self.estimates[need] for need in tile.needs]
        for need, part in zip(tile.needs, parts, strict=True):
            total += part.total
            clash = destroyed & part.destroyed
            for bit in _bits(cone & part.cone):
                cost, overwritten = self._values[bit]
                total -= cost
                clash &= ~overwritten
            copies += clash.bit_count()
            cone, destroyed, read = cone | part.cone, destroyed | part.destroyed, read | part.read
            ready = max(ready, part.ready)
            if need.form not in BANKS:
                own, latest = own + part.own, min(latest, part.latest)
        copies += (read & destroyed).bit_count()
        destroyed &= ~read
        if tile.tied and not tile.view:
            overwritten = self.estimates[tile.tied].read
            copies += bool(overwritten & self._live_out)
            destroyed |= overwritten & ~self._live_out
        total, own = total + copies * self.copy, own + copies * self.copy
        if ready > latest or (rival and not rival.shunned and total > rival.total):
            return None
        if tile.need.form != EFFECT and tile.performs:
            ready = tile.performs[-1] + 1
        shunned = any(part.shunned for part in parts) or self.shun(tile)
        awkward = awkwardness(tile, self.tiles, self._tops) + sum(part.awkward for part in parts)
        size = (not tile.need.use and tile.cost.bytes > 0) + copies + sum(part.size for part in parts)
        leaf = tile.nodes[0].data if tile.nodes and not tile.nodes[0].args else 0
        values = [operand.value or 0 for operand in tile.operands]
        digest = hash((tile.variant.digest if tile.variant else leaf, *values, *(p.digest for p in parts)))
        estimate = _Estimate(shunned, total, awkward, size, digest, own, cone, destroyed, read, ready, latest)
        return estimate if rival is None or estimate < rival else None
