"""The values of an insn's attributes."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

from extract.gcc_md.definitions import listed, number, settings_by_name, text
from extract.gcc_md.grammar import inside
from extract.recog.backend import combine, run_c
from extract.recog.matcher import InsnMatch
from rtl import modes
from rtl.c import integers
from rtl.c.parse import CError, UnsupportedError
from rtl.md.forms import Form

Value: TypeAlias = int | str

_OPERATORS: dict[str, Callable[..., Any]] = {
    **{"plus": operator.add, "minus": operator.sub, "mult": operator.mul, "neg": operator.neg, "abs": abs},
    **{"div": integers.quotient, "mod": integers.remainder, "smin": min, "smax": max},
    **{"and": operator.and_, "ior": operator.or_, "xor": operator.xor, "not": operator.invert},
    "ashift": integers.shift_left,
    **{"ashiftrt": integers.shift_right, "lshiftrt": integers.shift_right},
    **{name: getattr(operator, name) for name in ("eq", "ne", "lt", "le", "gt", "ge")},
    "popcount": int.bit_count,
}
_UNSIGNED = {"udiv": "div", "umod": "mod", "umin": "smin", "umax": "smax", "lshiftrt": "ashiftrt"}
_UNSIGNED |= {f"{name}u": name for name in ("lt", "le", "gt", "ge")}


class Attributes:
    """Of one match in one alternative, which is None if it is not known."""

    def __init__(self, match: InsnMatch, alternative: int | None) -> None:
        self.match, self.alternative = match, alternative
        self._defined = match.backend.definitions.attributes
        self._settings = settings_by_name(match.definition.settings)
        self._values: dict[str, Value | CError] = {}

    def known(self) -> dict[str, Value | None]:
        """Every attribute. None where it depends on addresses, or on C that is not understood."""
        return {name: self.get(name) for name in (*self._defined, *self._settings)}

    def get(self, name: str) -> Value | None:
        try:
            return self.value(name)
        except CError:
            return None

    def is_enabled(self) -> bool:
        return "enabled" not in self._defined or self.get("enabled") not in (0, "no", "false")

    def lookup(self, name: str) -> Any:
        """The names through which C asks for these."""
        if name == "which_alternative":
            return self._alternative()
        if name.startswith("get_attr_"):
            return lambda insn: self.value(name.removeprefix("get_attr_"))
        raise KeyError(name)

    def value(self, name: str) -> Value:
        if name == "alternative":
            return self._alternative()
        if name not in self._values:
            self._values[name] = UnsupportedError(f"the attribute {name} depends on itself")
            try:
                self._values[name] = self._compute(name)
            except CError as error:
                self._values[name] = error
        value = self._values[name]
        if isinstance(value, CError):
            raise value
        return value

    def _alternative(self) -> int:
        if self.alternative is None:
            raise UnsupportedError("no alternative fits")
        return self.alternative

    def _compute(self, name: str) -> Value:
        setting, definition = self._settings.get(name), self._defined.get(name)
        value: Any = "*"
        if setting and setting.code == "set_attr":
            values = listed(text(setting, 1))
            value = values[self._alternative() if len(values) > 1 else 0]
        elif setting:
            value = self._evaluate(inside(setting)[1 if setting.code == "set" else self._alternative()])
        if value == "*":
            if definition is None:
                raise UnsupportedError(f"the attribute {name} is not defined")
            value = self._evaluate(definition.default)
        if definition and definition.values:
            if isinstance(value, int) and 0 <= value < len(definition.values):
                return definition.values[value]
            return str(value)
        return _number(value) if definition or str(value).isdecimal() else str(value)

    def _holds(self, test: Form) -> bool:
        match test.code:
            case "and" | "ior":
                return combine(inside(test), self._holds, test.code == "ior")
            case "not":
                return not self._holds(inside(test)[0])
        return bool(self._evaluate(test))

    def _evaluate(self, form: Form) -> Any:
        match form.code:
            case "const_int" | "const_string":
                return form.ops[0] if form.code == "const_int" else text(form, 0)
            case "symbol_ref" | "match_test":
                self.match.names = self.lookup
                return run_c(text(form, 0), self.match.variables())
            case "attr":
                return self.value(text(form, 0))
            case "eq_attr":
                wanted = text(form, 1).lstrip()
                return (str(self.value(text(form, 0))) in listed(wanted.removeprefix("!"))) != (
                    wanted[:1] == "!"
                )
            case "match_operand":
                x = self.match.operands.get(number(form))
                if x is None or (not text(form, 1) and form.mode not in (modes.VOID, x.mode)):
                    return False
                return self.match.backend.accepts(text(form, 1), x, form.mode)
            case "if_then_else" | "cond":
                *pairs, default = inside(form)
                chosen = (
                    value for test, value in zip(pairs[::2], pairs[1::2], strict=True) if self._holds(test)
                )
                return self._evaluate(next(chosen, default))
            case "const":
                return self._evaluate(inside(form)[0])
        code = _UNSIGNED.get(form.code, form.code)
        if code not in _OPERATORS:
            raise UnsupportedError(f"{form.code} has a value only in the middle of a compilation")
        values = [self._evaluate(part) for part in inside(form)]
        if code not in ("eq", "ne"):
            values = [
                _number(value) & (modes.mask("SI") if form.code in _UNSIGNED else -1) for value in values
            ]
        is_unary = code in ("neg", "abs", "not", "popcount")
        return _OPERATORS[code](*values) if is_unary else reduce(_OPERATORS[code], values)


def _number(value: object) -> int:
    try:
        return modes.signed(int(value if isinstance(value, int) else str(value)), "DI")
    except ValueError:
        raise UnsupportedError(f"{value} is not a number") from None
