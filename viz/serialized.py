"""An e-graph in the JSON of `egraph-serialize`, which extraction-gym and egglog's visualizer read."""

from typing import Any

from viz.model import ENode, GraphFrame, Summary
from viz.style import printable

NO_INSTRUCTION = 10_000
"""The cost of an e-node whose value no instruction gives. The format has no infinity."""


def serialized(frame: GraphFrame, summary: Summary) -> dict[str, Any]:
    """E-node `e7.0` is the first of e-class `e7`. An operand is named by any e-node of its e-class."""

    def own_cost(node: ENode) -> float:
        """An extractor adds the costs of the operands. A constant is taken to be an immediate."""
        if node.op == "const_int":
            return 0.0
        if not (total := node.cost or node.as_address):
            return float(NO_INSTRUCTION)
        operands = (frame.classes[number] for number in node.operands)
        below = (summary.measure(x.cost) for x in operands if x.cost and x.nodes[0].op != "const_int")
        return float(max(0, summary.measure(total) - sum(below)))

    nodes = {
        f"e{number}.{index}": {
            "op": printable(node.leaf.brief) if node.leaf else f"{node.op}:{node.mode}",
            "children": [f"e{operand}.0" for operand in node.operands],
            "eclass": f"e{number}",
            "cost": own_cost(node),
            "subsumed": False,
        }
        for number, eclass in frame.classes.items()
        for index, node in enumerate(eclass.nodes)
    }
    return {
        "nodes": nodes,
        "root_eclasses": [*dict.fromkeys(f"e{number}" for root in frame.roots for number in root.operands)],
        "class_data": {f"e{number}": {"type": eclass.mode} for number, eclass in frame.classes.items()},
    }
