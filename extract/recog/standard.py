"""The standard names through which GCC asks a description for an operation."""

from typing import NamedTuple

from rtl.expr import Rtx
from rtl.modes import VOID
from rtl.operators import COMPARISONS

_SAME_NAME = "div udiv mod umod smin smax umin umax and ior xor"
BINARY = {code: code for code in _SAME_NAME.split()} | {
    **{"plus": "add", "minus": "sub", "mult": "mul", "ashift": "ashl", "ashiftrt": "ashr"},
    **{"lshiftrt": "lshr", "rotate": "rotl", "rotatert": "rotr"},
}
_SAME_UNARY = "neg abs sqrt ffs clz ctz clrsb popcount parity bswap"
UNARY = {code: code for code in _SAME_UNARY.split()} | {"not": "one_cmpl"}
CONVERSIONS = {
    **{"sign_extend": "extend", "float_extend": "extend", "zero_extend": "zero_extend"},
    **{"truncate": "trunc", "float_truncate": "trunc", "float": "float", "unsigned_float": "floatuns"},
    **{"fix": "fix_trunc", "unsigned_fix": "fixuns_trunc"},
}
WIDENING_PRODUCTS = {"sign_extend": "mul", "zero_extend": "umul"}
_EXTRACTS = {"sign_extract": "extv", "zero_extract": "extzv"}


class OptabCall(NamedTuple):
    """A standard name such as `addsi3`, with the operands that GCC would pass to it."""

    name: str
    operands: tuple[Rtx, ...]


def optab_call(insn: Rtx) -> OptabCall | None:
    """The name and operands with which GCC would ask for this insn."""
    if insn.code != "set":
        return None
    to, x = insn[0], insn[1]
    parts, mode = tuple(x.children()), to.mode.lower()
    if to.code == "pc":
        return _jump(x)
    if to.code == "zero_extract":
        return OptabCall("insv", (*to.children(), x))
    if to.code == "strict_low_part":
        return OptabCall(f"movstrict{to[0].mode.lower()}", (to[0], x)) if _is_operand(x) else None
    if _is_operand(x):
        return OptabCall(f"mov{mode}", (to, x))
    if x.code == "mult" and x[0].code in WIDENING_PRODUCTS and x[1].code == x[0].code:
        return OptabCall(
            f"{WIDENING_PRODUCTS[x[0].code]}{x[0][0].mode.lower()}{mode}3", (to, x[0][0], x[1][0])
        )
    if not all(map(_is_operand, parts)):
        return None
    if x.code in COMPARISONS:
        return OptabCall(f"cstore{x[0].mode.lower()}4", (to, x, *parts))
    if x.code == "compare" and to.code == "cc0":
        return OptabCall(f"cmp{x[0].mode.lower()}", parts)
    for names, suffix in ((BINARY, f"{mode}3"), (UNARY, f"{mode}2"), (_EXTRACTS, "")):
        if x.code in names:
            return OptabCall(names[x.code] + suffix, (to, *parts))
    if x.code in CONVERSIONS:
        return OptabCall(f"{CONVERSIONS[x.code]}{x[0].mode.lower()}{mode}2", (to, *parts))
    return None


def _is_operand(x: Rtx) -> bool:
    return x.code in ("subreg", "mem", "const") or not any(x.children())


def _jump(x: Rtx) -> OptabCall | None:
    if x.code == "label_ref":
        return OptabCall("jump", (Rtx("code_label", VOID, x.ops),))
    if _is_operand(x):
        return OptabCall("indirect_jump", (x,))
    if x.code != "if_then_else" or x[1].code != "label_ref" or x[0].code not in COMPARISONS:
        return None
    test, label = x[0], Rtx("code_label", VOID, x[1].ops)
    if test[0].code == "cc0":
        return OptabCall(f"b{test.code}", (label,))
    is_simple = all(map(_is_operand, test.children()))
    return (
        OptabCall(f"cbranch{test[0].mode.lower()}4", (test, *test.children(), label)) if is_simple else None
    )
