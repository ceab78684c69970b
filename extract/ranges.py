"""The `ranges` attribute: a pattern that is right only for some values of its operands."""

from collections.abc import Callable, Mapping
from functools import cache, cached_property

from extract.matching import Scale
from rtl.cexpr import compile_expression
from rtl.facts import Facts, exactly, transfer, unknown
from rtl.graph import FrozenGraph, Node
from rtl.segment import Segment


@cache
def range_test(text: str) -> Callable[[Mapping[str, int]], int]:
    return compile_expression(text, {"MIN": min, "MAX": max})


class Ranges:
    def __init__(self, segment: Segment, graph: FrozenGraph) -> None:
        self.segment, self.graph = segment, graph

    def hold(self, test: str, operands: Mapping[int, int | Scale]) -> bool:
        """`test` is C over the fields of `Facts`, each with an operand's number: `umax1 < 65536`."""
        names: dict[str, int] = {}
        for number, eclass in operands.items():
            facts = exactly(eclass.value, "SI") if isinstance(eclass, Scale) else self._facts[eclass]
            names.update((f"{field}{number}", value) for field, value in facts._asdict().items())
        return bool(range_test(test)(names))

    @cached_property
    def _facts(self) -> Mapping[int, Facts]:
        """Those of saturation; or, for the input alone, what follows from its operators."""
        if self.graph.facts:
            return self.graph.facts
        found: dict[int, Facts] = {}
        for value, node in enumerate(self.segment.nodes):
            found[value] = self._on_entry(value) or self._of_node(node, found)
        return found

    def _on_entry(self, value: int) -> Facts | None:
        x, block = self.segment.leaves.get(value), self.segment.block
        if not block or block.reloaded or not x or x.code != "reg":  # After reload, insns are priced apart.
            return None
        known = block.known.get(x.number)
        return Facts(*known[1:]) if known and known.mode == self.segment.nodes[value].mode else None

    def _of_node(self, node: Node, found: Mapping[int, Facts]) -> Facts:
        if node.op == "const_int":
            return exactly(node.data, node.mode)
        if node.op == "hold":
            return found[node.args[0]]
        if node.op in ("leaf", "mem"):
            return unknown(node.mode)
        modes = [self.segment.nodes[arg].mode for arg in node.args]
        return transfer(node.op, node.mode, [found[arg] for arg in node.args], modes)
