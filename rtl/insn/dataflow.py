"""The registers that an insn reads and writes."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from rtl import modes
from rtl.codes import RETURNS
from rtl.expr import Rtx, const_int
from rtl.operators import AUTO_INCREMENTS, EXTRACTS
from rtl.program import ChainInsn
from rtl.registers import ARG_POINTER, CALL_USED, HARD, STACK_POINTER, covered, number_of

CHANGED_BY_CALLS = HARD - {STACK_POINTER, ARG_POINTER}
"""More than the ABI lets a callee change, because a dump does not show global register variables."""

SEE_ALL_HARD = RETURNS | {"call", "asm_input", "asm_operands", "unspec_volatile", "trap_if"}
BLOCKAGE = Rtx("unspec_volatile", modes.VOID, ((const_int(0),), 0))
"""GCC's fence before an epilogue. It is no instruction."""
_PARTS = EXTRACTS | {"subreg", "strict_low_part"}
_REGISTER = re.compile(r"\(\s*reg(?:/\w)*(?::(\w+))?\s+(\d{1,10}\b|<\d+>|%?[a-z][\w-]*)", re.IGNORECASE)
_NONE: frozenset[int] = frozenset()


class RegisterUse(NamedTuple):
    reads: frozenset[int]
    """The registers whose values it may need. A write to part of a register reads it."""
    kills: frozenset[int]
    """Those that it is sure to overwrite wholly."""
    writes: frozenset[int]
    """Those that it may change."""


def writes(insn: ChainInsn) -> frozenset[int]:
    return access(insn).writes


def changed_by_call(insn: ChainInsn) -> frozenset[int]:
    return frozenset(CALL_USED) if insn.callee else CHANGED_BY_CALLS


def mentioned(text: str) -> frozenset[int]:
    """The registers in the text of RTL, whether or not it can be read."""
    found: set[int] = set()
    for mode, name in set(_REGISTER.findall(text)):
        known = mode.upper() if modes.is_mode(mode.upper()) else "SI"
        number = int(name) if name.isdecimal() else number_of(name)
        if number is not None:
            found.update(covered(Rtx("reg", known, (number,))))
    return frozenset(found)


def access(insn: ChainInsn) -> RegisterUse:
    if not insn.executed:
        return RegisterUse(_NONE, _NONE, _NONE)
    if insn.pattern is None:
        anything = HARD | mentioned(insn.text)
        return RegisterUse(anything, _NONE, anything)
    read: set[int] = set()
    killed: set[int] = {1} if insn.callee else set()  # Every helper leaves junk in d1.
    written: set[int] = set()
    pending = [insn.pattern, insn.usage] if insn.usage else [insn.pattern]
    conditional = False
    while pending:
        x = pending.pop()
        if x.code == "reg":
            read.update(covered(x))
        elif x.code in ("set", "clobber"):
            pending += [*x.children()][1:]
            _destination(x[0], pending, killed, written)
        elif x.code != "const_int":
            pending += x.children()
            conditional |= x.code == "cond_exec"
            if x.code in AUTO_INCREMENTS:
                written.update(covered(x[0]))
            elif x.code in SEE_ALL_HARD:
                read |= HARD - insn.ignores
                written |= changed_by_call(insn) if x.code == "call" else _NONE
    if conditional:
        read, killed = read | killed, set()
    return RegisterUse(frozenset(read), frozenset(killed), frozenset(written))


def _destination(x: Rtx, inputs: list[Rtx], killed: set[int], written: set[int]) -> None:
    """Note a write to `x`, and add to `inputs` the expressions that the write reads."""
    whole = True
    while x.code in _PARTS:
        whole &= x.code == "subreg" and modes.size(x.mode) >= modes.size(x[0].mode)
        inputs += [*x.children()][1:]
        x = x[0]
    if x.code == "reg":
        written.update(covered(x))
        if whole:
            killed.update(covered(x))
        else:
            inputs.append(x)
    elif x.code in ("parallel", "concat", "concatn", "expr_list"):
        for part in x.children():
            _destination(part, inputs, killed if whole else set(), written)
    else:
        inputs += x.children()


def summary(insns: Iterable[ChainInsn]) -> RegisterUse:
    """Of a run of insns. It reads the registers that it needs on entry."""
    read: set[int] = set()
    killed: set[int] = set()
    written: set[int] = set()
    for insn in insns:
        one = access(insn)
        read |= one.reads - killed
        killed |= one.kills
        written |= one.writes
    return RegisterUse(frozenset(read), frozenset(killed), frozenset(written))
