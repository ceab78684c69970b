"""Terms over numbered variables, apart from any e-graph, so that what is found for one can be remembered."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rewrites.interface import Graph
from rtl.graph import Node
from rtl.modes import signed


class UndecidedError(Exception):
    """A question about a term would take too much work, or depends on bits that RTL leaves unknown."""


class Term(NamedTuple):
    """An expression tree with a mode on every node. A `leaf` is the variable that `data` numbers."""

    op: str
    mode: str
    args: tuple["Term", ...] = ()
    data: int = 0

    def parts(self) -> Iterator["Term"]:
        yield self
        for arg in self.args:
            yield from arg.parts()

    def size(self) -> int:
        """Its operators. A low part takes no instruction, and does not count."""
        return sum([arg.size() for arg in self.args]) + (bool(self.args) and self.op != "truncate")

    def added(self, graph: Graph, variables: Sequence[int]) -> int:
        """Its e-class, where each variable stands for one."""
        if self.op == "leaf":
            return variables[self.data]
        return graph.add(
            Node(self.op, self.mode, tuple([x.added(graph, variables) for x in self.args]), self.data)
        )


def constant(mode: str, value: int) -> Term:
    return Term("const_int", mode, (), signed(value, mode))


def applied(op: str, a: Term, b: Term | int | None = None) -> Term:
    """An operator in the mode of its first operand."""
    return Term(op, a.mode, (a,) if b is None else (a, constant(a.mode, b) if isinstance(b, int) else b))


def shifted(op: str, a: Term, count: int) -> Term:
    return Term(op, a.mode, (a, constant("SI", count)))


def renumbered(term: Term, order: list[int]) -> Term:
    """With variables numbered as they come. `order` gets their old numbers."""
    if term.op == "leaf":
        order += [term.data] * (term.data not in order)
        return Term("leaf", term.mode, (), order.index(term.data))
    return Term(term.op, term.mode, tuple([renumbered(arg, order) for arg in term.args]), term.data)


def with_operand(term: Term, index: int, operand: Term) -> Term:
    return term._replace(args=(*term.args[:index], operand, *term.args[index + 1 :]))
