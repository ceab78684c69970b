"""An e-graph that logs what is done to it. A plain `EGraph` logs nothing, and pays nothing for this.

Whatever changes a graph first sets `graph.cause` to its name. All that follows is one firing of that name.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

from egraph.saturation.egraph import EGraph
from egraph.saturation.history.congruence import Equation, TermTable
from egraph.saturation.steps import FOLDING, FORWARDING, KNOWN_BITS, NARROW_STORE
from rewrites.normal.analysis import LINEAR
from rewrites.pd.rule import Rule, RulePattern
from rtl import linear
from rtl.graph import FrozenGraph, Node
from rtl.operators import COMMUTATIVE
from rtl.region.segment import Segment

INPUT = "input"
CONGRUENCE = "congruence"


@dataclass(slots=True)
class Firing:
    """One application of a rule, a normal form or an analysis, and what it did to the graph."""

    name: str
    iteration: int
    feeders: set[int] = field(default_factory=set)
    """The firings that made the e-nodes which it matched, or put them in the right e-classes."""
    added: int = 0
    absorbed: list[int] = field(default_factory=list)
    """The e-classes that were there before, and that it merged into older ones."""

    @property
    def merged(self) -> int:
        return len(self.absorbed)


class Snapshot(NamedTuple):
    """The graph after an iteration. An e-node's number is that of the e-class which was made for it."""

    graph: FrozenGraph
    numbers: Mapping[Node, int]
    homes: Sequence[int]
    """The e-class of each number."""


class _Instance(NamedTuple):
    term: int
    number: int | None
    """Of the e-node that the pattern's operator matched."""
    parts: Sequence["_Instance"] = ()


