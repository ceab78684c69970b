"""Checks of modes and operands, one expression at a time."""

from functools import lru_cache
from typing import NamedTuple

from rtl import modes
from rtl.codes import CHAIN_ENTRIES, CODES, COMPARING, LISTS, RETURNS, STATEMENTS, RtxClass
from rtl.expr import Rtx
from rtl.modes import VOID
from rtl.operators import AUTO_INCREMENTS, BIT_COUNTS, EXTRACTS, NARROWING, SHIFTS, WIDENING, operand_modes
from rtl.registers import FIRST_PSEUDO, STACK_POINTER, covered

_ARITHMETIC = {RtxClass.UNARY, RtxClass.BIN_ARITH, RtxClass.COMM_ARITH, RtxClass.BITFIELD_OPS}
NEED_MODE = {name for name, code in CODES.items() if code.rtx_class in _ARITHMETIC} - {"compare"}
NEED_MODE |= AUTO_INCREMENTS | {"reg", "subreg", "mem", "fma"}
ADDRESS_CONSTANTS = frozenset({"symbol_ref", "const"})
"""GCC may print these without a mode. Where people leave theirs out, it is SI."""
_TAKE_ANYTHING = LISTS | {"parallel", "sequence", "cond_exec", "use", "clobber"}
_TAKE_ANYTHING |= {"var_location", "asm_operands"}
_NO_VALUE = STATEMENTS | CHAIN_ENTRIES | LISTS | {"nil", "strict_low_part"}
_CONVERSIONS = ("float", "fix", "fract", "vec_")
_DESTINATIONS = EXTRACTS | {"reg", "subreg", "mem", "strict_low_part", "pc", "cc0", "scratch"}
_DESTINATIONS |= {"parallel", "concat", "concatn"}


class Violation(NamedTuple):
    """A rule of RTL that an expression breaks."""

    cause: str
    operand: int | None = None
    """The operand to point at; None for the expression itself."""
    hint: str = ""


PLACEHOLDER = Violation(
    "(clobber (const_int 0)) is combine's mark for a part that it could not build",
    hint="no pattern matches it: the cause is in the insns that combine tried to merge",
)


def is_placeholder(x: Rtx) -> bool:
    return x.code == "clobber" and x[0].code == "const_int"


def natural_mode(x: Rtx) -> str:
    """The mode of the value of `x`, or VOID where only its context can give one."""
    if x.mode != VOID:
        return x.mode
    if x.code == "if_then_else":
        first = natural_mode(x[1])
        return first if first != VOID else natural_mode(x[2])
    return x[0].mode if x.code == "strict_low_part" else VOID


@lru_cache(1 << 14)
def modes_read(x: Rtx, mode: str) -> tuple[str, ...]:
    """The mode in which `x` reads each operand, if its own value has `mode`."""
    return tuple(operand_modes(x.code, mode, [natural_mode(y) for y in x.children()]))


def violation(x: Rtx) -> Violation | None:
    """What is wrong with `x`, given that its operands are each well formed."""
    if x.code in NEED_MODE and (x.mode == VOID or (x.mode == "BLK" and x.code != "mem")):
        cause = "needs a mode" if x.mode == VOID else "cannot have mode BLK"
        return Violation(f"{x.code} {cause}", hint=f"write {x.code}:SI, or QI, HI or DI")
    return _misplaced(x) or _operand_modes(x)


def _name(x: Rtx) -> str:
    return x.code if x.mode == VOID else f"{x.code}:{x.mode}"


def _misplaced(x: Rtx) -> Violation | None:
    if x.code in _TAKE_ANYTHING:
        return None
    for index, op in enumerate(x.ops):
        for part in op if isinstance(op, tuple) else (op,):
            if not isinstance(part, Rtx):
                continue
            if part.code in AUTO_INCREMENTS and x.code != "mem":
                return Violation(f"{part.code} can only be the address of a mem", index)
            in_set = x.code == "set" and part.code in (("strict_low_part", "parallel"), ("call",))[index]
            is_exit = x.code == "if_then_else" and x.mode == VOID and index > 0 and part.code in RETURNS
            if is_placeholder(part):
                return PLACEHOLDER._replace(operand=index)
            if part.code in _NO_VALUE and not in_set and not is_exit:
                return Violation(f"{part.code} has no value, so it cannot be an operand of {x.code}", index)
    return None


