"""One CPU and one goal: the instructions that can be used, and their prices."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple

from extract.cost import Cost, Goal
from extract.patterns import OPERAND, Alternative, Pattern, read_kept, read_pattern
from extract.template import Line
from extract.timing import MEMORY, Cpu, Row, Table, formula
from rtl.md import Form, read_md
from rtl.source import InputError, Source

_DESCRIPTION = Path(__file__).with_name("m68k") / "m68k.md"
_KINDS = {"d": "d", "z": "d", "a": "a", "m": MEMORY, "<": MEMORY, "p": MEMORY}


@dataclass
class Description:
    patterns: list[Pattern] = field(default_factory=list)
    constraints: dict[str, str] = field(default_factory=dict)
    lengths: Table = field(default_factory=Table)
    cpus: dict[str, Cpu] = field(default_factory=dict)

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
def description() -> Description:
    found = Description()
    for form in read_md(Source(_DESCRIPTION.read_text(encoding="utf-8"), str(_DESCRIPTION))):
        found.add(form)
    return found


class _PricedLine(NamedTuple):
    line: Line
    cycles: Row
    length: Row
    immediate: int


@dataclass(frozen=True, eq=False)
class Variant:
    """An alternative of a pattern that is legal on the CPU."""

    pattern: Pattern
    letters: tuple[str, ...]
    lines: tuple[Line, ...]
    early: bool
    uses: Mapping[int, str]
    """For each operand in memory, the row of address times that applies to it."""
    fixed: Cost
    priced: tuple[_PricedLine, ...]
    digest: int
    _costs: dict[tuple[int | None, ...], Cost] = field(default_factory=dict)

    @property
    def tied(self) -> int | None:
        """The operand whose register the result overwrites."""
        return self.letters.index("0") if "0" in self.letters and self.letters[0] != MEMORY else None

    def cost(self, values: tuple[int | None, ...]) -> Cost:
        """Without its addresses and conditions. `values` has the operands that are constant."""
        if values not in self._costs:
            self._costs[values] = self._cost(values)
        return self._costs[values]

    def _cost(self, values: tuple[int | None, ...]) -> Cost:
        total, named = self.fixed, operand_names(values)
        loaded: dict[str, int | None] = {}
        for line, cycles, length, immediate in self.priced:
            n = None
            if line.places:
                first, last = line.places[0], line.places[-1]
                if first.formula:
                    n = formula(first.formula)(named)
                elif first.number is not None:
                    n = loaded.get(first.text, values[first.number] if first.number < len(values) else None)
                loaded[last.text] = n if line.mnemonic == "moveq" else None
            names = {"n": n or 0, "known": n is not None, "immediate": immediate}
            total = total.plus(Cost(formula(cycles.value)(names), formula(length.value)(names)))
        return total


def operand_names(values: Sequence[int | None]) -> dict[str, int]:
    return {f"op{number}": value for number, value in enumerate(values) if value is not None}


class Target:
    def __init__(self, cpu: str, goal: Goal) -> None:
        self.description, self.goal = description(), goal
        if cpu not in self.description.cpus:
            raise InputError(f"unknown CPU {cpu}", hint=f"choose from {', '.join(self.description.cpus)}")
        self.cpu = self.description.cpus[cpu]
        everyone = {name for each in self.description.cpus.values() for name in each.features}
        self.features = {name: int(name in self.cpu.features) for name in everyone}
        self._variants: dict[Pattern, list[Variant]] = {}
        self._index: dict[tuple[str, str, str], list[Pattern]] = defaultdict(list)
        self._named: dict[tuple[str, str], Pattern] = {}
        for pattern in self.description.patterns:
            self._index[pattern.kind, pattern.source.code, pattern.mode].append(pattern)
            self._named[pattern.name, pattern.mode] = pattern

    def patterns(self, kind: str, code: str = OPERAND, mode: str = "VOID") -> Sequence[Pattern]:
        """Those whose template has `code` at the top. Only an insn has a mode."""
        return self._index.get((kind, code, mode), ())

    def kept(self, name: str) -> Variant:
        return self.variants(self._named[name, "VOID"])[0]

    def copy(self, mode: str) -> Variant:
        return self.variants(self._named["copy", mode])[0]

    def variants(self, pattern: Pattern) -> list[Variant]:
        if pattern not in self._variants:
            made = (self._variant(pattern, n, each) for n, each in enumerate(pattern.alternatives))
            self._variants[pattern] = [variant for variant in made if variant]
        return self._variants[pattern]

    def _variant(self, pattern: Pattern, index: int, alternative: Alternative) -> Variant | None:
        letters = [alternative.letters[0] if x == "0" else x for x in alternative.letters]
        kind_of = [_KINDS.get(letter, "i") for letter in letters] + ["d"] * pattern.scratches
        fixed, priced, uses = Cost(0, int(pattern.attributes.get("length", 0))), [], {}
        for line in alternative.lines if pattern.kind not in ("address", "index") else ():
            if not line.mnemonic:
                continue
            kinds = tuple(p.kind if p.number is None else kind_of[p.number] for p in line.places)
            cycles = self.cpu.cycles.find(line.mnemonic, kinds)
            length = self.description.lengths.find(line.mnemonic, kinds)
            if cycles is None or length is None:
                return None
            for place, kind, use in zip(line.places, kinds, cycles.operands or (), strict=False):
                if place.number is not None and kind == MEMORY:
                    uses[place.number] = use
                elif place.address:
                    fixed = fixed.plus(self._fixed_address(place.address, use))
                if place.text.startswith("__"):
                    if not (helper := self.cpu.cycles.find(place.text, ())):
                        return None
                    fixed = fixed.plus(Cost(int(helper.value), 0))
            immediate = (4 if line.mnemonic.endswith(".l") else 2) if "i" in kinds else 0
            priced.append(_PricedLine(line, cycles, length, immediate))
        return Variant(pattern, *alternative, uses, fixed, tuple(priced), hash((pattern.digest, index)))

    def _fixed_address(self, name: str, use: str) -> Cost:
        length = int(self._named[name, "VOID"].attributes.get("length", 0))
        return Cost(self.cpu.address_cycles[use][name], length)


@cache
def target_for(cpu: str, goal: Goal) -> Target:
    return Target(cpu, goal)
