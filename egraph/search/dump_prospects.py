"""Tells at a glance that a piece of a dump is not worth an e-graph, as `prospects` does for assembly.

    r100 = [p + 24]; r101 = r101 + r100; [p + 8] = r101; if r101 > 5

Such a piece is *plain*. Each insn has at most one operator, for which no rule has a cheaper form, no two
could combine, all results are needed, and nothing is read or pushed twice.
A wrong guess can only lose a gain.
"""

from enum import Enum, auto
from typing import NamedTuple

from rtl.expr import Rtx, base_and_offset, register_numbers
from rtl.insn.liftable import is_branch, steps_register
from rtl.modes import size
from rtl.operators import CONSTANTS
from rtl.program import Region

_ABOVE = {"lt": 0, "ge": 0, "gt": 1, "le": 1}
"""How far above its constant the upper of a signed comparison's two ranges begins."""
_MOVEQ = range(-128, 128)
_MOST_INSNS = 12


class _Kind(Enum):
    COPY = auto()
    """Of a register or a constant. Also a store of one."""
    LOAD = auto()
    SUM = auto()
    LOGIC = auto()
    SHIFT = auto()
    """By a count in a register or in memory."""
    EXTENSION = auto()
    TEST = auto()


_KINDS = {
    **dict.fromkeys(("plus", "minus"), _Kind.SUM),
    **dict.fromkeys(("and", "ior", "xor"), _Kind.LOGIC),
    **dict.fromkeys(("ashift", "lshiftrt", "ashiftrt"), _Kind.SHIFT),
    "zero_extend": _Kind.EXTENSION,
}
_APART = {
    _Kind.SUM: {_Kind.COPY, _Kind.TEST, _Kind.LOGIC},
    _Kind.LOGIC: {_Kind.COPY, _Kind.TEST, _Kind.SUM, _Kind.SHIFT},
    _Kind.SHIFT: {_Kind.COPY, _Kind.TEST, _Kind.SUM, _Kind.LOGIC},
    _Kind.EXTENSION: {_Kind.COPY, _Kind.SHIFT},
}
"""For each kind, those that may use its result without combining with it."""


class _Glance(NamedTuple):
    kind: _Kind
    result: int | None
    """The register that it sets."""
    values: list[int]
    """The registers that it reads outside its addresses."""
    partly: list[int]
    """Those of which it reads only a part, or a count."""
    loads: list[Rtx]
    store: Rtx | None = None


def is_plain(piece: Region) -> bool:
    """Of a piece that `stands_alone`."""
    patterns = [insn.pattern for insn in piece.insns if insn.executed and insn.pattern]
    glances = [glance for x in patterns[:_MOST_INSNS] if (glance := _glance(x))]
    pushed = [x[1] for x in patterns if x.code == "set" and x[0].code == "mem" and steps_register(x[0])]
    if len(glances) < len(patterns) or len({*pushed}) < len(pushed) or _share_memory(glances):
        return False
    makers: dict[int, _Glance] = {}
    bases, copied, unread = set[int](), set[int](), set[int]()
    for x in glances:
        in_addresses = {n for mem in (*x.loads, x.store) if mem for n in register_numbers(mem)}
        if any(n in makers and _may_be_in_address(makers[n]) for n in in_addresses):
            return False
        if any(n in makers and _may_combine(makers[n], x, n, piece) for n in x.values):
            return False
        bases |= in_addresses
        if x.kind is _Kind.SUM and (x.result in copied or not bases.isdisjoint(x.values)):
            return False
        unread -= {*in_addresses, *x.values}
        if x.result in unread:
            return False
        if x.result is not None:
            unread.add(x.result)
            copied.update(x.values if x.kind is _Kind.COPY else ())
            source = makers.get(x.values[0]) if x.kind is _Kind.COPY and x.values else None
            makers[x.result] = source or x
    return unread <= piece.live_out


def _may_be_in_address(maker: _Glance) -> bool:
    """A sum, or a constant."""
    return maker.kind is _Kind.SUM or (maker.kind is _Kind.COPY and not maker.values)


def _may_combine(maker: _Glance, user: _Glance, number: int, piece: Region) -> bool:
    """The register of this number passes from the one to the other."""
    is_stored = user.kind is _Kind.COPY and user.store and number not in piece.live_out
    if is_stored and (maker.kind is not _Kind.COPY or not maker.values):
        return True
    if maker.kind is _Kind.COPY:
        is_shifted = user.kind is _Kind.SHIFT and number not in user.partly
        return not (maker.values or user.kind is _Kind.COPY or is_shifted)
    if number in user.partly:
        return True
    if maker.kind is _Kind.LOAD:
        return number not in piece.live_out and user.kind is not _Kind.SHIFT
    return user.kind not in _APART[maker.kind]


def _glance(x: Rtx) -> _Glance | None:
    """None unless the insn is plain by itself."""
    if x.code == "use":
        return _Glance(_Kind.COPY, None, register_numbers(x), [], [])
    if x.code != "set":
        return None
    place, source = x[0], x[1]
    if place.code == "pc":
        if not is_branch(x):
            return _Glance(_Kind.TEST, None, [], [], []) if source.code == "label_ref" else None
        kind, operands = _Kind.TEST, _compared(source[0])
    elif place.code not in ("reg", "mem"):
        return None
    elif _is_operand(source):
        kind, operands = _Kind.LOAD if source.code == "mem" else _Kind.COPY, (source,)
    elif source.code in _KINDS:
        kind, operands = _KINDS[source.code], _operands(source)
    else:
        return None
    if not (operands and all(map(_is_operand, operands)) and (place.code != "mem" or _is_operand(place))):
        return None
    values = [number for y in operands if y.code != "mem" for number in register_numbers(y)]
    partly = [y[0].number for y in operands if y.code == "subreg"]
    partly += [source[1].number] if kind is _Kind.SHIFT and source[1].code == "reg" else []
    loads = [y for y in operands if y.code == "mem"]
    if place.code == "mem":
        return _Glance(kind, None, values, partly, loads, place)
    return _Glance(kind, place.number if place.code == "reg" else None, values, partly, loads)


def _operands(x: Rtx) -> tuple[Rtx, ...]:
    """None at all if the operation may have a cheaper form."""
    operands = x.children()
    if x.code == "zero_extend":
        return operands if x[0].code == "mem" else ()
    if x[0].code == "const_int" or x[0] == x[1]:
        return ()
    return operands if x[1].code != "const_int" or (x.code == "plus" and x[1].number != _MOVEQ.stop) else ()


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
    """Whether an insn reads a byte that an earlier one has used, or stores it from such a load."""
    used: dict[tuple[Rtx | None, int], _Kind] = {}
    for x in glances:
        read, written = _bytes(x.loads), _bytes([x.store] if x.store else [])
        if not used.keys().isdisjoint(read) or any(used.get(each) is _Kind.LOAD for each in written):
            return True
        used |= dict.fromkeys(read + written, x.kind)
    return False


def _bytes(mems: list[Rtx]) -> list[tuple[Rtx | None, int]]:
    places = [(*base_and_offset(mem[0]), size(mem.mode)) for mem in mems if not steps_register(mem)]
    return [(base, offset + n) for base, offset, length in places for n in range(length)]
