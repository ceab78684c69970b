"""Says of each access whether it may be to a device, and what the compiler knows of it."""

from collections.abc import Sequence
from functools import lru_cache
from math import gcd
from typing import NamedTuple

from rtl import modes
from rtl.asm.hints import InsnHint
from rtl.asm.lift.pointers import c_names
from rtl.expr import Rtx, alignment, register_numbers
from rtl.flow.stack import StackAccess, mems, sum_of
from rtl.operators import AUTO_INCREMENTS


class MemAttributes(NamedTuple):
    """What is known of one access to memory."""

    volatile: bool
    note: str = ""
    """The alignment, in GCC's form."""
    is_spill: bool = False


class _Address(NamedTuple):
    registers: frozenset[int]
    symbols: frozenset[str]
    offset: int | None
    """None if it steps, or has a label."""


def mark_of(access: StackAccess, hint: InsnHint | None) -> MemAttributes:
    """Its attributes. A hint counts only if it has a `mem` with this address: the text may be edited."""
    if not (hinted := hint and hint.mems):
        return MemAttributes(not access.on_stack)
    ours = _address(access.mem[0])
    theirs = [(x, _address(x[0])) for x in hinted]
    near = [(x, at) for x, at in theirs if at.registers == ours.registers]
    same = [(x, at) for x, at in near if _is_within(ours, at, modes.size(x.mode))]
    # An insn of several instructions may step a register between them.
    if any("v" in x.flags for x, _ in (same if same and not ours.registers else near)):
        return MemAttributes(True)
    if not same:
        return MemAttributes(not access.on_stack)
    bits = min(_alignment(x, ours, at) for x, at in same)
    note = f"[0 S{modes.size(access.mem.mode)} A{bits}]"
    return MemAttributes(False, note, all("%sfp" in x.note for x, _ in same))


@lru_cache(1 << 12)
def _address(x: Rtx) -> _Address:
    is_vague = any(y.code in AUTO_INCREMENTS or y.code in ("label_ref", "unspec") for y in x.walk())
    return _Address(frozenset(register_numbers(x)), c_names(x), None if is_vague else sum_of(x).offset)


def _is_within(ours: _Address, theirs: _Address, size: int) -> bool:
    if ours.offset is None or theirs.offset is None:
        return theirs.symbols <= ours.symbols
    return ours.symbols == theirs.symbols and 0 <= ours.offset - theirs.offset < size


def _alignment(mem: Rtx, ours: _Address, theirs: _Address) -> int:
    bits = max(alignment(mem) or 0, 8)
    if ours.offset is None or theirs.offset is None:
        return gcd(bits, 16, 8 * (ours.offset or 0))
    return gcd(bits, 8 * (ours.offset - theirs.offset))


@lru_cache(1 << 14)
def marked(patterns: tuple[Rtx, ...], marks: Sequence[MemAttributes]) -> tuple[Rtx, ...]:
    """The patterns with attributes on each `mem`. `marks` are in the order of `mems`."""
    remaining = iter(marks)

    def change(x: Rtx) -> Rtx:
        if x.code != "mem":
            return x.map(change)
        mark = next(remaining)
        return Rtx("mem", x.mode, (change(x[0]),), "v" * mark.volatile + x.flags, mark.note)

    return tuple(change(x) if [*mems([x])] else x for x in patterns)
