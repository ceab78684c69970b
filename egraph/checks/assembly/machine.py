"""Runs one version from stop to stop. A *stop* is a branch, a call, a barrier or an exit.

A run may be steered against a branch's condition. No real run comes that way with these inputs, and the
optimizer may have relied on that. So the sources of the condition are then *doubted*, and the two versions
need not agree on what they go on to compute from those: it is garbage.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from egraph.checks.assembly.program import AccessHints, Kind, Op, Program
from egraph.checks.assembly.world import GARBAGE, STACK, TOP, SharedInputs, Sources, Value, put
from rtl.asm.lift.convention import SCRATCH
from rtl.flow.callees import HELPERS, Helper, callee_register
from rtl.flow.insn import Builtin
from rtl.flow.lanes import ALL_FLAGS, EVERYTHING, Lanes, lanes, registers_in
from rtl.meaning import fold
from rtl.operators import DIVISIONS
from rtl.registers import STACK_POINTER

_MOST_STEPS = 2000
"""Round the loops of new code, between two stops."""
_MOST_FREE = 200
"""Of the old version's branches that are no stops, between two that are. Each allows the new one more."""
_LARGEST_GROWTH = 256
"""Of a frame."""
_LEFT_BY_HELPERS = registers_in(lanes(1, 8, 9) | ALL_FLAGS)
_PLAIN, _VOLATILE = AccessHints(), AccessHints(True)
_NO_OP = Op("next", 0)


def span_of(address: int, size: int) -> Sequence[int]:
    """Addresses wrap round."""
    span = range(address, address + size)
    return span if span.stop <= 1 << 32 else [at % (1 << 32) for at in span]


@dataclass(slots=True)
class RecordedAccess:
    """An access that others can see: one that is volatile, or not to the private stack."""

    address: int
    size: int
    stores: bool
    is_low_first: bool
    value: Value
    is_volatile: bool
    span: Sequence[int]


@dataclass(slots=True)
class RunStop:
    """A stop, with all that has happened since the last."""

    kind: Kind | str = ""
    """It is `lost` if the run cannot go on."""
    op: Op = _NO_OP
    name: str = ""
    seen: Value = (0, 0)
    """The condition of a branch, or else where it goes."""
    doubted: Sources = 0
    steps: int = 0
    """The `inner` branches on the way."""
    accesses: list[RecordedAccess] = field(default_factory=list)
    stores: dict[int, Value] = field(default_factory=dict)
    """Each byte that is not private."""
    replaced: dict[int, Value] = field(default_factory=dict)
    """What those of them held that were stored before the last stop too."""
    calls: int = 0
    """How many came before it."""
    devices: frozenset[int] = frozenset()
    """The bytes of the old version's volatile accesses."""
    traps: tuple[Sources, ...] = ()
    may_trap: bool = False
    """It has trapped, or only a doubted value has kept it from that."""
    trespasses: tuple[tuple[int, int], ...] = ()
    """The address and the line of each access below sp, and of each store to the caller's stack."""
    doubted_addresses: tuple[int, ...] = ()
    is_astray: bool = False
    """The new version has used an address that the old one has no cause to doubt."""
    registers: Sequence[int] = ()
    sources: Sequence[Sources] = ()
    needed: Lanes = 0
    stack: dict[int, Value] = field(default_factory=dict)
    """The private bytes that are handed over, by their distance from sp."""


_NO_STOP = RunStop()


