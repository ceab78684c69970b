"""Every RTL code, with the format of its operands and its class.

A format has one letter for each operand:

    e  an expression                 E  a vector of expressions, in square brackets
    i  an integer                    r  a register number
    s  a string                      n  a number or a name: a label, or an unspec's index
    t  text without parentheses      *  any text with balanced parentheses
"""

from enum import Enum, auto
from typing import NamedTuple


class RtxClass(Enum):
    """GCC's `rtx_class`."""

    OBJ = auto()
    CONST_OBJ = auto()
    COMPARE = auto()
    COMM_COMPARE = auto()
    UNARY = auto()
    BIN_ARITH = auto()
    COMM_ARITH = auto()
    TERNARY = auto()
    BITFIELD_OPS = auto()
    AUTOINC = auto()
    INSN = auto()
    EXTRA = auto()


class Code(NamedTuple):
    """The format of a code's operands, and its class."""

    format: str
    rtx_class: RtxClass


_TABLE = {
    RtxClass.OBJ: {
        "": "pc cc0 scratch",
        "r": "reg",
        "e": "mem entry_value",
        "ee": "concat lo_sum",
        "E": "concatn",
        "s": "const_string",
        "t": "value debug_expr debug_implicit_ptr debug_parameter_ref",
    },
    RtxClass.CONST_OBJ: {
        "i": "const_int",
        "t": "const_double const_fixed const_poly_int const_wide_int",
        "E": "const_vector",
        "e": "const high",
        "n": "label_ref",
        "s": "symbol_ref",
    },
    RtxClass.COMPARE: {"ee": "lt le gt ge ltu leu gtu geu unlt unle ungt unge"},
    RtxClass.COMM_COMPARE: {"ee": "eq ne uneq ltgt ordered unordered"},
    RtxClass.UNARY: {
        "e": """neg ss_neg us_neg not abs ss_abs sqrt bswap bitreverse ffs clz ctz clrsb popcount parity
            sign_extend zero_extend truncate ss_truncate us_truncate
            float_extend float_truncate float unsigned_float fix unsigned_fix
            fract_convert unsigned_fract_convert sat_fract unsigned_sat_fract vec_duplicate""",
    },
    RtxClass.BIN_ARITH: {
        "ee": """minus ss_minus us_minus compare div udiv ss_div us_div mod umod copysign
            ashift ss_ashift us_ashift ashiftrt lshiftrt rotate rotatert vec_select vec_concat vec_series""",
    },
    RtxClass.COMM_ARITH: {
        "ee": """plus ss_plus us_plus mult ss_mult us_mult smul_highpart umul_highpart
            and ior xor smin smax umin umax""",
    },
    RtxClass.TERNARY: {"eee": "if_then_else fma vec_merge"},
    RtxClass.BITFIELD_OPS: {"eee": "sign_extract zero_extract"},
    RtxClass.AUTOINC: {"e": "pre_inc pre_dec post_inc post_dec", "ee": "pre_modify post_modify"},
    RtxClass.INSN: {"*": "insn jump_insn call_insn debug_insn jump_table_data"},
    RtxClass.EXTRA: {
        "": "nil return simple_return eh_return debug_marker",
        "*": "barrier code_label note",
        "e": "strict_low_part use clobber",
        "ee": "set call trap_if cond_exec expr_list",
        "eee": "prefetch",
        "ei": "subreg",
        "E": "parallel sequence addr_vec",
        "Ee": "cond",
        "En": "unspec unspec_volatile",
        "eEee": "addr_diff_vec",
        "ne": "insn_list int_list",
        "s": "asm_input",
        "ssiEEE": "asm_operands",
        "te": "var_location",
    },
}

CODES = {
    name: Code(operands, rtx_class)
    for rtx_class, formats in _TABLE.items()
    for operands, names in formats.items()
    for name in names.split()
}

COMPARING = frozenset(x for x in CODES if CODES[x].rtx_class in (RtxClass.COMPARE, RtxClass.COMM_COMPARE))
"""The comparisons, those of floats too."""

FLAGS = "svufjci"
"""The flag letters, in the order in which GCC prints them."""

CHAIN_ENTRIES = frozenset(name for name, code in CODES.items() if code.format == "*")
"""What an insn chain is made of."""

LISTS = frozenset({"expr_list", "insn_list", "int_list"})
"""These have the kind of a register note, such as REG_DEAD, in the place of a mode."""

RETURNS = frozenset({"return", "simple_return", "eh_return"})

STATEMENTS = RETURNS | {
    *("set", "call", "use", "clobber", "parallel", "sequence", "cond_exec", "trap_if", "prefetch"),
    *("asm_input", "addr_vec", "addr_diff_vec", "var_location", "debug_marker"),
}
"""Codes that are done for their effect, and are never the operand of an operator."""
