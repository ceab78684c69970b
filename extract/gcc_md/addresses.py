"""The addresses and constants that GCC accepts on the m68k."""

import re
from typing import NamedTuple

from extract.gcc_md.flags import Flags
from rtl import modes, registers
from rtl.expr import Rtx, const_int
from rtl.modes import VOID

SYMBOLS = ("symbol_ref", "label_ref", "const")
CONSTANTS = (*SYMBOLS, "const_int", "const_double", "const_wide_int", "const_fixed", "const_vector", "high")
RELOCATIONS = {6: 16, 7: 32}
"""The unspecs that wrap a symbol's offset in the GOT, with the bits that it has."""

_SYMBOL_FLAGS = re.compile(r"\[flags (0x[0-9a-f]{1,16})\]")
_LOCAL, _THREAD_LOCAL = 0x2, 0x38


class Address(NamedTuple):
    base: Rtx | None = None
    indexed_by: Rtx | None = None
    offset: Rtx | None = None
    step: str = ""


def size(mode: str) -> int:
    """Also of a mode that only a description knows, which is taken for a word."""
    return modes.size(mode) if modes.is_mode(mode) else 4


def is_float(mode: str) -> bool:
    return mode in ("HF", "SF", "DF", "XF", "TF")


def split_offset(x: Rtx) -> tuple[Rtx, int]:
    inner = x[0] if x.code == "const" else x
    return (inner[0], inner[1].number) if inner.code == "plus" and inner[1].code == "const_int" else (x, 0)


def plus_constant(x: Rtx, offset: int) -> Rtx:
    if x.code == "const_int":
        return const_int(x.number + offset)
    if x.code == "plus" and x[1].code in SYMBOLS:
        return x.with_ops(x[0], plus_constant(x[1], offset))
    base, old = split_offset(x)
    if not old + offset:
        return base
    total = Rtx("plus", x.mode, (base, const_int(old + offset)))
    return Rtx("const", x.mode, (total,)) if x.code in SYMBOLS else total


def relocation_bits(x: Rtx) -> int:
    wrapped = split_offset(x)[0] if x.code == "const" else x
    wrapped = wrapped[0] if wrapped.code == "const" else wrapped
    return RELOCATIONS.get(wrapped.number, 0) if x.code == "const" and wrapped.code == "unspec" else 0


def is_symbolic(x: Rtx) -> bool:
    return split_offset(x)[0].code in SYMBOLS[:2] and x.code in SYMBOLS


def _symbol_flags(x: Rtx) -> int:
    return int(found[1], 16) if (found := _SYMBOL_FLAGS.search(x.note)) else 0


def is_local(x: Rtx) -> bool:
    return x.code == "symbol_ref" and bool(_symbol_flags(x) & _LOCAL)


def is_thread_local(x: Rtx) -> bool:
    """It names a thread's variable, other than through a relocation."""
    if x.code == "symbol_ref":
        return bool(_symbol_flags(x) & _THREAD_LOCAL)
    return x.code != "unspec" and any(map(is_thread_local, x.children()))


def is_legal_constant(x: Rtx, mode: str, flags: Flags) -> bool:
    if x.code not in CONSTANTS or (x.mode if mode == VOID else mode) == "XF" or is_thread_local(x):
        return False
    is_relative = flags["TARGET_PCREL"] and flags["reload_completed"]
    return bool(not flags["flag_pic"] or is_relative or not is_symbolic(x))


def _is_register(x: Rtx, first: int) -> bool:
    x = x[0] if x.code == "subreg" else x
    return x.code == "reg" and (
        first <= x.number <= registers.STACK_POINTER or x.number >= registers.ARG_POINTER
    )


def _is_base(x: Rtx) -> bool:
    return _is_register(x, registers.ADDRESS.start)


def _is_index(x: Rtx, flags: Flags) -> bool:
    coldfire = flags["TARGET_COLDFIRE"]
    scales = (
        (2, 4, 8) if flags["TARGET_68020"] or flags["TARGET_COLDFIRE_FPU"] else (2, 4) if coldfire else ()
    )
    if x.code == "mult" and x[1].code == "const_int" and x[1].number in scales:
        x = x[0]
    is_word = x.code == "sign_extend" and x[0].mode == "HI" and not coldfire
    return _is_register(x[0] if is_word else x, 0)


def _is_absolute(x: Rtx, flags: Flags) -> bool:
    return x.code in (*SYMBOLS, "const_int") and is_legal_constant(x, "SI", flags)


def decompose(x: Rtx, mode: str, flags: Flags) -> Address | None:
    """The parts of a legal address for an access in `mode`. All its bytes must be in reach."""
    if x.code in ("pre_dec", "post_inc"):
        return Address(x[0], step=x.code) if _is_base(x[0]) else None
    rest, offset = (x[0], x[1]) if x.code == "plus" and x[1].code in CONSTANTS else (x, None)

    def fits(bits: int) -> bool:
        half, reach = 1 << (bits - 1), 1 if mode == "BLK" else size(mode)
        return offset is None or (offset.code == "const_int" and -half <= offset.number <= half - reach)

    if _is_base(rest) and (fits(16) or (offset and relocation_bits(offset) == 16)):
        return Address(rest, None, offset)
    if flags["TARGET_COLDFIRE_FPU"] and is_float(mode):
        return None
    if _is_absolute(x, flags):
        return Address(offset=x)
    is_long = bool(offset and flags["TARGET_68020"] and _is_absolute(offset, flags))
    if is_long and _is_base(rest):
        return Address(rest, None, offset)
    if (
        offset
        and (offset.code == "label_ref" or (is_long and is_symbolic(offset)))
        and _is_index(rest, flags)
    ):
        return Address(None, rest, offset)
    for base, index in ((0, 1), (1, 0)) if rest.code == "plus" and (is_long or fits(8)) else ():
        if _is_base(rest[base]) and _is_index(rest[index], flags):
            return Address(rest[base], rest[index], offset)
    return None


def is_offsettable(x: Rtx, flags: Flags) -> bool:
    """Of a mem: each of its bytes has a legal address too."""
    address = decompose(x[0], x.mode, flags)
    if not address or address.step:
        return False
    return bool(decompose(plus_constant(x[0], max(size(x.mode) - 1, 0)), "QI", flags))
