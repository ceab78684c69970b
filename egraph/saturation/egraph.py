"""The e-graph of one segment: its e-nodes, their union-find and congruence, and the facts of each e-class.

egglog has a copy, only to find matches in. What is added waits in `new_nodes` and `new_unions` until the
engine hands it over.
"""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial

from egraph.saturation.steps import KNOWN_BITS
from rewrites.pd.rule import Rule
from rtl.facts import Facts, exactly, meet, transfer, unknown
from rtl.graph import FrozenGraph, Node
from rtl.modes import signed
from rtl.operators import COMMUTATIVE
from rtl.region.segment import Segment

_UNANALYSED = frozenset({"leaf", "mem", "hold"})
_PASSES = 12  # Around a cycle, a range can shrink by one in each pass.

_transfer = lru_cache(1 << 14)(transfer)
_meet = lru_cache(1 << 14)(meet)
_exactly = lru_cache(1 << 12)(exactly)
_node: Callable[[tuple[str, str, tuple[int, ...], int]], Node] = partial(tuple.__new__, Node)
"""Twice as fast as `Node`."""


class ContradictionError(Exception):
    """No value has all that is claimed of an e-class, so something unequal was joined."""


def _over(node: Node, classes: Sequence[int]) -> Node:
    """With e-classes for the positions that its operands are."""
    op, mode, args, data = node
    return _node((op, mode, tuple([classes[a] for a in args]), data)) if args else node


