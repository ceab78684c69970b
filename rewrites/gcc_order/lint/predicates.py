"""The RTL codes that the predicates of a machine description may accept."""

from collections.abc import Iterable
from typing import TypeAlias

from rtl.md.forms import Form, Item
from rtl.operators import COMPARISONS

Codes: TypeAlias = frozenset[str] | None
"""None where any code may do."""

_REGISTER = frozenset({"reg", "subreg"})
_MEMORY = frozenset({"mem", "subreg"})
_IMMEDIATE = frozenset({"const_int", "const_double", "const", "symbol_ref", "label_ref"})
_BUILT_IN: dict[str, Codes] = {
    "register_operand": _REGISTER,
    "pmode_register_operand": _REGISTER,
    "scratch_operand": _REGISTER,
    "memory_operand": _MEMORY,
    "indirect_operand": _MEMORY,
    "push_operand": frozenset({"mem"}),
    "pop_operand": frozenset({"mem"}),
    "nonimmediate_operand": _REGISTER | _MEMORY,
    "const_int_operand": frozenset({"const_int"}),
    "const_scalar_int_operand": frozenset({"const_int"}),
    "const_double_operand": frozenset({"const_double"}),
    "immediate_operand": _IMMEDIATE,
    "nonmemory_operand": _REGISTER | _IMMEDIATE,
    "general_operand": _REGISTER | _MEMORY | _IMMEDIATE,
    "comparison_operator": COMPARISONS,
    "ordered_comparison_operator": COMPARISONS,
}


def predicates(forms: Iterable[Form]) -> dict[str, Codes]:
    """By name. C code can only narrow what a predicate accepts, so it is not read."""
    known = dict(_BUILT_IN)
    for form in forms:
        match form:
            case Form(code="define_predicate" | "define_special_predicate", ops=(str(name), test, *_)):
                known[name] = _accepted(test, known)
    return known


def _accepted(test: Item, known: dict[str, Codes]) -> Codes:
    match test:
        case Form(code="match_code", ops=(str(names),) | (str(names), "")):
            return frozenset(code.strip() for code in names.split(","))
        case Form(code="match_operand", ops=(_, str(name), *_)):
            return known.get(name)
        case Form(code="and", ops=(*parts,)):
            limits = [codes for part in parts if (codes := _accepted(part, known)) is not None]
            return frozenset.intersection(*limits) if limits else None
        case Form(code="ior", ops=(*parts,)) | Form(code="if_then_else", ops=(_, *parts)):
            choices = [codes for part in parts if (codes := _accepted(part, known)) is not None]
            return frozenset().union(*choices) if len(choices) == len(parts) else None
    return None
