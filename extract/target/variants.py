"""An alternative of a pattern on one CPU: whether it is legal there, and what it costs."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

from extract.target.cost import Cost
from extract.target.cpus import Cpu
from extract.target.patterns import OPERAND, Pattern
from extract.target.template import TemplateLine, TemplateOperand, jumped_over
from extract.target.timing import (
    LIST,
    MEMORY,
    PAIR,
    TimingRow,
    TimingTable,
    extension_bytes,
    figure_names,
    formula,
    quick_form,
)
from rtl.operators import SHIFTS

_KINDS = {"d": "d", "z": "d", "a": "a", "m": MEMORY, "<": MEMORY, "p": MEMORY}
_HELPER = "__"
_ENCLOSED = re.compile(r"\[[^]]*\]|\{.*\}|\(.*\)")


class _PricedLine(NamedTuple):
    line: TemplateLine
    kinds: tuple[str, ...]
    cycles: TimingRow
    length: TimingRow
    quick: tuple[range, TimingRow, TimingRow] | None
    """The immediates for which the assembler uses a shorter instruction, and that one's rows."""
    skipped: bool
    """A `bra` jumps over it, as over a rare case: it has bytes but no cycles."""


@dataclass(frozen=True, eq=False)
class PatternVariant:
    """An alternative of a pattern that is legal on the CPU."""

    pattern: Pattern
    letters: tuple[str, ...]
    lines: tuple[TemplateLine, ...]
    early: bool
    uses: Mapping[int, str]
    """For each operand in memory, the row of address times that applies to it."""
    fixed: Cost
    priced: tuple[_PricedLine, ...]
    digest: int
    tied: int | None
    """The operand whose register the result overwrites."""

    @cached_property
    def timed_by(self) -> Mapping[int, int]:
        """The operands in registers on whose values its cycles depend, each with the bits that it reads."""
        shifts = (x for x in self.pattern.source.walk() if x.code in SHIFTS)
        counts = {x[1].number for x in shifts if x[1].code == OPERAND}
        firsts = (x.line.places[0].number for x in self.priced if x.line.places and "known" in x.cycles.value)
        held = (n for n in firsts if n is not None and self.letters[n : n + 1] == ("d",))
        return {n: 63 if n in counts else -1 for n in held}

    def meets_gccs_constraints(self, values: Sequence[int | None]) -> bool:
        """After reload GCC takes small immediates only in a register, and some instructions in one bank."""
        numbers = [v for v, letter in zip(values, self.letters, strict=True) if letter in ("i", "n")]
        names = {"known": any(v is not None for v in numbers), "n": next(filter(None, numbers), 0)}
        return bool(
            formula(self.pattern.attributes.get("gcc_after_reload", ""))(names | operand_names(values))
        )

    def cost(self, values: Sequence[int | None]) -> Cost:
        """Without its addresses and conditions. `values` has the operands that are constant."""
        total, named = self.fixed, operand_names(values)
        loaded: dict[str, int | None] = {}
        for line, kinds, cycles, length, quick, skipped in self.priced:
            n = None
            if line.places:
                first, last = line.places[0], line.places[-1]
                if first.formula:
                    n = formula(first.formula)(named)
                elif first.number is not None:
                    n = loaded.get(first.text, values[first.number] if first.number < len(values) else None)
                loaded[last.text] = n if line.mnemonic == "moveq" else None
            if quick and n is not None and n in quick[0]:
                _, cycles, length = quick
            count = line.text.count("/") + 1 if LIST in kinds else 0
            names = figure_names(line.mnemonic, kinds, n, count)
            total = total.plus(Cost(0 if skipped else cycles.figure(names), length.figure(names)))
        return total


def operand_names(values: Sequence[int | None]) -> dict[str, int]:
    return {f"op{number}": value for number, value in enumerate(values) if value is not None}


def variants_on(cpu: Cpu, lengths: TimingTable, pattern: Pattern) -> Iterator[PatternVariant]:
    """An alternative has none if the CPU lacks one of its lines, and several if a line has several rows."""
    for index, alternative in enumerate(pattern.alternatives):
        letters = alternative.letters
        kinds = [_KINDS.get(letters[0] if x == "0" else x, "i") for x in letters] + ["d"] * pattern.scratches
        lines = alternative.lines if pattern.kind not in ("address", "index") else ()
        ways = [_ways(cpu, lengths, line, kinds, skipped) for line, skipped in _instructions(lines)]
        tied = letters.index("0") if "0" in letters and letters[0] != MEMORY else None
        for priced in product(*ways):
            if found := _addresses(cpu, priced):
                uses, fixed = found[0], found[1].plus(Cost(0, pattern.length))
                yield PatternVariant(
                    pattern, *alternative, uses, fixed, priced, hash((pattern.digest, index)), tied
                )


def _instructions(lines: Sequence[TemplateLine]) -> Iterator[tuple[TemplateLine, bool]]:
    """Each with whether it is skipped."""
    skipped = jumped_over(line.text for line in lines)
    return (pair for pair in zip(lines, skipped, strict=True) if pair[0].mnemonic)


def _kind(place: TemplateOperand, operand_kinds: Sequence[str]) -> str:
    plain = _ENCLOSED.sub("", place.text)
    if place.kind:
        return place.kind
    if ":" in plain or "/" in plain:
        return PAIR if ":" in plain else LIST
    return "" if place.number is None else operand_kinds[place.number]


def _ways(
    cpu: Cpu, lengths: TimingTable, line: TemplateLine, operand_kinds: Sequence[str], skipped: bool
) -> list[_PricedLine]:
    kinds = tuple(_kind(place, operand_kinds) for place in line.places)
    if not (length := lengths.find(line.mnemonic, kinds)):
        return []
    short, values = quick_form(line.mnemonic, kinds)
    cycles, size = (cpu.cycles.find(short, kinds), lengths.find(short, kinds)) if values else (None, None)
    quick = (values, cycles, size) if cycles and size else None
    return [_PricedLine(line, kinds, row, length, quick, skipped) for row in cpu.ways(line.mnemonic, kinds)]


def _addresses(cpu: Cpu, priced: Sequence[_PricedLine]) -> tuple[dict[int, str], Cost] | None:
    """The uses of the operands in memory, and the cost of the addresses and helpers that the lines name."""
    uses, fixed = {}, Cost()
    for line, kinds, cycles, *_, skipped in priced:
        for place, kind, use in zip(line.places, kinds, cycles.operands or (), strict=False):
            if place.number is not None and kind == MEMORY:
                uses[place.number] = use if use in cycles.uses else "fetch"
            elif place.address:
                if (time := cpu.address_cycles[use].get(place.address)) is None:
                    return None
                fixed = fixed.plus(Cost(0 if skipped else time, extension_bytes(place.address)))
            if place.text.startswith(_HELPER):
                if not (helper := cpu.cycles.find(place.text, ())):
                    return None
                fixed = fixed.plus(Cost(helper.figure({})))
    return uses, fixed
