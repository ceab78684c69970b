"""Telling an insn for another target by the name of its pattern, when it has no hard register to show it."""

import re
from functools import lru_cache

from rtl import modes
from rtl.expr import Rtx
from rtl.operators import EXTRACTS
from rtl.well_formed import natural_mode

_OTHERS = re.compile(
    r"""(?<![a-z])(?:aarch64|arm|thumb|neon|iwmmxt|vfp|sve|i386|x86|x87|x64|rex64|sse|avx|mmx|bmi|riscv|rv32|rv64
    |zb[abs]|mips|micromips|loongarch|rs6000|powerpc|ppc|altivec|vsx|sparc|sp32|sp64|s390|zarch|z10|z196|extimm
    |alpha|ia64|hppa|xtensa|avr|msp430|h8300|h8sx|sh4|bfin|arc|vax|pdp11|nios2|microblaze|64bit)(?![a-z])""",
    re.VERBOSE,
)
# The m68k's names are a standard name, whose modes and count end it, and perhaps these words.
_OURS = re.compile(
    r"""[a-z_]*(?:[qhsd]i|[sdx]f)\d?|\d+|const\d*|m?68k\d?|cf|cfv4|[sz]|z?ext\w*|sext\w*|(?:di)?[al]?sh[lr]\w*
    |internal|insn|rev|mem|reg|split|lowpart|highpart|inc|dec|soft|hard|zero|one|extend|fix|cbranch|cstore
    |insv|b[ft]\w+|b(?:set|chg|clr)\w+|subreg\w+|beq0|bne0|scc0?|lea|call|value""",
    re.VERBOSE,
)
_HABITS = re.compile(
    r"\*?(?:(?!atomic)[a-z_]+[qhsd]i\d?_\d|(?:mov|(?:zero_)?extend[qhs]i)[qhsd]i2?_(?:internal|insn)\d?)"
)
"""How the x86, ARM, MIPS and PowerPC name their commonest patterns: `*addsi_1`, `*movsi_internal`."""


def foreign_name(name: str, pattern: Rtx | None) -> str:
    """Why the insn that GCC matched to the pattern `name` is not for the m68k; empty if it may be.

    A fork of GCC has names of its own, so an unknown one counts only where the target decides the meaning.
    """
    if _names_a_target(name):
        return f"the m68k has no pattern {name}"
    if pattern and not _may_be_ours(name) and any(map(_depends_on_byte_order, pattern.walk())):
        return f"the m68k has no pattern {name}, and numbers bytes and bits from the high end"
    return ""


@lru_cache(maxsize=1024)
def _names_a_target(name: str) -> bool:
    return bool(_OTHERS.search(name) or _HABITS.fullmatch(name[:100]))


def _may_be_ours(name: str) -> bool:
    words = name[:100].lstrip("*").split("_")
    return all(map(_OURS.fullmatch, words))


def _depends_on_byte_order(x: Rtx) -> bool:
    if x.code == "subreg":
        return x.number == 0 and modes.size(x.mode) < modes.size(natural_mode(x[0]))
    return x.code in EXTRACTS
