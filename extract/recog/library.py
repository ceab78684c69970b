"""The macros and functions of GCC that the C of a description may use on any machine.

In C, an RTL code and a mode are their names as strings, and a null pointer is 0.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from extract.gcc_md.addresses import CONSTANTS, is_float, plus_constant, size
from rtl import modes, registers
from rtl.c.parse import UnsupportedError
from rtl.c.statements import Array
from rtl.codes import CODES, COMPARING, RtxClass
from rtl.expr import Rtx, const_int, reg
from rtl.modes import VOID
from rtl.operators import AUTO_INCREMENTS, REVERSED, SWAPPED

_IS_CODE = "reg mem subreg const_int const_double symbol_ref label_ref"
_BINARY = (RtxClass.BIN_ARITH, RtxClass.COMM_ARITH)
_COMMUTATIVE = (RtxClass.COMM_ARITH, RtxClass.COMM_COMPARE)


def plain(x: Rtx) -> Rtx:
    """Without the flags that do not change what it is, so that `==` is GCC's `rtx_equal_p`."""
    if x.code == "const_int":
        return x
    if x.code == "const_double":  # Its text ends with the exact value.
        return Rtx(x.code, x.mode, (str(x.ops[0]).split("[")[0].strip(),))
    flags = "v" if x.code == "mem" and "v" in x.flags else ""
    return Rtx(x.code, x.mode, x.map(plain).ops, flags, x.note)


def _checked(code: str) -> Callable[[Rtx], int]:
    def number(x: Rtx) -> int:
        if x.code != code:
            raise UnsupportedError(f"a {x.code} is read as a {code}")
        return x.number

    return number


intval, regno = _checked("const_int"), _checked("reg")


def _log2(value: int) -> int:
    value &= modes.mask("DI")
    return value.bit_length() - 1 if value.bit_count() == 1 else -1


def _constant(value: int) -> Callable[[str], Rtx]:
    return lambda mode: Rtx("const_double", mode, (f"{value}.0",)) if is_float(mode) else const_int(value)


def occupied(x: Rtx) -> set[int]:
    return set(registers.occupied(x))


def _mentions(part: Rtx, whole: Rtx) -> bool:
    return any(x == part or (x.code == part.code == "reg" and x.number == part.number) for x in whole.walk())


def overlaps(part: Rtx, whole: Rtx) -> bool:
    if part.code == "mem":
        return any(x.code == "mem" for x in whole.walk())
    return bool(occupied(part) & occupied(whole))


def adjust_address(x: Rtx, mode: str, offset: int) -> Rtx:
    if x.code != "mem" or (offset and x[0].code in AUTO_INCREMENTS):
        raise UnsupportedError("only a mem that does not step has parts")
    return Rtx("mem", x.mode if mode == VOID else mode, (plus_constant(x[0], offset),), x.flags)


