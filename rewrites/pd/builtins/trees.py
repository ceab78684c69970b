"""What GCC's questions about trees, types and flags answer for plain integers, under default flags."""

import operator
from collections.abc import Callable
from typing import Any

from rewrites.pd.builtins.functions import (
    each,
    mode_for_size,
    nonzero_bits,
    precision,
    signed_value,
    unsigned_value,
)
from rewrites.pd.values import Capture, Constant, Sign, Tree, Wide, make_constant, make_type, type_of
from rewrites.pd.vocabulary import TREE_CODES, TREE_ONLY
from rtl.c.integers import shift_left, shift_right, unbox
from rtl.c.parse import UnsupportedError
from rtl.meaning import MEANING
from rtl.operators import REVERSED, SWAPPED

_FOLDS: dict[str, Callable[..., int]] = {
    "plus": operator.add,
    "minus": operator.sub,
    "mult": operator.mul,
    "negate": operator.neg,
    "bit_and": operator.and_,
    "bit_ior": operator.or_,
    "bit_xor": operator.xor,
    "bit_not": operator.invert,
    "lshift": shift_left,
    "rshift": shift_right,
}


def _fold(code: str, type: Any, *operands: Any) -> Constant:
    type = type_of(type)
    if code in ("lrotate", "rrotate"):
        count = unbox(operands[1]) if code == "lrotate" else type.bits - unbox(operands[1])
        moved = shift_left(unsigned_value(operands[0]), count)
        return make_constant(type, moved | moved >> type.bits)
    if code not in _FOLDS:
        raise UnsupportedError(f"folding `{code}` in C is outside the subset")
    exact = _FOLDS[code](*map(unbox, operands))
    return Constant(type, type.fit(exact), exact if type.sign is Sign.SIGNED and code != "lshift" else None)


def _overflowed(x: Any) -> bool:
    return isinstance(x, Constant) and x.exact is not None and x.exact != x.value


def _tree_code(x: Any) -> str:
    if isinstance(x, Tree):
        return "ssa_name" if x.constant() is None else "integer_cst"
    return "boolean_type" if x.sign is Sign.BOOLEAN else "integer_type"


