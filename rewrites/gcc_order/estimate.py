"""GCC's guess at the cost of an expression, which decides whether like terms are collected.

It is part of the order that `canon` imitates, as observed for the 68020. It prices nothing else.
"""

from rewrites.gcc_order.expressions import log2, value_of, width
from rtl.expr import Rtx
from rtl.modes import INT_BITS
from rtl.operators import CONSTANTS

_INSN = 4


def estimate(x: Rtx) -> int:
    code = x.code
    if code in ("reg", "subreg"):
        return 0
    if code == "const_int":
        return 0 if -128 <= x.number < 128 else 1
    if code in CONSTANTS:
        return 3
    if code == "mult":
        # Combine writes a shift in an address as a product, but has decided before it does.
        count = log2(value_of(x[1]) or 0, x.mode) if x.mode in INT_BITS else None
        if count is not None:
            return _shift(x, count)
        is_short = width(x) < 32 or (x.mode == "SI" and x[0].code in ("sign_extend", "zero_extend"))
        return _INSN * (8 if is_short else 13)
    if code in ("div", "udiv", "mod", "umod"):
        return _INSN * (27 if width(x) < 32 else 43)
    if code in ("ashift", "lshiftrt", "ashiftrt") and x[1].code == "const_int":
        return _shift(x, x[1].number)
    return _INSN * _words(x) + sum(map(estimate, x.children()))


def _shift(x: Rtx, count: int) -> int:
    if 1 <= count <= 8:
        return _INSN * _words(x) + estimate(x[0])
    return _INSN * (2 if count == 16 else 3)


def _words(x: Rtx) -> int:
    return max(1, width(x) // 32)
