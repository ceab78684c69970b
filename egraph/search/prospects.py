"""Tells at a glance that a region is not worth a search.

Half of a program's regions are a few loads, stores, pushes and compares with nothing to combine:

    move.l 8(a2),d0; tst.l d0; beq         move.l d3,-(sp); move.l 44(a3),-(sp); lea f,a3

Such a region is *plain*. Each instruction is the cheapest of its kind, all of each result is needed, no
operand is known to be narrow, and no two instructions could share any work.
A wrong guess can only lose a gain.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from rtl import registers
from rtl.asm.syntax.mnemonics import BRANCHES, QUICK
from rtl.flow.insn import Insn
from rtl.flow.lanes import WHOLE, Lanes, lanes, registers_in
from rtl.instruction import Immediate, Instruction, Memory, Operand, Register
from rtl.modes import INT_BITS
from rtl.region.cut import PlacedRegion

_DATA, _GENERAL = lanes(*registers.DATA), lanes(*range(registers.STACK_POINTER))
_SUMS, _TESTS = ("add", "sub", "addq", "subq"), ("tst", "cmp")
_COMMON = {"move", "moveq", "lea", "pea", "clr", "btst", *_SUMS, *_TESTS}
_ON_THE_SIGN = ("blt", "bge", "bmi", "bpl")
_BYTES = {"b": 0b1, "w": 0b11, "QI": 0b1, "HI": 0b11}
_WORD = 1 << 15
_SIGNS = {"b": 1 << 7, "w": _WORD, "l": 1 << 31}
_STEP = 4
"""The longest of `(An)+` and `-(An)`."""
_MOST_INSNS, _MOST_ACCESSES = 8, 2


class _Glance(NamedTuple):
    """An insn, with its instruction."""

    insn: Insn
    name: str
    size: str
    operands: tuple[Operand, ...]
    bases: Lanes
    """The registers that its addresses start from."""
    needed: Lanes
    """After it."""


def is_plain(region: PlacedRegion) -> bool:
    if len(region.insns) > _MOST_INSNS or not (glances := _glances(region)):
        return False
    has_room = not region.piece.live_out.issuperset(registers.DATA) or any(
        x.insn.kills & _DATA for x in glances[1:]
    )
    pairs = combinations(enumerate(glances), 2)
    return (
        all(_is_cheapest(x, has_room) for x in glances)
        and not any(_may_combine(a, b, later - first) for (first, a), (later, b) in pairs)
        and not (_share_an_address(glances) or _may_narrow(glances, region))
    )


def _glances(region: PlacedRegion) -> list[_Glance] | None:
    """None unless each insn is one common instruction, or a test with its branch."""
    piece, found = region.piece, []
    needed = lanes(*piece.live_out)
    for number, mode in piece.demanded.items():
        needed &= ~lanes(number, mask=WHOLE - _BYTES[mode])
    for insn in reversed(region.insns):
        x = insn.code[0].instruction if len(insn.code) == 1 + insn.is_branch else None
        if not x or x.mnemonic not in _COMMON or (insn.is_branch and _last(insn).mnemonic not in BRANCHES):
            return None
        bases = lanes(*(y.base for y in x.operands if isinstance(y, Memory) and y.base is not None))
        found.append(_Glance(insn, x.mnemonic, x.size, x.operands, bases, needed))
        needed = needed & ~insn.kills | insn.reads
    return found[::-1]


def _last(insn: Insn) -> Instruction:
    x = insn.code[-1].instruction
    assert x
    return x


def _is_cheapest(x: _Glance, has_room: bool) -> bool:
    """`has_room` tells that a data register may be free for a constant."""
    first, last = x.operands[0], x.operands[-1]
    if not all(_is_simple(y) for y in x.operands if isinstance(y, Memory)):
        return False
    if isinstance(first, Immediate) and x.name not in QUICK:
        if (constant := _number(first)) is None:
            return x.name == "move"
        if x.name == "btst":
            return _must_test_bit(constant, last, x.needed)
        return x.name == "cmp" and _must_compare(constant, x.size, _is_address(last), has_room)
    match x.name:
        case "clr":
            return isinstance(first, Memory) and not has_room and first.base != registers.STACK_POINTER
        case "btst":
            return False
        case "tst":
            return isinstance(first, Register) or x.size == "b" or _last(x.insn).mnemonic not in _ON_THE_SIGN
        case "lea":
            return isinstance(first, Memory) and (first.base is None or abs(_offset(first)) > 8)
    return x.name == "pea" or first != last


def _must_compare(constant: int, size: str, is_address: bool, has_room: bool) -> bool:
    """Not if it could be a `tst`, take the constant from a `moveq`, or have a shorter one."""
    if size in _SIGNS and constant % (2 * _SIGNS[size]) in (_SIGNS[size] - 1, _SIGNS[size]):
        return False
    if has_room and (size == "l" or is_address) and -128 <= constant < 128:
        return False
    return (size == "w" or abs(constant) > _WORD) if is_address else constant != 0


def _must_test_bit(bit: int, tested: Operand, needed: Lanes) -> bool:
    """Not if it is a sign or may be all of a truth value, nor if a shift may use its register up."""
    if isinstance(tested, Register):
        return bit % 8 != 7 and bit != 0 and bool(needed & lanes(tested.number))
    return bit % 8 != 7


def _is_simple(x: Memory) -> bool:
    """Not if it has an index, or a displacement that could go or be a step."""
    is_idle = x.base is not None and x.displacement is not None and -_STEP <= _offset(x) <= 0
    return not (x.index or x.indirect or is_idle)


def _is_address(x: Operand) -> bool:
    return isinstance(x, Register) and x.number in registers.ADDRESS


def _number(x: Operand) -> int | None:
    return x.value.number if isinstance(x, Immediate) and x.value.code == "const_int" else None


def _offset(x: Memory) -> int:
    return x.displacement.number if x.displacement and x.displacement.code == "const_int" else 0


def _may_combine(a: _Glance, b: _Glance, distance: int) -> bool:
    """`b` comes `distance` insns after `a`."""
    if b.name in (*_SUMS, "lea") and b.insn.writes & _GENERAL & ~_DATA & a.insn.reads:
        return True
    if not (passed := a.insn.writes & b.insn.reads & _GENERAL):
        return False
    is_load, is_kept = a.name == "move" and isinstance(a.operands[0], Memory), bool(passed & b.needed)
    if passed & b.bases:
        return not is_load or bool(passed & a.bases & ~a.insn.kills)
    if b.name == "tst":
        return distance > 1 or not (a.name in _SUMS or (a.name == "move" and is_kept))
    if b.name == "cmp" or (b.name == "move" and isinstance(b.operands[1], Memory)):
        return not (is_kept or a.name == "moveq" or (a.name in _SUMS and passed & _DATA))
    if a.name == "move" and isinstance(source := a.operands[0], Register) and b.name in _SUMS:
        return not (passed & _DATA & b.insn.writes and lanes(source.number) & b.needed)
    return not (is_load and is_kept and b.name == "move")


def _share_an_address(glances: Sequence[_Glance]) -> bool:
    """Whether two accesses could be one, or several could share a pointer that steps."""
    by_base: dict[int | None, list[Memory]] = {}
    for y in (y for x in glances for y in x.operands if isinstance(y, Memory) and not y.step):
        by_base.setdefault(y.base, []).append(y)
    return any(
        len(places) > _MOST_ACCESSES
        or any(
            a == b or (base not in (None, registers.STACK_POINTER) and abs(_offset(a) - _offset(b)) <= _STEP)
            for a, b in combinations(places, 2)
        )
        for base, places in by_base.items()
    )


def _may_narrow(glances: Sequence[_Glance], region: PlacedRegion) -> bool:
    """Whether not all of a result is needed, or the operands of a sum or a test are known to be small."""
    narrow = zero = 0
    for number, (mode, facts) in region.piece.known.items():
        width = min(facts.smax - facts.smin, facts.umax - facts.umin)
        narrow |= lanes(number) * (width < 1 << INT_BITS[mode] // 2)
        zero |= lanes(number) * (facts.constant == 0)
    for x in glances:
        results = lanes(*registers_in(x.insn.kills & _GENERAL), mask=_BYTES.get(x.size, WHOLE))
        if (results & ~x.needed) if x.name != "moveq" else not results & x.needed:
            return True
        used = x.insn.reads & _GENERAL & ~x.bases
        if x.name != "move" and used & (zero if x.name in ("cmp", "btst") else narrow):
            return True
        if x.name == "cmp" and used and not (used & ~narrow or x.bases):
            return True
        constant, written = _number(x.operands[0]), lanes(*registers_in(x.insn.writes))
        is_extended = x.size == "w" and _is_address(x.operands[-1])
        is_small = x.name == "moveq" or (x.name == "move" and (is_extended or bool(used & narrow)))
        narrow, zero = narrow & ~written | written * is_small, zero & ~written | written * (constant == 0)
    return False
