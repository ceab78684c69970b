"""What normal forms read from an e-graph: each e-class's smallest term, linear form and chain.

A chain is the set of operands of nested uses of one associative operator, such as `and`.
"""

import heapq
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache, cached_property

from rewrites.interface import Graph
from rewrites.normal.cones import Cones
from rtl import linear
from rtl.connectivity import reachable
from rtl.facts import Facts
from rtl.graph import Node
from rtl.linear import LinearForm
from rtl.operators import ASSOCIATIVE

LINEAR = "linear form"
_CHAINS = ASSOCIATIVE - {"plus"}
_LONGEST_PRODUCT = 32  # Repeated squaring doubles the number of factors at each step.

_Rank = tuple[int, int]
"""The size of an e-class's smallest term, then its register number or a digest of the term."""
Reading = dict[int, tuple[Node, Facts]]
"""The top e-node and the facts of each e-class that a round of normal forms has read."""


class GraphAnalysis:
    """What one round of normal forms shares, computed once from a rebuilt e-graph."""

    def __init__(self, graph: Graph, read: Reading | None = None) -> None:
        self.graph, self._read = graph, read or {}
        self.classes = graph.classes
        self.users: dict[int, list[tuple[int, Node]]] = defaultdict(list)
        self.linear: dict[Node, LinearForm] = {}
        """Each linear e-node, as a form over its own operands. `forms` has e-classes, down to atoms."""
        self._sums: dict[Node, LinearForm] = {}
        users = self.users
        for eclass, nodes in self.classes.items():
            for node in nodes:
                use = eclass, node
                for arg in node.args:
                    users[arg].append(use)
                if node.op in linear.OPERATORS and (own := linear.over_operands(node, graph.value)):
                    self.linear[node] = own
        self.ranks: dict[int, _Rank] = {}
        """In rising order."""
        self.smallest: dict[int, Node] = {}
        """The e-node at the top of each e-class's smallest term. Operands come before their users."""
        self.chains: dict[int, tuple[str, tuple[int, ...]]] = {}
        self.forms: dict[int, LinearForm] = {}
        self._rank()
        self._expand()

    def _rank(self) -> None:
        heap = [((1, n.data), c, n) for c, nodes in self.classes.items() for n in nodes if not n.args]
        heapq.heapify(heap)
        ranks, is_ranked = self.ranks, self.ranks.__contains__
        while heap:
            rank, eclass, smallest = heapq.heappop(heap)
            if eclass in ranks:
                continue
            ranks[eclass], self.smallest[eclass] = rank, smallest
            if smallest.op in _CHAINS:
                self.chains[eclass] = self._flatten(smallest)
            for user, node in self.users[eclass]:
                if user not in ranks and all(map(is_ranked, node.args)):
                    heapq.heappush(heap, (_rank_of(node, [ranks[a] for a in node.args]), user, node))

    def _flatten(self, node: Node) -> tuple[str, tuple[int, ...]]:
        operands: list[int] = []
        for arg in node.args:
            op, inner = self.chains.get(arg, ("", ()))
            fits = op == node.op and (op != "mult" or len(inner) < _LONGEST_PRODUCT)
            operands += inner if fits else (arg,)
        if node.op != "mult" and len(set(operands)) < len(operands):
            operands = [a for a, n in Counter(operands).items() if node.op != "xor" or n % 2]
        return node.op, tuple(sorted(operands))

    def _form_of(self, node: Node) -> LinearForm:
        if node not in self._sums:
            terms, offset = self.linear[node]
            self._sums[node] = linear.combine([(self.forms[a], k) for a, k in terms], offset, node.mode)
        return self._sums[node]

    def _expand(self) -> None:
        """Expand every e-class that can be. Where some are sums of each other, the smallest is an atom."""
        forms, has_form = self.forms, self.forms.__contains__

        def define(eclass: int, form: LinearForm) -> None:
            forms[eclass] = form
            work = [eclass]
            for done in work:
                for user, node in self.users[done]:
                    if user not in forms and node in self.linear and all(map(has_form, node.args)):
                        forms[user] = self._form_of(node)
                        work.append(user)

        for eclass, nodes in self.classes.items():
            if nodes[0].op == "const_int":
                forms[eclass] = self._sums[nodes[0]] = self.linear[nodes[0]]
        atoms = [
            eclass
            for eclass in self.ranks
            if eclass not in forms
            and (self.ranks[eclass][0] == 1 or self.linear.keys().isdisjoint(self.classes[eclass]))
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
                if node.args and node in self.linear:
                    form = self._form_of(node)
                    if not form.terms:
                        yield LINEAR, eclass, self.graph.constant(node.mode, form.offset)
                    yield LINEAR, eclass, first.setdefault((node.mode, form), eclass)
                elif node.op in _CHAINS:
                    op, operands = self._flatten(node)
                    if len(operands) < 2:  # All that is left of x ^ x is 0.
                        same = operands[0] if operands else self.graph.constant(node.mode, 0)
                    else:
                        same = first.setdefault((op, operands), eclass)
                    yield f"{op} chain", eclass, same

    @cached_property
    def used(self) -> dict[int, Node]:
        """The part of `smallest` that the roots' smallest terms have."""
        found = set(reachable(map(self.graph.find, self.graph.roots), lambda x: self.smallest[x].args))
        return {eclass: node for eclass, node in self.smallest.items() if eclass in found}

    @cached_property
    def reading(self) -> Reading:
        """Of `used`."""
        return {eclass: (node, self.graph.facts(eclass)) for eclass, node in self.used.items()}

    @cached_property
    def unread(self) -> set[int]:
        """The e-classes of `used` whose smallest terms, or the facts in them, the last round did not see."""
        found: set[int] = set()
        for eclass, own in self.reading.items():
            if self._read.get(eclass) != own or not found.isdisjoint(own[0].args):
                found.add(eclass)
        return found

    @cached_property
    def cones(self) -> Cones:
        return Cones(self.graph, self.used)

    def used_whole(self) -> list[int]:
        """The e-classes that are more than partial sums: the roots, and operands of what is not linear."""
        graph = self.graph
        written = set(map(graph.canonical, graph.written))

        def parts(eclass: int) -> Iterator[int]:
            form = self.forms[eclass]
            yield from (atom for atom, _ in form.terms)
            for node in self.classes[eclass]:
                if node not in self.linear and (node in written or form == linear.atom(eclass)):
                    yield from self._flatten(node)[1] if node.op in _CHAINS else node.args

        found = reachable(map(graph.find, graph.roots), parts)
        return [eclass for eclass in found if self.forms[eclass].terms]


@cache
def _digest(op: str, mode: str) -> int:
    return zlib.crc32(f"{op}:{mode}".encode())


def _rank_of(node: Node, operands: list[_Rank]) -> _Rank:
    if len(operands) == 2:
        (size, a), (more, b) = operands
        a, b = (b, a) if a > b and node.op in ASSOCIATIVE else (a, b)
        return 1 + size + more, hash((_digest(node.op, node.mode), node.data, a, b))
    sizes, digests = zip(*operands, strict=True)
    return 1 + sum(sizes), hash((_digest(node.op, node.mode), node.data, *digests))
