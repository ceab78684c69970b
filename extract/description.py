"""The machine description that ships in `m68k/`: patterns, constraints, lengths and CPUs."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from extract.patterns import Pattern, read_kept, read_pattern
from extract.timing import Cpu, Table
from rtl.md import Form, read_md
from rtl.modes import VOID
from rtl.source import Source

_DESCRIPTION = Path(__file__).with_name("m68k") / "m68k.md"


@dataclass
class Description:
    patterns: list[Pattern] = field(default_factory=list)
    constraints: dict[str, str] = field(default_factory=dict)
    lengths: Table = field(default_factory=Table)
    cpus: dict[str, Cpu] = field(default_factory=dict)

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
            case "define_lengths", (tuple(rows),):
                self.lengths.extend(_forms(rows))
            case "define_cpu", (str(name), str(features)):
                self.cpus[name] = Cpu(name, frozenset(features.split()))
            case "define_timing", (str(name), str(), tuple(rows)) if name in self.cpus:
                self.cpus[name].cycles.extend(_forms(rows))
            case "define_address_timing", (str(name), str(), tuple(rows)) if name in self.cpus:
                self.cpus[name].add_address_times(_forms(rows))
            case _:
                raise form.error(f"this {form.code} is not understood")


def _forms(items: Sequence[object]) -> list[Form]:
    return [item for item in items if isinstance(item, Form)]


@cache
def description(users: tuple[Source, ...] = ()) -> Description:
    """Ours, and then users' files."""
    found = Description()
    for source in (Source(_DESCRIPTION.read_text(encoding="utf-8"), str(_DESCRIPTION)), *users):
        for form in read_md(source):
            found.add(form)
    return found
