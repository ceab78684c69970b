"""The checks on two stops. Each gives the first fault that it finds."""

from collections.abc import Iterator
from itertools import zip_longest
from operator import attrgetter
from typing import NamedTuple

from egraph.checks.assembly.machine import RecordedAccess, RunStop
from egraph.checks.assembly.world import GARBAGE, STACK, TOP, SharedInputs, Sources, Value
from rtl.flow.lanes import bytes_of, registers_in
from rtl.registers import FLAGS, NAMES, STACK_POINTER

_NAMES = dict(enumerate(NAMES)) | {number: f"the flag {name}" for name, number in FLAGS.items()}
_PARTS = ((0b1, 0xFF), (0b10, 0xFF00), (0b100, 0xFF_0000), (0b1000, 0xFF00_0000))
_manner = attrgetter("address", "size", "stores", "is_low_first")
_VERBS = ("reads", "writes")


class StopPair(NamedTuple):
    """The stops that the two versions have come to."""

    old: RunStop
    new: RunStop
    world: SharedInputs
    odd_traps: bool
    is_settled: bool
    """The old version has run on far enough to make each load that the new one may have made early."""

    @property
    def doubted(self) -> Sources:
        return self.new.doubted

    def differ(self, old: Value, new: Value) -> bool:
        """Whether two values show a fault.

        What both computed from a source before it was doubted, and have only copied since, counts. But
        where a branch has shown some bytes to be all zeros or ones, any that are may stand in for them.
        """
        if old[0] == new[0] or (either := old[1] | new[1]) & GARBAGE:
            return False
        if not either & self.doubted:
            return True
        is_mixed = any(0 < x < 0xFF for x in (new[0] & 0xFFFF_FFFF).to_bytes(4))
        return is_mixed and bool(old[1] & new[1] & self.doubted)

    @property
    def has_doubted_address(self) -> bool:
        return bool(self.old.doubted_addresses or self.new.doubted_addresses)


def control(meeting: StopPair) -> Iterator[str]:
    """Both take the same way. So a branch reads the flags that were meant."""
    old, new = meeting.old, meeting.new
    if (old.kind, old.name) != (new.kind, new.name):
        yield f"{_described(new)} stands in the place of {_described(old)}"
    elif old.seen[0] == new.seen[0]:
        return
    elif old.kind != "branch" and meeting.differ(old.seen, new.seen):
        yield f"the {old.kind} has another {'operand' if old.kind == 'barrier' else 'target'}"
    elif meeting.differ((0xFF * bool(old.seen[0]), old.seen[1]), (0xFF * bool(new.seen[0]), new.seen[1])):
        yield f"the branch to {old.name} is {'' if new.seen[0] else 'not '}taken, unlike the original"


def _described(stop: RunStop) -> str:
    if stop.kind == "lost":
        return "an endless loop or a wild sp"
    has_label = stop.name and stop.kind in ("branch", "jump")
    return f"a {stop.kind} to {stop.name}" if has_label else f"a {stop.kind}"


def registers(meeting: StopPair) -> Iterator[str]:
    """Compares the registers that a callee reads; and at an exit sp, the results, and the saved ones."""
    old, new = meeting.old, meeting.new
    for number in registers_in(old.needed):
        a, b = old.registers[number], new.registers[number]
        if a == b or (number != STACK_POINTER and a < TOP and meeting.world.stack.is_private(a)):
            continue
        for part, (lane, mask) in enumerate(_PARTS) if number < STACK_POINTER else [(0, (0b1111, -1))]:
            at = 4 * number + min(part, 2)
            if bytes_of(old.needed, number) & lane and meeting.differ(
                (a & mask, old.sources[at]), (b & mask, new.sources[at])
            ):
                yield f"at the {old.kind}, {_NAMES.get(number, 'the state of the FPU')} is {b:#x}, not {a:#x}"


def arguments(meeting: StopPair) -> Iterator[str]:
    for offset, wanted in sorted(meeting.old.stack.items()):
        if wanted[0] != (got := meeting.new.stack[offset])[0] and meeting.differ(wanted, got):
            yield f"at the {meeting.old.kind}, the byte at {offset}(sp) is {got[0]:#x}, not {wanted[0]:#x}"


