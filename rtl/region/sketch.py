"""Short texts for values: to show them, and to tell whether two spellings have a term in common."""

from collections.abc import Callable, Iterable
from functools import cache

from rtl.expr import Rtx
from rtl.graph import Node
from rtl.operators import COMMUTATIVE
from rtl.program import Region
from rtl.region.lift import lift
from rtl.region.segment import Segment
from rtl.syntax.printer import show

_DEPTH = 5


def sketcher(segment: Segment, node_of: Callable[[int], Node]) -> Callable[[int], str]:
    """RTL for a term over the segment's leaves, with `...` for what lies deep or comes from an effect."""
    leaves = {segment.nodes[value].data: show(x) for value, x in segment.leaves.items()}

    @cache
    def sketch(term: int, depth: int = _DEPTH) -> str:
        node = node_of(term)
        if not node.args:
            return f"(const_int {node.data})" if node.op == "const_int" else leaves.get(node.data, "...")
        if not depth:
            return "..."
        args = [sketch(arg, depth - 1) for arg in node.args]
        if node.op in COMMUTATIVE:
            args.sort(key=lambda text: (text.startswith("(const_int"), text))
        return f"({node.op}:{node.mode} {' '.join(args)})"

    return sketch


def operations(
    sketch: Callable[[int], str], node_of: Callable[[int], Node], terms: Iterable[int]
) -> frozenset[str]:
    return frozenset(sketch(term) for term in terms if node_of(term).args)


def operations_in(code: Rtx | Region) -> frozenset[str]:
    """The sketches of all that an expression or a piece computes."""
    segment = lift(code)
    node_of = segment.nodes.__getitem__
    return operations(sketcher(segment, node_of), node_of, range(len(segment.nodes)))
