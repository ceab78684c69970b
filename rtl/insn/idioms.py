"""Insns that have no meaning as values but are each one instruction of GCC's, such as `link`."""

from typing import NamedTuple

from rtl import registers
from rtl.expr import Rtx, base_and_offset
from rtl.insn.liftable import is_counted_branch, tracked

_SP = registers.STACK_POINTER


class Idiom(NamedTuple):
    role: str
    """The name of its `define_kept`."""
    text: str = ""
    """What `%L` prints there."""
    register: Rtx | None = None
    """What `%0` prints there."""


def idiom(x: Rtx | None) -> Idiom | None:
    if x is None:
        return None
    if x.code == "trap_if" and x[0].code == x[1].code == "const_int" and x[0].number:
        return Idiom("trap", str(x[1].number)) if 0 <= x[1].number < 16 else None
    if x.code == "set" and x[0].code == "mem" and (x[0][0].code, x[1].code) == ("scratch", "unspec"):
        return Idiom("nothing")  # It only keeps accesses to the frame from moving past it.
    parts = tuple(x.children()) if x.code == "parallel" else ()
    if len(parts) not in (2, 3) or parts[0].code != "set":
        return None
    if is_counted_branch(x, "SI"):
        return Idiom("long dbra", register=parts[1][0])
    return _table_jump(*parts) if parts[0][0].code == "pc" else _frame(parts)


def _table_jump(jump: Rtx, *rest: Rtx) -> Idiom | None:
    if [y.code for y in rest] != ["use"] or jump[1].code != "plus" or jump[1][0].code != "pc":
        return None
    offset, mode = (jump[1][1][0], "HI") if jump[1][1].code == "sign_extend" else (jump[1][1], "SI")
    fits = tracked(offset) and offset.mode == mode
    return Idiom("table jump", "w" if mode == "HI" else "l", offset) if fits else None


def _frame(sets: tuple[Rtx, ...]) -> Idiom | None:
    if any(y.code != "set" for y in sets):
        return None
    moves = {_place(y[0]): _place(y[1]) for y in sets}
    stack = moves.get(("reg", _SP, 0), ("", 0, 0))
    for pointer in range(registers.ADDRESS.start, _SP):
        own, name = ("reg", pointer, 0), f"%%{registers.NAMES[pointer]}"
        if len(sets) == 2 and moves == {own: ("mem", pointer, 0), ("reg", _SP, 0): ("reg", pointer, 4)}:
            return Idiom("unlk", name)
        if moves == {own: ("reg", _SP, -4), ("mem", _SP, -4): own, ("reg", _SP, 0): ("reg", _SP, stack[2])}:
            size = stack[2] + 4
            return Idiom("link" if -32768 <= size < 32768 else "long link", f"{name},#{size}")
    return None


def _place(x: Rtx) -> tuple[str, int, int]:
    """A long in memory at a register plus a number, or that sum itself."""
    base, offset = base_and_offset(x[0] if x.code == "mem" else x)
    if x.mode != "SI" or not base or base.code != "reg":
        return "", 0, 0
    return "mem" if x.code == "mem" else "reg", base.number, offset
