"""A machine description as data: its patterns, constraints and CPUs."""

from dataclasses import dataclass, field

from extract.gcc_md.flags import CPUS, flags_for
from extract.target.cpus import CPU_FORMS, Cpus
from extract.target.patterns import MdPattern, read_kept, read_pattern
from rtl.md.forms import Form
from rtl.modes import VOID
from rtl.source import InputError

PATTERN_FORMS = ("define_insn", "define_address", "define_index", "define_condition")
OWN_FORMS = (*PATTERN_FORMS[1:], "define_kept", *CPU_FORMS)
"""The constructs that GCC's language lacks."""


@dataclass
class Description:
    patterns: list[MdPattern] = field(default_factory=list)
    constraints: dict[str, str] = field(default_factory=dict)
    cpus: Cpus = field(default_factory=Cpus)
    tables: list[Form] = field(default_factory=list)
    """The tables of times that users' files add."""
    warnings: list[str] = field(default_factory=list)

    def named(self, name: str, mode: str = VOID) -> MdPattern:
        for pattern in reversed(self.patterns):
            if (pattern.name, pattern.mode) == (name, mode) and (pattern.kind == "kept" or mode != VOID):
                return pattern
        raise InputError(f"the description has no pattern called {name}{f' in {mode}' * (mode != VOID)}")

    def flags(self, cpu: str) -> dict[str, int]:
        """What conditions may test: the features, and GCC's flags for the CPU or for one that it is like."""
        features = {name: int(name in self.cpus[cpu].features) for name in self.cpus.features}
        features["TARGET_STRICT_ALIGNMENT"] = int(not features.get("TARGET_ODD_ADDRESSES"))
        like = next((name for name in self.cpus.lineage(cpu) if name in CPUS), CPUS[0])
        return _of_the_cpu(flags_for(like, {})) | features

    def flag_names(self) -> list[str]:
        return sorted({*self.cpus.features, *_of_the_cpu(flags_for(CPUS[0], {}))})

    def add(self, form: Form) -> None:
        match form.code, form.ops:
            case code, _ if code in PATTERN_FORMS:
                self.patterns.append(read_pattern(form))
            case "define_kept", _:
                self.patterns.append(read_kept(form))
            case "define_constraint", (str(letter), str(), Form(code="match_test", ops=(str(test),))):
                self.constraints[letter] = test
            case code, _ if code in CPU_FORMS:
                self.cpus.add(form)
            case _:
                raise form.error(f"this {form.code} is not understood")


def _of_the_cpu(flags: dict[str, int]) -> dict[str, int]:
    return {name: value for name, value in flags.items() if name.startswith(("TARGET_", "TUNE_", "ISA_"))}
