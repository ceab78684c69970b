"""§8: extensions, truncations and subregs."""

from dataclasses import replace

from rewrites.gcc_order.bits import is_low_part, possible_bits
from rewrites.gcc_order.expressions import constant, final, offset_by, pending, value_of, width
from rewrites.gcc_order.notation import CanonRule, SimplifierView, rule
from rtl import modes
from rtl.expr import Rtx, const_int, reg
from rtl.modes import INT_BITS
from rtl.operators import AUTO_INCREMENTS, CONSTANTS
from rtl.registers import FRAME_POINTER

_MODE_OF = {bits: mode for mode, bits in INT_BITS.items()}


def low_part(mode: str, x: Rtx) -> Rtx:
    return x if mode == x.mode else pending("subreg", mode, x, modes.size(x.mode) - modes.size(mode))


def resized(extension: str, mode: str, x: Rtx) -> Rtx:
    return x if mode == x.mode else pending(extension if INT_BITS[mode] > width(x) else "truncate", mode, x)


def _bytes_below(x: Rtx) -> int:
    """The bytes of a subreg's operand that are less significant than it. Negative if it is paradoxical."""
    return modes.size(x[0].mode) - modes.size(x.mode) - x.number


def _is_valid_subreg(mode: str, inner: str, byte: int) -> bool:
    """A part of a word must be the low end of that word."""
    size = modes.size(mode)
    return size >= 4 or (byte + size) % min(4, modes.size(inner)) == 0


def _part_of_memory(x: Rtx, mode: str, byte: int) -> Rtx | None:
    if x[0].code in AUTO_INCREMENTS or "v" in x.flags:
        return None
    return Rtx("mem", mode, (offset_by(x[0], byte, "SI"),), x.flags)


def _is_register(x: Rtx) -> bool:
    return x.code == "reg" or (x.code == "subreg" and x[0].code == "reg")


def _is_address(x: Rtx) -> bool:
    """Whether the 68020 has an addressing mode for `x`."""
    if x.code == "plus" and x[1].code in CONSTANTS:
        x = x[0]
    if x.code != "plus":
        return x.code in CONSTANTS or _is_register(x)
    return any(_is_register(base) and _is_index(index) for base, index in ((x[0], x[1]), (x[1], x[0])))


def _is_index(x: Rtx) -> bool:
    if x.code == "mult" and value_of(x[1]) in (2, 4, 8):
        x = x[0]
    return _is_register(x[0] if x.code == "sign_extend" and x[0].mode == "HI" else x)


def _as_low_part(s: SimplifierView, x: Rtx, m: str) -> Rtx | None:
    """The low part of `x` without a `truncate`, where GCC can name it."""
    byte = modes.size(x.mode) - modes.size(m)
    if x.code == "mem":
        part = _part_of_memory(x, m, byte)
        return part if part and _is_address(part[0]) else None
    if x.code in ("reg", "subreg", "sign_extend", "zero_extend"):
        part = s.simpler("subreg", m, x, byte)
        if part or x.code == "subreg":
            return part
    return final("subreg", m, x, byte)


def _field_of_word(x: Rtx, C: int, m: str, w: int) -> Rtx | None:
    if C % w or not 0 <= C < width(x):
        return None
    byte = (width(x) - w - C) // 8
    if w >= 32:
        return pending("subreg", m, x, byte)
    return _part_of_memory(x, m, byte) if x.code == "mem" else None


def _narrow_field(x: Rtx, C: int, D: int, m: str, w: int) -> Rtx | None:
    """A mask that drops the bits which a narrower shift would fill in differently."""
    if not 0 <= C < w or (modes.mask(m) >> C) & D != modes.mask(m) & D:
        return None
    return pending("and", m, pending("lshiftrt", m, pending("truncate", m, x), const_int(C)), constant(D, m))


def _narrow_extract(p: Rtx, x: Rtx, C: int, D: int, m: str, w: int) -> Rtx | None:
    position = D - (width(x) - w)
    if x.code != "reg" or x.mode != p.mode or position < 0 or not 0 < C <= w - position:
        return None
    return pending(p.code, m, pending("truncate", m, x), const_int(C), const_int(position))


def _low_parts(root: str) -> list[CanonRule]:
    """What holds of a `truncate` holds of a low `subreg` too."""
    return [
        rule(
            8,
            "narrow-extension",
            f"({root} (sign_extend|zero_extend@p x))",
            lambda p, x, m: resized(p.code, m, x),
        ),
        rule(8, "narrow-arithmetic", f"({root} (plus|minus|mult@p x y))", _narrow_arithmetic),
        rule(8, "narrow-shift", f"({root} (lshiftrt|ashiftrt (sign_extend x) C))", "(ashiftrt x C)", _fits),
        rule(8, "narrow-shift", f"({root} (lshiftrt|ashiftrt (zero_extend x) C))", "(lshiftrt x C)", _fits),
        rule(8, "narrow-shift", f"({root} (ashift (sign_extend|zero_extend x) C))", "(ashift x C)", _fits),
        rule(8, "narrow-field", f"({root} (and (lshiftrt|ashiftrt x C) D))", _narrow_field),
        rule(8, "narrow-field", f"({root} (zero_extract|sign_extract@p x C D))", _narrow_extract),
        rule(8, "shift-to-part", f"({root} (lshiftrt|ashiftrt x C))", _field_of_word),
        rule(8, "narrow-negation", f"({root} (neg (sign_extend|zero_extend x)))", "(neg x)", _same_mode),
        rule(8, "narrow-abs", f"({root} (abs (sign_extend x)))", "(abs x)", _same_mode),
        rule(
            8, "narrow-twice", f"({root} (subreg@p (truncate x)))", "(truncate x)", lambda p: is_low_part(p)
        ),
        rule(8, "narrow-twice", f"({root} (truncate x))", "(truncate x)"),
        rule(8, "narrow-to-ones", f"({root} (ior x C))", "-1", lambda C, m: modes.signed(C, m) == -1),
    ]