class _SomeCode:
    """The `GET_CODE` of an e-class that is not known to be constant. Its e-nodes have many codes."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, str) or other != "const_int":
            raise UnsupportedError(
                "`GET_CODE` can only be compared with CONST_INT: match the operator instead"
            )
        return False


def _compare(a: Any, b: Any) -> int:
    return -1 if unbox(a) < unbox(b) else 1 if unbox(a) > unbox(b) else 0


def _same(a: Tree, b: Tree, flags: int = 0) -> bool:
    if isinstance(a, Capture) and isinstance(b, Capture) and a.term == b.term:
        return True
    return a.constant() is not None and b.constant() is not None and a.unbox() == b.unbox()


def _same_bits(a: Tree, b: Tree) -> bool:
    if precision(a) != precision(b):
        return False
    if isinstance(a, Capture) and isinstance(b, Capture) and a.term == b.term:
        return True
    return a.constant() is not None and b.constant() is not None and signed_value(a) == signed_value(b)


def _inverted_bits(a: Tree, b: Tree, was_comparison: object = None) -> bool:
    """Of constants. `variants.py` adds a pattern for each of the other ways."""
    are_constants = a.constant() is not None and b.constant() is not None
    return are_constants and precision(a) == precision(b) and signed_value(a) == ~signed_value(b)


def _is_bit(x: Tree) -> bool:
    return x.type.sign is Sign.BOOLEAN or (x.facts.umax if isinstance(x, Capture) else unsigned_value(x)) <= 1


def _is_truth(x: Capture) -> bool:
    """In RTL, whether it has only the values of a comparison."""
    sign = x.type.sign
    return sign is Sign.BOOLEAN or (sign is Sign.NONE and x.facts.smin >= -1 and x.facts.smax <= 0)


def _known_ones(x: Tree) -> Wide:
    return Wide(0, precision(x)).like(x.facts.ones if isinstance(x, Capture) else x)


def _differs(x: Capture, value: Any) -> bool:
    return not x.facts.smin <= signed_value(make_constant(x, value)) <= x.facts.smax


def _with_sign(x: Any, sign: Sign) -> Any:
    return type_of(x) if type_of(x).sign is Sign.BOOLEAN else make_type(type_of(x).mode, sign)


_CLASSES = "INTEGER_CST SSA_NAME REAL_CST VECTOR_CST COMPLEX_CST CONSTRUCTOR ADDR_EXPR ERROR_MARK"
_FLOAT_TESTS = "ORDERED UNORDERED UNLT UNLE UNGT UNGE UNEQ LTGT"
_TYPE_CLASSES = "INTEGER BOOLEAN ENUMERAL REAL COMPLEX VECTOR POINTER OFFSET BITINT"

CODE_NAMES: dict[str, Any] = {
    **{code.upper(): code for code in MEANING},
    **{f"{code.upper()}_EXPR": code for code in (*MEANING, *TREE_ONLY, *TREE_CODES)},
    **{f"{code}_EXPR": code.lower() for code in _FLOAT_TESTS.split()},
    **{name: name.lower() for name in _CLASSES.split()},
    **{f"{name}_TYPE": f"{name.lower()}_type" for name in _TYPE_CLASSES.split()},
    **{"COND_EXPR": "cond", "NOP_EXPR": "convert", "CONST_INT": "const_int"},
}

QUESTIONS: dict[str, Any] = {
    **each(
        "INTEGRAL_TYPE_P ANY_INTEGRAL_TYPE_P SCALAR_INT_MODE_P INTEGRAL_MODE_P HWI_COMPUTABLE_MODE_P"
        " integral_op_p single_use has_single_use canonicalize_math_p optimize_successive_divisions_p"
        " dbg_cnt with_possible_nonzero_bits with_known_nonzero_bits expr_no_side_effects_p"
        " fold_before_rtl_expansion_p",
        lambda *x: True,
    ),
    **each(
        "FLOAT_TYPE_P SCALAR_FLOAT_TYPE_P COMPLEX_FLOAT_TYPE_P DECIMAL_FLOAT_TYPE_P FLOAT_MODE_P"
        " VECTOR_TYPE_P VECTOR_INTEGER_TYPE_P VECTOR_BOOLEAN_TYPE_P VECTOR_FLOAT_TYPE_P VECTOR_MODE_P"
        " POINTER_TYPE_P FIXED_POINT_TYPE_P ALL_FRACT_MODE_P VOID_TYPE_P TYPE_SATURATING"
        " TYPE_OVERFLOW_TRAPS TYPE_OVERFLOW_SANITIZED TREE_SIDE_EFFECTS side_effects_p sanitize_flags_p"
        " HONOR_NANS HONOR_SNANS HONOR_INFINITIES HONOR_SIGNED_ZEROS HONOR_SIGN_DEPENDENT_ROUNDING"
        " tree_expr_nan_p tree_expr_maybe_nan_p tree_expr_maybe_signaling_nan_p tree_expr_maybe_infinite_p"
        " real_zerop real_onep real_minus_onep uniform_vector_p tree_expr_maybe_real_minus_zero_p"
        " BITINT_TYPE_P",
        lambda *x: False,
    ),
    **each("optimize flag_trapping_math flag_errno_math flag_signed_zeros", 1),
    **each(
        "NULL NULL_TREE NULL_RTX flag_wrapv flag_trapv flag_non_call_exceptions flag_sanitize"
        " flag_unsafe_math_optimizations flag_associative_math flag_reciprocal_math flag_finite_math_only"
        " flag_signaling_nans flag_rounding_math",
        0,
    ),
    **{"SIGNED": 0, "UNSIGNED": 1, "OEP_ONLY_CONST": 1, "CHAR_TYPE_SIZE": 8},
    "truth_type_for": lambda x: make_type("QI", Sign.BOOLEAN),
    "build_low_bits_mask": lambda type, bits: make_constant(type, shift_left(1, unbox(bits)) - 1),
    **each("TYPE_UNSIGNED TYPE_SIGN", lambda x: type_of(x).unsigned),
    "TYPE_OVERFLOW_UNDEFINED": lambda x: type_of(x).sign is Sign.SIGNED,
    "TYPE_OVERFLOW_WRAPS": lambda x: type_of(x).sign is not Sign.SIGNED,
    **each("TREE_OVERFLOW TREE_OVERFLOW_P", _overflowed),
    "TYPE_SIZE": lambda x: type_of(x).bits,
    "TYPE_MAIN_VARIANT": type_of,
    "element_mode": lambda x: make_type(type_of(x).mode),
    "type_has_mode_precision_p": lambda x: precision(x) == type_of(x).bits,
    "tree_nop_conversion_p": lambda a, b: precision(a) == precision(b),
    **each("useless_type_conversion_p types_compatible_p", lambda a, b: type_of(a) == type_of(b)),
    "unsigned_type_for": lambda x: _with_sign(x, Sign.UNSIGNED),
    "signed_type_for": lambda x: _with_sign(x, Sign.SIGNED),
    "build_nonstandard_integer_type": lambda bits, unsigned: mode_for_size(
        bits, Sign.UNSIGNED if unsigned else Sign.SIGNED
    ),
    **each("integer_type_node ssizetype", make_type("SI", Sign.SIGNED)),
    **each("unsigned_type_node sizetype size_type_node", make_type("SI", Sign.UNSIGNED)),
    "boolean_type_node": make_type("QI", Sign.BOOLEAN),
    "boolean_true_node": make_constant(make_type("QI", Sign.BOOLEAN), 1),
    "boolean_false_node": make_constant(make_type("QI", Sign.BOOLEAN), 0),
    **{"integer_zero_node": 0, "integer_one_node": 1, "integer_minus_one_node": -1},
    "TREE_CODE": _tree_code,
    "GET_CODE": lambda x: _SomeCode() if x.constant() is None else "const_int",
    "swap_tree_comparison": lambda code: SWAPPED.get(code, "error_mark"),
    "invert_tree_comparison": lambda code, nans: REVERSED.get(code, "error_mark"),
    "uniform_integer_cst_p": lambda x: 0 if x.constant() is None else make_constant(x, x),
    **each("fold_convert build_uniform_cst", make_constant),
    **each("const_unop fold_unary fold_build1 fold_build2 fold_binary", _fold),
    **each("const_binop int_const_binop", lambda code, *rest: _fold(code, rest[0], *rest[-2:])),
    "tree_fits_uhwi_p": lambda x: x.constant() is not None and x.unbox() >= 0,
    "tree_fits_shwi_p": lambda x: x.constant() is not None and x.unbox() < 1 << 63,
    "int_fits_type_p": lambda x, type: type_of(type).fit(unbox(x)) == unbox(x),
    "may_negate_without_overflow_p": lambda x: not x.type.unsigned and x.unbox() != -1 << (precision(x) - 1),
    "tree_int_cst_sgn": lambda x: _compare(x, 0),
    "tree_int_cst_sign_bit": lambda x: signed_value(x) < 0,
    **each("tree_int_cst_compare compare_tree_int", _compare),
    **each("tree_int_cst_equal known_eq", lambda a, b: unbox(a) == unbox(b)),
    **each("tree_int_cst_lt known_lt", lambda a, b: unbox(a) < unbox(b)),
    **each("tree_int_cst_le known_le", lambda a, b: unbox(a) <= unbox(b)),
    **each("operand_equal_p rtx_equal_p", _same),
    **each("tree_nonzero_bits get_nonzero_bits", lambda x: Wide(0, precision(x)).like(nonzero_bits(x))),
    "get_known_nonzero_bits": _known_ones,
    **each(
        "ssa_name_has_boolean_range zero_one_valued_p gimple_zero_one_valued_p tree_zero_one_valued_p",
        _is_bit,
    ),
    **each("truth_valued_p gimple_truth_valued_p", _is_truth),
    "bitwise_equal_p": _same_bits,
    "bitwise_inverted_equal_p": _inverted_bits,
    "expr_not_equal_to": _differs,
}
