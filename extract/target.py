"""One CPU and one goal: which instructions fit some operands, and at what price."""

from collections import defaultdict
from functools import cache, lru_cache
from typing import NamedTuple

from extract.cost import Cost, Goal
from extract.description import Description, description
from extract.patterns import Pattern
from extract.timing import formula
from extract.variants import Variant, operand_names, variants_on
from rtl.source import InputError, Source


class Signature(NamedTuple):
    """All that decides which constraints an operand meets."""

    value: int | None
    letters: str
    """The built-in constraints that it meets, apart from those for a `const_int`."""
    volatile: bool = False


class Target:
    def __init__(self, machine: Description, cpu: str, goal: Goal) -> None:
        self.description, self.cpu, self.goal = machine, machine.cpus[machine.cpus.named(cpu)], goal
        self._features = {name: int(name in self.cpu.features) for name in machine.cpus.features}
        self._index: dict[tuple[str, str, str], list[Pattern]] = defaultdict(list)
        for pattern in machine.patterns:
            self._index[pattern.kind, pattern.source.code, pattern.mode].append(pattern)
        self.variants = cache(self._variants)
        self.patterns = cache(self._patterns)
        self.fitting = lru_cache(1 << 16)(self._fitting)
        self.kept = cache(lambda name: self._required(machine.named(name)))
        self.copy = cache(lambda mode: self._required(machine.named("copy", mode)))
        self.copy_cost = cache(lambda mode: self.copy(mode).cost(()))

    def _variants(self, pattern: Pattern) -> list[Variant]:
        return list(variants_on(self.cpu, self.description.cpus.lengths, pattern))

    def _required(self, pattern: Pattern) -> Variant:
        if not (variants := self.variants(pattern)):
            lines = ", ".join(line.mnemonic for line in pattern.alternatives[0].lines if line.mnemonic)
            raise InputError(f"the {self.cpu.name} has no timing for {lines}", hint="add a row to its tables")
        return variants[0]

    def _patterns(self, kind: str, code: str, mode: str, results: str) -> list[Pattern]:
        """Those with `code` at the top and a result that is one of `results`. Only an insn has a mode."""
        found = self._index.get((kind, code, mode), ())
        return [pattern for pattern in found if any(v.letters[0] in results for v in self.variants(pattern))]

    def _fitting(
        self, pattern: Pattern, operands: tuple[Signature, ...], reach: int
    ) -> list[tuple[Variant, Cost]]:
        """The variants whose constraints and condition the operands meet, from operand 0 on."""
        values = [operand.value for operand in operands]
        fitting = []
        for variant in self.variants(pattern):
            pairs = list(zip(variant.letters, operands, strict=True))
            if all(self._meets(letter, operand, reach) for letter, operand in pairs):
                memory = [operand for letter, operand in pairs if letter == "m"]
                names = self._features | operand_names(values)
                names |= {"memory": bool(memory), "is_volatile": any(operand.volatile for operand in memory)}
                if formula(pattern.condition)(names):
                    fitting.append((variant, variant.cost(values)))
        return fitting

    def _meets(self, letter: str, operand: Signature, reach: int) -> bool:
        if letter in operand.letters or letter == "0":
            return True
        if operand.value is None:
            return False
        test = self.description.constraints.get(letter)
        return bool(formula(test)({"ival": operand.value, "reach": reach})) if test else letter in "in"


@cache
def target_for(cpu: str, goal: Goal, md: tuple[Source, ...] = ()) -> Target:
    return Target(description(md) if md else description(), cpu, goal)
