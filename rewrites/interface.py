"""The e-graph as rules and normal forms see it. `egraph.saturation.egraph.EGraph` is the real one."""

from typing import Protocol

from rtl.facts import Facts
from rtl.graph import Node
from rtl.region.segment import Segment


class Builder(Protocol):
    """All that a rule needs to read its captures and build its result. The prover implements it too."""

    def mode(self, term: int) -> str: ...
    def facts(self, term: int) -> Facts: ...
    def constant(self, mode: str, value: int) -> int: ...
    def node(self, op: str, mode: str, *args: int) -> int: ...


class Graph(Builder, Protocol):
    """What normal forms and synthesis need besides. Each member is described in `EGraph`."""

    segment: Segment
    nodes: dict[Node, int]
    classes: dict[int, list[Node]]
    inputs: list[int]
    written: list[Node]
    roots: list[int]
    bases: list[int]
    cause: str

    def find(self, eclass: int) -> int: ...
    def value(self, eclass: int) -> int | None: ...
    def canonical(self, node: Node) -> Node: ...
    def add(self, node: Node) -> int: ...
    def resize(self, eclass: int, mode: str) -> int: ...
    def union(self, a: int, b: int) -> None: ...
    def rebuild(self) -> None: ...
