"""The shape of every construct of the language, and the check that a form has it."""

import re
from collections.abc import Iterable

from rtl import modes
from rtl.codes import CODES
from rtl.md.forms import Form, Item
from rtl.source import InputError
from rtl.spelling import mode_suggestion, suggestion

# Each word is an operand: "string", [vector], (form) or a bare number. From `?` on, they may be left out.
_SPLITTING = '"name" [template] "condition" "output" "split-condition"'
_CONSTRAINT = '"name" "description" (test)'
_UNITS = '"units" "patterns"'
DEFINITIONS = {
    "define_insn": '"name" [template] ? "condition" "output" [attributes]',
    "define_insn_and_split": f'{_SPLITTING} [new-insns] ? "preparation" [attributes]',
    "define_insn_and_rewrite": f'{_SPLITTING} ? "preparation" [attributes]',
    "define_expand": '"name" [template] ? "condition" "preparation" [attributes]',
    "define_split": '[template] "condition" [new-insns] ? "preparation"',
    "define_peephole": '[insns] ? "condition" "output" [attributes]',
    "define_peephole2": '[insns] "condition" [new-insns] ? "preparation"',
    "define_predicate": '"name" (test) ? "body"',
    "define_special_predicate": '"name" (test) ? "body"',
    "define_constraint": _CONSTRAINT,
    "define_memory_constraint": _CONSTRAINT,
    "define_special_memory_constraint": _CONSTRAINT,
    "define_relaxed_memory_constraint": _CONSTRAINT,
    "define_address_constraint": _CONSTRAINT,
    "define_register_constraint": '"name" "class" ? "description"',
    "define_attr": '"name" "values" (default)',
    "define_enum_attr": '"name" "enum" (default)',
    "define_asm_attributes": "? [attributes]",
    "define_delay": "(test) [slots]",
    "define_function_unit": '"name" multiplicity simultaneity (test) ready-delay issue-delay ? [conflicts]',
    "define_automaton": '"names"',
    "define_cpu_unit": '"names" ? "automaton"',
    "define_query_cpu_unit": '"names" ? "automaton"',
    "define_reservation": '"name" "units"',
    "define_insn_reservation": '"name" latency (test) "units"',
    "define_bypass": 'latency "from" "to" ? "guard"',
    "automata_option": '"option"',
    **dict.fromkeys(("exclusion_set", "presence_set", "absence_set"), _UNITS),
    **dict.fromkeys(("final_presence_set", "final_absence_set"), _UNITS),
    "define_cond_exec": '[test] ? "condition" "output" [attributes]',
    "define_subst": '"name" [template] "condition" [new-template]',
    "define_subst_attr": '"name" "subst" "without" "with"',
}
MATCHERS = {
    "match_operand": 'number ? "predicate" "constraint"',
    "match_scratch": 'number ? "constraint"',
    "match_dup": "number",
    "match_operator": 'number "predicate" [operands]',
    "match_op_dup": "number [operands]",
    "match_parallel": 'number "predicate" [elements]',
    "match_par_dup": "number [elements]",
    "address": "(operand)",
}
SETTINGS = {"set_attr": '"name" "values"', "set_attr_alternative": '"name" [values]', "set": "(attr) (value)"}
TESTS = {
    "match_operand": MATCHERS["match_operand"],
    "match_test": '"C"',
    "not": "(test)",
    "if_then_else": "(test) (then) (else)",
    "and": "",
    "ior": "",
}
PREDICATE_TESTS = TESTS | {"match_code": '"codes" ? "path"'}
_BINARY = "plus minus mult div udiv mod umod xor ashift lshiftrt ashiftrt smin smax umin umax"
ATTRIBUTE_EXPRESSIONS = TESTS | {
    **dict.fromkeys(f"{_BINARY} eq ne lt le gt ge ltu leu gtu geu".split(), "(left) (right)"),
    **dict.fromkeys(("neg", "abs", "const", "clz", "ctz", "popcount"), "(value)"),
    **dict.fromkeys(("const_string", "symbol_ref", "attr_flag"), '"text"'),
    "const_int": "number",
    "match_dup": "number",
    "pc": "?",
    "attr": '"name"',
    "eq_attr": '"name" "values"',
    "cond": "[tests-and-values] (default)",
}
_RTL_OPERANDS = {"e": "(expression)", "E": "[expressions]", "i": "number", "r": "number", "s": '"text"'}
_KINDS: dict[str, type] = {'"': str, "[": tuple, "(": Form}


