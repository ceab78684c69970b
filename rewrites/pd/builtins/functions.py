"""The functions that a rule's C may call on modes, constants and facts.

They use only Python's operators on integers, since the prover runs them on symbolic ones.
"""

from collections.abc import Callable
from typing import Any

from rewrites.pd.values import Capture, Constant, Sign, Tree, Type, Wide, make_constant, make_type, type_of
from rtl.c.integers import Reference, shift_left, unbox, wrap
from rtl.c.parse import UndefinedError
from rtl.modes import INT_BITS


def precision(x: Any) -> int:
    return x.precision if isinstance(x, Wide) else type_of(x).precision


def unsigned_value(x: Any) -> int:
    """A constant's bits, or the low 64 bits of a plain integer."""
    return wrap(unbox(x), precision(x) if isinstance(x, Tree | Wide) else 64, True)


def signed_value(x: Any) -> int:
    return wrap(unbox(x), precision(x) if isinstance(x, Tree | Wide) else 64, False)


def _is_power_of_two(bits: int) -> bool:
    return bits != 0 and bits & (bits - 1) == 0


def exact_log2(x: Any) -> int:
    bits = unsigned_value(x)
    return bits.bit_length() - 1 if _is_power_of_two(bits) else -1


def ceil_log2(x: Any) -> int:
    bits = unsigned_value(x)
    return (bits - 1).bit_length() if bits != 0 else 0


def trailing_zeros(x: Any, if_zero: int = 64) -> int:
    bits = unsigned_value(x)
    return (bits & -bits).bit_length() - 1 if bits != 0 else if_zero


def _extend(x: Any, bits: Any, unsigned: bool) -> int:
    size = shift_left(1, unbox(bits))
    half = 0 if unsigned else size >> 1
    value: int = unbox(x)
    return ((value + half) & (size - 1)) - half


def _known(test: Callable[[Any], bool]) -> Callable[[Any], bool]:
    """A test of a constant, which is false of a capture that is not known to be one."""
    return lambda x: (not isinstance(x, Tree) or x.constant() is not None) and test(x)


def _holds_value(x: Capture, value: Any) -> bool:
    bits, value = x.type.precision, unbox(value)
    return bool(-(1 << bits - 1) <= value < 1 << bits and x.unbox() == x.type.fit(value))


def _bind_mode(name: Reference, x: Capture) -> None:
    if name.variables.setdefault(name.name, x.type) != x.type:
        raise UndefinedError("one name stands for two modes")


def mode_for_size(bits: Any, sign: Sign = Sign.NONE) -> Type:
    for mode, size in INT_BITS.items():
        if unbox(bits) == size:
            return make_type(mode, sign)
    raise UndefinedError("no integer mode has that size")


def _limit(x: Any, greatest: bool) -> Constant:
    type = type_of(x)
    least = 0 if type.unsigned else -1 << (type.precision - 1)
    return make_constant(type, least - greatest)


def _truth(holds: Any, x: Any) -> Constant:
    return make_constant(x, 0 if not holds else -1 if type_of(x).sign is Sign.NONE else 1)


def nonzero_bits(x: Any) -> int:
    return x.facts.zeros ^ ((1 << x.type.bits) - 1) if isinstance(x, Capture) else unsigned_value(x)


def each(names: str, value: Any) -> dict[str, Any]:
    return dict.fromkeys(names.split(), value)


MODES: dict[str, Any] = {
    **{f"{prefix}{mode}mode": make_type(mode) for mode in INT_BITS for prefix in ("", "E_")},
    **each("Pmode word_mode", make_type("SI")),
    **{"BITS_PER_UNIT": 8, "CHAR_BIT": 8, "BITS_PER_WORD": 32, "HOST_BITS_PER_WIDE_INT": 64},
    "TREE_TYPE": type_of,
    **each("GET_MODE TYPE_MODE SCALAR_INT_TYPE_MODE SCALAR_TYPE_MODE", lambda x: make_type(type_of(x).mode)),
    **each("TYPE_PRECISION element_precision", precision),
    **each("GET_MODE_BITSIZE GET_MODE_PRECISION GET_MODE_UNIT_PRECISION", lambda x: type_of(x).bits),
    "GET_MODE_SIZE": lambda x: type_of(x).bits // 8,
    "GET_MODE_MASK": lambda x: (1 << type_of(x).bits) - 1,
    **each("GET_MODE_WIDER_MODE GET_MODE_2XWIDER_MODE", lambda x: mode_for_size(2 * type_of(x).bits)),
    "int_mode_for_size": lambda bits, limit=0: mode_for_size(bits),
    "types_match": lambda a, b: type_of(a) == type_of(b),
    "bind_mode": _bind_mode,
}