def part(mode: str, x: Rtx, whole: str, byte: int) -> Rtx:
    """The bytes of `x`, which has the mode `whole`, from `byte` on. The m68k is big-endian."""
    below = size(whole) - size(mode) - byte
    if x.code == "const_int" and mode in modes.INT_BITS:
        return const_int(modes.signed(x.number >> 8 * max(below, 0), mode))
    if mode == whole:
        return x
    if x.code == "mem":
        return adjust_address(x, mode, byte + min(below, 0))
    if x.code == "subreg":
        return part(mode, x[0], x[0].mode, max(0, x.number + byte + min(below, 0)))
    if x.code != "reg":
        raise UnsupportedError(f"a part of a {x.code} is not understood")
    if x.number <= registers.STACK_POINTER and (below % 4 == 0 or below < 0):
        return reg(mode, x.number + byte // 4 - (max(size(mode), 4) - max(size(whole), 4)) // 4 * (below < 0))
    return Rtx("subreg", mode, (x, byte))


def _mode_of(x: Rtx) -> str:
    return "DI" if x.mode == VOID else x.mode


def _word(x: Rtx, index: int, mode: str) -> Rtx:
    return part("SI", x, x.mode if mode == VOID else mode, 4 * index)


def _make(code: str, *given: Any) -> Rtx:
    """`gen_rtx_CODE`, of which a few take no mode."""
    has_mode = code not in ("set",) and len(given) > len(CODES[code].format)
    mode, ops = (given[0], given[1:]) if has_mode else (VOID, given[len(given) - len(CODES[code].format) :])
    kinds: dict[str, type] = {"e": Rtx, "E": tuple, "i": int, "r": int, "s": str}
    for op, letter in zip(ops, CODES[code].format, strict=True):
        if not isinstance(op, kinds.get(letter, object)):
            raise TypeError(op)
    return Rtx(code, mode, ops)


def _split_pairs(whole: Array, count: int, low: Array, high: Array) -> None:
    for index in range(min(count, len(whole.values))):
        low[index], high[index] = _word(whole[index], 1, "DI"), _word(whole[index], 0, "DI")


def _require(holds: object) -> None:
    if not holds:
        raise UnsupportedError("an assertion of the description fails")


def _class_is(*classes: RtxClass) -> Callable[[Rtx], bool]:
    return lambda x: x.code in CODES and CODES[x.code].rtx_class in classes


def _has_code(code: str) -> Callable[[Rtx], bool]:
    return lambda x: x.code == code


def _mode_class(mode: str) -> str:
    if mode in modes.INT_BITS or mode == "TI":
        return "MODE_INT"
    return "MODE_FLOAT" if is_float(mode) else "MODE_CC" if mode.startswith("CC") else "MODE_RANDOM"


_NAMES: dict[str, Any] = {
    **{"true": 1, "false": 0, "NULL": 0, "NULL_RTX": 0, "Pmode": "SI", "word_mode": "SI"},
    **{"BITS_PER_UNIT": 8, "BITS_PER_WORD": 32, "UNITS_PER_WORD": 4, "HOST_BITS_PER_WIDE_INT": 64},
    **{"BITS_BIG_ENDIAN": 1, "BYTES_BIG_ENDIAN": 1, "WORDS_BIG_ENDIAN": 1, "STORE_FLAG_VALUE": -1},
    **{"HOST_WIDE_INT_1": 1, "HOST_WIDE_INT_1U": 1, "UNKNOWN": "unknown"},
    **{f"const{name}_rtx": const_int(value) for name, value in (("0", 0), ("1", 1), ("2", 2), ("m1", -1))},
    **{f"{code.upper()}_P": _has_code(code) for code in _IS_CODE.split()},
    "pc_rtx": Rtx("pc"),
    "stack_pointer_rtx": reg("SI", registers.STACK_POINTER),
    "frame_pointer_rtx": reg("SI", registers.FRAME_POINTER),
    "hard_frame_pointer_rtx": reg("SI", registers.FRAME_POINTER),
    "arg_pointer_rtx": reg("SI", registers.ARG_POINTER),
    "pic_offset_table_rtx": reg("SI", registers.PIC_REGISTER),
    "STACK_POINTER_REGNUM": registers.STACK_POINTER,
    "FRAME_POINTER_REGNUM": registers.FRAME_POINTER,
    "FIRST_PSEUDO_REGISTER": registers.FIRST_PSEUDO,
    # Reading RTL.
    "GET_CODE": lambda x: x.code,
    "GET_MODE": lambda x: x.mode,
    "XEXP": lambda x, index: x.ops[index],
    "XINT": lambda x, index: x.ops[index],
    "XVECLEN": lambda x, index: len(x.ops[index]),
    "XVECEXP": lambda x, index, element: x.ops[index][element],
    "SET_DEST": lambda x: x[0],
    "SET_SRC": lambda x: x[1],
    "SUBREG_REG": lambda x: x[0],
    "SUBREG_BYTE": _checked("subreg"),
    "INTVAL": intval,
    "UINTVAL": lambda x: intval(x) & modes.mask("DI"),
    "REGNO": regno,
    "true_regnum": lambda x: regno(x[0] if x.code == "subreg" else x),
    "HARD_REGISTER_P": lambda x: regno(x) in registers.HARD,
    "CONSTANT_P": lambda x: x.code in CONSTANTS,
    "COMPARISON_P": lambda x: x.code in COMPARING,
    "BINARY_P": _class_is(*_BINARY, RtxClass.COMPARE, RtxClass.COMM_COMPARE),
    "ARITHMETIC_P": _class_is(*_BINARY),
    "COMMUTATIVE_P": _class_is(*_COMMUTATIVE),
    "COMMUTATIVE_ARITH_P": _class_is(RtxClass.COMM_ARITH),
    "UNARY_P": _class_is(RtxClass.UNARY),
    "MEM_VOLATILE_P": lambda x: "v" in x.flags,
    "MEM_ADDR_SPACE": lambda x: 0,
    "rtx_equal_p": lambda a, b: a == b,
    "operands_match_p": lambda a, b: a == b or (a.code == b.code == "reg" and a.number == b.number),
    "reg_mentioned_p": _mentions,
    "reg_overlap_mentioned_p": overlaps,
    "side_effects_p": lambda x: any(y.code in AUTO_INCREMENTS or "v" in y.flags for y in x.walk()),
    "mode_dependent_address_p": lambda x, *_: x.code in AUTO_INCREMENTS,
    "swap_condition": lambda code: SWAPPED.get(code, "unknown"),
    "reverse_condition": lambda code: REVERSED.get(code, "unknown"),
    # Modes and numbers.
    "GET_MODE_SIZE": size,
    "GET_MODE_BITSIZE": lambda mode: 8 * size(mode),
    "GET_MODE_PRECISION": lambda mode: 8 * size(mode),
    "GET_MODE_MASK": lambda mode: (1 << 8 * size(mode)) - 1,
    "GET_MODE_CLASS": _mode_class,
    "SCALAR_INT_MODE_P": lambda mode: _mode_class(mode) == "MODE_INT",
    "FLOAT_MODE_P": is_float,
    "IN_RANGE": lambda value, low, high: low <= value <= high,
    "exact_log2": _log2,
    "pow2p_hwi": lambda value: _log2(value) >= 0,
    "floor_log2": lambda value: (value & modes.mask("DI")).bit_length() - 1,
    "ctz_hwi": lambda value: _log2(value & -value) if value else 64,
    "popcount_hwi": lambda value: (value & modes.mask("DI")).bit_count(),
    "trunc_int_for_mode": lambda value, mode: modes.signed(value, mode),
    **{"abs": abs, "abs_hwi": abs, "MIN": min, "MAX": max},
    # Making RTL.
    "GEN_INT": lambda value: const_int(modes.signed(value, "DI")),
    "gen_int_mode": lambda value, mode: const_int(modes.signed(value, mode)),
    **{f"CONST{value}_RTX": _constant(value) for value in (0, 1, 2)},
    "gen_rtx": _make,
    "gen_rtx_fmt_e": _make,
    "gen_rtx_fmt_ee": _make,
    "gen_rtvec": lambda _, *elements: elements,
    "gen_frame_mem": lambda mode, address: _make("mem", mode, address),
    "copy_rtx": lambda x: x,
    "plus_constant": lambda *given: plus_constant(*given[-2:]),
    "adjust_address": adjust_address,
    "adjust_address_nv": adjust_address,
    "replace_equiv_address": lambda x, address: x.with_ops(address),
    "adjust_automodify_address": lambda x, mode, address, _: replace(x, mode=mode, ops=(address,)),
    "gen_lowpart": lambda mode, x: part(mode, x, _mode_of(x), max(0, size(_mode_of(x)) - size(mode))),
    "gen_highpart": lambda mode, x: part(mode, x, _mode_of(x), 0),
    "simplify_gen_subreg": part,
    "operand_subword": lambda x, index, _, mode: _word(x, index, mode),
    "operand_subword_force": _word,
    "split_di": _split_pairs,
    "gcc_assert": _require,
    "gcc_unreachable": lambda: _require(False),
    "extract_constrain_insn_cached": lambda insn: 0,
}


def lookup(name: str) -> Any:
    """Raises `KeyError` for a name that is not known."""
    if name in _NAMES:
        return _NAMES[name]
    code = name.removeprefix("gen_rtx_")
    if code.isupper() and code.lower() in CODES:
        return code.lower() if code == name else lambda *given: _make(code.lower(), *given)
    if name.endswith("mode") and modes.is_mode(mode := name.removeprefix("E_").removesuffix("mode")):
        return mode
    if name.startswith(("MODE_", "REG_")) and not name.endswith("_P"):  # A class of modes, or a note.
        return name
    raise KeyError(name)
