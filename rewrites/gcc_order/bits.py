"""What the shape of an expression says about its bits.

These look no further than GCC does, since knowing more would take steps that it does not.
"""

from rewrites.gcc_order.expressions import is_integer_operation, value_of, width
from rtl import modes
from rtl.expr import Rtx
from rtl.modes import INT_BITS
from rtl.operators import COMPARISONS, EXTRACTS

_DEPTH = 8  # Operators to look through. Without a limit, a long chain takes cubic time.
_BITWISE_OR_PICK = ("ior", "xor", "smin", "smax", "umin", "umax")


def possible_bits(x: Rtx, mode: str, depth: int = _DEPTH) -> int:
    """A mask of the bits of `x` that may be 1."""
    mask = modes.mask(mode)
    if x.code == "const_int":
        return x.number & mask
    return _possible_bits(x, mode, depth - 1) & mask if depth and is_integer_operation(x) else mask


def is_nonnegative(x: Rtx, mode: str) -> bool:
    return not possible_bits(x, mode) >> (INT_BITS[mode] - 1)


def _possible_bits(x: Rtx, mode: str, depth: int) -> int:
    code, w = x.code, INT_BITS[mode]
    if code == "and":
        return possible_bits(x[0], mode, depth) & possible_bits(x[1], mode, depth)
    if code in _BITWISE_OR_PICK:
        return possible_bits(x[0], mode, depth) | possible_bits(x[1], mode, depth)
    if code == "if_then_else":
        return possible_bits(x[1], mode, depth) | possible_bits(x[2], mode, depth)
    if code in ("plus", "minus", "mult", "div", "udiv", "mod", "umod"):
        return _arithmetic_bits(x, mode, depth)
    if code in ("ashift", "lshiftrt", "ashiftrt", "rotate", "rotatert"):
        count = value_of(x[1])
        return -1 if count is None or not 0 <= count < w else _shifted_bits(x, count, mode, depth)
    if code == "zero_extract":
        size = value_of(x[1])
        return (1 << size) - 1 if size is not None and 0 < size <= width(x[0]) else -1
    if code in ("ffs", "popcount"):
        return 2 * max(w, width(x[0])) - 1
    if code == "clrsb":
        return max(w, width(x[0])) - 1
    if code == "parity":
        return 1
    inner = x[0].mode
    if inner not in INT_BITS:
        return -1
    if code in ("zero_extend", "truncate") or (code == "subreg" and is_low_part(x) and width(x[0]) <= 32):
        return possible_bits(x[0], inner, depth)
    return modes.signed(possible_bits(x[0], inner, depth), inner) if code == "sign_extend" else -1


def _shifted_bits(x: Rtx, count: int, mode: str, depth: int) -> int:
    bits, w = possible_bits(x[0], mode, depth), INT_BITS[mode]
    if x.code in ("rotate", "rotatert"):
        return (bits | bits << w) >> (w - count if x.code == "rotate" else count)
    if x.code == "ashift":
        return bits << count
    return (modes.signed(bits, mode) if x.code == "ashiftrt" else bits) >> count


def _arithmetic_bits(x: Rtx, mode: str, depth: int) -> int:
    w = INT_BITS[mode]
    a, b = possible_bits(x[0], mode, depth), possible_bits(x[1], mode, depth)
    tops = a.bit_length(), b.bit_length()
    zeros = [(bits & -bits).bit_length() - 1 if bits else w for bits in (a, b)]
    if x.code in ("plus", "minus", "mult"):
        top = {"plus": max(tops) + 1, "minus": w, "mult": sum(tops)}[x.code]
        low = sum(zeros) if x.code == "mult" else min(zeros)
    elif not value_of(x[1]):
        return -1  # The divisor may be zero, and then the result is unknown.
    else:
        top, low = (tops[0], 0) if x.code.endswith("div") else (min(tops), min(zeros))
        if x.code in ("div", "mod") and w in tops:
            top = w
    return (1 << top) - 1 >> low << low


def is_low_part(x: Rtx) -> bool:
    """Whether a subreg is narrower than its operand, and holds its low bits."""
    return x.mode != x[0].mode and x.number == modes.size(x[0].mode) - modes.size(x.mode)


def sign_copies(x: Rtx, mode: str, depth: int = _DEPTH) -> int:
    """How many of the high bits of `x` surely equal the sign bit, which counts too."""
    w = INT_BITS[mode]
    if x.code == "const_int":
        value = modes.signed(x.number, mode)
        return w - (~value if value < 0 else value).bit_length()
    if not depth or not is_integer_operation(x):
        return 1
    return min(w, max(1, _sign_copies(x, mode, depth - 1), w - possible_bits(x, mode).bit_length()))


def _sign_copies(x: Rtx, mode: str, depth: int) -> int:
    code, w, inner = x.code, INT_BITS[mode], x[0].mode
    if code in COMPARISONS:
        return w
    if code == "if_then_else":
        return min(sign_copies(x[1], mode, depth), sign_copies(x[2], mode, depth))
    if code in ("sign_extend", "truncate") or (code == "subreg" and inner in INT_BITS and is_low_part(x)):
        return sign_copies(x[0], inner, depth) + w - width(x[0]) if inner in INT_BITS else 1
    if code == "not":
        return sign_copies(x[0], mode, depth)
    if code == "neg":
        return (
            w
            if possible_bits(x[0], mode) == 1
            else sign_copies(x[0], mode, depth) - (not is_nonnegative(x[0], mode))
        )
    if code == "subreg" or len(x.ops) < 2:
        return 1
    second = value_of(x[1])
    if code in EXTRACTS:
        return w - second if code == "sign_extract" and second and 0 < second <= width(x[0]) else 1
    first = sign_copies(x[0], mode, depth)
    if code == "ashiftrt":
        return first + (second if second is not None and 0 <= second < w else 0)
    if code in ("ashift", "rotate"):
        return first - second if second is not None and 0 <= second < w else 1
    if code in ("div", "mod") and second:
        copies = first if code == "div" else sign_copies(x[1], mode, depth)
        return copies - (second < 0 or not is_nonnegative(x[0], mode))
    if code == "plus" and second == -1 and possible_bits(x[0], mode) == 1:
        return w
    if code in ("plus", "minus"):
        return min(first, sign_copies(x[1], mode, depth)) - 1
    if code == "mult":
        both_signed = not (is_nonnegative(x[0], mode) or is_nonnegative(x[1], mode))
        return first + sign_copies(x[1], mode, depth) - w - both_signed
    if code in ("and", "ior") and second is not None and (second < 0) == (code == "ior"):
        return sign_copies(x[1], mode, depth)
    return min(first, sign_copies(x[1], mode, depth)) if code in ("and", *_BITWISE_OR_PICK) else 1
