"""A segment's values as plain terms, rewritten one step at a time: each step forgets the form before it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache

from egraph.saturation.egraph import EGraph
from egraph.saturation.history.congruence import below
from egraph.saturation.history.plans import Rewrite
from rewrites.pd.rule import Rule, RulePattern
from rtl.graph import FrozenGraph, Node
from rtl.operators import COMMUTATIVE
from rtl.region.segment import Segment


class Stepper:
    """Greedy rewriting. Its terms are in an `EGraph`, so they fold and have facts. No step joins two.

    A state is the term of each of the segment's values.
    """

    def __init__(self, segment: Segment, rules: Sequence[Rule]) -> None:
        self.segment = segment
        self.graph = EGraph(replace(segment, equal=()))
        self.start: Sequence[int] = [*map(self.graph.find, self.graph.inputs)]
        self._rules: dict[str | None, list[Rule]] = defaultdict(list)
        for rule in rules:
            self._rules[rule.pattern.op].append(rule)
        self._rewrites_of = cache(self._rewrites)

    def node(self, term: int) -> Node:
        """Of the input's, those that the registers' facts have made equal are one."""
        return nodes[0] if (nodes := self.graph.classes.get(term)) else self.graph.new_nodes[term][1]

    def terms(self, roots: Sequence[int]) -> list[int]:
        return below(roots, self.node)

    def rewrites(self, state: Sequence[int]) -> Iterator[Rewrite]:
        """Every step that can be taken from the state."""
        used = self.terms([state[root] for root in self.segment.roots()])
        for load, stored in self.segment.equal:
            if state[load] != state[stored] and state[load] in used:
                yield Rewrite("forward-store", state[load], state[stored])
        for term in used:
            yield from self._rewrites_of(term)

    def _rewrites(self, term: int) -> list[Rewrite]:
        found: dict[int, Rewrite] = {}
        for rule in self._rules[self.node(term).op]:
            for captures in self._matches(rule.pattern, term, {}):
                equal = rule.apply(self.graph, term, [captures[n] for n in range(len(captures))])
                if equal is not None and equal != term:
                    found.setdefault(equal, Rewrite(rule.name, term, equal))
        return list(found.values())

    def _matches(
        self, pattern: RulePattern, term: int, captures: Mapping[int, int]
    ) -> Iterator[Mapping[int, int]]:
        node = self.node(term)
        if pattern.op and (pattern.op != node.op or pattern.mode not in (None, node.mode)):
            return
        if pattern.value not in (None, node.data):
            return
        if pattern.capture is not None:
            if captures.get(pattern.capture, term) != term:
                return
            captures = {**captures, pattern.capture: term}
        for args in (node.args, node.args[::-1]) if pattern.op in COMMUTATIVE else (node.args,):
            found = [captures]
            for part, arg in zip(pattern.args, args, strict=False):
                found = [more for some in found for more in self._matches(part, arg, some)]
            yield from found

    def take(self, state: Sequence[int], rewrite: Rewrite) -> list[int]:
        """The state with one term replaced wherever it stands."""
        image = {rewrite.before: rewrite.after}
        for term in self.terms(state):
            if term not in image:
                node = self.node(term)
                image[term] = self.graph.add(node._replace(args=tuple([image[a] for a in node.args])))
        return [image[term] for term in state]

    def freeze(self, state: Sequence[int]) -> FrozenGraph:
        classes = {term: (self.node(term),) for term in self.terms(state)}
        facts = {term: self.graph.facts(term) for term in classes}
        return FrozenGraph(classes, state, frozenset(self.node(term) for term in classes), facts=facts)
