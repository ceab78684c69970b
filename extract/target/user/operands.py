"""The predicates, constraints and C of GCC's style, in the terms that the tiler has.

The tiler knows an operand only by its letter and, if it is constant, its value. So a predicate becomes the
letters that it leaves, and a test of the value.
"""

import re
from collections.abc import Iterator

from extract.gcc_md.definitions import Definitions, text
from extract.gcc_md.flags import flags_for
from extract.gcc_md.grammar import inside
from extract.gcc_md.letters import letters
from extract.gcc_md.predicates import BUILT_IN
from extract.target.timing import formula
from rtl.c.parse import CError
from rtl.expr import Rtx, const_int, reg
from rtl.md.forms import Form
from rtl.modes import VOID
from rtl.registers import FIRST_NEW_PSEUDO, STACK_POINTER
from rtl.spelling import suggestion

NUMBER = "n"
_REGISTER = reg("SI", FIRST_NEW_PSEUDO)
_EXAMPLES = {
    **dict.fromkeys("daz", _REGISTER),
    **dict.fromkeys("cC", Rtx("eq", VOID, (_REGISTER, const_int(0)))),
    "m": Rtx("mem", "SI", (_REGISTER,)),
    "<": Rtx("mem", "SI", (Rtx("pre_dec", "SI", (reg("SI", STACK_POINTER),)),)),
    "p": Rtx("plus", "SI", (_REGISTER, const_int(4))),
    "x": Rtx("mult", "SI", (_REGISTER, const_int(4))),
    "s": Rtx("symbol_ref", "SI", ("symbol",)),
    "l": Rtx("label_ref", "SI", (1,)),
    NUMBER: const_int(1),
}
"""An operand of each letter, on which a predicate is tried."""
_SAME = {"r": "da", "g": "damns", "i": "ns", "o": "m"}
_IMPLIED = {"address_operand": "p", "push_operand": "<", "comparison_operator": "C"}
_FLAGS = flags_for("68020", {})


def in_our_names(code: str, operand: str, value: str, is_number: str) -> str:
    """With `value` for `INTVAL` of `operand`, a regular expression, and `is_number` for `CONST_INT_P`."""
    argument = rf"\s*\(\s*{operand}\s*\)"
    code = re.sub(rf"\bINTVAL{argument}", value, re.sub(r"/\*.*?\*/", " ", code, flags=re.DOTALL))
    code = re.sub(rf"\bUINTVAL{argument}", f"((unsigned long) {value})", code)
    return re.sub(rf"\bCONST_INT_P{argument}|\bGET_CODE{argument}\s*==\s*CONST_INT\b", is_number, code)


class Letters:
    """A user's constraints hold for the user's patterns alone, so each test gets a new name in `tests`."""

    def __init__(self, defined: Definitions, tests: dict[str, str]) -> None:
        self._defined, self._tests = defined, tests

    def of(self, operand: Form, predicate: str, constraint: str) -> list[str]:
        """What one alternative allows. Without a constraint, that is all that the predicate does."""
        written = letters(constraint, self._defined.constraints) or (_IMPLIED.get(predicate, "g"),)
        found = []
        for letter, test in (each for name in written for each in self._spelled_out(operand, name)):
            narrower = "1" if letter.isdecimal() else self._predicate(operand, predicate, letter)
            if _may_hold(operand, letter, narrower):
                is_tested = letter == NUMBER and narrower != "1"
                found.append(self._named(f"({test}) && ({narrower})" if is_tested else test) or letter)
        if not found:
            raise operand.error(f'{predicate or "nothing"} accepts no operand that "{constraint}" allows')
        return list(dict.fromkeys(found))

    def number(self, value: int) -> str:
        return self._named(f"ival == {value}")

    def _named(self, test: str) -> str:
        if test == "1":
            return ""
        name = next((name for name, old in self._tests.items() if old == test), f"{{{len(self._tests)}}}")
        self._tests[name] = test
        return name

    def _spelled_out(self, operand: Form, letter: str) -> Iterator[tuple[str, str]]:
        """Each of our letters that it stands for, with the test of its value."""
        definition = self._defined.constraints.get(letter)
        if definition and definition.code == "define_register_constraint":
            banks = {"DATA_REGS": "d", "ADDR_REGS": "a", "GENERAL_REGS": "da"}
            if text(definition, 1).strip() not in banks:
                raise definition.error(f"the class of a pattern's registers is one of {', '.join(banks)}")
            yield from ((bank, "1") for bank in banks[text(definition, 1).strip()])
        elif definition:
            (test,) = inside(definition)
            says_codes = any(form.code in ("match_code", "match_operand") for form in test.walk())
            for each in "mns" if says_codes or "_memory_" in definition.code else NUMBER:
                if _may_hold(definition, each, code := self._test(test, each)):
                    yield each, code if each == NUMBER else "1"
        elif letter in self._tests:
            yield NUMBER, self._tests[letter]
        elif letter.isdecimal() or letter in _EXAMPLES or letter in _SAME:
            yield from ((each, "1") for each in _SAME.get(letter, [letter]))
        else:
            known = sorted(
                {*_EXAMPLES, *_SAME, *self._defined.constraints, *filter(str.isalpha, self._tests)}
            )
            raise operand.error(f"the constraint {letter} is not defined", f"choose from {' '.join(known)}")

    def _predicate(self, use: Form, name: str, letter: str) -> str:
        definition = self._defined.predicates.get(name)
        if definition and text(definition, 2).strip():
            raise definition.error("a predicate with a body cannot choose instructions", "use match_test")
        if definition:
            return self._test(inside(definition)[0], letter)
        if name and name not in BUILT_IN:
            hint = suggestion(name, [*BUILT_IN, *self._defined.predicates])
            raise use.error(f"the predicate {name[:60]} is not defined", hint)
        return str(int(not name or BUILT_IN[name](_EXAMPLES[letter], VOID, _FLAGS)))

    def _test(self, test: Form, letter: str) -> str:
        code = _EXAMPLES[letter].code
        parts = [f"({self._test(part, letter)})" for part in inside(test)]
        match test.code:
            case "match_code" if not text(test, 1):
                return str(int(code in text(test, 0).replace(",", " ").split()))
            case "match_operand":
                return self._predicate(test, text(test, 1), letter)
            case "match_test":
                written = in_our_names(text(test, 0), "op", "ival", str(int(letter == NUMBER)))
                return re.sub(
                    r"\b(REG|MEM)_P\s*\(\s*op\s*\)", lambda m: str(int(m[1].lower() == code)), written
                )
            case "not":
                return f"!{parts[0]}"
            case "if_then_else":
                return "{} ? {} : {}".format(*parts)
            case "and" | "ior":
                return (" && " if test.code == "and" else " || ").join(parts)
        raise test.error("a test of the inside of an operand cannot choose instructions")


def _may_hold(form: Form, letter: str, test: str) -> bool:
    """The test of a number is run later, on its value. Any other must be settled by the letter alone."""
    try:
        return bool(formula(test)({}))
    except CError as error:
        if letter == NUMBER:
            return True
        hint = "of an operand that is not a number, only the code can be tested"
        raise form.error(
            f"cannot tell whether it accepts a {_EXAMPLES[letter].code}: {error}", hint
        ) from None
