"""Finds a cheap placement for one variable in the room that the others leave, splitting it where that pays.

Outside registers the variable is at its *home*: in a slot, or nowhere if it is a constant. With
*write-through*, the home has each value at once, and so to go there costs nothing. An insn that only reads
the variable may also *borrow* a register of another bank, while the variable stays where it is.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, partial
from math import inf

from egraph.registers.allocation.assignment import Assignment, points_of
from egraph.registers.allocation.clusters import BANK_BITS, HOME, Cluster, labelled
from egraph.registers.allocation.coalescing import Move, Placement, Variable
from egraph.registers.allocation.pieces import Pieces, pieces_of
from egraph.registers.allocation.steps import (
    ADDRESS,
    ANY_ADDRESS,
    ANY_DATA,
    CONSTANT,
    DATA,
    MEMORY,
    REMADE,
    Site,
    Steps,
    bank_index,
)
from extract.target.cost import Cost
from rtl.expr import Rtx, assignment, reg


def move_pattern(variable: Variable, source: int, place: int) -> Rtx:
    has_address = ADDRESS in (bank_index(source), bank_index(place))
    if source == CONSTANT and variable.constant:
        return assignment(
            reg("SI" if has_address else variable.constant[0].mode, place), variable.constant[1]
        )
    mode = variable.mode if MEMORY in (bank_index(source), bank_index(place)) else "SI"
    mode = "HI" if mode == "QI" and has_address else mode
    return assignment(reg(mode, place), reg(mode, source))


class Splitter:
    """Places one variable, as often as it is asked."""

    def __init__(self, variable: Variable, steps: Steps) -> None:
        self.variable, self.steps = variable, steps
        self.pins: dict[int, int] = defaultdict(int)
        for site in (site for site in variable.sites if site.is_pinned):
            self.pins[site.location] |= points_of(site)
        self._kind = variable.mode, variable.constant

    @cached_property
    def pieces(self) -> Pieces:
        return pieces_of(self.variable, self.steps)

    @cached_property
    def slots(self) -> list[int]:
        """Those that it may have, its own first. An argument's slot is lent to no other variable."""
        slots, own = self.steps.copy.slots, self.variable.occupied
        if pinned := [n for n in self.pins if n in slots]:
            return pinned
        size = self.variable.size if slots else 0
        fitting = (
            n for n, x in slots.items() if x.end - x.start >= size and (n in own or x.kind != "argument")
        )
        return sorted(fitting, key=lambda n: -own.get(n, 0).bit_count())

    def moves(self, home: int | None, writes_through: bool, block: int) -> list[list[float]]:
        """The weight of a move in the block, by the banks of its source and its place."""
        steps = self.steps
        key = self._kind, home, writes_through, steps.blocks[block].frequency
        if (found := steps.moves.get(key)) is None:
            prices = self._prices(home, writes_through)
            found = steps.moves[key] = [[steps.weight(cost, block) for cost in row] for row in prices]
        return found

    def _prices(self, home: int | None, writes_through: bool) -> list[list[Cost | None]]:
        def price(source: int | None, place: int | None) -> Cost | None:
            if source is None or place is None:
                return None
            if place == home and (writes_through or source == home or home == CONSTANT):
                return Cost()
            return self.steps.prices.of(move_pattern(self.variable, source, place))

        if (key := (self._kind, home, writes_through)) not in (known := self.steps.move_prices):
            known[key] = [[price(x, y) for y in (1, 9, home)] for x in (0, 8, home)]
        return known[key]

    def placed(
        self, room: Assignment, wished: Mapping[int, int] | None, is_fine: bool = False
    ) -> Placement | None:
        """The variable must be lifted out. Without `wished`, only its banks are chosen.

        `wished` has the points at which variables that are yet to be placed would like each register.
        """
        trial = _Trial(self, room, wished)
        if found := trial.whole():
            return found
        pieces = pieces_of(self.variable, self.steps, True) if is_fine else self.pieces
        best: tuple[float, Placement | None] = inf, None
        for home, writes_through in self._homes(room):
            self.steps.work += len(pieces.points)
            if (other := trial.split(pieces, home, writes_through))[0] < best[0]:
                best = other
            if best[1] and all(n != home for n, _ in best[1].occupied):
                break
        return best[1]

    def _homes(self, room: Assignment) -> Iterator[tuple[int | None, bool]]:
        variable = self.variable
        if variable.constant and all(bank_index(n) != MEMORY for n in self.pins):
            yield CONSTANT, True
            return
        clashes = {n: (room.closed(n, self.pins.get(n, 0)) & variable.points).bit_count() for n in self.slots}
        slot = min(clashes, key=clashes.__getitem__, default=None)
        can_write_through = slot is not None and not clashes[slot]
        if not can_write_through or any(site.writes and site.step for site in variable.sites):
            yield slot, False
        if can_write_through:
            yield slot, True


