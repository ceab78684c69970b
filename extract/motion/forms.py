"""A quick look at whether a set over hard registers and slots can be one instruction.

It only spares the tiler most of the candidates, so a mistake here costs time or a chance, and nothing else.
"""

from rtl.expr import Rtx, place_of
from rtl.operators import AUTO_INCREMENTS, COMMUTATIVE, COMPARISONS, CONSTANTS, EXTRACTS, SHIFTS
from rtl.routine.lines import Routine

_EXTENSIONS = ("zero_extend", "sign_extend")
_SUMS = ("plus", "minus")


def is_one_insn(pattern: Rtx, routine: Routine) -> bool:
    if pattern.code != "set":
        return False
    place, source = place_of(pattern), pattern[1]
    if place.code == "pc":
        return _is_test(source[0], routine)
    if place.code in EXTRACTS:
        return True
    to = _kind(place, routine)
    if not to or source.code in ("reg", "mem", *CONSTANTS):
        return bool(to and _kind(source, routine))
    is_push = place.code == "mem" and place[0].code == "pre_dec"
    if (to == "a" or is_push) and source.mode == "SI" and _is_address(source, routine):
        return True
    if to == "d" and source.code == "plus" and source[0].code == "reg" and source[1].code == "const_int":
        return True  # Two instructions, but often the cheapest way to a value from another block.
    if source.code in _EXTENSIONS:
        return place.code == "reg" and to != "m" and bool(_kind(source[0], routine))
    if source.code in COMPARISONS or source.code in EXTRACTS:
        return to == "d"
    return _is_update(place, to, source, routine)


def _kind(x: Rtx, routine: Routine) -> str:
    """`d`, `a`, `m` or `i` for an operand; else nothing."""
    if x.code == "reg":
        bank = routine.bank(x)
        return "" if bank == "a" and x.mode == "QI" else bank
    if x.code == "mem":
        return "m" if x[0].code in AUTO_INCREMENTS or _is_address(x[0], routine) else ""
    return "i" if x.code in CONSTANTS else ""


def _is_address(x: Rtx, routine: Routine) -> bool:
    terms, banks = [x], ""
    for term in terms:
        if term.code == "plus":
            terms += term.children()
        elif term.code not in CONSTANTS:
            index = term[0] if term.code in ("mult", "ashift") else term
            index = index[0] if index.code == "sign_extend" else index
            if index.code != "reg" or (bank := routine.bank(index)) == "m":
                return False
            banks += bank if index is term else "x"
    return not banks or ("a" in banks and len(banks) <= 2)


def _is_test(condition: Rtx, routine: Routine) -> bool:
    return all(_kind(x, routine) or x.code in ("and", "sign_extend", *EXTRACTS) for x in condition.children())


def _is_update(place: Rtx, to: str, source: Rtx, routine: Routine) -> bool:
    """The place is also an operand."""
    operands = list(source.children())
    if source.code == "mult" and operands[0].code in _EXTENSIONS:
        return to == "d"
    for own, *others in (operands, operands[::-1]) if source.code in COMMUTATIVE else (operands,):
        if own.code == place.code and own.ops[:1] == place.ops[:1]:
            kinds = {_kind(x[0] if x.code in _EXTENSIONS else x, routine) for x in others}
            if source.code in _SUMS:
                return kinds <= set("di" if to == "m" else "dami")
            if to != "a":
                in_register = to == "m" or source.code in (*SHIFTS, "xor")
                return kinds <= set("di" if in_register else "dmi")
    return False
