"""Reads truth tables from an e-graph, joins the values that have the same, and spells each anew.

A table is one number: a word for each of the 8 rows, with the result at every bit position. So an operator
on tables is that operator on numbers.
"""

from collections.abc import Container, Iterator, Sequence
from functools import cache, lru_cache
from itertools import combinations, product
from typing import NamedTuple

from rewrites.normal.analysis import GraphAnalysis
from rewrites.normal.cones import Cones
from rewrites.normal.logic.shortest import OPERATORS, VARIABLES, Column, shortest
from rewrites.normal.logic.sums import summed
from rtl.graph import Node
from rtl.modes import INT_BITS, mask

_ROWS = 8
_LOGIC = frozenset({*OPERATORS, "not"})
_SUMS = frozenset({"plus", "minus"})
_KEPT = 4  # Cuts of one e-class.
_FEWEST = 2
_SUM_DEPTH = 3


class _Cut(NamedTuple):
    variables: frozenset[int]
    cone: frozenset[int]


@cache
def _in_rows(function: int, width: int) -> int:
    """The lowest position of the rows in which the function holds."""
    return sum(1 << row * width for row in range(_ROWS) if function >> row & 1)


@lru_cache(1 << 12)
def _columns(table: int, possible: int, width: int) -> tuple[Column, ...]:
    def column(rows: int, position: int) -> int:
        return sum([(rows >> row * width + position & 1) << row for row in range(_ROWS)])

    return tuple([(column(table, n), column(possible, n)) for n in range(width)])


def truth_tables(analysis: GraphAnalysis) -> Iterator[tuple[int, int]]:
    cones = analysis.cones
    tables, first = _Tables(cones, analysis.linear), dict[object, int]()
    for eclass, node in cones.nodes.items():
        for cut in tables.cuts.get(eclass, ()):
            if (found := tables.read(node, cut)) is None:
                if node.op not in _LOGIC and len(cut.cone) > len(cut.variables) > 1:
                    yield from (
                        (eclass, x)
                        for x in summed(analysis, eclass, sorted(cut.variables), len(cut.cone) - 1)
                    )
                continue
            if (same := first.setdefault((cut.variables, found), eclass)) != eclass:
                yield eclass, same
            if len(cut.cone) >= _FEWEST:
                yield from ((eclass, x) for x in tables.spelled(node.mode, cut, *found, tables.repeats(cut)))
    for eclass, operands in cones.chains() if len(tables.cuts) > _FEWEST else ():
        yield from ((eclass, x) for x in tables.regrouped(eclass, operands))


class _Tables:
    def __init__(self, cones: Cones, linear: Container[Node]) -> None:
        self.cones, self.graph, self.linear = cones, cones.graph, linear
        self.cuts: dict[int, list[_Cut]] = {}
        for eclass, node in cones.nodes.items():
            if node.op in _LOGIC or (node in linear and any(arg in self.cuts for arg in node.args)):
                self.cuts[eclass] = self._cuts(eclass, node.args)

    def _cuts(self, top: int, operands: Sequence[int], depth: int = _SUM_DEPTH) -> list[_Cut]:
        """The largest cones over at most three variables. A sum beside logic is taken apart too."""

        def below(x: int) -> list[_Cut]:
            nodes = self.cones.nodes
            is_sum = depth and nodes[x].args and nodes[x] in self.linear and nodes[top].op in _SUMS
            return self.cuts.get(x) or (self._cuts(x, nodes[x].args, depth - 1) if is_sum else [])

        choices = [
            [*below(x), _Cut(frozenset([x] if self.graph.value(x) is None else []), frozenset())]
            for x in operands
        ]
        found = {}
        for parts in product(*choices):
            variables = frozenset[int]().union(*[part.variables for part in parts])
            cone = frozenset([top]).union(*[part.cone for part in parts])
            if len(variables) <= len(VARIABLES) and variables.isdisjoint(cone):
                found[_Cut(variables, cone)] = len(variables) - len(cone)
        return sorted(found, key=found.__getitem__)[:_KEPT]

    def read(self, top: Node, cut: _Cut) -> tuple[int, int] | None:
        """The table, and where it counts: known bits rule out some rows. None if a sum carries."""
        width, ones = INT_BITS[top.mode], mask(top.mode)
        rows = _in_rows(0xFF, width)
        possible, known = rows * ones, dict[int, int | None]()
        for variable, function in zip(sorted(cut.variables), VARIABLES, strict=False):
            facts, table = self.graph.facts(variable), _in_rows(function, width) * ones
            possible &= ~(table & rows * facts.zeros) & ~(~table & rows * facts.ones)
            known[variable] = table

        def of(eclass: int) -> int | None:
            if eclass not in known:
                node = self.cones.nodes[eclass]
                known[eclass] = computed(node) if node.args else rows * (node.data & ones)
            return known[eclass]

        def computed(node: Node) -> int | None:
            a, b = of(node.args[0]), of(node.args[-1])
            if a is None or b is None or node.op not in _LOGIC | _SUMS:
                return None
            if node.op in _SUMS:  # What leaves the top position is lost anyway.
                carries = (a if node.op == "plus" else ~a) & b & possible & rows * (ones >> 1)
                return None if carries else a ^ b
            return a ^ rows * ones if node.op == "not" else int(OPERATORS[node.op](a, b))

        result = computed(top)
        return None if result is None else (result & possible, possible)

    def repeats(self, cut: _Cut) -> bool:
        """Whether it repeats a variable, or masks two. Then another term of its size may need fewer moves."""
        leaves = [arg for x in cut.cone for arg in self.cones.nodes[x].args if arg not in cut.cone]
        uses = sum(leaf in cut.variables for leaf in leaves)
        return uses > len(cut.variables) or min(uses, len(leaves) - uses) > 1

    def spelled(
        self, mode: str, cut: _Cut, table: int, possible: int, or_as_many: bool = False
    ) -> Iterator[int]:
        """With fewer operators than the cut has."""
        columns, variables = _columns(table, possible, INT_BITS[mode]), sorted(cut.variables)
        if all(function in (0, rows) for function, rows in columns):
            yield self.graph.constant(mode, sum(bool(f) << n for n, (f, _) in enumerate(columns)))
        elif len(cut.cone) >= len(variables):  # Else each variable stands once, and no operator is spare.
            for term in shortest(columns, len(variables), mode, len(cut.cone) - 1 + or_as_many):
                yield term.added(self.graph, variables)

    def regrouped(self, eclass: int, operands: Sequence[int]) -> Iterator[int]:
        """A chain, with two operands that share a variable joined first, if that is shorter."""
        node = self.cones.nodes[eclass]
        names = [{x}.union(*[cut.variables for cut in self.cuts.get(x, ())]) for x in operands]
        for i, j in combinations(range(len(operands)), 2):
            pair = node._replace(args=(operands[i], operands[j]))
            for cut in self._cuts(eclass, pair.args)[:1] if names[i] & names[j] else ():
                if found := self.read(pair, cut):
                    for shorter in self.spelled(node.mode, cut, *found):
                        rest = [x for n, x in enumerate(operands) if n not in (i, j)]
                        yield self.cones.chained(eclass, [*rest, shorter])
                        return