class _Trial:
    """One search for a placement."""

    def __init__(self, splitter: Splitter, room: Assignment, wished: Mapping[int, int] | None) -> None:
        self.splitter, self.variable, self.room, self.wished = splitter, splitter.variable, room, wished
        self.closed: dict[int, int] = {}
        """For each register that is free anywhere, the variable's points at which it is not."""
        points = self.variable.points
        for bank, numbers in enumerate(room.room.registers):
            full = room.full(bank)
            for n in numbers if wished is not None else [8 * bank]:
                closed = full if wished is None else (room.closed(n) | full) & ~splitter.pins.get(n, 0)
                if points & ~closed:
                    self.closed[n] = closed & points
        self._open = sum([1 << n for n, closed in self.closed.items() if not closed])
        self._partly = [(1 << n, closed) for n, closed in self.closed.items() if closed]
        self.direct = [(room.cost_in(x, DATA), room.cost_in(x, ADDRESS)) for x in self.variable.sites]
        """The cost of the insn of each site, with the variable in either bank of registers."""

    def bit(self, location: int) -> int:
        bank = bank_index(location)
        return 1 << (HOME if bank >= MEMORY else location if self.wished is not None else 8 * bank)

    def location(self, place: int, home: int | None) -> int:
        if place == HOME and home is not None:
            return home
        return place if self.wished is not None else ANY_DATA if place < 8 else ANY_ADDRESS

    def free(self, points: int) -> int:
        found = self._open
        for bit, closed in self._partly:
            if not closed & points:
                found |= bit
        return found

    def hints(self, site: Site) -> tuple[tuple[int, float], ...]:
        """The registers in which the site would spare a copy, each with what that gains."""
        is_copy = self.wished is not None and site.step and site.step.is_copy
        if is_copy and site.step and 0 <= (other := self.room.locations[site.step][1 - site.index]) < HOME:
            return ((other, self.room.steps.copy_weight(site.block)),)
        return ()

    def pick(self, places: int, points: int) -> int:
        """The register that disturbs least. The variable keeps the compiler's if it can."""
        if not places & places - 1 or (wished := self.wished) is None:
            return places.bit_length() - 1
        own, saved = self.variable.occupied, self.room.room.saved

        def rank(n: int) -> tuple[int, int, bool]:
            return (wished.get(n, 0) & points).bit_count(), -(own.get(n, 0) & points).bit_count(), n in saved

        return min((n for n in self.closed if places >> n & 1), key=rank)

    def whole(self) -> Placement | None:
        """One register for all of it, if nothing could be better."""
        variable = self.variable
        places = self.free(variable.points)
        for location in self.splitter.pins:
            places &= self.bit(location)
        for bank in (DATA, ADDRESS) if places and not variable.constant else ():
            if not places & BANK_BITS[bank] or any(
                x[bank] == inf or x[1 - bank] < x[bank] for x in self.direct
            ):
                continue
            hints = [
                x for site in variable.sites for x in self.hints(site) if places & BANK_BITS[bank] & 1 << x[0]
            ]
            best = max(hints, key=lambda hint: hint[1])[0] if hints else None
            place = self.pick(places & BANK_BITS[bank], variable.points) if best is None else best
            location = self.location(place, None)
            return Placement(((location, variable.points),), (location,) * len(self.direct), (), 0)
        return None

    def split(self, pieces: Pieces, home: int | None, writes_through: bool) -> tuple[float, Placement | None]:
        """The placement with this home, and what it costs with its insns."""
        variable, room = self.variable, self.room
        closed = (
            -1
            if home is None
            else 0
            if home == CONSTANT
            else room.closed(home, self.splitter.pins.get(home, 0))
        )
        if not writes_through and home not in self.splitter.pins:
            closed |= closed << 1 | closed >> 1  # Moves through one slot in one gap could form a cycle.
        free = [self._open] * len(pieces.points)
        for bit, taken in (*self._partly, (1 << HOME, closed)):
            free = [x if points & taken else x | bit for x, points in zip(free, pieces.points, strict=True)]
        clusters = [*map(Cluster, free, pieces.points)]
        ways = []
        for at, (site, piece) in enumerate(zip(variable.sites, pieces.of_sites, strict=True)):
            ways.append(way := self._ways(at, pieces, home, writes_through))
            cluster = clusters[piece]
            cluster.hints += self.hints(site)
            if site.is_pinned and not self._may_borrow(site, pieces):
                cluster.places &= self.bit(site.location)
            elif site.is_pinned and self.wished is not None:
                cluster.hints += ((site.location, room.steps.copy_weight(site.block)),)
            cluster.add(way[DATA][0], way[ADDRESS][0], way[MEMORY][0])
        places = labelled(
            clusters, pieces.tiers, partial(self.splitter.moves, home, writes_through), self.pick
        )
        if places is None:
            return inf, None
        return self._placement(pieces, places, ways, home, writes_through)

    def _may_borrow(self, site: Site, pieces: Pieces) -> bool:
        is_plain = site.step is not None and not site.writes and site.first - 1 in pieces.joints
        return is_plain and not (site.is_pinned and bank_index(site.location) == MEMORY)

    def _ways(
        self, at: int, pieces: Pieces, home: int | None, writes_through: bool
    ) -> list[tuple[float, int]]:
        """For each bank of the site's piece, what the site costs, and the bank in which its insn gets it."""
        site, last = self.variable.sites[at], REMADE if home == CONSTANT else MEMORY
        costs = [*self.direct[at], inf if home is None else self.room.cost_in(site, last)]
        if writes_through and self._is_stored(site, home, writes_through):
            stores = self.splitter.moves(home, False, site.block)
            for bank in (DATA, ADDRESS):
                costs[bank] += stores[bank][MEMORY] if site.last in pieces.joints else inf
        ways = [(costs[DATA], DATA), (costs[ADDRESS], ADDRESS), (costs[MEMORY], MEMORY)]
        if self._may_borrow(site, pieces):
            moves = self.splitter.moves(home, writes_through, site.block)
            free = self.bit(site.location) if site.is_pinned else self.free(1 << site.first)
            for lender in (DATA, ADDRESS):
                for bank, row in enumerate(moves) if free & BANK_BITS[lender] and costs[lender] < inf else ():
                    if bank == lender and site.is_pinned and self.wished is not None:
                        ways[bank] = row[lender], lender
                    elif bank != lender and (way := (costs[lender] + row[lender], lender)) < ways[bank]:
                        ways[bank] = way
        return ways

    def _is_stored(self, site: Site, home: int | None, writes_through: bool) -> bool:
        """Whether the site makes a value that the slot must get at once."""
        is_live = site.last % 2 == 0 and self.variable.points >> site.last + 1 & 1
        return bool(writes_through and home != CONSTANT and site.writes and is_live)

    def _placement(
        self,
        pieces: Pieces,
        places: Sequence[int],
        ways: Sequence[Sequence[tuple[float, int]]],
        home: int | None,
        writes_through: bool,
    ) -> tuple[float, Placement]:
        names = {place: self.location(place, home) for place in set(places)}
        variable, where = self.variable, [names[place] for place in places]
        occupied: dict[int, int] = defaultdict(int)
        for location, points in zip(where, pieces.points, strict=True):
            occupied[location] |= points
        moves = {
            Move(gap, where[before], where[after]): block
            for gap, block, before, after in pieces.joints.values()
            if where[before] != where[after] and not (writes_through and where[after] == home)
        }
        locations, total = [], 0.0
        for at, (site, piece) in enumerate(zip(variable.sites, pieces.of_sites, strict=True)):
            location, own = where[piece], min(bank_index(where[piece]), MEMORY)
            bank = ways[at][own][1]
            if bank != own or (site.is_pinned and not self.bit(site.location) >> places[piece] & 1):
                point = 1 << site.first
                free = self.bit(site.location) if site.is_pinned else self.free(point) & BANK_BITS[bank]
                source = where[pieces.joints[site.first - 1].before]
                place = source if 0 <= source < HOME and free >> source & 1 else self.pick(free, point)
                occupied[location := self.location(place, home)] |= point
                if source != location:
                    moves[Move(site.first - 1, source, location)] = site.block
            elif home is not None and location != home and self._is_stored(site, home, writes_through):
                moves[Move(site.last, location, home)] = site.block
            locations.append(location)
            total += self.room.cost_in(site, bank_index(location))
        if home is not None and writes_through:
            occupied[home] = variable.points
        occupied.pop(CONSTANT, None)
        cost = sum(
            self.splitter.moves(home, False, block)[min(bank_index(x.source), MEMORY)][bank_index(x.place)]
            for x, block in moves.items()
        )
        return total + cost, Placement(tuple(occupied.items()), tuple(locations), tuple(moves), cost)
