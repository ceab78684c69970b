"""A description under one set of flags: its predicates, its constraints' tests, and the names in its C."""

from collections.abc import Callable
from typing import Any

from extract.gcc_md import m68k
from extract.gcc_md.definitions import Definitions, text
from extract.gcc_md.flags import Flags
from extract.gcc_md.grammar import inside
from extract.gcc_md.predicates import BUILT_IN, has_mode
from extract.recog import library
from rtl.c import statements
from rtl.c.parse import CError, UnsupportedError
from rtl.c.statements import Jump, Variables
from rtl.expr import Rtx
from rtl.md.forms import Form
from rtl.modes import VOID

MAX_CALLS = 40
"""Predicates that are being tested inside one another."""


def run_c(code: str, variables: Variables, is_expression: bool = True) -> Any:
    """The value of a condition, or what a body returns. Whatever stops it is a `CError`."""
    try:
        is_block = code.lstrip().startswith("{")
        return (statements.expression if is_expression and not is_block else statements.body)(code)(variables)
    except (KeyError, RecursionError, Jump) as error:
        raise UnsupportedError(f"`{' '.join(code.split())[:60]}` cannot be run here") from error


def combine(tests: list[Form], holds: Callable[[Form], object], settles: bool) -> bool:
    """`ior` if True settles it, else `and`. A test that is not understood matters only if none settles it."""
    doubt = None
    for test in tests:
        try:
            if bool(holds(test)) == settles:
                return settles
        except CError as error:
            doubt = doubt or error
    if doubt:
        raise doubt
    return not settles


class Backend:
    """A description as GCC would have built it. A test raises `CError` for C that is not understood."""

    def __init__(self, definitions: Definitions, flags: Flags) -> None:
        self.definitions, self.flags = definitions, flags
        self.reloaded = bool(flags["reload_completed"])
        self._names: dict[str, Any] = m68k.names(flags) | definitions.macros.constants | dict(flags)
        self._calls = 0

    def lookup(self, name: str) -> Any:
        if name not in self._names:
            self._names[name] = self._find(name)
        return self._names[name]

    def _find(self, name: str) -> Any:
        if name in BUILT_IN or name in self.definitions.predicates:
            return lambda x, mode: self.accepts(name, x, mode)
        if (letter := name.removeprefix("satisfies_constraint_")) in self.definitions.constraints:
            return lambda x: self.satisfies(letter, x)
        if name.startswith("defined_"):
            return int(name.removeprefix("defined_") in self.flags)
        for attribute, (_, values, _) in self.definitions.attributes.items():
            for value in values if name.startswith(attribute.upper()) else ():
                if name == f"{attribute}_{value}".upper():
                    return value
        return library.lookup(name)

    def accepts(self, predicate: str, x: Rtx, mode: str) -> bool:
        definition = self.definitions.predicates.get(predicate)
        if definition is None:
            if predicate and predicate not in BUILT_IN:
                raise UnsupportedError(f"the predicate {predicate} is not defined")
            return not predicate or BUILT_IN[predicate](x, mode, self.flags)
        if definition.code == "define_predicate" and not has_mode(x, mode):
            return False
        if not self._test(inside(definition)[0], x, mode):
            return False
        code = text(definition, 2)
        return not code.strip() or bool(self._run(code, x, mode, is_expression=False))

    def satisfies(self, constraint: str, x: Rtx) -> bool:
        """One that the description defines."""
        definition = self.definitions.constraints[constraint]
        if definition.code != "define_register_constraint":
            return self._test(inside(definition)[0], x, x.mode)
        x = x[0] if x.code == "subreg" else x
        if x.code not in ("reg", "scratch"):
            return False
        is_hard = x.code == "reg" and x.number in m68k.CLASSES["ALL_REGS"]
        try:
            name = run_c(text(definition, 1), Variables(self.lookup))
        except CError:
            if is_hard:
                raise
            return True
        return x.number in m68k.CLASSES.get(name, ()) if is_hard else bool(name != "NO_REGS")

    def _test(self, test: Form, x: Rtx, mode: str) -> bool:
        match test.code:
            case "match_code":
                for step in text(test, 1):
                    parts = [*x.children()]
                    index = int(step) if step.isdigit() else ord(step) - ord("a")
                    if index >= len(parts):
                        return False
                    x = parts[index]
                return x.code in text(test, 0).replace(",", " ").split()
            case "match_operand":
                return self.accepts(text(test, 1), x, mode if test.mode == VOID else test.mode)
            case "match_test":
                return bool(self._run(text(test, 0), x, mode))
            case "not":
                return not self._test(inside(test)[0], x, mode)
            case "if_then_else":
                condition, yes, no = inside(test)
                return self._test(yes if self._test(condition, x, mode) else no, x, mode)
        return combine(inside(test), lambda part: self._test(part, x, mode), test.code == "ior")

    def _run(self, code: str, x: Rtx, mode: str, is_expression: bool = True) -> Any:
        if self._calls >= MAX_CALLS:
            raise UnsupportedError(f"predicates call one another more than {MAX_CALLS} deep")
        self._calls += 1
        try:
            value = x.number if x.code == "const_int" else 0
            return run_c(code, Variables(self.lookup, op=x, mode=mode, ival=value), is_expression)
        finally:
            self._calls -= 1
