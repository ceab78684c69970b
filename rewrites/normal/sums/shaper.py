"""Adds the shapes of each whole sum and chain to an e-graph."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, reduce

from rewrites.interface import Graph
from rewrites.normal.analysis import LINEAR, GraphAnalysis
from rewrites.normal.sums import shapes
from rewrites.normal.sums.sharing import needed_sums, over_needed
from rewrites.pd.rule import RulePattern
from rtl import linear
from rtl.graph import Node
from rtl.program import Repertoire, repertoire_of


@cache
def _is_linear(pattern: RulePattern) -> bool:
    if pattern.op in ("mult", "ashift") and not any(arg.op == "const_int" for arg in pattern.args):
        return False
    linear_op = pattern.op in (None, "const_int", "plus", "minus", "neg", "not", "mult", "ashift")
    return linear_op and all(map(_is_linear, pattern.args))


def adds_partial_sums(graph: Graph, pattern: RulePattern, nodes: Sequence[Node]) -> bool:
    """Whether a rule's new e-nodes only regroup a sum, with a partial sum that no e-class has yet.

    The engine takes those back: terms that cancel would breed partial sums without end.
    """
    operators = [node for node in nodes if node.args]
    is_sum = len(operators) > 1 and all(linear.over_operands(node, graph.value) for node in operators)
    return is_sum and _is_linear(pattern)


class Shaper:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.settled: list[Node] = []
        """The e-nodes of the shapes that the last run asked for."""
        self._shaped: dict[tuple[object, ...], tuple[int, list[Node]]] = {}

    def shapes(self, analysis: GraphAnalysis, is_full: Callable[[], bool]) -> Iterator[tuple[str, int, int]]:
        """Each e-class that is used whole with its new shape, after the name of their normal form."""
        self.settled, without = [], self.graph.segment.without
        has_pairs = (
            repertoire_of(self.graph.segment.block) is not Repertoire.CPU
        )  # Else only halves are tiled.
        needed = {} if has_pairs else needed_sums(analysis)
        for eclass in analysis.used_whole():
            if is_full():
                break
            if not has_pairs and self.graph.mode(eclass) == "DI":
                continue
            if (form := analysis.forms[eclass]) != linear.atom(eclass):
                mode = self.graph.mode(eclass)
                for each in (form, *over_needed(eclass, needed, analysis)) if LINEAR not in without else ():
                    yield LINEAR, eclass, self._shape_sum(analysis, each, mode)
            elif (chain := analysis.chains.get(eclass)) and (name := f"{chain[0]} chain") not in without:
                yield name, eclass, self._shape_chain(analysis, eclass, *chain)

    def _shape_sum(self, analysis: GraphAnalysis, form: linear.LinearForm, mode: str) -> int:
        graph = self.graph
        graph.cause = LINEAR
        terms = sorted(form.terms, key=lambda term: analysis.ranks[term[0]])
        key = (mode, form.offset, *terms)
        if key not in self._shaped:
            pointers = set(map(graph.find, graph.bases))
            bases = tuple(n for n, (atom, _) in enumerate(terms) if atom in pointers)
            made, nodes = [atom for atom, _ in terms], []
            plan = shapes.plan((*(coefficient for _, coefficient in terms), form.offset), bases, mode)
            for slot, op, operands, constant in plan.steps:
                args = [made[operand] for operand in operands]
                if constant is not None:
                    args.insert(
                        0 if op == "minus" else 1, graph.constant(shapes.constant_mode(op, mode), constant)
                    )
                nodes.append(Node(op, mode, tuple(args)))
                new = args[0] if op == "const_int" else graph.add(nodes[-1])
                if slot == len(made):
                    made.append(new)
                graph.union(made[slot], new)
            self._shaped[key] = (made[plan.result], nodes)
        self.settled += self._shaped[key][1]
        return self._shaped[key][0]

    def _shape_chain(self, analysis: GraphAnalysis, eclass: int, op: str, operands: tuple[int, ...]) -> int:
        """Chained to the left, with the constants folded into one, outermost."""
        graph, mode = self.graph, self.graph.mode(eclass)
        graph.cause = f"{op} chain"

        def link(a: int, b: int) -> int:
            self.settled.append(Node(op, mode, (a, b)))
            return graph.node(op, mode, a, b)

        constants = [a for a in operands if graph.value(a) is not None]
        others = sorted((a for a in operands if a not in constants), key=analysis.ranks.__getitem__)
        parts = [*others, reduce(link, constants)] if constants else others
        return reduce(link, parts) if parts else graph.constant(mode, 0)
