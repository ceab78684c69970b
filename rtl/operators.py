"""Families of integer operators and constants, and the modes that their operands have."""

from collections.abc import Sequence

from rtl.modes import VOID

ASSOCIATIVE = frozenset({"plus", "mult", "and", "ior", "xor", "smin", "smax", "umin", "umax"})
COMMUTATIVE = ASSOCIATIVE | {
    *("eq", "ne", "ss_plus", "us_plus", "ss_mult", "us_mult", "smul_highpart", "umul_highpart")
}
SHIFTS = frozenset({"ashift", "lshiftrt", "ashiftrt", "rotate", "rotatert", "ss_ashift", "us_ashift"})
DIVISIONS = frozenset({"div", "udiv", "mod", "umod", "ss_div", "us_div"})
EXTRACTS = frozenset({"zero_extract", "sign_extract"})
WIDENING = frozenset({"sign_extend", "zero_extend", "paradoxical"})
NARROWING = frozenset({"truncate", "ss_truncate", "us_truncate"})
BIT_COUNTS = frozenset({"ffs", "clz", "ctz", "clrsb", "popcount", "parity"})
AUTO_INCREMENTS = frozenset({"pre_inc", "pre_dec", "post_inc", "post_dec", "pre_modify", "post_modify"})
SYMBOLIC = frozenset({"symbol_ref", "label_ref", "const"})
CONSTANTS = SYMBOLIC | {"const_int"}

SWAPPED = {"eq": "eq", "ne": "ne", "lt": "gt", "gt": "lt", "le": "ge", "ge": "le"}
"""Each comparison, and the one that says the same with its operands exchanged."""
SWAPPED |= {code + "u": SWAPPED[code] + "u" for code in ("lt", "gt", "le", "ge")}
COMPARISONS = frozenset(SWAPPED)
REVERSED = {"eq": "ne", "lt": "ge", "gt": "le", "ltu": "geu", "gtu": "leu"}
"""Each comparison, and the one that holds where it does not."""
REVERSED |= {b: a for a, b in REVERSED.items()}


def operand_modes(code: str, mode: str, written: Sequence[str]) -> list[str]:
    """The mode in which `code` reads each operand, where `written` has VOID for those that name none.

    A `const_int` takes its mode from its context. Where nothing gives one, that is SI.
    """
    if code in COMPARISONS:
        return [next((m for m in written if m != VOID), "SI")] * 2
    if code in SHIFTS:
        implied = [mode, "SI"]
    elif code in EXTRACTS:
        implied = [mode, "SI", "SI"]
    elif code == "if_then_else":
        implied = ["QI", mode, mode]
    else:
        implied = [mode] * len(written)
    return [given if given != VOID else default for given, default in zip(written, implied, strict=True)]