def _operand_modes(x: Rtx) -> Violation | None:
    code, rtx_class = x.code, CODES[x.code].rtx_class
    match code:
        case "reg":
            return _register(x)
        case "mem":
            return _address(x)
        case "set":
            return _set(x)
        case "subreg":
            return _subreg(x)
        case "const_int" if x.mode != VOID:
            return Violation("a const_int has no mode", hint=f"write (const_int {x.number})")
        case "strict_low_part" if x[0].code not in ("reg", "subreg", "mem"):
            return Violation("strict_low_part needs a subreg or a reg", 0)
        case "if_then_else":
            return _condition(x) or _all_in(natural_mode(x), x, 1, 2)
        case "const":
            return _all_in(x.mode, x, 0)
    if code in AUTO_INCREMENTS:
        if x[0].code != "reg":
            return Violation(f"{code} needs a reg", 0)
        return _all_in(x.mode, x, *range(len(x.ops)))
    if code in COMPARING or code == "compare":
        return _all_in(natural_mode(x[0]), x, 1)
    if code in WIDENING or code in NARROWING:
        return _resize(x)
    if code in SHIFTS:
        return _all_in(x.mode, x, 0) or _integers(x, 1)
    if code in EXTRACTS:
        return _integers(x, 1, 2)
    if code in BIT_COUNTS:
        return _integers(x, 0)
    if (rtx_class in _ARITHMETIC or code == "fma") and not any(word in code for word in _CONVERSIONS):
        return _all_in(x.mode, x, *range(len(x.ops)))
    return None


def _all_in(mode: str, x: Rtx, *operands: int) -> Violation | None:
    for index in operands:
        given = natural_mode(x[index])
        if given != mode and VOID not in (given, mode):
            beside = "" if mode == x.mode else f" beside one of mode {mode}"
            cause = f"{_name(x)} has an operand of mode {given}{beside}"
            return Violation(cause, index, _convert(given, mode))
    return None


def _condition(x: Rtx) -> Violation | None:
    """One without a mode is read as a byte, as a comparison is, so 256 would be false."""
    if natural_mode(x[0]) != VOID or _fits_a_byte(x[0]):
        return None
    return Violation("the condition has no mode, and does not fit in a byte", 0, "write (ne … (const_int 0))")


def _fits_a_byte(x: Rtx) -> bool:
    if x.code == "if_then_else":
        return _fits_a_byte(x[1]) and _fits_a_byte(x[2])
    return x.code != "const_int" or -256 < x.number < 256


def _convert(given: str, wanted: str) -> str:
    if given not in modes.INT_BITS or wanted not in modes.INT_BITS:
        return ""
    if modes.size(given) < modes.size(wanted):
        return "wrap it in sign_extend or zero_extend"
    return "wrap it in truncate or subreg"


def _integers(x: Rtx, *operands: int) -> Violation | None:
    for index in operands:
        given = natural_mode(x[index])
        if x.mode in modes.INT_BITS and given not in (VOID, "TI", *modes.INT_BITS):
            return Violation(f"{_name(x)} needs an integer here, not mode {given}", index)
    return None


def _register(x: Rtx) -> Violation | None:
    if x.number < 0:
        return Violation("a register's number cannot be negative", 0)
    if x.number < FIRST_PSEUDO and x.number <= STACK_POINTER < covered(x)[-1]:
        return Violation(f"{_name(x)} {x.number} runs past the last address register")
    return None


def _address(x: Rtx) -> Violation | None:
    given = natural_mode(x[0])
    if given in (VOID, "SI"):
        return None
    foreign = ", unless this is RTL for another target" * (given == "DI")
    return Violation(f"an address has mode SI, not {given}", 0, _convert(given, "SI") + foreign)


def _set(x: Rtx) -> Violation | None:
    target = x[0]
    while target.code in EXTRACTS or target.code in ("subreg", "strict_low_part"):
        target = target[0]
    if target.code not in _DESTINATIONS:
        hint = "the destination is a reg, a mem, a part of one, or (pc)"
        return Violation(f"cannot set a {target.code}", 0, hint)
    return None if x[0].code in EXTRACTS else _all_in(natural_mode(x[0]), x, 1)


def _modeless(x: Rtx) -> Violation:
    hint = "write the constant itself" if x[0].code == "const_int" else f"give the {x[0].code} a mode"
    return Violation(f"the operand of {_name(x)} has no mode, so its width is unknown", 0, hint)


def _resize(x: Rtx) -> Violation | None:
    given = natural_mode(x[0])
    if given == VOID:
        return _modeless(x)
    growth = modes.size(x.mode) - modes.size(given)
    if x.code in WIDENING and growth <= 0 and given != "BI":
        return Violation(f"{_name(x)} does not widen its operand of mode {given}", 0)
    if x.code in NARROWING and growth >= 0 and x.mode != "BI":
        return Violation(f"{_name(x)} does not narrow its operand of mode {given}", 0)
    return _integers(x, 0)


def is_subreg_byte(byte: int, part: str, whole: str) -> bool:
    size = modes.size(part)
    return 0 <= byte <= max(0, modes.size(whole) - size) and byte % min(size or 1, 4) == 0


def _subreg(x: Rtx) -> Violation | None:
    given = natural_mode(x[0])
    if given == VOID:
        return _modeless(x)
    if is_subreg_byte(x.number, x.mode, given):
        return None
    low = max(0, modes.size(given) - modes.size(x.mode))
    hint = f"m68k is big-endian: the low part is at byte {low}" if low else "the byte must be 0"
    return Violation(f"{_name(x)} cannot start at byte {x.number} of mode {given}", 1, hint)
