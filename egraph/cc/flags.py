"""What the compiler's options say about the code that we may write.

They include the defaults that GCC was configured with and, in a link-time build, those of the objects.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from egraph.cc.compilers import switches

_WITH_BIT_FIELDS = ("68020", "68030", "68040", "68060", "68020-40", "68020-60")
_REGISTER = re.compile(r"-f(?:fixed-|call-used-|call-saved-|stack-limit-register=)(.+)")
_PIC = ("-fpic", "-fPIC", "-fpie", "-fPIE", "-msep-data", "-mid-shared-library")
_AT_LINK_TIME = ("-fltrans", "-fresolution=", "-flinker-output=")
_IRREGULAR = ("trapv", "non-call-exceptions")


class Flags(NamedTuple):
    cpu: str
    """As GCC spells it."""
    for_size: bool
    lacking: tuple[str, ...]
    """The mnemonics that a flag takes from the CPU."""
    strict_alignment: bool
    fixed: tuple[str, ...]
    """The names of the registers that have a duty outside the usual convention."""
    refusal: str
    """Why nothing may change."""
    builtins: tuple[str, ...] = ()
    """Of the functions that we can put in line, those whose names mean the standard's."""
    keeps_links: bool = False
    """A function may have been compiled with `-fno-omit-frame-pointer`, although no option shows it."""
    shows_rtl: bool = False
    """The user wants the comments of `-dP` too."""


def dump_letters(options: Sequence[str]) -> str:
    """Those of options such as `-dP`."""
    return "".join(x[2:] for x in switches(options) if x.startswith("-d") and not x.startswith("-dump"))


def read_flags(options: Sequence[str]) -> Flags:
    given = [*switches(options)]

    def last(pattern: str) -> str:
        return next((found[1] for x in reversed(given) if (found := re.fullmatch(pattern, x))), "")

    def is_off(name: str) -> bool:
        return last(f"-[fm](no-?|){name}") != ""

    def is_on(name: str) -> bool:
        return last(f"-[fm]((?:no-?)?{name})") == name

    cpu = last("-mcpu=(.+)") or last("-march=(.+)") or last("-m(68[-0-9]+0)") or "68000"
    if cpu in _WITH_BIT_FIELDS and cpu != "68060":  # These run each other's code, so the tuning decides.
        tuning = last("-mtune=(.+)") or last("-m(68020-[46]0)") or cpu
        cpu = tuning if tuning in _WITH_BIT_FIELDS else "68020"
    lacking = {"bitfield": "bftst bfchg bfclr bfset bfext? bfins bfffo", "div": "div?.? rem?.l"}
    applies = {"bitfield": cpu in _WITH_BIT_FIELDS, "div": cpu.startswith(("5", "isa"))}
    has_pic = any(x in _PIC for x in given)
    fixed = [found[1] for x in given if (found := _REGISTER.fullmatch(x))]
    # A link-time build is not told of the objects' `-fno-builtin` or `-fno-omit-frame-pointer`.
    is_link = any(x.startswith(_AT_LINK_TIME) for x in given)
    is_hosted = last("-f((?:no-)?(?:freestanding|hosted))") in ("", "hosted", "no-freestanding")
    is_hosted &= not is_off("builtin") and not is_link
    return Flags(
        cpu=cpu,
        for_size=last("-O(.*)") in ("s", "z"),
        lacking=tuple(names for name, names in lacking.items() if applies[name] and is_off(name)),
        strict_alignment=is_on("strict-align"),
        fixed=(*fixed, *["a5"] * has_pic, *["a6"] * is_off("omit-frame-pointer")),
        refusal=next((f"it is compiled with -f{name}" for name in _IRREGULAR if is_on(name)), ""),
        builtins=tuple(x for x in ("memcpy", "memset") if is_hosted and f"-fno-builtin-{x}" not in given),
        keeps_links=is_link and not is_on("omit-frame-pointer"),
        shows_rtl="P" in dump_letters(options),
    )
