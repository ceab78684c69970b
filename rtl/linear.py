"""Linear forms: a value as a sum of multiples of other values, modulo the width of its mode."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from rtl.graph import Node
from rtl.modes import signed, size

OPERATORS = frozenset({"const_int", "plus", "minus", "neg", "not", "ashift", "mult"})


class LinearForm(NamedTuple):
    """`sum(coefficient * e-class) + offset`. In a form made by `combine`, equal sums are equal tuples."""

    terms: tuple[tuple[int, int], ...]
    offset: int = 0


def atom(eclass: int) -> LinearForm:
    return LinearForm(((eclass, 1),))


def over_operands(node: Node, constant: Callable[[int], int | None]) -> LinearForm | None:
    """The e-node as a form over its own operands, or None if it is not linear."""
    if node.op not in OPERATORS:
        return None
    match node.op, node.args:
        case "const_int", _:
            return LinearForm((), node.data)
        case "plus", (a, b):
            return LinearForm(((a, 1), (b, 1)))
        case "minus", (a, b):
            return LinearForm(((a, 1), (b, -1)))
        case "neg", (a,):
            return LinearForm(((a, -1),))
        case "not", (a,):
            return LinearForm(((a, -1),), -1)
        case "ashift", (a, b) if (count := constant(b)) is not None:
            return LinearForm(((a, 1 << (count & 63)),))
        case "mult", (a, b):
            for factor, other in ((b, a), (a, b)):
                if (scale := constant(factor)) is not None:
                    return LinearForm(((other, scale),))
    return None


def combine(parts: Iterable[tuple[LinearForm, int]], offset: int, mode: str) -> LinearForm:
    """`sum(scale * form) + offset`."""
    total: dict[int, int] = {}
    for form, scale in parts:
        offset += form.offset * scale
        for eclass, coefficient in form.terms:
            total[eclass] = total.get(eclass, 0) + coefficient * scale
    terms = [(eclass, k) for eclass in sorted(total) if (k := signed(total[eclass], mode))]
    return LinearForm(tuple(terms), signed(offset, mode))


def may_overlap(here: LinearForm, mode: str, there: LinearForm, other_mode: str) -> bool:
    """Two accesses may, unless their addresses differ by a constant that clears both sizes."""
    distance = signed(here.offset - there.offset, "SI")
    return here.terms != there.terms or -size(mode) < distance < size(other_mode)