class Journal(EGraph):
    def __init__(self, segment: Segment) -> None:
        self.terms = TermTable()
        self.firings = [Firing(INPUT, 0)]
        self.equations: list[Equation] = []
        self.snapshots: list[Snapshot] = []
        self.term_of: list[int] = []
        self.maker_of: list[int] = []
        """For each e-node's number: the term that it was made as, and the firing that made it."""
        self._links: dict[int, tuple[int, int]] = {}
        """For an e-class that was merged into an older one: that one, and the firing."""
        self._asked: list[tuple[Node, int]] | None = None
        """While a rule runs: each e-node of its result, with its e-class."""
        self._numbers: dict[Node, int] = {}
        self._homes: list[int] = []
        self._firing: int | None = None
        super().__init__(segment)
        self.values: list[int] = []
        """The term of each of the segment's values."""
        for node in segment.nodes:
            self.values.append(self.terms.make(node, [self.values[a] for a in node.args]))
        self.note_iteration()

    @property
    def cause(self) -> str:
        return self._cause

    @cause.setter
    def cause(self, name: str) -> None:
        self._cause, self._firing = name, None if name else 0

    def _open(self) -> int:
        if self._firing is None:
            self._firing = len(self.firings)
            self.firings.append(Firing(self._cause, len(self.snapshots)))
        return self._firing

    @contextmanager
    def _because(self, name: str) -> Iterator[None]:
        outer = self._cause, self._firing
        self.cause = name
        try:
            yield
        finally:
            self._cause, self._firing = outer

    def _plainest(self, eclass: int) -> int:
        value = self.value(eclass)
        return self.term_of[eclass] if value is None else self.terms.constant(self.mode(eclass), value)

    def add(self, node: Node) -> int:
        eclass, node = super().add(node), self.canonical(node)
        if eclass == len(self.term_of):
            self.term_of.append(self.terms.make(node, map(self._plainest, node.args)))
            self.maker_of.append(self._open())
            self.firings[self._open()].added += 1
        elif not self.cause and node not in self.nodes:
            with self._because(FOLDING if None not in map(self.value, node.args) else KNOWN_BITS):
                folded = self.terms.make(node, map(self._plainest, node.args))
                self.equations.append(Equation(folded, self._plainest(eclass), self._open()))
                self.firings[self._open()].feeders.add(0)
        if self._asked is not None:
            self._asked.append((node, eclass))
        return eclass

    def forget(self, count: int) -> None:
        super().forget(count)
        del self.term_of[len(self.term_of) - count :], self.maker_of[len(self.maker_of) - count :]
        if self._firing:
            while self.equations and self.equations[-1].firing == self._firing:
                self.equations.pop()
            del self.firings[self._firing :]
            self._firing = None

    def union(self, a: int, b: int) -> None:
        if not self.cause:  # The segment came with this.
            with self._because(FORWARDING if self._made[a][0].op == "mem" else NARROW_STORE):
                self.union(a, b)
            return
        older, newer = sorted((self.find(a), self.find(b)))
        if older != newer:
            firing = self.firings[number := self._open()]
            if self.maker_of[newer] != number and not self._is_fresh(newer, firing):
                firing.absorbed.append(newer)
            if not firing.feeders:
                known = (eclass for eclass in (older, newer) if eclass < len(self._homes))
                firing.feeders = set(map(self._source, known)) if self._homes else {0}
            self._links[newer] = older, number
            self.equations.append(Equation(self.term_of[a], self.term_of[b], number, spare=True))
        super().union(a, b)

    def _is_fresh(self, eclass: int, firing: Firing) -> bool:
        """Normal forms make their shapes first, and join them to the old e-classes afterwards."""
        return eclass >= len(self._homes) and self.firings[self.maker_of[eclass]].name == firing.name

    def _source(self, eclass: int) -> int:
        """The firing that gave a normal form or an analysis something to work on in an e-class."""
        nodes = self.classes.get(eclass, ()) if self.cause == LINEAR else ()
        sums = (self._numbers[node] for node in nodes if linear.over_operands(node, self.value))
        return self.maker_of[min(sums, default=eclass)]

    def rebuild(self) -> None:
        before = self.classes
        with self._because(CONGRUENCE):
            super().rebuild()
        if self.classes is not before:
            self._homes = [self.find(number) for number in range(len(self.term_of))]
            made = reversed(list(enumerate(self._made)))
            self._numbers = {self.canonical(node): number for number, (node, _) in made}

    def _spread_facts(self) -> None:
        with self._because(KNOWN_BITS):
            super()._spread_facts()

    def note_iteration(self) -> None:
        if not self.contradictory:
            self.snapshots.append(Snapshot(self.freeze(()), self._numbers, self._homes))

    def node_in(self, snapshot: Snapshot, number: int) -> Node:
        """The e-node of that number, over the e-classes of a snapshot."""
        node = self._made[number][0]
        args = [snapshot.homes[a] for a in node.args]
        return node._replace(args=tuple(sorted(args) if node.op in COMMUTATIVE else args))

    def close(self) -> None:
        """Note the last iteration, and drop those at the end that changed nothing."""
        self.note_iteration()
        while len(self.snapshots) > 1 and self.snapshots[-1].homes is self.snapshots[-2].homes:
            self.snapshots.pop()

    def apply(self, rule: Rule, root: int, captures: Sequence[int]) -> int | None:
        """Apply a rule, and log both of its sides as terms."""
        self._asked = []
        asked = self._asked
        try:
            equal = rule.apply(self, root, captures)
        finally:
            self._asked = None
        if equal is None:
            return None
        number = self._open()
        if left := self._match(rule.pattern, self._homes[root], captures):
            known: dict[int, int] = {}
            self._read(rule.pattern, left, captures, known, self.firings[number].feeders)
            self.equations.append(Equation(left.term, self._built(asked, equal, known), number))
        return equal

    def _match(self, pattern: RulePattern, eclass: int, captures: Sequence[int]) -> _Instance | None:
        """egglog gives only the captures, so the e-nodes between them are found again."""
        if pattern.capture is not None and self.find(captures[pattern.capture]) != self.find(eclass):
            return None
        if pattern.op is None:
            return _Instance(self._plainest(eclass), None)
        for node in self.classes.get(eclass, ()):
            if node.op != pattern.op or pattern.mode not in (None, node.mode):
                continue
            if pattern.value not in (None, node.data):
                continue
            for args in (node.args, node.args[::-1]) if node.op in COMMUTATIVE else (node.args,):
                parts = []
                for inner, arg in zip(pattern.args, args, strict=True):
                    if not (part := self._match(inner, arg, captures)):
                        break
                    parts.append(part)
                else:
                    return _Instance(
                        self.terms.make(node, [p.term for p in parts]), self._numbers[node], parts
                    )
        return None

    def _read(
        self,
        pattern: RulePattern,
        instance: _Instance,
        captures: Sequence[int],
        known: dict[int, int],
        feeders: set[int],
    ) -> None:
        """Collect the term of each capture, and who made the match."""
        if pattern.capture is not None:
            known.setdefault(self.find(captures[pattern.capture]), instance.term)
        if instance.number is None or not instance.parts:
            return
        feeders.add(self.maker_of[instance.number])
        operands = {self._homes[a]: a for a in self._made[instance.number][0].args}
        for inner, part in zip(pattern.args, instance.parts, strict=True):
            if part.number is not None and (made_with := operands[self._homes[part.number]]) != part.number:
                feeders.add(self._joiner(made_with, part.number))
            self._read(inner, part, captures, known, feeders)

    def _joiner(self, a: int, b: int) -> int:
        latest = 0
        while a != b:
            a, (b, firing) = min(a, b), self._links[max(a, b)]
            latest = max(latest, firing)
        return latest

    def _built(self, asked: Sequence[tuple[Node, int]], result: int, known: dict[int, int]) -> int:
        def term(eclass: int) -> int:
            return known[eclass] if eclass in known else self._plainest(eclass)

        made = None
        for node, eclass in asked:
            made = (
                self.terms.make(node, map(term, node.args)) if node in self.nodes else self._plainest(eclass)
            )
            known.setdefault(eclass, made)
        result = self.find(result)
        return made if made is not None and asked[-1][1] == result else term(result)
