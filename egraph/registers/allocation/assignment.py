"""The placements of all variables, and the room that they leave."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from math import inf

from egraph.registers.allocation.coalescing import Placement, Variable
from egraph.registers.allocation.steps import MEMORY, Site, Step, Steps, bank_index, packed
from rtl.flow.lanes import registers_in


class Room:
    """What no allocation of a function can change."""

    def __init__(self, steps: Steps, variables: Iterable[Variable], fixed: Iterable[Variable]) -> None:
        self.steps, usable = steps, sorted(steps.function.usable or ())
        self.registers = [[n for n in usable if bank_index(n) == bank] for bank in range(MEMORY)]
        """Those of each bank."""
        self.saved = registers_in(steps.prices.saves.registers)
        """The registers that are saved only if they are used."""
        self.fixed: dict[int, int] = defaultdict(int)
        """The points at which each location is taken for good, or does not exist."""
        self.pinned: dict[int, int] = defaultdict(int)
        """Those at which a variable must be in each location."""
        self.written: set[int] = set()
        """The locations that fixed variables change, other than by restores."""
        for variable in fixed:
            [(location, points)] = variable.occupied.items()
            self.fixed[location] |= points
            writers = (site.step for site in variable.sites if site.writes)
            if any(step and step.insn not in steps.copy.restores for step in writers):
                self.written.add(location)
        for site in (site for variable in variables for site in variable.sites if site.is_pinned):
            self.pinned[site.location] |= points_of(site)
        self._bar_missing_slots()

    def _bar_missing_slots(self) -> None:
        """Nothing lives below sp."""
        slots, by_depth = self.steps.copy.slots, dict[int, tuple[Mapping[int, int | None], int]]()
        for first, row in zip(self.steps.firsts, self.steps.copy.steps if slots else (), strict=False):
            for at, pointers in enumerate([*(x.before for x in row), *(x.after for x in row[-1:])]):
                by_depth[id(pointers)] = (
                    pointers,
                    by_depth.get(id(pointers), ({}, 0))[1] | 3 << first + 2 * at,
                )
        for number, slot in slots.items():
            self.fixed[number] |= sum(points for x, points in by_depth.values() if not slot.exists(x))


def points_of(site: Site) -> int:
    return (2 << site.last) - (1 << site.first)


class Assignment:
    """Where each variable lives. One that is *counted* takes room in its banks, but no certain register."""

    def __init__(
        self, room: Room, placements: Mapping[Variable, Placement], barred: Mapping[int, int]
    ) -> None:
        """All start as counted. `barred` has the points at which some registers may hold nothing."""
        self.room, self.steps, self.barred = room, room.steps, barred
        self.placements: dict[Variable, Placement] = {}
        self.counted: set[Variable] = set()
        self.locations = {x: [site.location for site in x.sites] for row in self.steps.rows for x in row}
        self._banks = {x: x.banks for x in self.locations}
        """Those of `locations`, `packed`."""
        self.taken: dict[int, int] = defaultdict(int)
        """The points at which variables are in each location."""
        self._blocked = defaultdict(int, room.fixed)
        self._levels: list[list[int]] = [[0] * 32, [0] * 32]
        """For each bank, the points at which more than 0, 1, 2… of its registers are taken."""
        for bank, numbers in enumerate(room.registers):
            for n in numbers:
                self._blocked[n] |= barred.get(n, 0)
                self._count(bank, self._blocked[n])
        for variable, placement in placements.items():
            self.put(variable, placement, is_counted=True)

    def _count(self, bank: int, points: int) -> None:
        levels = self._levels[bank]
        for at, level in enumerate(levels):
            levels[at] = level | points
            if not (points := points & level):
                return

    def _uncount(self, bank: int, points: int) -> None:
        levels, at = self._levels[bank], 0
        while points:
            more = levels[at + 1] & points
            levels[at] ^= points ^ more
            points, at = more, at + 1

    def put(self, variable: Variable, placement: Placement, is_counted: bool) -> None:
        self.placements[variable] = placement
        if is_counted:
            self.counted.add(variable)
        for location, points in placement.occupied:
            if (bank := bank_index(location)) < MEMORY:
                self._count(bank, points)
            if bank == MEMORY or not is_counted:
                self.taken[location] |= points
        for site, location in zip(variable.sites, placement.locations, strict=True):
            if (step := site.step) and (own := self.locations[step])[site.index] != location:
                own[site.index] = location
                self._banks[step] = packed(own)
        for step, locations in zip(variable.copies, placement.copies, strict=False):
            self.locations[step], self._banks[step] = [*locations], packed(locations)

    def lift(self, variable: Variable) -> tuple[Placement, bool]:
        """Gives what `put` needs to undo that. Until it is put again, its sites keep their banks."""
        placement, is_counted = self.placements[variable], variable in self.counted
        self.counted.discard(variable)
        for location, points in placement.occupied:
            if (bank := bank_index(location)) < MEMORY:
                self._uncount(bank, points)
            if bank == MEMORY or not is_counted:
                self.taken[location] &= ~points
        return placement, is_counted

    def restore(self, olds: Mapping[Variable, tuple[Placement, bool]]) -> None:
        for variable in olds:
            self.lift(variable)
        for variable, old in olds.items():
            self.put(variable, *old)

    def full(self, bank: int) -> int:
        """The points at which the bank has no room."""
        count = len(self.room.registers[bank])
        return self._levels[bank][count - 1] if count else -1

    def closed(self, location: int, own: int = 0) -> int:
        """The points at which the location is not free for a variable that is pinned to it at `own`."""
        return (self.taken[location] | self._blocked[location] | self.room.pinned[location]) & ~own

    def cost_in(self, site: Site, bank: int) -> float:
        """What its insn would cost more than it did, with the site in this bank."""
        if site.is_pinned or not site.step:
            return 0 if bank == bank_index(site.location) else inf
        shift = 2 * site.index
        return self.steps.cost(site.step, self._banks[site.step] & ~(3 << shift) | bank << shift)

    def cost_of_step(self, step: Step) -> float:
        """What it costs more than it did."""
        if step.is_copy and not step.is_coalesced:
            first, second = self.locations[step]
            if first == second >= 0:
                return -self.steps.price(step)
        return self.steps.cost(step, self._banks[step])

    def cost_of(self, variables: Collection[Variable]) -> float:
        """That of their moves and their insns."""
        steps = {site.step: None for variable in variables for site in variable.sites if site.step}
        moves = sum([self.placements[variable].cost for variable in variables])
        return moves + sum(map(self.cost_of_step, steps))

    def in_use(self) -> list[int]:
        """The registers that must be saved."""
        used = {n for x in self.placements.values() for n, _ in x.occupied} | self.room.written
        return [n for n in self.room.saved if n in used]

    def cost_of_saves(self) -> float:
        return self.steps.prices.of_all_saves(len(self.in_use()))

    def total(self) -> float:
        return self.cost_of(self.placements) + self.cost_of_saves()
