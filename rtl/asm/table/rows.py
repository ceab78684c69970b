"""Reads the table of instructions, and finds an instruction's row."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

from rtl.asm.table.operands import SPECIALS, flattened, kinds_of
from rtl.c.expressions import compile_expression
from rtl.host.cache import parsed
from rtl.host.files import load
from rtl.instruction import Instruction
from rtl.md.forms import Form, Item
from rtl.md.read import read_md
from rtl.modes import VOID
from rtl.source import InputError
from rtl.spelling import choices_for

_PATH = Path(__file__).parent.with_name("instructions.md")
_MODES = {"b": "QI", "w": "HI", "l": "SI", "s": "SF", "d": "DF", "x": "XF", "p": "XF"}


class OperandShape(NamedTuple):
    """One alternative of a row's operands, such as `dm,d:d`."""

    punctuation: str
    kinds: tuple[frozenset[str], ...]


@dataclass(frozen=True, eq=False)
class InstructionRow:
    """The effect of one mnemonic, with one size and one shape of operands."""

    mnemonic: str
    mode: str
    """The mode of its size. A row without one takes any size."""
    operands: str
    """One alternative, as it is written."""
    shape: OperandShape
    effect: tuple[Item, ...]
    condition: str
    form: Form

    def __str__(self) -> str:
        size = next((f".{size}" for size, mode in _MODES.items() if mode == self.mode), "")
        return f"{self.mnemonic}{size} {self.operands}".strip()


class Macro(NamedTuple):
    """A value, or statements, that rows share."""

    parameters: tuple[str, ...]
    body: tuple[Item, ...]


class InstructionTable:
    """The rows of instructions.md by mnemonic, its macros, and each CPU's features."""

    def __init__(self, forms: Iterable[Form]) -> None:
        self.rows: dict[str, list[InstructionRow]] = defaultdict(list)
        self.macros: dict[str, Macro] = {}
        self.cpus: dict[str, frozenset[str]] = {}
        for form in forms:
            self._define(form)
        every = frozenset[str]().union(*self.cpus.values())
        self._features = {cpu: {name: name in own for name in every} for cpu, own in self.cpus.items()}
        self.has = cache(self._has)

    def _define(self, form: Form) -> None:
        match form.code, form.ops:
            case "define_instruction", (str(names), str(operands), tuple(effect), str(condition)):
                for name in names.split():
                    for each in operands.split() or [""]:
                        row = InstructionRow(name, form.mode, each, _shape(each), effect, condition, form)
                        self.rows[name].append(row)
            case "define_macro", (str(name), tuple(parameters), *body):
                self.macros[name] = Macro(tuple(map(str, parameters)), tuple(body))
            case "define_features", (str(cpus), str(features)):
                for cpu in cpus.split():
                    self.cpus[cpu] = self.cpus.get(cpu, frozenset()) | {*features.split()}
            case _:
                raise form.error(f"cannot read this {form.code}", "the top of instructions.md has the forms")

    def features(self, cpu: str) -> Mapping[str, bool]:
        if cpu not in self.cpus:
            cause = f"the table of instructions has no CPU {cpu}"
            raise InputError(cause, hint=choices_for(cpu, [*self.cpus]))
        return self._features[cpu]

    def _has(self, condition: str, cpu: str) -> bool:
        return not condition or bool(_compiled(condition)(self.features(cpu)))

    def row_of(self, instruction: Instruction, cpu: str) -> InstructionRow | None:
        """The first row that fits."""
        features, mode = self.features(cpu), _MODES.get(instruction.size)
        punctuation, operands = flattened(instruction.operands)
        kinds = [kinds_of(operand, features) for operand in operands]
        for row in self.rows.get(instruction.mnemonic, ()):
            if (
                (row.mode in (VOID, mode) or not instruction.size)
                and (row.shape.punctuation, len(row.shape.kinds)) == (punctuation, len(kinds))
                and not any(map(frozenset.isdisjoint, row.shape.kinds, kinds))
                and self.has(row.condition, cpu)
            ):
                return row
        return None


_compiled = cache(compile_expression)


@cache
def _shape(text: str) -> OperandShape:
    kinds = [frozenset([word] if word in SPECIALS else word) for word in re.findall(r"[^,:{}]+", text)]
    return OperandShape(re.sub(r"[^,:{}]", "", text), tuple(kinds))


@cache
def table() -> InstructionTable:
    return InstructionTable(parsed("instructions", lambda: [*read_md(load(str(_PATH)))]))
