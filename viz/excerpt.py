"""Chooses the part of an e-graph to draw: first where the output differs from the input, then the rest of
both, then the cheapest other forms. A picture of an iteration gives half of its room to that one's *news*:
the e-nodes that it added, and the e-classes that it merged."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest

from viz.model import ENode, GraphFrame, Root

_FEW = 14  # Up to so many e-classes, a register has a box of its own.
_SKETCH = 24  # Characters.


@dataclass(frozen=True)
class GraphExcerpt:
    """The part of an e-graph that a picture shows: some roots, and some e-nodes of some e-classes."""

    frame: GraphFrame
    roots: Sequence[Root]
    drawn: Mapping[int, Sequence[ENode]]

    def operand(self, eclass: int, length: int = _SKETCH) -> str:
        """The name of an e-class that is drawn; else its term, if that is short."""
        if eclass in self.drawn and self._best(eclass).op != "const_int":
            return f"e{eclass}"
        for depth in (2, 1):
            if len(text := self._sketch(eclass, depth)) <= length:
                return text
        node = self._best(eclass)
        return node.leaf.brief if node.leaf else f"({node.op} …)"

    def mentioned(self, eclass: int) -> list[int]:
        """The e-classes that are drawn, and named in the term of one that is not."""
        if eclass in self.drawn or self._best(eclass).leaf:
            return []
        named = map(int, re.findall(r"(?<= )e(\d+)(?=[ )])", self.operand(eclass)))
        return [number for number in named if number in self.drawn]

    def _best(self, eclass: int) -> ENode:
        nodes = self.frame.classes[eclass].nodes
        return max(nodes, key=lambda node: (bool(node.leaf), node.is_output))

    def _sketch(self, eclass: int, depth: int) -> str:
        node = self._best(eclass)
        if node.leaf:
            return node.leaf.brief
        if eclass in self.drawn or not depth:
            return f"e{eclass}" if eclass in self.drawn else "…"
        return f"({node.op} {' '.join(self._sketch(a, depth - 1) for a in node.operands)})"

    def left_out(self) -> tuple[int, int]:
        """E-classes and e-nodes. A constant or register that stands in a label is not left out."""
        classes = self.frame.classes
        users: list[Root | ENode] = [*self.roots, *(node for nodes in self.drawn.values() for node in nodes)]
        named = {a for user in users for a in user.operands if a not in self.drawn and self._best(a).leaf}
        shown = sum(map(len, self.drawn.values())) + len(named)
        return len(classes) - len(self.drawn) - len(named), self.frame.size - shown


class Excerpter:
    """Ranks the e-classes down to `depth` below the roots, and makes excerpts of the first so many.

    Each keeps its marked e-nodes and its cheapest: `forms` where the output differs from the input, and
    `plain_forms` elsewhere.
    """

    def __init__(
        self, frame: GraphFrame, forms: int, plain_forms: int, depth: int | None, news: bool
    ) -> None:
        self.frame, self.forms, self.plain_forms, self.news = frame, forms, plain_forms, news
        self._small = sum(not all(n.leaf for n in c.nodes) for c in frame.classes.values()) <= _FEW
        self._tops = list(dict.fromkeys(a for root in frame.roots for a in root.operands))
        self._reached = self._search(self._tops, self._kept, depth)
        self.order = list(dict.fromkeys(c for c in self._by_interest() if c in self._reached))
        """Every e-class that may be drawn. Each comes after one that uses it, unless it has news."""
        if news:
            in_turn = chain.from_iterable(zip_longest(self.order, self._by_news(depth is None)))
            self.order = list(dict.fromkeys(c for c in in_turn if c is not None))
        self.marked = sum(bool(self._marked(eclass)) for eclass in self.order)

    def excerpt(self, count: int) -> GraphExcerpt:
        drawn = {eclass: self._kept(eclass) for eclass in self.order[:count]}
        roots = [root for root in self.frame.roots if not drawn.keys().isdisjoint(root.operands)]
        return GraphExcerpt(self.frame, roots or self.frame.roots[:count], drawn)

    def _kept(self, eclass: int) -> list[ENode]:
        nodes = self.frame.classes[eclass].nodes
        forms = self.forms if self._changed(eclass) else self.plain_forms
        new = self._new(eclass)[: self.plain_forms]
        return [node for rank, node in enumerate(nodes) if rank < forms or node.is_marked or node in new]

    def _new(self, eclass: int) -> list[ENode]:
        nodes = self.frame.classes[eclass].nodes if self.news else ()
        return [node for node in nodes if node.iteration == self.frame.iteration]

    def _by_news(self, anywhere: bool) -> list[int]:
        """What went into the output comes first, and constants last. Merges and additions take turns."""
        places, classes = {eclass: place for place, eclass in enumerate(self.order)}, self.frame.classes

        def rank(eclass: int) -> tuple[bool, bool, int]:
            is_used = any(node.is_output for node in self._new(eclass))
            return classes[eclass].nodes[0].op == "const_int", not is_used, places.get(eclass, len(places))

        ranked = sorted(classes if anywhere else places, key=rank)
        grown = [c for c in ranked if self._new(c) or classes[c].dropped]
        merged = [c for c in ranked if classes[c].merges]
        return [c for pair in zip_longest(grown, merged) for c in pair if c is not None]

    def _marked(self, eclass: int) -> list[ENode]:
        return [node for node in self.frame.classes[eclass].nodes if node.is_marked]

    def _changed(self, eclass: int) -> list[ENode]:
        return [node for node in self._marked(eclass) if node.is_input != node.is_output]

    def _has_box(self, eclass: int) -> bool:
        nodes = self.frame.classes[eclass].nodes
        if not any(node.leaf for node in nodes) or any(not node.leaf for node in self._marked(eclass)):
            return True
        alone = self._tops == [eclass]
        return alone or (self._small and not any(node.op == "const_int" for node in nodes))

    def _search(
        self, starts: Iterable[int], through: Callable[[int], Sequence[ENode]], depth: int | None = None
    ) -> dict[int, int | None]:
        """Breadth first: each e-class with a box, and the one from which it was reached."""
        found: dict[int, int | None] = dict.fromkeys(filter(self._has_box, starts))
        level, levels = list(found), 1
        while level and (depth is None or levels < depth):
            before = len(found)
            for eclass in level:
                for operand in (a for node in through(eclass) for a in node.operands):
                    if operand not in found and self._has_box(operand):
                        found[operand] = eclass
            level, levels = list(found)[before:], levels + 1
        return found

    def _by_interest(self) -> Iterator[int]:
        spine = self._search(self._tops, self._marked)
        forks = [c for c in spine if len({node.is_input for node in self._changed(c)}) == 2]
        for fork in sorted(forks, key=self._saving, reverse=True):
            path = [fork]
            while (user := spine[path[-1]]) is not None:
                path.append(user)
            yield from reversed(path)
            yield from self._search([fork], self._changed)  # It ends at what both forms are made from.
        yield from spine
        yield from self._reached

    def _saving(self, eclass: int) -> int:
        costs = [sum(node.cost) for node in self._changed(eclass) if node.cost]
        return max(costs, default=0) - min(costs, default=0)
