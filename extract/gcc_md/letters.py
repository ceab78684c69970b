"""The letters of a constraint, and what those mean that no description has to define."""

import re
from collections.abc import Callable, Collection
from functools import cache

from extract.gcc_md import m68k
from extract.gcc_md.addresses import CONSTANTS, SYMBOLS, decompose, is_offsettable
from extract.gcc_md.flags import Flags
from rtl import registers
from rtl.c.parse import UnsupportedError
from rtl.expr import Rtx

_MODIFIERS = "=+&%?!*^$"
_BANKS = {"r": m68k.GENERAL, "d": registers.DATA, "a": m68k.CLASSES["ADDR_REGS"], "f": registers.FLOAT}
_RANGES: dict[str, Callable[[int], bool]] = {
    "I": lambda n: 1 <= n <= 8,
    "J": lambda n: -0x8000 <= n < 0x8000,
    "K": lambda n: not -0x80 <= n < 0x80,
    "L": lambda n: -8 <= n < 0,
}
_CODES = {"i": CONSTANTS, "n": ("const_int", "const_wide_int"), "s": SYMBOLS, "m": ("mem",)}
_CODES |= dict.fromkeys("EF", ("const_double",))
_STEPS = {"<": ("pre_dec", "post_dec"), ">": ("pre_inc", "post_inc")}
STANDARD = frozenset({*_BANKS, *_RANGES, *_CODES, *_STEPS, *"oVgXp"})
"""The letters of every machine, and those of the m68k that old descriptions leave to C."""


def letters(constraint: str, defined: Collection[str]) -> tuple[str, ...]:
    """The names and operand numbers in one alternative's constraint, without its modifiers."""
    return _letters(constraint, tuple(name for name in defined if len(name) > 1))


@cache
def _letters(constraint: str, long_names: tuple[str, ...]) -> tuple[str, ...]:
    names = "|".join([*map(re.escape, sorted(long_names, key=len, reverse=True)), "[0-9]{1,9}", "."])
    return tuple(name for name in re.findall(names, constraint.partition("#")[0]) if name not in _MODIFIERS)


def meets_standard(letter: str, x: Rtx, flags: Flags) -> bool:
    """For any of `STANDARD` but `g`. A pseudo is in whichever class of registers is asked for."""
    inner = x[0] if x.code == "subreg" else x
    if letter in _BANKS:
        is_free = inner.code == "scratch" or (inner.code == "reg" and inner.number not in registers.HARD)
        return is_free or (inner.code == "reg" and inner.number in _BANKS[letter])
    if letter in _RANGES:
        return x.code == "const_int" and _RANGES[letter](x.number)
    if letter in _CODES:
        return inner.code in _CODES[letter]
    if letter in _STEPS:
        return x.code == "mem" and x[0].code in _STEPS[letter]
    match letter:
        case "o" | "V":
            return x.code == "mem" and is_offsettable(x, flags) == (letter == "o")
        case "p":
            return bool(decompose(x, "QI", flags))
        case "X":
            return True
    raise UnsupportedError(f"the constraint {letter} is not defined")