def _narrow_arithmetic(p: Rtx, x: Rtx, y: Rtx, m: str) -> Rtx | None:
    if not all(op.code == "const_int" or width(op) for op in (x, y)):
        return None
    a, b = (constant(op.number, m) if op.code == "const_int" else pending("truncate", m, op) for op in (x, y))
    return pending(p.code, m, a, b)


def _same_mode(x: Rtx, m: str) -> bool:
    return x.mode == m


def _fits(x: Rtx, C: int, m: str, w: int) -> bool:
    return x.mode == m and 0 <= C < w


def _if_low_part(step: CanonRule) -> CanonRule:
    return replace(step, apply=lambda s, x: step.apply(s, x) if is_low_part(x) else None)


def _one_subreg(s: SimplifierView, it: Rtx, p: Rtx, x: Rtx, m: str) -> Rtx | None:
    """No bit that a paradoxical subreg leaves unknown may become known, as it does for GCC."""
    if is_low_part(it) and _bytes_below(p) < 0 and width(it) > width(x):
        return final("subreg", m, x, 0)
    below = _bytes_below(it) + max(0, _bytes_below(p))
    byte = modes.size(x.mode) - modes.size(m) - below
    if _bytes_below(it) < 0 or byte < 0:
        return None
    merged = s.simpler("subreg", m, x, byte)
    return merged or (final("subreg", m, x, byte) if _is_valid_subreg(m, x.mode, byte) else None)


def _narrow_load(it: Rtx, p: Rtx, m: str) -> Rtx | None:
    return _part_of_memory(p, m, it.number) if _bytes_below(it) >= 0 else None


def _hard_register(it: Rtx, x: Rtx, m: str) -> Rtx | None:
    if x.code != "reg" or _bytes_below(it) < 0 or not _is_valid_subreg(m, x.mode, it.number):
        return None
    number = x.number + it.number // 4
    return reg(m, number) if number < FRAME_POINTER else None


def _factor_bits(x: Rtx, extension: str) -> int | None:
    """The bits that a factor needs, where it is an extension or a shift that acts like one."""
    if x.code == extension:
        return width(x[0]) or None
    count = value_of(x[1]) if x.code == ("ashiftrt" if extension == "sign_extend" else "lshiftrt") else None
    return width(x) - count if count is not None and 0 <= count < width(x) else None


def _is_exact_product(it: Rtx, x: Rtx, y: Rtx) -> bool:
    a, b = _factor_bits(x, it.code), _factor_bits(y, it.code)
    return a is not None and b is not None and a + b <= width(x)


def _extended_low_part(s: SimplifierView, it: Rtx, x: Rtx, C: int, m: str) -> Rtx | None:
    mode = _MODE_OF.get(width(x) - C) if C > 0 else None
    part = _as_low_part(s, x, mode) if mode else None
    return part and pending(it.code, m, part)


def _is_already_extended(p: Rtx, x: Rtx, w: int) -> bool:
    return is_low_part(p) and width(x) <= w and not possible_bits(x, x.mode) >> width(p)


_SUBREGS = [
    rule(8, "whole-subreg", "(subreg x)", "x", _same_mode),
    rule(8, "subreg-twice", "(subreg (subreg@p x))", _one_subreg),
    rule(8, "hard-register", "(subreg x)", _hard_register),
    rule(8, "narrow-load", "(subreg (mem@p))", _narrow_load),
    rule(
        8, "high-zeros", "(subreg (zero_extend x))", "0", lambda it, x: 0 < width(x) <= 8 * _bytes_below(it)
    ),
    *map(_if_low_part, _low_parts("subreg")),
]

_TRUNCATIONS = [
    rule(8, "keep-high-product", "(truncate (lshiftrt (mult)))", "it"),
    *_low_parts("truncate"),
    rule(8, "truncate-to-subreg", "(truncate x)", _as_low_part, lambda x: x.mode in INT_BITS),
]

_EXTENSIONS = [
    rule(
        8,
        "widen-product",
        "(sign_extend|zero_extend (mult x y))",
        "(mult (@it x) (@it y))",
        _is_exact_product,
    ),
    rule(8, "extend-twice", "(sign_extend (sign_extend|zero_extend@p x))", "(@p x)"),
    rule(8, "extend-twice", "(zero_extend (zero_extend x))", "(zero_extend x)"),
    rule(8, "shifts-to-extension", "(sign_extend (ashiftrt (ashift x C) C))", _extended_low_part),
    rule(8, "shifts-to-extension", "(zero_extend (lshiftrt (ashift x C) C))", _extended_low_part),
    rule(8, "extend-nonnegative", "(sign_extend (lshiftrt@p x C))", "(zero_extend p)", lambda C: 0 < C < 64),
    rule(
        8,
        "already-extended",
        "(zero_extend (subreg@p x))",
        lambda x, m: resized("zero_extend", m, x),
        _is_already_extended,
    ),
]

RULES = [*_SUBREGS, *_TRUNCATIONS, *_EXTENSIONS]
