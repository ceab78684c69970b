"""The order of a commutative operator's operands: the one of higher precedence goes first."""

from rtl.expr import Rtx

_POINTER, _OBJECT, _SUBREG_OF_OBJECT, _SYMBOLIC = -1, -2, -3, -4

_CODES = {
    4: "plus mult and ior xor smin smax umin umax ss_plus us_plus ss_mult us_mult "
    "smul_highpart umul_highpart",
    2: "minus div udiv mod umod ashift ashiftrt lshiftrt rotate rotatert compare ss_minus us_minus ss_div "
    "us_div ss_ashift us_ashift vec_select vec_concat vec_series",
    1: "neg not",
    _OBJECT: "reg mem scratch pc lo_sum concat concatn value debug_expr entry_value",
    _SYMBOLIC: "const symbol_ref label_ref high const_vector",
    -8: "const_double const_fixed const_poly_int",
    -9: "const_wide_int",
    -10: "const_int",
}
"""Every other code, such as an extension, a comparison or a select, has precedence 0."""

_PRECEDENCE = {code: rank for rank, codes in _CODES.items() for code in codes.split()}


def precedence(x: Rtx) -> int:
    """What GCC calls `commutative_operand_precedence`."""
    if x.code == "subreg":
        return _SUBREG_OF_OBJECT if _PRECEDENCE.get(x[0].code, 0) < 0 else 0
    if "f" in x.flags and x.code in ("reg", "mem"):
        return _POINTER
    return _PRECEDENCE.get(x.code, 0)
