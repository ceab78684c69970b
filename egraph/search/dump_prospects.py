"""Tells at a glance that a piece of a dump is not worth an e-graph, as `prospects` does for assembly.

    r100 = [p + 24]; r101 = r101 + r100; [p + 8] = r101; if r101 > 5

Such a piece is *plain*. Each insn has at most one operator, for which no rule has a cheaper form, no two
operators could combine, and no constant or place in memory is stored or used twice.
A wrong guess can only lose a gain.
"""

from enum import Enum, auto
from typing import NamedTuple

from rtl.expr import Rtx, base_and_offset, register_numbers
from rtl.insn.liftable import is_branch, steps_register
from rtl.modes import size
from rtl.operators import CONSTANTS, SHIFTS
from rtl.program import Region

_BITWISE = ("and", "ior", "xor")
_ABOVE = {"lt": 0, "ge": 0, "gt": 1, "le": 1}
"""How far above its constant the upper of a signed comparison's two ranges begins."""
_MOVEQ = range(-128, 128)
_MOST_INSNS = 12


class _Kind(Enum):
    COPY = auto()
    """Of a register or a constant. Also a store of one."""
    LOAD = auto()
    OPERATION = auto()
    EXTENSION = auto()
    """An operation whose result is known to be narrow."""
    TEST = auto()


class _Glance(NamedTuple):
    kind: _Kind
    result: int | None
    """The register that it sets."""
    values: list[int]
    """The registers that it reads outside its addresses."""
    mems: list[Rtx]
    is_partial: bool = False
    """It reads only a part of a register, or only a count from it."""


def is_plain(piece: Region) -> bool:
    """Of a piece that `stands_alone`."""
    patterns = [insn.pattern for insn in piece.insns if insn.executed and insn.pattern]
    glances = [glance for x in patterns[:_MOST_INSNS] if (glance := _glance(x))]
    stored = [x[1] for x in patterns if x.code == "set" and x[0].code == "mem" and x[1].code == "const_int"]
    if len(glances) < len(patterns) or len({*stored}) < len(stored) or _share_memory(glances):
        return False
    makers: dict[int, _Glance] = {}
    bases: set[int] = set()
    for x in glances:
        in_addresses = {number for mem in x.mems for number in register_numbers(mem)}
        if any(n in makers and makers[n].kind is _Kind.OPERATION for n in in_addresses):
            return False
        if any(n in makers and _may_combine(makers[n], x, n in piece.live_out) for n in x.values):
            return False
        bases |= in_addresses
        if x.kind is _Kind.OPERATION and not bases.isdisjoint(x.values):
            return False
        if x.result is not None:
            source = makers.get(x.values[0]) if x.kind is _Kind.COPY and x.values else None
            makers[x.result] = source or x
    return True


def _may_combine(maker: _Glance, user: _Glance, is_kept: bool) -> bool:
    if user.is_partial:
        return maker.kind is not _Kind.COPY or not maker.values
    if maker.kind is _Kind.LOAD:
        return not is_kept
    if maker.kind is _Kind.COPY:
        return not maker.values and user.kind is not _Kind.COPY
    return user.kind is not _Kind.COPY and not (maker.kind is _Kind.OPERATION and user.kind is _Kind.TEST)


def _glance(x: Rtx) -> _Glance | None:
    """None unless the insn is plain by itself."""
    if x.code == "use":
        return _Glance(_Kind.COPY, None, [], [])
    if x.code != "set":
        return None
    place, source = x[0], x[1]
    if place.code == "pc":
        if not is_branch(x):
            return _Glance(_Kind.TEST, None, [], []) if source.code == "label_ref" else None
        kind, operands = _Kind.TEST, _compared(source[0])
    elif place.code not in ("reg", "mem"):
        return None
    elif _is_operand(source):
        kind, operands = _Kind.LOAD if source.code == "mem" else _Kind.COPY, (source,)
    else:
        is_narrow = source.code in ("zero_extend", "sign_extend", "lshiftrt", "ashiftrt", "and")
        kind, operands = _Kind.EXTENSION if is_narrow else _Kind.OPERATION, _operands(source)
    if not (operands and all(map(_is_operand, operands)) and (place.code != "mem" or _is_operand(place))):
        return None
    mems = [*dict.fromkeys(y for y in (*operands, place) if y.code == "mem")]
    values = [number for y in operands if y.code != "mem" for number in register_numbers(y)]
    is_partial = source.code in SHIFTS or any(y.code == "subreg" for y in operands)
    return _Glance(kind, place.number if place.code == "reg" else None, values, mems, is_partial)


def _operands(x: Rtx) -> tuple[Rtx, ...]:
    """None at all if the operation may have a cheaper form."""
    operands = x.children()
    if x.code in ("neg", "not", "zero_extend"):
        return operands if x.code != "zero_extend" or x[0].code == "mem" else ()
    if x.code not in ("plus", "minus", *_BITWISE, *SHIFTS) or x[0].code == "const_int" or x[0] == x[1]:
        return ()
    if x[1].code != "const_int":
        return operands
    return operands if x.code == "plus" and x[1].number != _MOVEQ.stop else ()


def _compared(test: Rtx) -> tuple[Rtx, ...]:
    """None at all if a shorter constant or a part of the value may do."""
    value, other = test.children() if len(test.children()) == 2 else (test, test)
    if other.code != "const_int":
        return value, other
    if value.code == "zero_extract" and value[1].code == value[2].code == "const_int":
        return (value[0],) if value[1].number == 1 and value[2].number % 8 else ()
    number = other.number
    if test.code in ("eq", "ne"):
        return (value,)
    is_edge = number not in _MOVEQ and any(abs(number + n).bit_count() == 1 for n in (0, 1))
    bound = number + _ABOVE[test.code] if test.code in _ABOVE else None
    is_sign = (bound == 0 and value.code == "mem") or (number and bound in (0, 1))
    return () if is_edge or is_sign else (value,)


def _is_operand(x: Rtx) -> bool:
    """A register or a part of one, a constant, or memory at an address with at most one index."""
    if x.code != "mem":
        return x.code == "reg" or x.code in CONSTANTS or (x.code == "subreg" and x[0].code == "reg")
    base = base_and_offset(x[0])[0]
    if steps_register(x) or not base or base.code in ("reg", "symbol_ref"):
        return True
    terms = [y[0] if y.code == "mult" else y for y in base.children()]
    return base.code == "plus" and all(y.code == "reg" for y in terms)


def _share_memory(glances: list[_Glance]) -> bool:
    """Whether two insns use one byte."""
    used: set[tuple[Rtx | None, int]] = set()
    for mem in (mem for x in glances for mem in x.mems if not steps_register(mem)):
        base, offset = base_and_offset(mem[0])
        own = {(base, offset + n) for n in range(size(mem.mode))}
        if not used.isdisjoint(own):
            return True
        used |= own
    return False
