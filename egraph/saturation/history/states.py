"""A state of a chain as a segment of its own, so that it can be priced and written as code."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property

from egraph.saturation.history.congruence import Equalities, Equation, below
from egraph.saturation.history.journal import Journal
from egraph.saturation.history.plans import Rewrite
from rtl.facts import exactly, transfer
from rtl.graph import Node
from rtl.region.segment import Effect, Guard, Kept, Load, Segment


class Restater:
    """Makes segments of states. `segment` is the journal's, but for its effects; `rewrites` are the chain."""

    def __init__(self, journal: Journal, segment: Segment, rewrites: Iterable[Rewrite]) -> None:
        self.journal, self.segment, self.rewrites = journal, segment, list(rewrites)

    def restated(self, roots: Mapping[int, int]) -> Segment:
        """With a term in the place of each root value. The old values stay, since narrow loads name them."""
        segment, terms = self.segment, self.journal.terms
        nodes, loads = list(segment.nodes), dict(segment.loads)
        numbers = {node: value for value, node in reversed(list(enumerate(nodes)))}
        values = {term: value for value, term in enumerate(self.journal.values) if not nodes[value].args}
        for term in below(roots.values(), terms.nodes.__getitem__):
            node = terms.nodes[term]
            node = _folded(node._replace(args=tuple([values[a] for a in node.args])), nodes)
            values[term] = numbers.setdefault(node, len(nodes))
            if values[term] == len(nodes):
                nodes.append(node)
                if node.op == "mem" and node.data >= 0:
                    loads[values[term]] = self._load(term)
        new = {root: values[term] for root, term in roots.items()}
        return replace(
            segment,
            nodes=tuple(nodes),
            loads=loads,
            equal=(),
            effects=tuple(_with_values(effect, new) for effect in segment.effects),
            outputs=tuple(output._replace(value=new[output.value]) for output in segment.outputs),
        )

    def _load(self, term: int) -> Load:
        """The input's load that a `mem` term is, with its address written in another way."""
        find, values = self._equal.find, self.journal.values
        data, address = self.journal.terms.nodes[term].data, self.journal.terms.nodes[term].args[0]
        return next(
            load
            for value, load in self.segment.loads.items()
            if find(values[value]) == find(term)
            and self.segment.nodes[value].data == data
            and find(values[self.segment.nodes[value].args[0]]) == find(address)
        )

    @cached_property
    def _equal(self) -> Equalities:
        steps = (Equation(rewrite.before, rewrite.after, 0) for rewrite in self.rewrites)
        return Equalities(self.journal.terms, [*self.journal.equations, *steps])


def _folded(node: Node, nodes: list[Node]) -> Node:
    """RTL cannot say in which mode a `const_int` is read, so an operator over constants alone is folded."""
    operands = [nodes[a] for a in node.args]
    if node.op == "mem" or not operands or any(operand.op != "const_int" for operand in operands):
        return node
    if node.op == "paradoxical":
        return operands[0]._replace(mode=node.mode)
    facts = [exactly(operand.data, operand.mode) for operand in operands]
    value = transfer(node.op, node.mode, facts, [operand.mode for operand in operands]).constant
    return node if value is None else Node("const_int", node.mode, (), value)


def _with_values(effect: Effect, new: Mapping[int, int]) -> Effect:
    if isinstance(effect, Kept):
        return replace(effect, holes=tuple(hole._replace(value=new[hole.value]) for hole in effect.holes))
    value = new[effect.value] if effect.store else effect.value
    guard = effect.guard and Guard(*(new[each] for each in effect.guard))
    return replace(effect, address=new[effect.address], value=value, guard=guard)
