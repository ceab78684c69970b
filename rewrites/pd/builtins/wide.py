"""GCC's `wi::` functions. A `wide_int` is a `Wide`, and a `widest_int` is a plain integer."""

import operator
from collections.abc import Callable
from typing import Any

from rewrites.pd.builtins.functions import exact_log2, precision, trailing_zeros, unsigned_value
from rewrites.pd.values import Tree, Wide, type_of
from rtl.c.integers import Reference, quotient, remainder, shift_left, shift_right, unbox, wrap
from rtl.c.parse import UndefinedError

_WIDEST = 192  # Wider than any product of two constants.


def _wide(value: Any, bits: Any) -> Wide:
    if not 0 < operator.index(bits) <= _WIDEST:
        raise UndefinedError("no integer has that precision")
    return Wide(0, bits).like(value)


def _precision(*operands: Any) -> int:
    return next((precision(x) for x in operands if isinstance(x, Wide | Tree)), _WIDEST)


def _read(x: Any, bits: int, unsigned: Any) -> int:
    return wrap(unbox(x), bits, bool(unsigned))


def _relation(holds: Callable[[int, int], bool], unsigned: bool | None) -> Callable[..., bool]:
    def test(a: Any, b: Any, sign: Any = unsigned) -> bool:
        bits = _precision(a, b)
        return holds(_read(a, bits, sign), _read(b, bits, sign))

    return test


def _arithmetic(operate: Callable[[int, int], int]) -> Callable[..., Wide]:
    def compute(a: Any, b: Any, sign: Any = 0, overflow: Reference | None = None) -> Wide:
        bits = _precision(a, b)
        exact = operate(_read(a, bits, sign), _read(b, bits, sign))
        if overflow is not None:
            fitted = _read(exact, bits, sign)
            overflow.store(0 if exact == fitted else 1 if exact > fitted else -1)
        return _wide(exact, bits)

    return compute


def _shift(shift: Callable[[int, int], int], unsigned: bool | None) -> Callable[..., Wide]:
    def compute(x: Any, count: Any, sign: Any = unsigned) -> Wide:
        return _wide(shift(_read(x, _precision(x), sign), unsigned_value(count)), _precision(x))

    return compute


def _limit(greatest: bool) -> Callable[..., Wide]:
    def limit(of: Any, sign: Any = None) -> Wide:
        bits, unsigned = (precision(of), type_of(of).unsigned) if sign is None else (of, sign)
        return _wide((0 if unsigned else shift_left(1, bits - 1)) - greatest, bits)

    return limit


def _mask(start: Any, width: Any, negate: Any, bits: Any) -> Wide:
    ones = shift_left(shift_left(1, unbox(width)) - 1, unbox(start))
    return _wide(~ones if negate else ones, bits)


def _is_sign_bit(x: Any, bits: Any = None) -> bool:
    return unsigned_value(_wide(x, bits or precision(x))) == 1 << ((bits or precision(x)) - 1)


def _is_multiple(a: Any, b: Any, sign: Any, result: Reference | None = None) -> bool:
    if result is not None:
        result.store(_arithmetic(quotient)(a, b, sign))
    return not _arithmetic(remainder)(a, b, sign)


_ORDERS = {"lt": operator.lt, "le": operator.le, "gt": operator.gt, "ge": operator.ge}
_FUNCTIONS: dict[str, Any] = {
    "to_wide": lambda x, bits=None: _wide(x, bits or precision(x)),
    "to_widest": unbox,
    "to_offset": unbox,
    **{"shwi": _wide, "uhwi": _wide, "zero": lambda bits: _wide(0, bits), "one": lambda bits: _wide(1, bits)},
    "minus_one": lambda bits: _wide(-1, bits),
    **{"min_value": _limit(greatest=False), "max_value": _limit(greatest=True)},
    "mask": lambda width, negate, bits: _mask(0, width, negate, bits),
    "shifted_mask": _mask,
    "set_bit_in_zero": lambda bit, bits: _mask(bit, 1, False, bits),
    **{"eq_p": _relation(operator.eq, False), "ne_p": _relation(operator.ne, False)},
    **{
        f"{name}{suffix}_p": _relation(holds, unsigned)
        for name, holds in _ORDERS.items()
        for suffix, unsigned in (("", None), ("s", False), ("u", True))
    },
    "cmp": lambda a, b, sign: _relation(operator.gt, sign)(a, b) - _relation(operator.lt, sign)(a, b),
    "neg_p": lambda x, sign=0: not sign and _read(x, _precision(x), False) < 0,
    "only_sign_bit_p": _is_sign_bit,
    "fits_to_tree_p": lambda x, type: type_of(type).fit(unbox(x)) == unbox(x),
    "multiple_of_p": _is_multiple,
    **{"add": _arithmetic(operator.add), "sub": _arithmetic(operator.sub), "mul": _arithmetic(operator.mul)},
    **{"div_trunc": _arithmetic(quotient), "mod_trunc": _arithmetic(remainder)},
    **{"bit_and": _arithmetic(operator.and_), "bit_or": _arithmetic(operator.or_)},
    **{"bit_xor": _arithmetic(operator.xor), "bit_and_not": _arithmetic(lambda a, b: a & ~b)},
    "bit_not": lambda x: _wide(~unbox(x), _precision(x)),
    "neg": lambda x: _wide(-unbox(x), _precision(x)),
    "abs": lambda x: _wide(abs(unbox(x)), _precision(x)),
    **{"lshift": _shift(shift_left, False), "rshift": _shift(shift_right, None)},
    **{"lrshift": _shift(shift_right, True), "arshift": _shift(shift_right, False)},
    "exact_log2": exact_log2,
    "floor_log2": lambda x: unsigned_value(x).bit_length() - 1,
    "clz": lambda x: precision(x) - unsigned_value(x).bit_length(),
    "ctz": lambda x: trailing_zeros(x, precision(x)),
    "popcount": lambda x: unsigned_value(x).bit_count(),
    **{"OVF_NONE": 0, "OVF_UNDERFLOW": -1, "OVF_OVERFLOW": 1},
}

WIDE: dict[str, Any] = {
    **{f"wi::{name}": function for name, function in _FUNCTIONS.items()},
    "wide_int::from": lambda x, bits, sign: _wide(_read(x, _precision(x), sign), bits),
}