CONSTANTS: dict[str, Any] = {
    **{"true": 1, "false": 0, "const0_rtx": 0, "const1_rtx": 1, "constm1_rtx": -1, "STORE_FLAG_VALUE": -1},
    **{
        "HOST_WIDE_INT_1": 1,
        "HOST_WIDE_INT_1U": 1,
        "HOST_WIDE_INT_M1": -1,
        "HOST_WIDE_INT_M1U": (1 << 64) - 1,
    },
    "INTVAL": signed_value,
    **each("tree_to_shwi GEN_INT HOST_WIDE_INT_C HOST_WIDE_INT_UC", unbox),
    **each("UINTVAL tree_to_uhwi TREE_INT_CST_LOW", unsigned_value),
    **each("CONST_INT_P INTEGER_CST_P CONSTANT_CLASS_P CONSTANT_P", _known(lambda x: True)),
    **each("integer_zerop zerop", _known(lambda x: unbox(x) == 0)),
    "integer_nonzerop": _known(lambda x: unbox(x) != 0),
    **each("integer_onep integer_each_onep integer_truep", _known(lambda x: unbox(x) == 1)),
    **each("integer_all_onesp integer_minus_onep", _known(lambda x: signed_value(x) == -1)),
    **each("integer_pow2p pow2p_hwi", _known(lambda x: _is_power_of_two(unsigned_value(x)))),
    "holds_value": _holds_value,
    **each("exact_log2 tree_log2", exact_log2),
    **each("floor_log2 tree_floor_log2", lambda x: unsigned_value(x).bit_length() - 1),
    "ceil_log2": ceil_log2,
    "ctz_hwi": lambda x: trailing_zeros(x),
    "clz_hwi": lambda x: 64 - unsigned_value(x).bit_length(),
    "popcount_hwi": lambda x: unsigned_value(x).bit_count(),
    "least_bit_hwi": lambda x: unsigned_value(x) & -unsigned_value(x),
    "trunc_int_for_mode": lambda x, mode: wrap(unbox(x), type_of(mode).bits, False),
    "sext_hwi": lambda x, bits: _extend(x, bits, False),
    "zext_hwi": lambda x, bits: _extend(x, bits, True),
    **each("abs abs_hwi absu_hwi", lambda x: abs(unbox(x))),
    "MIN": lambda a, b: min(unbox(a), unbox(b)),
    "MAX": lambda a, b: max(unbox(a), unbox(b)),
    "IN_RANGE": lambda x, low, high: unbox(low) <= unbox(x) <= unbox(high),
    **each("build_zero_cst CONST0_RTX", lambda type: make_constant(type, 0)),
    **each("build_one_cst build_each_one_cst CONST1_RTX", lambda type: make_constant(type, 1)),
    **each("build_minus_one_cst build_all_ones_cst CONSTM1_RTX", lambda type: make_constant(type, -1)),
    **each("build_int_cst build_int_cstu build_int_cst_type wide_int_to_tree", make_constant),
    "gen_int_mode": lambda value, mode: make_constant(mode, value),
    "TYPE_MIN_VALUE": lambda type: _limit(type, greatest=False),
    "TYPE_MAX_VALUE": lambda type: _limit(type, greatest=True),
    "constant_boolean_node": _truth,
}

FACTS: dict[str, Any] = {
    "nonzero_bits": lambda x, mode=None: nonzero_bits(x),
    "known_ones": lambda x: x.facts.ones,
    "umin_value": lambda x: x.facts.umin,
    "umax_value": lambda x: x.facts.umax,
    "smin_value": lambda x: x.facts.smin,
    "smax_value": lambda x: x.facts.smax,
    "tree_expr_nonnegative_p": lambda x: x.type.unsigned or x.facts.smin >= 0,
    "tree_expr_nonzero_p": lambda x: x.facts.umin > 0,
}