def stack(meeting: StopPair) -> Iterator[str]:
    """Nothing lives below sp, or in the caller's frame."""
    for address, line in () if meeting.old.doubted_addresses else meeting.new.trespasses:
        if address not in meeting.world.trespasses:
            where = "below sp, where an interrupt may write" if address < TOP else "its caller's stack"
            yield f"line {line} of the new text reaches {where}"


def devices(meeting: StopPair) -> Iterator[str]:
    """Volatile accesses keep their number, order and width, the order of their words, and their values."""
    if meeting.has_doubted_address:
        return
    plain = meeting.world.plain
    olds, news = (
        [x for x in stop.accesses if x.is_volatile and plain.isdisjoint(x.span)] for stop in meeting[:2]
    )
    for old, new in zip_longest(olds, news):
        if not old or not new or _manner(old) != _manner(new):
            yield f"{_access(new)} stands in the place of {_access(old)}"
        elif old.stores and meeting.differ(old.value, new.value):
            yield f"{_access(new)} has the value {new.value[0]:#x}, not {old.value[0]:#x}"


def _access(x: RecordedAccess | None) -> str:
    if not x:
        return "nothing"
    order = ", low word first," * x.is_low_first
    return f"a volatile {'write' if x.stores else 'read'} of {x.size} bytes{order} at {x.address:#x}"


def memory(meeting: StopPair) -> Iterator[str]:
    """A store may go only if it changes nothing, and none may be added."""
    olds, news = meeting.old.stores, meeting.new.stores
    for address, wanted in olds.items():
        got = news.get(address) or meeting.old.replaced.get(address)
        if wanted[0] == (got := got or meeting.world.unstored(address, 1, meeting.old.calls))[0]:
            continue
        if meeting.differ(wanted, got) and (address in news or not meeting.has_doubted_address):
            yield f"the byte at {address:#x} is {got[0]:#x}, not {wanted[0]:#x}"
    if not (news.keys() <= olds.keys() or meeting.has_doubted_address):
        yield from (f"it writes {at:#x}, which the original does not" for at in news if at not in olds)


def loads(meeting: StopPair) -> Iterator[str]:
    """The new code reads no new byte, since that may be a device's, or lie outside the memory."""
    if meeting.is_settled and not meeting.has_doubted_address:
        for x in meeting.new.accesses:
            if not (x.is_volatile or meeting.world.plain.issuperset(x.span) or x.address in STACK):
                yield f"it {_VERBS[x.stores]} {x.size} bytes at {x.address:#x}, which the original does not"


def alignment(meeting: StopPair) -> Iterator[str]:
    if meeting.odd_traps and meeting.is_settled and not meeting.has_doubted_address:
        for x in meeting.new.accesses:
            if x.address & 1 and x.size > 1 and meeting.world.odd_pages.isdisjoint(_pages_near(x.address)):
                yield f"it {_VERBS[x.stores]} a word at the odd address {x.address:#x}"


def _pages_near(address: int) -> list[int]:
    return [(address >> 16) + step & 0xFFFF for step in (-1, 0, 1)]


def traps(meeting: StopPair) -> Iterator[str]:
    if not meeting.old.may_trap and any(not sources & meeting.doubted for sources in meeting.new.traps):
        yield "it traps where the original does not"


def fault_at(meeting: StopPair) -> str | None:
    """Most stops leave most checks nothing to look at."""
    old, new = meeting.old, meeting.new
    checks = (
        (control, old.seen[0] != new.seen[0] or old.kind != new.kind or old.name != new.name),
        (devices, old.devices),
        (stack, new.trespasses),
        (alignment, new.accesses),
        (loads, new.accesses),
        (memory, old.stores or new.stores),
        (arguments, old.stack),
        (registers, old.needed),
        (traps, new.traps),
    )
    for check, has_matter in checks:
        if has_matter and (fault := next(check(meeting), None)):
            return f"line {old.op.line}: {fault}"
    return None
