"""Normal forms in place of associativity, which would make an e-class for every subset of a sum.

Sums are joined by their linear forms, and chains of the other associative operators by their sets of
operands. Where a whole sum or chain is used, a few shapes of it are added that do not depend on its spelling.
"""

import heapq
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache, reduce

from rewrites import shapes
from rewrites.graph import Graph
from rewrites.memory import narrow_loads
from rewrites.rule import Pattern
from rtl import linear
from rtl.graph import FrozenGraph, Node
from rtl.linear import Form
from rtl.operators import ASSOCIATIVE

_LINEAR = "linear form"
_CHAINS = ASSOCIATIVE - {"plus"}
_LONGEST_PRODUCT = 32  # Repeated squaring doubles the number of factors at each step.

_Rank = tuple[int, int]
"""The size of an e-class's smallest term, then its register number or a digest of the term."""


@cache
def matches_sums_alone(pattern: Pattern) -> bool:
    if pattern.op in ("mult", "ashift") and not any(arg.op == "const_int" for arg in pattern.args):
        return False
    linear_op = pattern.op in (None, "const_int", "plus", "minus", "neg", "not", "mult", "ashift")
    return linear_op and all(map(matches_sums_alone, pattern.args))


def adds_partial_sums(graph: Graph, nodes: Sequence[Node]) -> bool:
    """Whether the new e-nodes of a rewritten sum only respell it, with a part that no e-class has yet.

    The shapes choose which parts exist. Left to rules, terms that cancel would breed them without end.
    """
    operators = [node for node in nodes if node.args]
    return len(operators) > 1 and all(linear.over_operands(node, graph.value) for node in operators)


class Normalizer:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.settled: list[Node] = []
        """The e-nodes of the shapes that the last run asked for."""
        self._surveyed: object = None
        self._shaped: dict[tuple[object, ...], tuple[int, list[Node]]] = {}

    def run(self, is_full: Callable[[], bool]) -> None:
        graph = self.graph
        graph.rebuild()
        if graph.classes is self._surveyed:
            return
        self._surveyed = graph.classes
        survey = _Survey(graph)
        equal = [*survey.equal_classes(), *(("narrow load", *pair) for pair in narrow_loads(graph))]
        self.settled = []
        for eclass in survey.used_whole():
            if is_full():
                break
            if survey.forms[eclass] != linear.atom(eclass):
                equal.append((_LINEAR, eclass, self._shape_sum(survey, eclass)))
            elif chain := survey.chains.get(eclass):
                equal.append((f"{chain[0]} chain", eclass, self._shape_chain(survey, eclass, *chain)))
        for cause, a, b in equal:
            graph.cause = cause
            graph.union(a, b)
        graph.rebuild()

    def _shape_sum(self, survey: "_Survey", eclass: int) -> int:
        graph, form = self.graph, survey.forms[eclass]
        mode, graph.cause = graph.mode(eclass), _LINEAR
        terms = sorted(form.terms, key=lambda term: survey.ranks[term[0]])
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

    def _shape_chain(self, survey: "_Survey", eclass: int, op: str, operands: tuple[int, ...]) -> int:
        """Chained to the left, with the constants folded into one, outermost."""
        graph, mode = self.graph, self.graph.mode(eclass)
        graph.cause = f"{op} chain"

        def link(a: int, b: int) -> int:
            self.settled.append(Node(op, mode, (a, b)))
            return graph.node(op, mode, a, b)

        constants = [a for a in operands if graph.value(a) is not None]
        others = sorted((a for a in operands if a not in constants), key=survey.ranks.__getitem__)
        parts = [*others, reduce(link, constants)] if constants else others
        return reduce(link, parts) if parts else graph.constant(mode, 0)

    def freeze(self) -> FrozenGraph:
        graph = self.graph
        graph.rebuild()
        settled = set(map(graph.canonical, self.settled))
        return graph.freeze(
            node
            for nodes in graph.classes.values()
            for node in nodes
            if node.args and node not in settled and linear.over_operands(node, graph.value)
        )


