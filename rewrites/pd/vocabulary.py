"""The names that a rule may use as operators and predicates."""

from rtl.meaning import MEANING
from rtl.operators import BIT_COUNTS, EXTRACTS, NARROWING, WIDENING

CONSTANT_PREDICATES = {
    *("INTEGER_CST", "INTEGER_CST_P", "CONSTANT_CLASS_P", "uniform_integer_cst_p", "poly_int_tree_p"),
    *("CONST_INT", "CONST_INT_P", "CONSTANT_P", "const_int", "const_int_operand"),
}
VALUE_PREDICATES = {
    **dict.fromkeys(("integer_zerop", "zerop", "const0_rtx"), 0),
    **dict.fromkeys(("integer_onep", "integer_each_onep", "integer_truep", "const1_rtx"), 1),
    **dict.fromkeys(("integer_all_onesp", "integer_minus_onep", "constm1_rtx"), -1),
}
TESTS_OF_CONSTANTS = frozenset({"integer_pow2p", "integer_nonzerop", "pow2p_hwi"})

SPELLINGS = {
    "subreg": "truncate",
    "lowpart": "truncate",
    "cond": "if_then_else",
    "nop_convert": "view_convert",
}

TREE_CODES: dict[str, tuple[str | None, str | None]] = {
    **{"negate": ("neg", "neg"), "abs": ("abs", None), "bit_not": ("not", "not")},
    **{"bit_and": ("and", "and"), "bit_ior": ("ior", "ior"), "bit_xor": ("xor", "xor")},
    **{"truth_and": ("and", "and"), "truth_or": ("ior", "ior"), "truth_xor": ("xor", "xor")},
    **{"truth_andif": ("and", "and"), "truth_orif": ("ior", "ior"), "truth_not": ("not", "not")},
    **{"pointer_plus": ("plus", "plus"), "pointer_diff": ("minus", "minus")},
    **{"trunc_div": ("div", "udiv"), "trunc_mod": ("mod", "umod")},
    **{"mult_highpart": ("smul_highpart", "umul_highpart"), "min": ("smin", "umin"), "max": ("smax", "umax")},
    **{"lshift": ("ashift", "ashift"), "rshift": ("ashiftrt", "lshiftrt")},
    **{"lrotate": ("rotate", "rotate"), "rrotate": ("rotatert", "rotatert")},
    **{code: (code, code + "u") for code in ("lt", "le", "gt", "ge")},
    **{f"BUILT_IN_BSWAP{bits}": (None, "bswap") for bits in (16, 32, 64)},
    **{
        prefix + code.upper() + suffix: (code, code)
        for code in BIT_COUNTS
        for prefix, suffix in (("", ""), ("IFN_", ""), *(("BUILT_IN_", s) for s in ("", "L", "LL", "IMAX")))
    },
}
"""The RTL code of a tree operator on signed operands, and on unsigned ones."""

TREE_CONVERSIONS = frozenset({"convert", "nop", "view_convert", "non_lvalue", "absu"})
"""Tree operators whose type is not that of their operand."""

_OTHER_TREE_CODES = {
    *("rdiv", "exact_div", "ceil_div", "floor_div", "round_div", "ceil_mod", "floor_mod", "round_mod"),
    *("vec_cond", "vec_perm", "vec_duplicate", "complex", "conj", "realpart", "imagpart"),
    *("fix_trunc", "paren", "addr", "bit_insert", "widen_mult"),
}
TREE_ONLY = (TREE_CODES.keys() - MEANING.keys()) | TREE_CONVERSIONS | _OTHER_TREE_CODES | {"nop_convert"}
_SHARED = {"plus", "minus", "mult", "eq", "ne", *TREE_CODES}
RTL_ONLY = {*MEANING, "subreg", "lowpart"} - _SHARED

_UNARY = {"neg", "not", "abs", "bswap", "bitreverse", "ss_neg", "us_neg", "ss_abs"}
_UNARY |= BIT_COUNTS | WIDENING | NARROWING


def rtl_code(op: str) -> str | None:
    """An RTL code with the operands that `op` has, if it is an integer operator and no tree conversion."""
    if op in MEANING:
        return op
    signed, unsigned = TREE_CODES.get(op, (None, None))
    return signed or unsigned


def arity(op: str) -> int | None:
    """None for an operator that has no meaning on integers."""
    code = rtl_code(op)
    if code is None:
        return 1 if op in TREE_CONVERSIONS else None
    return 1 if code in _UNARY else 3 if code in EXTRACTS or code == "if_then_else" else 2
