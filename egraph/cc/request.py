"""What the optimizer is asked to do with one compiled file."""

import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Any

from egraph.cc.comments import source_name
from egraph.cc.flags import Flags
from egraph.cc.settings import BuildSettings
from egraph.jobs.assembly import AssemblyRequest, improve_assembly
from egraph.jobs.rows import numbered
from egraph.search.options import Options
from extract.target.cost import Goal
from extract.target.target import target_for
from rtl import registers
from rtl.asm.hints import assembler_name
from rtl.asm.lift import Assumptions
from rtl.asm.syntax import read_assembly
from rtl.host.cache import Cache
from rtl.source import Source
from rtl.statement import Listing
from rtl.text.dump import HEADER

_GLOBAL_REGISTERS = re.compile(r"^;;  hardware regs used(.*)", re.MULTILINE)
_ATTRIBUTES = r"(?m)^__attribute__\(\(.*"
_TRAPS = "it is compiled with -fnon-call-exceptions"
_IN_GIMPLE = {
    rf'{_ATTRIBUTES}\boptimize \([^)]*(?:"(?:[^"]*,)?-?O?[0g][",]|\b0\b)': "it is not optimized",
    rf'{_ATTRIBUTES}\boptimize \([^)]*[",](?:-f)?trapv': "it is compiled with -ftrapv",
    rf'{_ATTRIBUTES}\boptimize \([^)]*[",](?:-f)?non-call-exc': _TRAPS,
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


def optimize(
    assembly: bytes,
    rtl: bytes,
    gimple: bytes,
    flags: Flags,
    settings: BuildSettings,
    rules: tuple[Source, ...],
    md: tuple[Source, ...],
    cache: Cache,
) -> tuple[bytes | None, Sequence[dict[str, Any]], Sequence[str]]:
    """The new text if there is one, the rows of the report, and the warnings."""
    listing = read_assembly(assembly, f"<assembly of {source_name(assembly)}>", "gnu")
    dump, trees = (x.decode(errors="surrogateescape").replace("\r\n", "\n") for x in (rtl, gimple))
    goal = Goal.SIZE if flags.for_size else Goal.SPEED
    cpu = target_for(flags.cpu, goal, md).cpu.name
    md = (*md, *_restrictions(cpu, flags))
    request = AssemblyRequest(
        options=Options(cpu=cpu, goal=goal, rules=rules, md=md, verify=settings.verify, scope=settings.scope),
        assumptions=Assumptions(builtins=frozenset(flags.builtins).difference(_functions(dump))),
        dump=dump,
        greedy=settings.search == "greedy",
        max_changes=settings.max_changes,
        left_alone=left_alone(listing, dump, trees, flags.refusal) | _unwanted(listing, settings),
        fixed=fixed_registers(flags, dump),
        cache=cache,
    )
    outcome = improve_assembly(listing, request)
    return None if outcome.text == assembly else outcome.text, numbered(outcome.rows), outcome.warnings


def _unwanted(listing: Listing, settings: BuildSettings) -> dict[str, str]:
    """A reason for each label that `skip` or `only` rules out."""
    labels = [label for statement in listing.statements for label in statement.labels]
    reasons = {x: "`only` does not name it" for x in labels if settings.only and not _named(x, settings.only)}
    return reasons | {x: "`skip` names it" for x in labels if _named(x, settings.skip)}


def _named(label: str, patterns: Sequence[str]) -> bool:
    """A pattern for `f` also takes `_f`, and GCC's clones such as `f.part.0`."""
    names = {x for whole in (label, label.partition(".")[0]) for x in (whole, whole.removeprefix("_"))}
    return any(fnmatchcase(name, pattern) for name in names for pattern in patterns)


def _restrictions(cpu: str, flags: Flags) -> Iterator[Source]:
    """What flags such as `-mnobitfield` say, as additions to the machine description."""
    for names in flags.lacking:
        yield Source(f'(define_timing "{cpu}" "flags" [(row "{names}" "*" "-")])', "<flags>")
    if flags.strict_alignment:
        yield Source(f'(define_cpu "{cpu}" "-TARGET_ODD_ADDRESSES" [(set_attr "like" "{cpu}")])', "<flags>")


def fixed_registers(flags: Flags, dump: str) -> frozenset[int]:
    """Those that flags name, and the global register variables."""
    names = [*flags.fixed, *re.findall(r"(\d+) \[", " ".join(_GLOBAL_REGISTERS.findall(dump)))]
    numbers = (int(name) if name.isdecimal() else registers.number_of(name) for name in names)
    return frozenset(number for number in numbers if number not in (None, registers.STACK_POINTER))


def left_alone(listing: Listing, rtl: str, gimple: str, refusal: str = "") -> dict[str, str]:
    """A reason for each label but those of the functions that the dumps show to be ordinary."""
    insns, trees = _functions(rtl), _functions(gimple)
    labels = {label for statement in listing.statements for label in statement.labels}
    prefix = "_" * all(f"_{name}" in labels for name in insns if not name.startswith("*"))
    reasons = dict.fromkeys(labels, refusal or "the compiler does not describe it")
    for name, text in () if refusal else insns.items():
        label = name[1:] if name.startswith("*") else prefix + name
        if name not in trees:
            reasons[label] = "it is not optimized"
        elif reason := _found(_IN_RTL, text) or _found(_IN_GIMPLE, trees[name]):
            reasons[label] = reason
        elif _GLOBAL_REGISTERS.search(text):
            reasons.pop(label, None)
    return reasons


def _functions(dump: str) -> dict[str, str]:
    """By their names in the assembly. A star marks one that gets no prefix."""
    names = map(assembler_name, HEADER.findall(dump))
    return dict(zip(names, HEADER.split(dump)[1:], strict=True))


def _found(signs: dict[str, str], text: str) -> str:
    return next((reason for sign, reason in signs.items() if re.search(sign, text)), "")