class _Survey:
    """The normal forms of a graph as it stands."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.classes = graph.classes
        self.users: dict[int, list[tuple[int, Node]]] = defaultdict(list)
        self.linear: dict[Node, Form] = {}
        for eclass, nodes in self.classes.items():
            for node in nodes:
                for arg in set(node.args):
                    self.users[arg].append((eclass, node))
                if own := linear.over_operands(node, graph.value):
                    self.linear[node] = own
        self.ranks: dict[int, _Rank] = {}
        """In rising order."""
        self.chains: dict[int, tuple[str, tuple[int, ...]]] = {}
        self.forms: dict[int, Form] = {}
        self._rank()
        self._expand()

    def _rank(self) -> None:
        heap = [(_rank_of(n, []), c, n) for c, nodes in self.classes.items() for n in nodes if not n.args]
        heapq.heapify(heap)
        ranks = self.ranks
        while heap:
            rank, eclass, smallest = heapq.heappop(heap)
            if eclass in ranks:
                continue
            ranks[eclass] = rank
            if smallest.op in _CHAINS:
                self.chains[eclass] = self._flatten(smallest)
            for user, node in self.users[eclass]:
                if user not in ranks and all(a in ranks for a in node.args):
                    heapq.heappush(heap, (_rank_of(node, [ranks[a] for a in node.args]), user, node))

    def _flatten(self, node: Node) -> tuple[str, tuple[int, ...]]:
        operands: Counter[int] = Counter()
        for arg in node.args:
            op, inner = self.chains.get(arg, ("", ()))
            fits = op == node.op and (op != "mult" or len(inner) < _LONGEST_PRODUCT)
            operands.update(inner if fits else (arg,))
        if node.op == "mult":
            return node.op, tuple(sorted(operands.elements()))
        return node.op, tuple(sorted(a for a, n in operands.items() if node.op != "xor" or n % 2))

    def _form_of(self, node: Node) -> Form:
        own = self.linear[node]
        return linear.combine(((self.forms[a], scale) for a, scale in own.terms), own.offset, node.mode)

    def _expand(self) -> None:
        """Expand every e-class that can be. Where some are sums of each other, the smallest is an atom."""
        forms = self.forms

        def define(eclass: int, form: Form) -> None:
            forms[eclass] = form
            work = [eclass]
            for done in work:
                for user, node in self.users[done]:
                    if user not in forms and node in self.linear and all(a in forms for a in node.args):
                        forms[user] = self._form_of(node)
                        work.append(user)

        for eclass, nodes in self.classes.items():
            if nodes[0].op == "const_int":
                forms[eclass] = self.linear[nodes[0]]
        atoms = [
            eclass
            for eclass in self.ranks
            if eclass not in forms
            and (self.ranks[eclass][0] == 1 or not any(node in self.linear for node in self.classes[eclass]))
        ]
        forms.update((eclass, linear.atom(eclass)) for eclass in atoms)
        for eclass in atoms:
            define(eclass, forms[eclass])
        for eclass in self.ranks:
            if eclass not in forms:
                define(eclass, linear.atom(eclass))

    def equal_classes(self) -> Iterator[tuple[str, int, int]]:
        """Pairs of e-classes, each after the name of the normal form that they share."""
        first: dict[object, int] = {(self.graph.mode(c), form): c for c, form in self.forms.items()}
        for eclass, nodes in self.classes.items():
            for node in nodes:
                if node in self.linear:
                    form = self._form_of(node)
                    if not form.terms:
                        yield _LINEAR, eclass, self.graph.constant(node.mode, form.offset)
                    yield _LINEAR, eclass, first.setdefault((node.mode, form), eclass)
                elif node.op in _CHAINS:
                    op, operands = self._flatten(node)
                    if len(operands) < 2:  # All that is left of x ^ x is 0.
                        same = operands[0] if operands else self.graph.constant(node.mode, 0)
                    else:
                        same = first.setdefault((op, operands), eclass)
                    yield f"{op} chain", eclass, same

    def used_whole(self) -> list[int]:
        """The roots, the atoms of their sums, and what those atoms and the input's operators take."""
        graph = self.graph
        written = set(map(graph.canonical, graph.written))
        found = list(dict.fromkeys(map(graph.find, graph.roots)))
        seen = set(found)
        for eclass in found:
            form = self.forms[eclass]
            parts = [atom for atom, _ in form.terms]
            for node in self.classes[eclass]:
                if node not in self.linear and (node in written or form == linear.atom(eclass)):
                    parts += self._flatten(node)[1] if node.op in _CHAINS else node.args
            fresh = [part for part in dict.fromkeys(parts) if part not in seen]
            found += fresh
            seen.update(fresh)
        return [eclass for eclass in found if self.forms[eclass].terms]


@cache
def _digest(op: str, mode: str) -> int:
    return zlib.crc32(f"{op}:{mode}".encode())


def _rank_of(node: Node, operands: list[_Rank]) -> _Rank:
    if not operands:
        return 1, node.data
    digests = [digest for _, digest in operands]
    if node.op in ASSOCIATIVE:
        digests.sort()
    return 1 + sum(size for size, _ in operands), hash((_digest(node.op, node.mode), node.data, *digests))
