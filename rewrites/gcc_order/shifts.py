"""§4: shifts and rotations."""

from rewrites.gcc_order.bits import is_low_part
from rewrites.gcc_order.expressions import pending, width
from rewrites.gcc_order.notation import rule
from rewrites.gcc_order.widths import low_part
from rtl.expr import Rtx, const_int
from rtl.operators import SHIFTS

_SHIFTS = "|".join(sorted(SHIFTS))


def _one_shift(it: Rtx, p: Rtx, x: Rtx, C: int, D: int, m: str, w: int) -> Rtx | None:
    """The high part of `x`, shifted right again."""
    if not is_low_part(p) or width(x) - w != C or not 0 <= D < w or p[0].code != "lshiftrt":
        return None
    return low_part(m, pending(it.code, x.mode, x, const_int(C + D)))


def _short_rotate(it: Rtx, x: Rtx, C: int, m: str, w: int) -> Rtx | None:
    """By half the width, it goes left."""
    other, least = ("rotatert", w // 2 + 1) if it.code == "rotate" else ("rotate", w // 2)
    return pending(other, m, x, const_int(w - C)) if least <= C < w else None


RULES = [
    rule(4, "rotate-the-short-way", "(rotate|rotatert x C)", _short_rotate),
    rule(4, "shift-by-zero", f"({_SHIFTS} x 0)", "x"),
    rule(4, "shift-zero", f"({_SHIFTS} 0 x)", "0"),
    rule(4, "shift-ones", "(ashiftrt|rotate|rotatert -1 x)", "-1", lambda m: m == "DI"),
    rule(8, "shift-high-part", "(lshiftrt|ashiftrt (subreg@p (lshiftrt x C)) D)", _one_shift),
]