class Emulator:
    """The state of one version, in numbers that carry their sources.

    The new version has a *guide*: the old one's stop, which says what is volatile and what a call does.
    """

    def __init__(self, program: Program, start: int, world: SharedInputs, is_new: bool) -> None:
        self.world, self.is_new, self.new_source = world, is_new, world.new_source
        self.junk = 0 if is_new else GARBAGE
        """The source of an undefined value. The new version may not put one in the place of a right one."""
        self.registers, self.sources = [*world.on_entry[0]], [*world.on_entry[1]]
        self.doubted, self.stops, self.seen = GARBAGE, 0, (0, 0)
        self._program, self._at, self._op = program, start, program.ops[start]
        self._stop = self._guide = _NO_STOP
        self._most_steps = _MOST_FREE if program.is_whole else _MOST_STEPS
        self._calls, self._floor = 0, TOP + world.stack.floor
        self._memory: dict[int, Value] = {}
        self._private: dict[int, Value] = {}
        self._fresh: set[int] = set()
        """The private bytes that have been stored, and not yet handed to a callee."""

    def copy(self) -> "Emulator":
        """Between two stops."""
        other = type(self)(self._program, 0, self.world, self.is_new)
        other.registers[:], other.sources[:], other._fresh = self.registers, self.sources, {*self._fresh}
        other.doubted, other.stops, other._calls = self.doubted, self.stops, self._calls
        other._memory, other._private = {**self._memory}, {**self._private}
        return other

    def put(self, number: int, value: Value) -> None:
        put(self.registers, self.sources, number, value)

    # Control.

    def advance(self, guide: RunStop | None = None) -> RunStop:
        stop = self._stop = RunStop()
        self._guide, registers, ops = guide or stop, self.registers, self._program.ops
        most = _MOST_STEPS + _MOST_FREE * self._guide.steps if self.is_new else self._most_steps
        self.doubted |= self._guide.doubted
        while not stop.kind:
            op = self._op = ops[self._at]
            self._at += 1
            if op.is_plain and op.run:
                op.run(self)
                continue
            top, self.seen = registers[STACK_POINTER], (0, 0)
            if op.run:
                op.run(self)
            if op.scratch:
                self._spoil(op.scratch)
            if registers[STACK_POINTER] != top:
                self._moved_sp(top)
            if op.kind == "inner":
                self._at, stop.steps = op.ways[not self.seen[0]], stop.steps + 1
                # The other version may have left the branch out, for a reason that steering has made false.
                is_unsure = op.is_free and self.seen[1] & self.doubted
                stop.kind = stop.kind or ("lost" if is_unsure or stop.steps > most else "")
            elif op.kind != "next" and not stop.kind and (self.seen[0] or not op.is_early):
                self._transfer(op)
        stop.op, stop.doubted, stop.calls = self._op, self.doubted, self._calls
        self.stops += 1
        return stop

    def _spoil(self, scratch: Lanes) -> None:
        for number in registers_in(scratch):
            for part in range(3):
                self.sources[4 * number + part] |= self.junk * (scratch >> 4 * number + part & 1)

    def _moved_sp(self, old: int) -> None:
        """An interrupt overwrites all that lies below it."""
        if not STACK.start <= (top := self.registers[STACK_POINTER]) < STACK.stop:
            self._stop.kind = "lost"
        if top > old:
            private = self._private
            freed = range(old, top) if top - old < len(private) else [at for at in private if at < top]
            self._fresh.difference_update(freed)
            for address in freed:
                private.pop(address, None)

    def _transfer(self, op: Op) -> None:
        stop, top = self._stop, self.registers[STACK_POINTER]
        kind, name, needed = op.kind, op.name, op.live
        if kind in ("call", "tail call") and (
            helper := self.world.helpers.get(self.seen[0]) or name * (kind == "call")
        ):
            self._call_helper(HELPERS[helper], top + 4 * (kind == "tail call"))
            if kind == "call":
                return
            kind, name, needed = "return", "rts 0", needed & ~SCRATCH | lanes(*HELPERS[helper].results)
        stop.kind, stop.name = kind, name
        stop.seen = (not self.seen[0], self.seen[1]) if op.is_inverted else self.seen
        if kind in ("branch", "jump", "computed jump"):
            return
        if kind == "return":
            stop.seen = self._read(span_of(top, 4), True)
        elif kind == "call":
            through = op.insn and callee_register(op.insn)  # The address is compared, wherever it is.
            needed = op.insn.reads & ~lanes(STACK_POINTER, through or STACK_POINTER) if op.insn else 0
        elif kind == "barrier":
            needed = 0 if op.run else op.insn.reads if op.insn else EVERYTHING
        stop.registers, stop.sources, stop.needed = [*self.registers], [*self.sources], needed
        offsets = self._guide.stack if self.is_new else [at - top for at in self._handed_over(kind, top)]
        stop.stack = {at: self._private.get(top + at) or self._private_byte(top + at) for at in offsets}

    def _handed_over(self, kind: Kind, top: int) -> list[int]:
        stack = self.world.stack
        if kind == "call":
            return [at for at in self._fresh if top <= at < self._floor]
        is_hidden = (kind == "return" and stack.owns_arguments) or (kind == "barrier" and self._op.run)
        lowest = TOP if self._op.is_dead_end else top
        return [] if is_hidden else [at for at in self._fresh if at >= lowest]

    def _call_helper(self, helper: Helper, at: int) -> None:
        size, is_private = helper.argument_bytes // 2, self.world.stack.is_private
        (a, from_a), (b, from_b) = (self._read(span_of(x, size), is_private(x)) for x in (at, at + size))
        result = fold(helper.code, 8 * size, (a, b), (8 * size, 8 * size))
        if helper.code in DIVISIONS:
            self.trap_if(result is None, from_b)
        for number in _LEFT_BY_HELPERS:
            self.put(number, (0xA5A5_A5A5, self.junk))
        sources = from_a | from_b | bool((from_a | from_b) & self.doubted)
        for half, number in enumerate(reversed(helper.results)):
            self.put(number, ((result or 0) >> 32 * half & 0xFFFF_FFFF, sources))
        self._fresh.difference_update(range(at, at + helper.argument_bytes))

    def run_builtin(self, builtin: Builtin) -> None:
        """`memcpy` or `memset`, byte by byte. The standard promises nothing of blocks that overlap."""
        name, top, is_private = builtin.name, self.registers[STACK_POINTER], self.world.stack.is_private
        (to, of_to), (source, of_source), (size, _) = (
            self._read(span_of(top + at, width), is_private(top + at)) for at, width in builtin.places.items()
        )
        if name == "memcpy" and 0 < (to - source + size) % (1 << 32) < 2 * size and to != source:
            self.doubted |= of_to | of_source
        self._stop.kind = "lost" * (size > _MOST_STEPS)
        for at, origin in zip(*(span_of(x, size * (size <= _MOST_STEPS)) for x in (to, source)), strict=True):
            byte = (
                self.load(origin, of_source, 1, 0, False) if name == "memcpy" else (source & 0xFF, of_source)
            )
            self.store(at, of_to, 1, 0, False, *byte)
        for number in _LEFT_BY_HELPERS:
            self.put(number, (0xA5A5_A5A5, self.junk))
        for number in (0, 8):
            self.put(number, (to, of_to))
        self._fresh.difference_update(range(top, top + sum(builtin.widths)))

    def trap_if(self, condition: int, sources: Sources) -> None:
        """A real run ends at a trap, so the old version has promised nothing more for these inputs."""
        self._stop.may_trap |= bool(condition or sources & self.doubted)
        if condition:
            self._stop.traps += (sources,)
            self.doubted |= 0 if self.is_new else sources

    def go(self, way: int, stop: RunStop, guide: RunStop) -> None:
        """Leaves the stop by that one of its ways."""
        self._at = stop.op.ways[way]
        if stop.kind == "branch" and way != (not stop.seen[0]):
            self.doubted |= stop.seen[1]
        elif stop.kind in ("call", "barrier"):
            self._calls += 1
            self._memory = {}
            self._fresh = {at for at in self._fresh if at >= self._floor}
            insn = guide.op.insn if stop.kind == "call" or not stop.op.run else None
            for number in registers_in(insn.writes & EVERYTHING) if insn else ():
                # Where nothing is known of a callee, it still keeps the frame pointer.
                if guide.registers[number] not in STACK or (insn and insn.kills & lanes(number)):
                    put(self.registers, self.sources, number, self.world.inputs[number, self._calls])

    # Memory.

    def load(self, address: int, sources: Sources, size: int, index: int, is_low_first: bool) -> Value:
        span, is_private, mark = self._note(address, sources, size, index, False)
        if mark.is_volatile:
            nth = sum(x.address == address for x in self._stop.accesses)
            value, found = self.world.inputs[self.stops, address, nth, size]
            value &= (1 << 8 * size) - 1
        else:
            value, found = self._read(span, is_private)
        is_garbage = (sources | found) & self.doubted or (is_private and not mark.is_direct)
        if self.is_new and mark.is_volatile and not self.world.plain.isdisjoint(span):
            # It cannot tell a volatile access from a plain one there, so a branch on the value is no fault.
            self.doubted, is_garbage = self.doubted | found, True
        elif self.is_new and mark.is_volatile:
            is_garbage = is_garbage or self._may_miscount(address)
        loaded = value, found | GARBAGE if is_garbage else found
        if mark.is_volatile or not is_private:
            access = RecordedAccess(address, size, False, is_low_first, loaded, mark.is_volatile, span)
            self._stop.accesses.append(access)
        return loaded

    def _may_miscount(self, address: int) -> bool:
        """Whether a doubted address may have hit this device in one version only, so that `nth` is off."""
        ours, theirs = (x.doubted_addresses.count(address) for x in (self._stop, self._guide))
        return self._stop.is_astray or ours != theirs

    def store(
        self,
        address: int,
        sources: Sources,
        size: int,
        index: int,
        is_low_first: bool,
        value: int,
        found: Sources,
    ) -> None:
        stop, stack = self._stop, self.world.stack
        span, is_private, mark = self._note(address, sources, size, index, True)
        is_doubted, found = sources & self.doubted, found or self.new_source()
        # Where a pointer into the private stack points depends on the saves.
        if is_doubted or (STACK.start <= value < TOP and stack.is_private(value)):
            found |= GARBAGE
        if mark.is_volatile or not is_private:
            access = RecordedAccess(address, size, True, is_low_first, (value, found), mark.is_volatile, span)
            stop.accesses.append(access)
        if is_private and not mark.is_direct and self._is_stray(address, sources):
            stop.kind = "lost"
        for at in self._guide.stores.keys() - stop.stores.keys() if is_doubted and self.is_new else ():
            self._memory[at] = 0, GARBAGE  # This store may have been meant for it.
        is_hidden, is_near = is_private and stack.hides(address, size), span[-1] in STACK or is_private
        for at in reversed(span):
            byte, value = (value & 0xFF, found), value >> 8
            if is_hidden or (is_near and stack.is_private(at)):
                self._private[at] = byte
                self._fresh.add(at)
                continue
            if at in self._memory and at not in stop.stores:
                stop.replaced[at] = self._memory[at]
            stop.stores[at] = self._memory[at] = byte

    def _is_stray(self, address: int, sources: Sources) -> bool:
        """Whether a pointer has left its object, and hits what the versions need not have in common."""
        stack, top = self.world.stack, self.registers[STACK_POINTER]
        if top <= address < self._floor:
            return not stack.is_rigid and sources.bit_count() > 1
        return address >= top - _LARGEST_GROWTH

    def _note(
        self, address: int, sources: Sources, size: int, index: int, stores: bool
    ) -> tuple[Sequence[int], bool, AccessHints]:
        """Gives its bytes, whether it is private, and its mark."""
        world, stop, span = self.world, self._stop, span_of(address, size)
        if is_doubted := sources & self.doubted:
            stop.doubted_addresses += (address,)
            stop.is_astray |= bool(is_doubted & ~self._guide.doubted) and self.is_new
        is_private = False
        if STACK.start <= address < STACK.stop:
            is_private, is_below = world.stack.is_private(address), address < self.registers[STACK_POINTER]
            is_outside = is_below or (stores and is_private and address >= TOP)
            if is_outside and not self.is_new:
                world.trespasses.update(span)
            elif is_outside and not is_doubted and (is_below or world.stack.is_callers(address)):
                stop.trespasses += ((address, self._op.line),)
        if self.is_new:
            devices = self._guide.devices
            return span, is_private, _VOLATILE if devices and not devices.isdisjoint(span) else _PLAIN
        mark = self._op.marks[index] if self._op.marks else _PLAIN
        if mark.is_volatile:
            stop.devices = stop.devices.union(span)
        else:
            world.plain.update(span)
        if address & 1 and (size > 1 or mark.is_even):
            world.odd_pages.add(address >> 16)
        return span, is_private, mark

    def _read(self, span: Sequence[int], is_private: bool) -> Value:
        stored, address, stack = self._private if is_private else self._memory, span[0], self.world.stack
        if address not in stored and (not stored or stored.keys().isdisjoint(span)):
            if not STACK.start <= address < STACK.stop:
                return self.world.unstored(address, len(span), self._calls)
            if address >= TOP and stack.hides(address, len(span)):
                return self.world.unstored(address, len(span), 0)
        value = sources = 0
        for at in span:
            byte, source = stored.get(at) or (
                self._private_byte(at) if address in STACK and stack.is_private(at) else self._shared_byte(at)
            )
            value, sources = value << 8 | byte, sources | source
        return value, sources

    def _shared_byte(self, address: int) -> Value:
        return self._memory.get(address) or self.world.unstored(address, 1, self._calls)

    def _private_byte(self, address: int) -> Value:
        if found := self._private.get(address):
            return found
        return self.world.unstored(address, 1, 0) if address >= TOP else (0xA5, self.junk)
