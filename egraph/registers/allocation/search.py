"""Improves an allocation by placing variables again. Nothing is kept that does not gain."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from math import inf
from operator import or_

from egraph.registers.allocation.assignment import Assignment, Room, points_of
from egraph.registers.allocation.coalescing import Placement, Variable
from egraph.registers.allocation.recolouring import recoloured
from egraph.registers.allocation.splitting import Splitter
from egraph.registers.allocation.steps import (
    ADDRESS,
    ANY_ADDRESS,
    ANY_DATA,
    DATA,
    MEMORY,
    REMADE,
    Steps,
    bank_index,
)
from extract.target.cost import Cost

_LEAST_GAIN = 0.01
_VICTIMS, _REGISTERS, _MOST_EVICTED = 4, 3, 4
"""How many are tried, for each variable that could gain."""
_ROUNDS = 2
_WORK, _LEAST_WORK = 80, 20_000
"""The pieces that may be looked at, for each insn and in any case."""
_WORTH_A_TRY, _WORTH_A_FIGHT, _DEAR_SAVE = 0.00001, 0.004, 0.03
"""Shares of what the function costs. Nothing is tried that can gain less than the first, and a variable
displaces others only if it loses the second."""
_SHORT = 400
"""In a function of no more insns, fights take little time, so half that loss is enough."""


class Search:
    def __init__(
        self, steps: Steps, placements: Mapping[Variable, Placement], fixed: Sequence[Variable]
    ) -> None:
        self.steps, self.room = steps, Room(steps, placements, fixed)
        self.splitters = {x: Splitter(x, steps) for x in placements}
        self.first = self._exact(placements, {})
        self._usual = [steps.weight(Cost(8, 2), n) for n in range(len(steps.blocks))]
        """The weight of a usual insn in each block."""
        self._whole = sum(x * len(row) for x, row in zip(self._usual, steps.rows, strict=True))
        self._least = max(_WORTH_A_TRY * self._whole, _LEAST_GAIN)
        self._stake = _WORTH_A_FIGHT * self._whole / (2 if sum(map(len, steps.rows)) <= _SHORT else 1)
        self._budget = _LEAST_WORK + _WORK * sum(map(len, steps.rows))
        self._order = sorted(placements, key=self._priority)
        self._most = {x: 2 * self._heat(x, -1) for x in placements}
        """What the insns of each variable could gain at best."""

    def _priority(self, variable: Variable) -> float:
        """Those that span blocks get their registers first, and the others in the order of the text."""
        if len(variable.blocks) == 1:
            return (variable.points & -variable.points).bit_length()
        return -sum(self._usual[block] for block in variable.blocks)

    def _exact(self, placements: Mapping[Variable, Placement], barred: Mapping[int, int]) -> Assignment:
        found = Assignment(self.room, {}, barred)
        for variable, placement in placements.items():
            found.put(variable, placement, is_counted=False)
        return found

    def _is_tired(self) -> bool:
        return self.steps.work > self._budget

    # The registers that are saved.

    def improvements(self) -> list[Assignment]:
        """Each is cheaper than the next, and than the first."""
        found = [self.first]

        def tries(used: Iterable[int], zone: int = 0) -> bool:
            new = self._attempt(found[-1], self._without(used), zone)
            if new and new.total() < found[-1].total() - _LEAST_GAIN:
                found.append(new)
            return found[-1] is new

        tries(self.first.in_use(), -1)
        for bank in (DATA, ADDRESS):
            while more := self._worth_saving(found[-1], bank):
                if not tries([*found[-1].in_use(), more[0]], more[1]):
                    break
        for bank in (ADDRESS, DATA):
            while any(tries(set(found[-1].in_use()) - {idle}) for idle in self._least_used(found[-1], bank)):
                pass
        if found[-1] is self.first:  # The others have been recoloured.
            last = self._recoloured(self.first, self._without(self.first.in_use()))
            found += [last] * (last.total() < self.first.total() - _LEAST_GAIN)
        return found[:0:-1]

    def barring(self, barred: Mapping[int, int], zone: int) -> Assignment | None:
        """The best in which some registers hold nothing at some points. The `zone` is improved besides."""
        pinned = ((n, self.room.pinned[n]) for n in barred)
        if any(barred[n] & points or n in self.room.written for n, points in pinned):
            return None
        return self._attempt(self.first, {**barred, **self._without(self.first.in_use())}, zone, must=True)

    def _without(self, used: Iterable[int]) -> dict[int, int]:
        """Bars the registers that would have to be saved besides these."""
        return dict.fromkeys(set(self.room.saved).difference(used), (1 << self.steps.firsts[-1]) - 1)

    def _worth_saving(self, now: Assignment, bank: int) -> tuple[int, int] | None:
        """One more register and the points that lack it, if a variable loses more than its save costs."""
        used, prices = now.in_use(), self.steps.prices
        spare = next((n for n in self.room.saved if bank_index(n) == bank and n not in used), None)
        if spare is None or self._is_tired():
            return None
        price = prices.of_all_saves(len(used) + 1) - prices.of_all_saves(len(used))
        if not (losers := self._by_regret(now, -1, price + self._least)):
            return None
        full = self._exact(now.placements, self._without(used)).full(bank)
        return (spare, full) if any(x.points & full for x in losers) else None

    def _least_used(self, now: Assignment, bank: int) -> list[int]:
        """The registers to try to do without: more than one, if a save is much of what the function costs."""
        if self._is_tired() or (save := self.steps.prices.of_all_saves(1)) < self._stake / 2:
            return []
        heat = {n: 0.0 for n in now.in_use() if bank_index(n) == bank and n not in self.room.written}
        for variable, placement in now.placements.items() if heat else ():
            for site, location in zip(variable.sites, placement.locations, strict=True):
                if location in heat:
                    heat[location] += inf if site.is_pinned else self._usual[site.block]
        idle = sorted((n for n in heat if heat[n] < inf), key=heat.__getitem__)
        return idle[: _REGISTERS if save > _DEAR_SAVE * self._whole else 1]

    # First the banks, then the registers.

    def _attempt(
        self, start: Assignment, barred: Mapping[int, int], zone: int = 0, must: bool = False
    ) -> Assignment | None:
        """Places the variables that lose their registers, and improves those that live in the `zone`.

        Unless it `must`, it gives up as soon as the banks alone cost too much.
        """
        now = Assignment(self.room, start.placements, barred)
        saves = self.steps.prices.of_all_saves(len(self.room.saved) - len(barred))
        spared = inf if must else start.cost_of_saves() - saves
        homeless = [
            x for x, y in now.placements.items() if any(barred.get(n, 0) & at for n, at in y.occupied)
        ]
        for variable in homeless:
            self._strip(now, variable, keeps_all=False)
        homeless.sort(key=lambda x: -self._most[x])
        for at, variable in enumerate(homeless, 1):
            self._replaces(now, [variable], None)
            self._displaces(now, variable)
            if now.cost_of(homeless[:at]) - start.cost_of(homeless[:at]) >= spared:
                return None
        self._improve(now, zone)
        planned, cost = dict(now.placements), now.cost_of(now.placements)
        if planned == start.placements:
            return self._exact(planned, barred) if must else None
        if cost - start.cost_of(planned) >= spared - self._least:
            return None
        if not self._colour(now, start):
            return None
        now = self._recoloured(now, barred)
        for variable in self._order:
            self._place_again(now, variable, planned[variable].cost)
        return now

    def _recoloured(self, now: Assignment, barred: Mapping[int, int]) -> Assignment:
        return self._exact(recoloured(now, barred), barred)

    def _colour(self, now: Assignment, start: Assignment) -> bool:
        """Gives each variable its registers. One that had some keeps them while they are free."""
        wished = dict(start.taken)
        for variable in self._order:
            for location, points in start.placements[variable].occupied:
                wished[location] &= ~points
            placement, _ = now.lift(variable)
            pins = self.splitters[variable].pins
            is_old = placement is start.placements[variable]
            if is_old and not any(now.closed(n, pins.get(n, 0)) & at for n, at in placement.occupied):
                now.put(variable, placement, is_counted=False)
            elif found := self._placed(now, variable, wished):
                now.put(variable, found, is_counted=False)
            else:
                now.put(variable, placement._replace(cost=inf), is_counted=True)
                if not self._evicts(now, variable):
                    return False
        return True

    def _placed(self, now: Assignment, variable: Variable, wished: Mapping[int, int]) -> Placement | None:
        splitter = self.splitters[variable]
        return splitter.placed(now, wished) or splitter.placed(now, wished, is_fine=True)

    def _place_again(self, now: Assignment, variable: Variable, planned: float) -> None:
        """For a variable that has more moves than its banks call for, or a copy that could go."""
        has_copy = any(x.step and x.step.is_copy for x in variable.sites)
        if has_copy or now.placements[variable].cost > planned + _LEAST_GAIN:
            self._replaces(now, [variable], {})
            if now.placements[variable].cost > planned + self._stake / 4 and not self._is_tired():
                self._evicts(now, variable)

    def _evicts(self, now: Assignment, variable: Variable) -> bool:
        """Clears a register for the variable, and finds others for those that had it."""
        rivals: dict[int, list[Variable]] = defaultdict(list)
        for other, placement in now.placements.items():
            if other.points & variable.points and other is not variable and other not in now.counted:
                for location, points in placement.occupied:
                    if points & variable.points and bank_index(location) < MEMORY:
                        rivals[location].append(other)
        banks = {bank_index(n) for n, _ in now.placements[variable].occupied}
        few = [n for n, some in rivals.items() if len(some) <= _MOST_EVICTED and bank_index(n) in banks]
        few.sort(
            key=lambda n: (bool(self.room.fixed[n] & variable.points), sum(len(x.blocks) for x in rivals[n]))
        )
        tried = few if variable in now.counted else few[:_REGISTERS]
        return any(self._replaces(now, [variable, *rivals[n]], {}) for n in tried)

    def _replaces(
        self,
        now: Assignment,
        variables: Sequence[Variable],
        wished: Mapping[int, int] | None,
        keeps_all: bool = False,
    ) -> bool:
        """Places them again in this order, if that gains. Until its turn, each keeps only what it must."""
        before, olds = now.cost_of(variables), {x: (now.placements[x], x in now.counted) for x in variables}
        for variable in variables[1:]:
            if wished is None:
                self._strip(now, variable, keeps_all)
            else:
                now.put(variable, now.lift(variable)[0], is_counted=True)
        for variable in variables:
            old = now.lift(variable)
            found = self.splitters[variable].placed(now, wished)
            now.put(variable, *((found, wished is None) if found else old))
            if not found:
                break
        else:
            if now.cost_of(variables) < before - _LEAST_GAIN:
                return True
        now.restore(olds)
        return False

    def _strip(self, now: Assignment, variable: Variable, keeps_all: bool) -> None:
        """Leaves it registers only for its insns: for all, or for those that need one."""
        placement, _ = now.lift(variable)
        home = REMADE if variable.constant else MEMORY
        kept = [0, 0]
        for site, location in zip(variable.sites, placement.locations, strict=True):
            if (bank := bank_index(location)) < MEMORY and (keeps_all or now.cost_in(site, home) == inf):
                kept[bank] |= points_of(site)
        slots = tuple(x for x in placement.occupied if bank_index(x[0]) == MEMORY)
        occupied = ((ANY_DATA, kept[DATA]), (ANY_ADDRESS, kept[ADDRESS]), *slots)
        now.put(variable, placement._replace(occupied=occupied, cost=inf), is_counted=True)

    def _improve(self, now: Assignment, zone: int) -> None:
        """Finds better banks: in the room that there is, and then at the cost of other variables."""
        for variable in self._by_regret(now, zone, self._least):
            self._replaces(now, [variable], None)
        for _ in range(_ROUNDS):
            losers = self._by_regret(now, zone, self._stake)
            if not sum(self._displaces(now, x) for x in losers if not self._is_tired()):
                break

    def _by_regret(self, now: Assignment, zone: int, least: float) -> list[Variable]:
        """Those in the zone that lose more than `least`. Prices are dear, so a cold one is not asked."""
        warm = (x for x, y in now.placements.items() if x.points & zone and y.cost + self._most[x] > least)
        regrets = {x: self._regret(now, x) for x in warm}
        return sorted((x for x in regrets if regrets[x] > least), key=lambda x: -regrets[x])

    def _displaces(self, now: Assignment, variable: Variable) -> bool:
        if (regret := self._regret(now, variable)) <= self._stake:
            return False
        heat = self._heat(variable, -1)
        return any(
            lost < 4 * regret and self._replaces(now, [variable, victim], None, keeps_all=lost > heat)
            for victim, lost in self._victims(now, variable)
        )

    def _victims(self, now: Assignment, variable: Variable) -> list[tuple[Variable, float]]:
        """The least used of those that have registers where it lacks one, with the weights of their uses."""
        placement = now.placements[variable]
        blocks = {site.block for site in variable.sites} | {step.block for step in variable.copies}
        hottest = max((self._usual[n] for n in blocks), default=0)
        zone = sum(self.steps.points_of(n) for n in variable.blocks if self._usual[n] * 4 >= hottest)
        now.lift(variable)
        wanted = [now.full(bank) & variable.points for bank in (DATA, ADDRESS)]
        now.put(variable, placement, is_counted=True)
        if any(points & zone for points in wanted):
            wanted = [points & zone for points in wanted]
        losses = [
            sum(now.cost_in(x, bank) > now.cost_in(x, 1 - bank) for x in variable.sites)
            for bank in (DATA, ADDRESS)
        ]
        found: list[tuple[float, int, Variable, float]] = []
        for other, theirs in now.placements.items():
            if other is variable or not other.points & variable.points or theirs.cost == inf:
                continue
            for bank, points in enumerate(wanted):
                held = reduce(or_, (at for n, at in theirs.occupied if bank_index(n) == bank), 0) & points
                if share := held.bit_count() / (points.bit_count() or 1):
                    lost = self._heat(other, variable.points) * (0.4 if other.constant else 1)
                    penalty = 4 if losses[bank] > losses[1 - bank] else 1
                    found.append(((lost + hottest / 4) * penalty / share**2, len(found), other, lost))
        self.steps.work += len(now.placements) // 8
        return [*{other: lost for _, _, other, lost in sorted(found)}.items()][:_VICTIMS]

    def _heat(self, variable: Variable, points: int) -> float:
        """The weight of its insns at these points."""
        return sum(self._usual[site.block] for site in variable.sites if points >> site.first & 1)

    def _regret(self, now: Assignment, variable: Variable) -> float:
        """What it would gain if it had any register for the asking."""
        placement = now.placements[variable]
        total = placement.cost
        for site, location in zip(variable.sites, placement.locations, strict=True):
            if (bank := bank_index(location)) != DATA and not site.is_pinned:
                best = min(now.cost_in(site, DATA), now.cost_in(site, ADDRESS))
                total += max(now.cost_in(site, bank) - best, 0)
        return total