def unknown(form: Form, what: str, choices: Iterable[str]) -> InputError:
    return form.error(f"{form.code[:60]} is not {what}", suggestion(form.code, choices))


def operands(form: Form, usage: str) -> list[Item]:
    """The operands of a form that has the shape `usage`, with those left out as empty strings or vectors."""
    required, _, optional = (part.split() for part in usage.partition("?"))
    words, hint = required + optional, f"write ({form.code} {usage.replace('? ', '')})".replace(" ?", "")
    if len(form.ops) > len(words):
        raise form.error(f"{form.code} takes at most {len(words)} operands, not {len(form.ops)}", hint)
    if len(form.ops) < len(required):
        raise form.error(f"this {form.code} lacks its {words[len(form.ops)]}", hint)
    found: list[Item] = []
    for index, word in enumerate(words):
        op = form.ops[index] if index < len(form.ops) else ""
        if word[0] == "[" and op == "" and index >= len(required):
            op = ()
        elif word[0] == '"' and isinstance(op, int):
            op = str(op)
        is_mixed = isinstance(op, tuple) and not all(isinstance(element, Form) for element in op)
        if is_mixed or not isinstance(op, _KINDS.get(word[0], int)):
            place = op if isinstance(op, Form) else form
            raise place.error(f"operand {index + 1} of {form.code} must be its {word}", hint)
        found.append(op)
    return found


def inside(form: Form) -> list[Form]:
    """The forms directly inside this one, those in vectors too."""
    items = (item for op in form.ops for item in (op if isinstance(op, tuple) else (op,)))
    return [item for item in items if isinstance(item, Form)]


def check_template(template: Form, more_codes: Iterable[str] = ()) -> None:
    """RTL with `match_` forms in it."""
    for form in template.walk():
        if not _may_be_mode(form.mode):
            hint = mode_suggestion(form.mode) or "an iterator must be defined before it is used"
            raise form.error(f"{form.mode[:60]} is neither a mode nor a mode iterator", hint)
        if form.code in MATCHERS:
            operands(form, MATCHERS[form.code])
        elif form.code in ("label_ref", "eh_return"):
            operands(form, "(label)" if form.code == "label_ref" else "?")
        elif form.code in ("unspec", "unspec_volatile"):
            if len(form.ops) != 2 or isinstance(form.ops[1], Form | tuple):
                raise form.error(f"{form.code} takes a vector and a number")
            operands(Form(form.code, "", "", form.ops[:1], form.source, form.offset), "[operands]")
        elif form.code in CODES:
            letters = CODES[form.code].format
            if set(letters) <= set(_RTL_OPERANDS):
                operands(form, " ".join(_RTL_OPERANDS[letter] for letter in letters))
        elif form.code not in more_codes:
            raise unknown(form, "an RTL code or a code iterator", [*CODES, *MATCHERS])


def _may_be_mode(name: str) -> bool:
    """A machine adds modes of its own: for condition codes, vectors, and partial or very wide integers."""
    return modes.is_mode(name) or bool(
        re.fullmatch(r"CC\w*|V\w*\d\w+|P?[A-Z][IFO]|P\d+[A-Z]I|V[A-Z][IF]", name)
    )


def check_expression(root: Form, shapes: dict[str, str], what: str) -> None:
    """The test of a predicate or constraint, or an attribute's expression."""
    for form in root.walk():
        if form.code not in shapes:
            raise unknown(form, what, shapes)
        operands(form, shapes[form.code] or "(test) " * max(len(form.ops), 1))
        if form.code == "cond" and len(inside(form)) % 2 == 0:
            raise form.error("the vector of a cond holds pairs of a test and a value")


def check_setting(form: Form) -> None:
    """A `set_attr`, or another way to set an attribute."""
    if form.code not in SETTINGS:
        raise unknown(form, "a way to set an attribute", SETTINGS)
    operands(form, SETTINGS[form.code])
