"""Linear forms: a value as a sum of multiples of other values, modulo the width of its mode."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from rtl.graph import Node
from rtl.modes import signed, size


class Form(NamedTuple):
    """`sum(coefficient * e-class) + offset`. In a form made by `combine`, equal sums are equal tuples."""

    terms: tuple[tuple[int, int], ...]
    offset: int = 0


def atom(eclass: int) -> Form:
    return Form(((eclass, 1),))


def over_operands(node: Node, constant: Callable[[int], int | None]) -> Form | None:
    """The e-node as a form over its own operands, or None if it is not linear."""
    match node.op, node.args:
        case "const_int", _:
            return Form((), node.data)
        case "plus", (a, b):
            return Form(((a, 1), (b, 1)))
        case "minus", (a, b):
            return Form(((a, 1), (b, -1)))
        case "neg", (a,):
            return Form(((a, -1),))
        case "not", (a,):
            return Form(((a, -1),), -1)
        case "ashift", (a, b) if (count := constant(b)) is not None:
            return Form(((a, 1 << (count & 63)),))
        case "mult", (a, b):
            for factor, other in ((b, a), (a, b)):
                if (scale := constant(factor)) is not None:
                    return Form(((other, scale),))
    return None


def combine(parts: Iterable[tuple[Form, int]], offset: int, mode: str) -> Form:
    """`sum(scale * form) + offset`."""
    total: dict[int, int] = {}
    for form, scale in parts:
        offset += form.offset * scale
        for eclass, coefficient in form.terms:
            total[eclass] = total.get(eclass, 0) + coefficient * scale
    terms = ((eclass, signed(coefficient, mode)) for eclass, coefficient in sorted(total.items()))
    return Form(tuple([term for term in terms if term[1]]), signed(offset, mode))


def may_overlap(here: Form, mode: str, there: Form, other_mode: str) -> bool:
    """Two accesses may, unless their addresses differ by a constant that clears both sizes."""
    return here.terms != there.terms or -size(mode) < signed(here.offset - there.offset, "SI") < size(
        other_mode
    )
