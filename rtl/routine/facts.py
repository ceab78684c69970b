"""A routine in the form that `rtl.flow_facts` and `rtl.demand` read."""

from collections.abc import Sequence

from rtl.modes import INT_BITS
from rtl.routine.graph import Flow
from rtl.routine.lines import Lanes, Line, Node, Routine, locations, set_of, widest
from rtl.steps import Edge, Step, StepBlock


def step_blocks(routine: Routine, flow: Flow, live: Sequence[Sequence[Lanes]]) -> dict[int, StepBlock]:
    """Of the nodes that can run."""
    return {number: _block(routine.nodes[number], live[number][-1]) for number in flow.order}


def _step(line: Line) -> Step:
    return Step(
        pattern=set_of(line),
        reads={n: INT_BITS[widest(line.reads, n)] for n in locations(line.reads)},
        kills=frozenset(n for n in locations(line.kills) if widest(line.kills, n) == "SI"),
        writes=frozenset(locations(line.writes)),
    )


def _block(node: Node, live_out: Lanes) -> StepBlock:
    steps = [_step(line) for line in node.lines]
    jump = steps[-1].pattern if steps and node.lines[-1].is_jump else None
    kinds = ("fall", "jump") if jump and jump[1][1].code == "pc" else ("jump", "fall")
    edges = [
        Edge(target, "abnormal" if node.needed else kinds[at > 0])
        for at, target in enumerate(node.successors)
    ]
    return StepBlock(insns=steps, edges=edges, live_out=frozenset(locations(live_out)))
