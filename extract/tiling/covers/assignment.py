"""Places the values of a region of machine code straight into the registers that are free there.

It walks the operations once. A value takes the register in which it must end, if that can be had, or else one
that nothing wants while it lives. When a bank is full, the value that is needed last is *parked* in the other
bank, as compilers do with spare address registers, and comes back when it is next read. A constant, or a
value that the stack holds too, may instead be *dropped*, and made again.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import accumulate

from extract.tiling.covers.placement import Cover, PlacedOperation, Placer, unplaced
from extract.tiling.covers.rereads import is_on_stack
from extract.tiling.covers.schedule import Operation, Order, UnusableError, operation_of, schedule
from extract.tiling.covers.zero_tests import discount_test, most_discount
from extract.tiling.patterns.operands import FOREVER, Need
from extract.tiling.tiles import Tile, Tiles
from rtl import registers
from rtl.program import Repertoire
from rtl.region.segment import Kept, Segment

_REGISTERS = {"d": registers.DATA, "a": range(registers.ADDRESS.start, registers.STACK_POINTER)}
_OTHER_BANK = {"d": "a", "a": "d"}
_NOWHERE = FOREVER


def may_assign(segment: Segment) -> bool:
    """Whether it is machine code under search, in which only a branch at the end stays as it is."""
    block = segment.block
    if not block or block.repertoire is not Repertoire.CPU or not block.hard_only or segment.as_written:
        return False
    return all(x.role.startswith("branch") for x in segment.effects if isinstance(x, Kept))


def assign(tiles: Tiles, choice: Mapping[Need, Tile], order: Order, bound: int | None = None) -> Cover:
    """The cover of a choice. It has temporaries only where both banks were full.

    It may raise `UnusableError` once the score cannot stay below `bound`.
    """
    operations = schedule(tiles, choice, order)
    cover = unplaced(tiles, choice, operations)
    cover.order = order
    _Assigner(cover, operations, None if bound is None else bound + most_discount(operations)).run()
    discount_test(cover)
    return cover


@lru_cache(1 << 10)
def _banks_without(kept: frozenset[int]) -> Mapping[str, Sequence[int]]:
    return {bank: [n for n in numbers if n not in kept] for bank, numbers in _REGISTERS.items()}


def _score(operation: Operation) -> int:
    return sum(part.score for part in operation.parts)


class _Assigner(Placer):
    def __init__(self, cover: Cover, operations: Sequence[Operation], bound: int | None) -> None:
        super().__init__(cover, operations, two_address=True)
        self.bound = bound
        # What passes through in its own register stays there, since an interrupt may look at a fixed one.
        changed = {home for home, value in self.homes if self.content.get(home) != value}
        kept = self.segment.reserved - changed
        self.banks = _banks_without(kept)
        self.now = -1
        self.inputs: Sequence[Need] = ()
        """Those of the present operation."""
        self.reads_at: dict[Need, list[int]] = defaultdict(list)
        self.home_of = {value: home for home, value in reversed(self.homes)}
        self.until = dict.fromkeys(self.home_of, FOREVER)
        """For each value: the last read of it, or of what is made of it in place."""
        self.wanted_at: dict[int, list[float]] = defaultdict(list)
        """For each register: when the values that wish for it are made; sooner if their operands live on."""
        self.dropped: dict[Need, Operation | None] = {}
        """Each with what makes it again; or None for a copy, whose original is still there."""
        self.kept = kept

    def look_ahead(self) -> None:
        """An operand wishes for the register of a result only if it can be overwritten to make that."""
        self.wish, until = dict(self.home_of), self.until
        for time in reversed(range(len(self.operations))):
            operation = self.operations[time]
            for number, value in operation.increments.items():
                self.wish[value] = self.cover.stepped_register(number)
            for result, tied in (
                (operation.tile.need, operation.tied),
                (operation.second, operation.second_tied),
            ):
                wish = self.wish.get(result) if result else None
                if wish is not None:
                    is_early = operation.tile.variant and operation.tile.variant.early
                    self.wanted_at[wish].append(time - 0.5 if is_early else time)
                if result and tied and tied not in until:
                    until[tied] = until.get(result, time)
                    if wish is not None and wish != registers.STACK_POINTER:
                        self.wish.setdefault(tied, wish)
            for value in operation.inputs:
                until.setdefault(value, time)
                self.reads_at[value].insert(0, time)

    def copy(self, value: Need, to: int) -> int:
        super().copy(value, to)
        if self.bound is not None and self.tiles.target.goal.score(self.cover.cost) >= self.bound:
            raise UnusableError
        return to

    def _free(self, bank: str, avoid: Sequence[int]) -> Iterator[int]:
        return (n for n in self.banks[bank] if n not in avoid and self.is_free(n))

    def _best_free(self, bank: str, avoid: Sequence[int], until: int) -> int | None:
        """The lowest that no value wants before `until`, or else the one that is wanted last."""
        best, latest = None, -1.0
        for number in self._free(bank, avoid):
            wanted: float = FOREVER
            for time in self.wanted_at.get(number, ()):
                if self.now < time < wanted:
                    wanted = time
            if wanted >= until:
                return number
            if wanted > latest:
                best, latest = number, wanted
        return best

    def _next_read(self, value: Need) -> int:
        times = self.reads_at[value]
        at = bisect_left(times, self.now)
        return times[at] if at < len(times) else FOREVER

    def temporary(self, bank: str, mode: str, avoid: Sequence[int] = (), until: int = 0) -> int:
        number = self._best_free(bank, avoid, until)
        if number is None:
            self.cover.is_crowded = True
            number = self._cleared(bank, avoid)
        if number is None or mode == "DI":
            return super().temporary(bank, mode)
        self.content.pop(number, None)
        return number

    def _cleared(self, bank: str, avoid: Sequence[int]) -> int | None:
        """A register of a full bank, whose value has been parked."""
        numbers = (n for n in self.banks[bank] if n not in avoid and n not in self.settled)
        held = {self.content[n]: n for n in numbers if self.content[n] not in self.inputs}
        for value in sorted(held, key=self._next_read, reverse=True):
            if self._park(value, _OTHER_BANK[bank], [*avoid, *self.busy]):
                return held[value]
        return None

    def _park(self, value: Need, bank: str, avoid: Sequence[int]) -> bool:
        original = self.originals.get(value)
        is_copy = original and self.uses[original] and original not in self.dropped and value.form == "d"
        if original and is_copy and value not in self.home_of:
            self.uses[original] += 1
            self.dropped[value], self.where[value] = None, _NOWHERE
            return True
        to, again = self._best_free(bank, avoid, self._next_read(value)), self._remaker(value)
        there_and_back = 2 * self.tiles.target.goal.score(self.tiles.target.copy_cost("SI"))
        if again and (to is None or _score(again) <= there_and_back):
            self.dropped[value], self.where[value] = again, _NOWHERE
        elif to is not None:
            self.where[value] = self.copy(value, to)
        return bool(again) or to is not None

    @cached_property
    def _effects_before(self) -> list[int]:
        return [0, *accumulate(len(operation.performs) for operation in self.operations)]

    @cached_property
    def originals(self) -> Mapping[Need, Need]:
        """What each copy from the other bank is made of."""
        return {x.tile.need: x.reads[0] for x in self.operations if x.tile.is_copy()}

    @cached_property
    def steady(self) -> set[Need]:
        return {value for home, value in self.homes if home in self.kept and value.form == "a"}

    @cached_property
    def _stepped(self) -> set[Need]:
        return {value for operation in self.operations for value in operation.increments.values()}

    def _remaker(self, value: Need) -> Operation | None:
        """The cheapest way to the value at its next read, from registers that never change."""
        times, choice = self.reads_at[value], self.cover.choice
        at = bisect_right(times, self.now)
        is_original = any(self.originals[x] == value for x, again in self.dropped.items() if not again)
        if at == len(times) or value in self.home_of or value in self._stepped or is_original:
            return None
        tiles = (x for x in self.tiles.sources(value) if all(need in choice for need in x.needs))
        found = [
            x
            for x in (operation_of(tile, choice) for tile in tiles)
            if x.earliest <= self._effects_before[times[at]] <= x.latest
            and self.steady.issuperset(x.inputs)
            and not (x.performs or x.scratches)
            and all(is_on_stack(y.rtx, self.segment) for y in x.tile.operands if y.need and y.rtx)
        ]
        return min(found, key=_score, default=None)

    def find_location(self, value: Need, avoid: Sequence[int] = ()) -> int:
        wish = self.wish.get(value)
        if wish is not None and self.is_free(wish) and wish not in avoid:
            return wish
        return self.temporary(value.form, self.mode(value), avoid, self.until.get(value, 0))

    def vacate(self, location: int, avoid: Sequence[int] = ()) -> None:
        if self.is_free(location):
            return
        value, avoid = self.content[location], [*avoid, location]
        is_full = next(self._free(value.form, avoid), None) is None
        if not is_full or value in self.inputs or not self._park(value, _OTHER_BANK[value.form], avoid):
            super().vacate(location, avoid)

    def _send_home(self, location: int, passed: tuple[int, ...] = ()) -> bool:
        """Free a register by a copy that would be needed at the end anyway, and by those that this needs."""
        if self.is_free(location):
            return True
        if location in passed or location in self.settled:
            return False
        value = self.content[location]
        home = self.home_of.get(value)
        if home not in self.banks[value.form] or self.wish[value] != home or (location, value) in self.homes:
            return False
        if not self._send_home(home, (*passed, location)):
            return False
        self.where[value] = self.copy(value, home)
        return True

    def place(self, operation: Operation) -> None:
        self.now, self.inputs, self.busy = self.now + 1, operation.inputs, []
        need, tied = operation.tile.need, operation.tied
        for value in operation.reads:
            if value in self.dropped or self.where[value] in _REGISTERS[_OTHER_BANK[value.form]]:  # Parked.
                self._bring_back(value)
        is_shared = tied is not None and self.uses[tied] > operation.inputs.count(tied)
        wish = self.wish.get(need) if need.is_register else None
        if wish is not None and (is_shared or not tied) and not self.is_free(wish):
            occupant = self.content[wish]
            if occupant != tied and (tied or self.uses[occupant] > operation.inputs.count(occupant)):
                self._send_home(wish)
        if tied and is_shared and wish in (None, self.where[tied]):
            home = self.home_of.get(tied)
            if home is not None and home in self.banks[tied.form] and home != self.where[tied]:
                self._send_home(home, (self.where[tied],))
        super().place(operation)
        self.inputs, self.busy = (), []

    def _bring_back(self, value: Need) -> None:
        to = self.find_location(value)
        if again := self.dropped.get(value):
            del self.dropped[value]
            cover, locations = self.cover, {x: self.where[x] for x in again.reads}
            cover.code.append(PlacedOperation(again, to, locations, ()))
            cover.cost = cover.cost.plus(self.tiles.target.goal.cost(_score(again)))
            cover.blamed.add(value)
            self.put(value, to)
            return
        if value in self.dropped:
            del self.dropped[value]
            self.where[value] = self.where[self.originals[value]]
            self.uses[self.originals[value]] -= 1
        self.where[value] = self.copy(value, to)

    def overwritten(self, operation: Operation, busy: Sequence[int]) -> int:
        """A copy of the operand is made either way, so the old register may as well take the result."""
        tied = operation.tied
        assert tied and operation.tile.variant
        here, wish, home = self.where[tied], self.wish.get(operation.tile.need), self.home_of.get(tied)
        if here not in self.banks[tied.form] or here in self.settled or operation.inputs.count(tied) > 1:
            return super().overwritten(operation, busy)
        is_wish_free = wish is not None and wish not in busy and self.is_free(wish)
        may_go_home = home is not None and home not in busy and self.is_free(home)
        is_full = next(self._free(tied.form, busy), None) is None
        if (here, tied) in self.homes or not (
            wish == here or (not is_wish_free and (may_go_home or is_full))
        ):
            return super().overwritten(operation, busy)
        self.cover.is_crowded |= is_full
        if not (is_full and self._park(tied, _OTHER_BANK[tied.form], busy)):
            self.where[tied] = self.copy(tied, self.find_location(tied, [*busy, registers.STACK_POINTER]))
        return here
