"""The machine description that ships in `m68k/`: patterns, constraints, lengths and CPUs."""

from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from extract.cpus import CPU_FORMS, Cpus
from extract.patterns import Pattern, read_kept, read_pattern
from rtl.md import Form, read_md
from rtl.modes import VOID
from rtl.source import Source

_DESCRIPTION = Path(__file__).with_name("m68k") / "m68k.md"


@dataclass
class Description:
    patterns: list[Pattern] = field(default_factory=list)
    constraints: dict[str, str] = field(default_factory=dict)
    cpus: Cpus = field(default_factory=Cpus)

    def named(self, name: str, mode: str = VOID) -> Pattern:
        return next(pattern for pattern in self.patterns if (pattern.name, pattern.mode) == (name, mode))

    def add(self, form: Form) -> None:
        match form.code, form.ops:
            case "define_insn" | "define_address" | "define_index" | "define_condition", _:
                self.patterns.append(read_pattern(form))
            case "define_kept", (str(), str(), str()):
                self.patterns.append(read_kept(form))
            case "define_constraint", (str(letter), str(), Form(code="match_test", ops=(str(test),))):
                self.constraints[letter] = test
            case code, _ if code in CPU_FORMS:
                self.cpus.add(form)
            case _:
                raise form.error(f"this {form.code} is not understood")


@cache
def description(users: tuple[Source, ...] = ()) -> Description:
    """Ours, and then users' files."""
    found = Description()
    for source in (Source(_DESCRIPTION.read_text(encoding="utf-8"), str(_DESCRIPTION)), *users):
        for form in read_md(source):
            found.add(form)
    return found