class EGraph:
    def __init__(self, segment: Segment) -> None:
        self.segment = segment
        self.nodes: dict[Node, int] = {}
        self.classes: dict[int, list[Node]] = {}
        """As of the last `rebuild`, without the e-nodes that add nothing to their e-class."""
        self.new_nodes: list[tuple[int, Node]] = []
        self.new_unions: list[tuple[int, int]] = []
        self.learned = 0
        """Rises whenever more becomes known of an e-class."""
        self.cause = ""
        """The name of what is adding e-nodes now."""
        self.contradictory = False
        """A `ContradictionError` was met, and nothing in the graph can be trusted."""
        self._made: list[tuple[Node, str]] = []
        self._parent: list[int] = []
        self._modes: list[str] = []
        self._facts: list[Facts] = []
        self._sharpened: set[int] = set()
        self._merged: set[int] = set()
        """The numbers that are no longer representatives, and that `nodes` may still have."""
        self._stale = False
        self._only_folds = KNOWN_BITS in segment.without
        self.inputs = self.load(segment.nodes)
        """The e-class of each of the segment's values. `written` has their e-nodes."""
        self.written = [_over(node, self.inputs) for node in segment.nodes]
        self.roots = [self.inputs[value] for value in segment.roots()]
        self.bases = [
            self.inputs[v] for v, x in segment.leaves.items() if x.code != "reg" or segment.bank(x) == "a"
        ]
        """The pointers and symbols."""
        with contextlib.suppress(ContradictionError):
            for a, b in segment.equal:
                self.union(self.inputs[a], self.inputs[b])
            for value, x in segment.leaves.items():
                if segment.block and x.code == "reg" and (known := segment.block.known.get(x.number)):
                    self._assume(self.resize(self.inputs[value], known.mode), known.facts)
            self.rebuild()

    def resize(self, eclass: int, mode: str) -> int:
        """The low part in `mode`."""
        return eclass if self.mode(eclass) == mode else self.node("truncate", mode, eclass)

    def _assume(self, eclass: int, facts: Facts) -> None:
        eclass = self.find(eclass)
        self._facts[eclass] = meet(self._facts[eclass], facts, self._modes[eclass])
        self._sharpen(eclass)
        self._stale = True

    def load(self, nodes: Iterable[Node]) -> list[int]:
        """Add e-nodes whose operands are positions among them."""
        classes: list[int] = []
        for node in nodes:
            classes.append(self.add(_over(node, classes)))
        return classes

    def find(self, eclass: int) -> int:
        parent = self._parent
        while parent[eclass] != eclass:
            parent[eclass] = parent[parent[eclass]]
            eclass = parent[eclass]
        return eclass

    def _homes_now(self) -> list[int]:
        """What `find` gives for each number."""
        homes: list[int] = []
        for number, parent in enumerate(self._parent):  # A parent is older than its child.
            homes.append(number if parent == number else homes[parent])
        return homes

    def knowledge(self) -> list[tuple[int, Facts]]:
        """The representative and the facts of each e-class, by its number."""
        return [(home, self._facts[home]) for home in self._homes_now()]

    def mode(self, term: int) -> str:
        return self._modes[term]

    def facts(self, term: int) -> Facts:
        return self._facts[term if self._parent[term] == term else self.find(term)]

    def value(self, eclass: int) -> int | None:
        facts = self._facts[eclass if self._parent[eclass] == eclass else self.find(eclass)]
        return facts.smin if facts.smin == facts.smax else None

    def constant(self, mode: str, value: int) -> int:
        return self.add(_node(("const_int", mode, (), signed(value, mode))))

    def node(self, op: str, mode: str, *args: int) -> int:
        return self.add(_node((op, mode, args, 0)))

    def canonical(self, node: Node) -> Node:
        """The e-node over the representatives of its e-classes, with commutative operands in order."""
        (op, mode, written, data), parent = node, self._parent
        args = written
        for arg in written:
            if parent[arg] != arg:
                args = tuple(map(self.find, written))
                break
        if op in COMMUTATIVE and args[0] > args[1]:
            args = args[::-1]
        return node if args is written else _node((op, mode, args, data))

    def add(self, node: Node) -> int:
        """The e-class of an e-node, new or old. One whose value is known folds to that constant."""
        if node.args:
            node = self.canonical(node)
        if (known := self.nodes.get(node)) is not None:
            return known if self._parent[known] == known else self.find(known)
        facts = self._analyse(node)
        if facts.smin == facts.smax and node.op != "const_int":
            return self.constant(node.mode, facts.smin)
        eclass = self.nodes[node] = len(self._parent)
        self._parent.append(eclass)
        self._modes.append(node.mode)
        self._facts.append(facts)
        self.new_nodes.append((eclass, node))
        self._made.append((node, self.cause))
        self._stale = True
        return eclass

    def apply(self, rule: Rule, root: int, captures: Sequence[int]) -> int | None:
        """Build a rule's result for one match. A `Journal` also logs it."""
        return rule.apply_cached(self, root, captures)

    def forget(self, count: int) -> None:
        """Take back the newest e-nodes, which no union has touched."""
        for _ in range(count):
            del self.nodes[self.new_nodes.pop()[1]]
            del self._parent[-1], self._modes[-1], self._facts[-1], self._made[-1]

    def union(self, a: int, b: int) -> None:
        a, b = self.find(a), self.find(b)
        if a == b:
            return
        if a > b:
            a, b = b, a
        assert self._modes[a] == self._modes[b]
        self._parent[b] = a
        self._merged.add(b)
        self._stale = True
        self.new_unions.append((a, b))
        if self._facts[a] != self._facts[b]:
            self._facts[a] = _meet(self._facts[a], self._facts[b], self._modes[a])
            self._sharpen(a)

    def _sharpen(self, eclass: int) -> None:
        zeros, ones, umin, umax, smin, smax = self._facts[eclass]
        if zeros & ones or umin > umax or smin > smax:
            self.contradictory = True
            raise ContradictionError
        self._sharpened.add(eclass)

    def _analyse(self, node: Node) -> Facts:
        op, mode, args, data = node
        if op == "const_int":
            return _exactly(data, mode)
        if op == "paradoxical" and (value := self.value(args[0])) is not None:
            return exactly(value, mode)  # RTL has no subreg of a constant, so its high bits are chosen.
        if op in _UNANALYSED or (self._only_folds and None in map(self.value, args)):
            return unknown(mode)
        return _transfer(op, mode, tuple(map(self.facts, args)), tuple(map(self._modes.__getitem__, args)))

    def rebuild(self) -> None:
        """Bring `classes` and the facts up to date."""
        if not self._stale:
            return
        while self._stale:
            self._spread_facts()
            self._stale = False
            self._rehash()
        classes: dict[int, list[Node]] = {}
        for node, eclass in self.nodes.items():
            facts = self._facts[eclass]
            if (facts.smin != facts.smax or node.op == "const_int") and eclass not in node.args:
                classes.setdefault(eclass, []).append(node)
        self.classes = classes

    def _rehash(self) -> None:
        """Renames the e-classes that were merged, and joins those that then have an e-node in common."""
        merged, self._merged = self._merged, set()
        if not merged:
            return
        old, self.nodes, parent = self.nodes, {}, self._parent
        enter, is_current = self.nodes.setdefault, merged.isdisjoint
        for node, eclass in old.items():
            home = eclass if parent[eclass] == eclass else self.find(eclass)
            if (first := enter(node if is_current(node.args) else self.canonical(node), home)) != home:
                self.union(first, eclass)
                merged |= self._merged

    def _spread_facts(self) -> None:
        passes = 0
        while self._sharpened:
            changed, self._sharpened = {self.find(c) for c in self._sharpened}, set()
            self.learned += 1
            for eclass in sorted(changed):
                if (value := self.value(eclass)) is not None:
                    self.union(eclass, self.constant(self._modes[eclass], value))
            if (passes := passes + 1) > _PASSES:
                continue
            numbers = changed.union([number for number in self._merged if self.find(number) in changed])
            for node in [node for node in self.nodes if not numbers.isdisjoint(node.args)]:
                eclass = self.find(self.nodes[node])
                better = _meet(self._facts[eclass], self._analyse(node), node.mode)
                if better != self._facts[eclass]:
                    self._facts[eclass] = better
                    self._sharpen(eclass)

    def news(self) -> tuple[dict[Node, int], list[tuple[int, int]]]:
        """Takes what a copy of the rebuilt graph lacks: new e-nodes of `classes`, and unions of old ones."""
        first = self.new_nodes[0][0] if self.new_nodes else len(self._parent)
        nodes = {}
        for number, written in self.new_nodes:
            node, eclass = self.canonical(written), self.find(number)
            facts = self._facts[eclass]
            if (facts.smin != facts.smax or node.op == "const_int") and eclass not in node.args:
                nodes[node] = eclass
        unions = [pair for pair in self.new_unions if pair[1] < first]
        self.new_nodes, self.new_unions = [], []
        return nodes, unions

    def note_iteration(self) -> None:
        """An iteration has ended. A `Journal` keeps the graph as it is now."""

    def freeze(self, unsettled: Iterable[Node]) -> FrozenGraph:
        return FrozenGraph(
            {eclass: tuple(nodes) for eclass, nodes in self.classes.items()},
            [self.find(eclass) for eclass in self.inputs],
            frozenset(map(self.canonical, self.written)),
            frozenset(unsettled),
            {self.canonical(node): cause for node, cause in reversed(self._made)},
            {eclass: self._facts[eclass] for eclass in self.classes},
        )
