"""An alternative of a pattern on one CPU: whether it is legal there, and what it costs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from extract.cost import Cost
from extract.description import Description
from extract.patterns import Pattern
from extract.template import Line
from extract.timing import MEMORY, Cpu, Row, formula

_KINDS = {"d": "d", "z": "d", "a": "a", "m": MEMORY, "<": MEMORY, "p": MEMORY}
_HELPER = "__"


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
    tied: int | None
    """The operand whose register the result overwrites."""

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


def variant_on(cpu: Cpu, description: Description, pattern: Pattern, index: int) -> Variant | None:
    """None if the CPU's tables lack one of its lines."""
    alternative = pattern.alternatives[index]
    letters = alternative.letters
    kind_of = [_KINDS.get(letters[0] if x == "0" else x, "i") for x in letters] + ["d"] * pattern.scratches
    fixed, priced, uses = Cost(0, pattern.length), [], {}
    for line in alternative.lines if pattern.kind not in ("address", "index") else ():
        if not line.mnemonic:
            continue
        kinds = tuple(place.kind if place.number is None else kind_of[place.number] for place in line.places)
        cycles, length = cpu.cycles.find(line.mnemonic, kinds), description.lengths.find(line.mnemonic, kinds)
        if cycles is None or length is None:
            return None
        for place, kind, use in zip(line.places, kinds, cycles.operands or (), strict=False):
            if place.number is not None and kind == MEMORY:
                uses[place.number] = use
            elif place.address:
                extension = description.named(place.address).length
                fixed = fixed.plus(Cost(cpu.address_cycles[use][place.address], extension))
            if place.text.startswith(_HELPER):
                if not (helper := cpu.cycles.find(place.text, ())):
                    return None
                fixed = fixed.plus(Cost(int(helper.value)))
        immediate = (4 if line.mnemonic.endswith(".l") else 2) if "i" in kinds else 0
        priced.append(_PricedLine(line, cycles, length, immediate))
    tied = letters.index("0") if "0" in letters and letters[0] != MEMORY else None
    return Variant(pattern, *alternative, uses, fixed, tuple(priced), hash((pattern.digest, index)), tied)
