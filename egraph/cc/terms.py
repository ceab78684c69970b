"""The terms on which a compiled file is optimized: what the user, the flags and the dumps allow."""

import re
from collections.abc import Sequence, Set
from importlib.util import find_spec
from typing import Any, NamedTuple

from egraph.cc.flags import Flags
from egraph.cc.function_names import is_named
from egraph.cc.settings import BuildSettings
from rtl import registers
from rtl.asm.hints import assembler_name
from rtl.host.cache import Cache, digest
from rtl.source import Source
from rtl.text.dump import HEADER

_GLOBAL_REGISTERS = re.compile(r"^;;  hardware regs used(.*)", re.MULTILINE)
_ATTRIBUTES = r"(?m)^__attribute__\(\(.*"
_TRAPS = "it is compiled with -fnon-call-exceptions"
_IN_GIMPLE = {
    rf'{_ATTRIBUTES}\boptimize \([^)]*(?:"(?:[^"]*,)?-?O?[0g][",]|\b0\b)': "it is not optimized",
    rf'{_ATTRIBUTES}\boptimize \([^)]*[",](?:-f)?trapv': "it is compiled with -ftrapv",
    rf'{_ATTRIBUTES}\boptimize \([^)]*[",](?:-f)?non-call-exc': _TRAPS,
    rf'{_ATTRIBUTES}\boptimize \([^)]*[",](?:-f)?no-omit-frame': "it asks for a frame pointer",
    rf"{_ATTRIBUTES}\bnaked\b": "it is naked",
    r"\b__builtin_setjmp_\w+ \(": "it calls setjmp",
    r"\b__builtin_(?:nonlocal_goto|longjmp|eh_return|apply\w*) \(": "it leaves by a nonlocal jump",
    r"\b__builtin_unwind_init \(": "it saves all registers for a callee to find",
    r"\bABNORMAL_DISPATCHER \(": "it calls setjmp, or has a nonlocal label",
}
_IN_RTL = {
    r"\bREG_SETJMP\b": "it calls setjmp",
    r"(?m)^\(insn.*\n(?: .*\n)*? .*REG_EH_REGION \(const_int [1-9]": _TRAPS,
}


class Terms(NamedTuple):
    """What holds for all the functions of a file."""

    flags: Flags
    settings: BuildSettings
    rules: tuple[Source, ...]
    md: tuple[Source, ...]
    cache: Cache

    def key(self, **changed: Any) -> str:
        """Of all that decides the code, with these settings changed."""
        settings = {**self.settings.portable(), **changed}
        has_solver = self.settings.effort == "max" and bool(find_spec("highspy"))
        return digest(repr([self.flags, self.rules, self.md, settings, has_solver]))


class UnitResult(NamedTuple):
    text: bytes | None
    """None if nothing changes."""
    rows: Sequence[dict[str, Any]] = ()
    """Those of the report, with the changes numbered from 1."""
    warnings: Sequence[str] = ()


def unwanted(labels: Set[str], settings: BuildSettings) -> dict[str, str]:
    """A reason for each label that `skip` or `only` rules out."""
    reasons = {
        x: "`only` does not name it" for x in labels if settings.only and not is_named(x, settings.only)
    }
    return reasons | {x: "`skip` names it" for x in labels if is_named(x, settings.skip)}


def fixed_registers(flags: Flags, dump: str) -> frozenset[int]:
    """Those that flags name, and the global register variables."""
    names = [*flags.fixed, *re.findall(r"(\d+) \[", " ".join(_GLOBAL_REGISTERS.findall(dump)))]
    numbers = (int(name) if name.isdecimal() else registers.number_of(name) for name in names)
    return frozenset(number for number in numbers if number not in (None, registers.STACK_POINTER))


def left_alone(labels: Set[str], rtl: str, gimple: str, refusal: str = "") -> dict[str, str]:
    """A reason for each label but those of the functions that the dumps show to be ordinary."""
    insns, trees = by_label(labels, rtl), by_label(labels, gimple)
    reasons = dict.fromkeys(labels, refusal or "the compiler does not describe it")
    for label, text in () if refusal else insns.items():
        if label not in trees:
            reasons[label] = "it is not optimized"
        elif reason := _found(_IN_RTL, text) or _found(_IN_GIMPLE, trees[label]):
            reasons[label] = reason
        elif _GLOBAL_REGISTERS.search(text):
            reasons.pop(label, None)
    return reasons


def by_label(labels: Set[str], dump: str) -> dict[str, str]:
    """The text that a dump has for each function. `labels` tells whether C's names get an underscore."""
    found = functions_in(dump)
    prefix = "_" * all(f"_{name}" in labels for name in found if not name.startswith("*"))
    return {name[1:] if name.startswith("*") else prefix + name: text for name, text in found.items()}


def functions_in(dump: str) -> dict[str, str]:
    """By their names in the assembly. A star marks one that gets no prefix."""
    names = map(assembler_name, HEADER.findall(dump))
    return dict(zip(names, HEADER.split(dump)[1:], strict=True))


def _found(signs: dict[str, str], text: str) -> str:
    return next((reason for sign, reason in signs.items() if re.search(sign, text)), "")
