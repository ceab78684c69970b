"""What must hold between the parts of a description.

What GCC would refuse is an error. A name that C code outside the file may define is a warning.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from graphlib import CycleError, TopologicalSorter

from extract.gcc_md import grammar
from extract.gcc_md.definitions import (
    BINDING,
    REPEATING,
    Definition,
    Definitions,
    listed,
    number,
    output_choices,
    predicate_of,
    settings_by_name,
    text,
)
from extract.gcc_md.grammar import inside
from extract.gcc_md.letters import STANDARD, letters
from extract.gcc_md.predicates import BUILT_IN
from rtl.c import statements
from rtl.c.parse import CSyntaxError, UnsupportedError
from rtl.codes import CODES
from rtl.md.forms import Form
from rtl.spelling import suggestion

MAX_OPERANDS = 100
_UNIT_LISTS = ("exclusion_set", "presence_set", "absence_set", "final_presence_set", "final_absence_set")


def check(definitions: Definitions) -> list[str]:
    """Raise an `InputError` for the first error, or give the warnings."""
    checker = _Checker(definitions)
    checker.tests()
    checker.patterns()
    checker.scheduling()
    return [f"{form.place}: warning: {cause}" for cause, form in checker.warnings.items()]


def check_c(form: Form, code: str) -> None:
    """A condition must be an expression. C++ may be one, but is not understood."""
    try:
        if code.strip() and not code.lstrip().startswith("{"):
            statements.expression(code)
    except CSyntaxError as error:
        raise form.error(f"{error}, in `{' '.join(code.split())[:60]}`") from None
    except UnsupportedError:
        pass


class _Checker:
    def __init__(self, definitions: Definitions) -> None:
        self.all = definitions
        self.warnings: dict[str, Form] = {}
        self.has_subst = any(form.code == "define_subst" for form in definitions.others)

    def warn(self, form: Form, what: str, name: str, known: Iterable[str]) -> None:
        cause = f"the {what} {name[:60]} is not defined"
        if not any(said.startswith(cause) for said in self.warnings):
            self.warnings[f"{cause}; {suggestion(name, known)}".removesuffix("; ")] = form

    def predicate(self, form: Form) -> None:
        name = predicate_of(form)
        if name and name not in BUILT_IN and name not in self.all.predicates:
            self.warn(form, "predicate", name, [*BUILT_IN, *self.all.predicates])

    def tests(self) -> None:
        """Predicates, constraints and attributes."""
        for definition in (*self.all.predicates.values(), *self.all.constraints.values()):
            for root in inside(definition):
                grammar.check_expression(root, grammar.PREDICATE_TESTS, "a test of an operand")
                for form in root.walk():
                    self.test(form)
        for name, attribute in self.all.attributes.items():
            self.value(name, attribute.default)
        self.settings(self.all.asm_settings, 1)
        _refuse_cycles(self.all.predicates, ("match_operand",), 1)
        _refuse_cycles({name: x.form for name, x in self.all.attributes.items()}, ("eq_attr", "attr"), 0)

    def test(self, form: Form) -> None:
        match form.code:
            case "match_test":
                check_c(form, text(form, 0))
            case "match_operand":
                self.predicate(form)
            case "match_code":
                if not re.fullmatch(r"[0-9a-z]*", text(form, 1)):
                    raise form.error("the path of a match_code is made of digits and small letters")
                for code in listed(text(form, 0)):
                    if code not in CODES and code != "code_label":
                        raise form.error(f"{code[:60]!r} is not an RTL code", suggestion(code, CODES))
            case "eq_attr" if text(form, 0) != "alternative":
                self.values(form, text(form, 0), listed(text(form, 1).lstrip().removeprefix("!")))

    def values(self, form: Form, name: str, values: Iterable[str]) -> None:
        if name not in self.all.attributes:
            if not self.has_subst:  # A define_subst is switched on through an attribute of its own.
                self.warn(form, "attribute", name, self.all.attributes)
            return
        legal = self.all.attributes[name].values
        for value in values:
            if value != "*" and not (value in legal if legal else re.fullmatch(r"-?[0-9]{1,20}", value)):
                hint = suggestion(value, legal) or f"its values are {', '.join(legal)[:200] or 'numbers'}"
                if not (self.has_subst and "<" in value):
                    raise form.error(f"{value[:60]!r} is not a value of the attribute {name}", hint)

    def expression(self, root: Form) -> None:
        grammar.check_expression(root, grammar.ATTRIBUTE_EXPRESSIONS, "an attribute expression")
        for form in root.walk():
            self.test(form)

    def value(self, name: str, root: Form) -> None:
        self.expression(root)
        for form in _results(root):
            self.values(form, name, [text(form, 0)])

    def settings(self, settings: Sequence[Form], alternatives: int) -> None:
        for form in settings:
            grammar.check_setting(form)
            if form.code == "set" and (inside(form)[0].code != "attr" or len(inside(form)[0].ops) != 1):
                raise form.error('an attribute is set with (set (attr "name") value)')
        for name, form in settings_by_name(settings).items():
            given = len(listed(text(form, 1)) if form.code == "set_attr" else inside(form))
            if given != alternatives and form.code != "set" and (given != 1 or form.code != "set_attr"):
                raise form.error(f"{name} has {given} values for {_alternatives(alternatives)}")
            if form.code == "set_attr":
                self.values(form, name, listed(text(form, 1)))
            for value in inside(form)[form.code == "set" :]:
                self.value(name, value)

    def patterns(self) -> None:
        named: dict[str, Definition] = {}
        for definition in (*self.all.insns, *self.all.expanders, *self.all.splits, *self.all.peepholes):
            for part in (*definition.vector, *definition.replacement):
                grammar.check_template(part)
            check_c(definition.form, definition.condition)
            self.operands(definition)
            self.constraints(definition)
            self.settings(definition.settings, definition.alternatives)
            lines = len(output_choices(definition.output))
            if definition.output.startswith("@") and lines not in (1, definition.alternatives):
                cause = f"the output has {lines} lines for {_alternatives(definition.alternatives)}"
                raise definition.form.error(cause, "join the instructions of one alternative with \\;")
        for definition in (*self.all.insns, *self.all.expanders):
            first = named.setdefault(definition.name, definition)
            if (
                first is not definition
                and not definition.name.startswith("*")
                and first.source != definition.source
            ):
                self.warnings[f"{definition.name} is also defined at {first.source}"] = definition.form

    def operands(self, definition: Definition) -> None:
        kind, seen = definition.form.code, set[int]()
        if not definition.vector and kind != "define_expand":
            raise definition.form.error(f"the template of this {kind} is empty")
        for form in (form for part in definition.vector for form in part.walk()):
            if form.code in BINDING + REPEATING and not 0 <= number(form) < MAX_OPERANDS:
                raise form.error(f"operands are numbered from 0 to {MAX_OPERANDS - 1}")
            if form.code in BINDING:
                if number(form) in seen and kind != "define_expand":
                    hint = f"write (match_dup {number(form)}) to repeat it"
                    raise form.error(f"operand {number(form)} is defined twice", hint)
                seen.add(number(form))
                self.predicate(form)
            elif (
                form.code in REPEATING and kind != "define_expand" and number(form) not in definition.operands
            ):
                raise form.error(f"{form.code} {number(form)} repeats an operand that is not defined")
        missing = set(range(max(seen, default=0))) - seen
        if missing and kind.startswith("define_insn"):
            raise definition.form.error(f"operand {min(missing)} is missing", "number the operands from 0 on")
        for form in (form for part in definition.replacement for form in part.walk()):
            if form.code in REPEATING and number(form) not in seen and not definition.preparation.strip():
                raise form.error(f"nothing gives operand {number(form)} a value", "set it in the preparation")

    def constraints(self, definition: Definition) -> None:
        if not definition.output and not definition.form.code.startswith("define_insn"):
            return  # Only an insn's constraints are used.
        for operand, column in definition.constraints.items():
            form = definition.operands[operand]
            if len(column) != definition.alternatives:
                cause = f"operand {operand} has {_alternatives(len(column))}"
                raise form.error(f"{cause}, and another has {definition.alternatives}")
            for letter in (letter for choice in column for letter in letters(choice, self.all.constraints)):
                if letter.isdecimal():
                    if int(letter) == operand or int(letter) not in definition.operands:
                        raise form.error(f"operand {operand} cannot be tied to operand {letter}")
                elif letter not in STANDARD and letter not in self.all.constraints and not self.has_subst:
                    self.warn(form, "constraint", letter, ())

    def scheduling(self) -> None:
        """These have no meaning here, but their tests and the names that they use are checked."""
        defined: dict[str, set[str]] = {}
        for form in self.all.others:
            kind = "unit" if form.code.endswith(("cpu_unit", "define_reservation")) else form.code
            defined.setdefault(kind, set()).update(listed(text(form, 0)) if form.ops else ())
        units: dict[str, tuple[object, ...]] = {}
        for form in self.all.others:
            if form.code in ("define_delay", "define_function_unit", "define_insn_reservation"):
                for test in inside(form):
                    if test.code != "nil":
                        self.expression(test)
            if form.code == "define_delay" and len(inside(form)) % 3 != 1:
                raise form.error("each delay slot has three tests", "write (nil) where it cannot be annulled")
            if (
                form.code == "define_function_unit"
                and units.setdefault(text(form, 0), form.ops[1:3]) != form.ops[1:3]
            ):
                raise form.error(f"{form.ops[0]} had another multiplicity or simultaneity before")
            for kind, name in _names_used(form):
                if name not in defined.get(kind, ()):
                    what = kind.removeprefix("define_").replace("_", " ")
                    raise form.error(f"no {what} is called {name}", suggestion(name, defined.get(kind, ())))


def _alternatives(count: int) -> str:
    return f"{count} alternative{'s' * (count != 1)}"


def _results(form: Form) -> Iterator[Form]:
    """The strings that an attribute's expression may give."""
    parts = inside(form)
    if form.code == "const_string":
        yield form
    for part in {"if_then_else": parts[1:], "const": parts, "cond": parts[1::2] + parts[-1:]}.get(
        form.code, ()
    ):
        yield from _results(part)


def _names_used(form: Form) -> Iterator[tuple[str, str]]:
    if form.code.endswith("cpu_unit") and text(form, 1):
        yield "define_automaton", text(form, 1)
    elif form.code == "define_bypass":
        names = listed(f"{form.ops[1]},{form.ops[2]}")
        yield from (("define_insn_reservation", name) for name in names if re.fullmatch(r"\w+", name))
    elif form.code.endswith("reservation") or form.code in _UNIT_LISTS:
        units = f"{form.ops[-1]} {form.ops[0] if form.code in _UNIT_LISTS else ''}"
        used = re.findall(r"[^\s,|+()*]+", units)
        yield from (("unit", name) for name in used if name != "nothing" and not name.isdigit())


def _refuse_cycles(definitions: dict[str, Form], codes: Sequence[str], index: int) -> None:
    uses = {
        name: {text(x, index) for x in form.walk() if x.code in codes} for name, form in definitions.items()
    }
    try:
        TopologicalSorter(uses).prepare()
    except CycleError as error:
        cycle = error.args[1]
        raise definitions[cycle[0]].error(f"{cycle[0]} depends on itself: {', '.join(cycle)}") from None
