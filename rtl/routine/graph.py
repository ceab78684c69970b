"""The order, dominators and loops of a routine, and what is live where."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import networkx

from rtl.routine.lines import Lanes, Line, Node


class Loop(NamedTuple):
    """A natural loop. A cycle with several entries is none."""

    header: int
    body: frozenset[int]
    entries: tuple[int, ...]
    """The nodes outside that lead to the header."""
    latches: tuple[int, ...]
    exits: tuple[int, ...]
    """The nodes outside to which it leads."""


class Flow:
    """What depends only on the edges, which no change alters."""

    def __init__(self, successors: Sequence[Sequence[int]]) -> None:
        self.successors = successors
        graph: networkx.DiGraph[int] = networkx.DiGraph()
        graph.add_nodes_from(range(len(successors)))
        graph.add_edges_from((a, b) for a, targets in enumerate(successors) for b in targets)
        self.order: list[int] = list(networkx.dfs_postorder_nodes(graph, 0))[::-1]
        """The nodes that can run, each before its successors but for those that close a cycle."""
        self.rank = {node: rank for rank, node in enumerate(self.order)}
        self.predecessors = [list(graph.predecessors(node)) for node in graph]
        self._parent: dict[int, int] = networkx.immediate_dominators(graph, 0)

    def dominates(self, a: int, b: int) -> bool:
        while self.rank[b] > self.rank[a]:
            b = self._parent[b]
        return a == b

    def retreating(self, node: int) -> list[int]:
        return [p for p in self.predecessors[node] if self.rank.get(p, -1) >= self.rank[node]]

    @cached_property
    def loops(self) -> dict[int, Loop]:
        """By header, inner ones first."""
        found = []
        for header in self.order[1:]:
            latches = self.retreating(header)
            if not latches or not all(self.dominates(header, latch) for latch in latches):
                continue
            body, work = {header, *latches}, [latch for latch in latches if latch != header]
            while work:
                fresh = [p for p in self.predecessors[work.pop()] if p not in body and p in self.rank]
                body.update(fresh)
                work += fresh
            entries = tuple(p for p in self.predecessors[header] if p not in body and p in self.rank)
            exits = sorted({s for node in body for s in self.successors[node]} - body)
            found.append(Loop(header, frozenset(body), entries, tuple(latches), tuple(exits)))
        return {loop.header: loop for loop in sorted(found, key=lambda loop: len(loop.body))}

    def runs_once_a_turn(self, node: int, loop: Loop) -> bool:
        """Whether each turn of the loop that comes back to the header has run the node exactly once."""
        if not all(self.dominates(node, latch) for latch in loop.latches):
            return False
        seen, work = {loop.header}, [node]
        while work:
            fresh = [s for s in self.successors[work.pop()] if s in loop.body and s not in seen]
            seen.update(fresh)
            work += fresh
        return node == loop.header or node not in seen


def live_before(lines: Sequence[Line], live: Lanes) -> list[Lanes]:
    """What is live before each line, and then `live`."""
    found = [live]
    for line in reversed(lines):
        found.append(found[-1] & ~line.kills | line.reads)
    return found[::-1]


def liveness(nodes: Sequence[Node], flow: Flow) -> list[list[Lanes]]:
    """For each node, what is live before each line and at the end."""
    reads = [live_before(node.lines, 0)[0] for node in nodes]
    passes = [live_before(node.lines, -1)[0] for node in nodes]
    live_out = [node.needed for node in nodes]
    order = [*flow.order[::-1], *(n for n in range(len(nodes)) if n not in flow.rank)]
    stale = set(order)
    while stale:
        for number in order:
            if number in stale:
                stale.remove(number)
                live_in = reads[number] | live_out[number] & passes[number]
                for earlier in flow.predecessors[number]:
                    if live_in & ~live_out[earlier]:
                        live_out[earlier] |= live_in
                        stale.add(earlier)
    return [live_before(node.lines, live) for node, live in zip(nodes, live_out, strict=True)]
