"""What a description in GCC's language defines."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

from extract.gcc_md.grammar import DEFINITIONS, inside, operands, unknown
from rtl.md.forms import Form
from rtl.md.macros import Macros
from rtl.modes import VOID

BINDING = ("match_operand", "match_scratch", "match_operator", "match_parallel")
REPEATING = ("match_dup", "match_op_dup", "match_par_dup")


def number(form: Form) -> int:
    """Of the operand that a `match_` form stands for."""
    assert isinstance(form.ops[0], int)
    return form.ops[0]


def text(form: Form, index: int) -> str:
    """A string operand, which is empty if it is left out."""
    return str(form.ops[index]) if index < len(form.ops) else ""


def predicate_of(form: Form) -> str:
    return "scratch_operand" if form.code == "match_scratch" else text(form, 1)


@cache
def listed(values: str) -> tuple[str, ...]:
    return tuple(value.strip() for value in values.split(","))


def settings_by_name(settings: Sequence[Form]) -> dict[str, Form]:
    return {text(inside(form)[0] if form.code == "set" else form, 0): form for form in settings}


def output_choices(output: str) -> list[str]:
    """The templates of an output: one for each alternative if it starts with `@`."""
    return [*filter(None, map(str.strip, output[1:].split("\n")))] if output.startswith("@") else [output]


@dataclass(frozen=True, eq=False)
class Definition:
    """An insn, expander, split or peephole."""

    form: Form
    given_name: str
    vector: tuple[Form, ...]
    condition: str
    output: str = ""
    settings: tuple[Form, ...] = ()
    replacement: tuple[Form, ...] = ()
    preparation: str = ""

    @cached_property
    def name(self) -> str:
        """GCC calls one without a name by its file and line."""
        return self.given_name.removeprefix("@") or f"*{os.path.basename(self.source)}"

    @cached_property
    def source(self) -> str:
        return self.form.place

    @cached_property
    def template(self) -> Form:
        """The vector as one insn."""
        if len(self.vector) == 1:
            return self.vector[0]
        return replace(self.form, code="parallel", mode=VOID, ops=(self.vector,))

    @cached_property
    def operands(self) -> Mapping[int, Form]:
        found = [form for part in self.vector for form in part.walk() if form.code in BINDING]
        return {number(form): form for form in reversed(found)}

    @cached_property
    def constraints(self) -> Mapping[int, list[str]]:
        """For each operand that has any, its constraint in each alternative."""
        places = {"match_operand": 2, "match_scratch": 1}
        written = {n: text(x, places[x.code]) for n, x in self.operands.items() if x.code in places}
        return {n: "".join(written[n].split()).split(",") for n in sorted(written) if written[n].strip()}

    @cached_property
    def alternatives(self) -> int:
        return max(map(len, self.constraints.values()), default=1)


class Attribute(NamedTuple):
    form: Form
    values: tuple[str, ...]
    """Empty for a number."""
    default: Form


@dataclass
class Definitions:
    """The forms of a description, sorted by kind. Their shapes are checked here, the rest in `checks.py`."""

    macros: Macros
    insns: list[Definition] = field(default_factory=list)
    expanders: list[Definition] = field(default_factory=list)
    splits: list[Definition] = field(default_factory=list)
    peepholes: list[Definition] = field(default_factory=list)
    predicates: dict[str, Form] = field(default_factory=dict)
    constraints: dict[str, Form] = field(default_factory=dict)
    attributes: dict[str, Attribute] = field(default_factory=dict)
    asm_settings: tuple[Form, ...] = ()
    others: list[Form] = field(default_factory=list)
    """What is only read: the description of scheduling, `define_cond_exec` and `define_subst`."""

    @cached_property
    def by_name(self) -> Mapping[str, Definition]:
        """The patterns that C can ask for. Read it only once all are added."""
        return {definition.name: definition for definition in (*self.insns, *self.expanders)}

    def add(self, form: Form) -> None:
        if form.code not in DEFINITIONS:
            raise unknown(form, "a construct of a machine description", DEFINITIONS)
        ops: Sequence[Any] = operands(form, DEFINITIONS[form.code])
        match form.code.removeprefix("define_"):
            case "insn":
                self.insns.append(Definition(form, *ops))
            case "insn_and_split" | "insn_and_rewrite":
                self._add_splitting(form, ops)
            case "expand":
                self.expanders.append(Definition(form, ops[0], ops[1], ops[2], "", ops[4], ops[1], ops[3]))
            case "split":
                self.splits.append(Definition(form, "", ops[0], ops[1], "", (), ops[2], ops[3]))
            case "peephole":
                self.peepholes.append(Definition(form, "", *ops))
            case "peephole2":
                self.peepholes.append(Definition(form, "", ops[0], ops[1], "", (), ops[2], ops[3]))
            case "predicate" | "special_predicate":
                _enter(self.predicates, ops[0], form, form)
            case "attr":
                values = listed(ops[1]) if ops[1].strip() else ()
                _enter(self.attributes, ops[0], Attribute(form, values, ops[2]), form)
            case "enum_attr":
                if ops[1] not in self.macros.enums:
                    raise form.error(f"no define_enum is called {ops[1]}")
                _enter(self.attributes, ops[0], Attribute(form, (*self.macros.enums[ops[1]],), ops[2]), form)
            case "asm_attributes":
                self.asm_settings = ops[0]
            case kind if kind.endswith("constraint"):
                _enter(self.constraints, ops[0], form, form)
            case _:
                self.others.append(form)

    def _add_splitting(self, form: Form, ops: Sequence[Any]) -> None:
        """A `define_insn_and_rewrite` has no new insns: it splits into its own template."""
        name, vector, condition, output, when, *new_insns, preparation, settings = ops
        insn = Definition(form, name, vector, condition, output, settings)
        if when.lstrip().startswith("&&"):
            when = f"({condition.strip() or 1}) && ({when.lstrip()[2:]})"
        replacement = new_insns[0] if new_insns else (insn.template,)
        self.insns.append(insn)
        self.splits.append(Definition(form, name, vector, when, "", (), replacement, preparation))


def _enter(table: dict[str, Any], name: str, value: object, form: Form) -> None:
    if not name:
        raise form.error(f"{form.code} needs a name")
    if name in table:
        raise form.error(f"{name} is already defined")
    table[str(name)] = value
