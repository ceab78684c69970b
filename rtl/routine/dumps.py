"""A function of a dump as a routine, with an estimate of how often each block runs."""

from collections.abc import Sequence
from dataclasses import replace

from rtl import dataflow, registers
from rtl.liftable import is_counted_branch
from rtl.program import Block, Insn
from rtl.routine.graph import Flow
from rtl.routine.lines import Line, Node, Routine, is_understood, kept_line, lanes_of, line_of
from rtl.text.chain import Chain
from rtl.text.edges import Exits, exits_of

_USABLE = frozenset(range(registers.FRAME_POINTER))
_CERTAIN = 1 << 30  # In a REG_BR_PROB note.
_STAYS = 0.9  # Without a note, the chance that a branch stays in its loop.
_MOST_TURNS = 100


def routine_of(function: Chain) -> tuple[Routine, Flow] | None:
    """None if control can move in ways that edges do not show, or if flags pass between insns."""
    if not (exits := function.blocks and exits_of(function)):
        return None
    flow, first = Flow([each.targets for each in exits]), function.blocks[0]
    frequencies = _frequencies(function.blocks, exits, flow)
    nodes = tuple(
        Node(
            tuple(_line(insn) for insn in block.insns if insn.executed),
            each.targets,
            frequency,
            lanes_of(block.live_out) if each.leaves or not each.targets else 0,
        )
        for block, each, frequency in zip(function.blocks, exits, frequencies, strict=True)
    )
    return Routine(nodes, first.reloaded, _USABLE, first.next_pseudo, first.pointers), flow


def _line(insn: Insn) -> Line:
    x = insn.pattern
    if x and "f" not in insn.flags and not any(kind == "REG_EH_REGION" for kind, _ in insn.notes):
        parts = list(x.walk())
        is_virtual = any(y.code == "reg" and y.number in registers.VIRTUAL for y in parts)
        has_label = insn.kind != "jump_insn" and any(y.code == "label_ref" for y in parts)
        if not (is_virtual or has_label) and (is_understood(x) or is_counted_branch(x)):
            return line_of(insn, x)
    line = kept_line(insn, *map(lanes_of, dataflow.access(insn)))
    return replace(line, stores=False) if x and x.code in ("use", "clobber") and x[0].code == "reg" else line


def _chances(number: int, block: Block, exits: Exits, flow: Flow) -> list[float]:
    """Of going to each of its targets."""
    targets = exits.targets
    noted = [text for insn in block.insns for kind, text in insn.notes if kind == "REG_BR_PROB"]
    if (
        len(targets) == 2
        and noted
        and noted[-1].isdecimal()
        and len(noted[-1]) < 11
        and exits.taken is not None
    ):
        taken = min(int(noted[-1]) / _CERTAIN, 1)
        return [taken if at == exits.taken else 1 - taken for at in range(2)]
    loop = next((loop for loop in flow.loops.values() if number in loop.body), None)
    weights = [_STAYS if not loop or target in loop.body else 1 - _STAYS for target in targets]
    return [weight / (sum(weights) + exits.leaves * (1 - _STAYS)) for weight in weights]


def _frequencies(blocks: Sequence[Block], exits: Sequence[Exits], flow: Flow) -> list[float]:
    """Wu and Larus's method: each loop, inner ones first, multiplies what comes to its header."""
    chances = {n: _chances(n, blocks[n], exits[n], flow) for n in flow.order}
    turns: dict[int, float] = {}

    def spread(nodes: Sequence[int]) -> tuple[dict[int, float], float]:
        """How often each runs for one run of the first, and how often that comes round again."""
        found, back = dict.fromkeys(nodes, 0.0) | {nodes[0]: 1.0}, 0.0
        for node in nodes:
            found[node] *= turns.get(node, 1)
            for target, chance in zip(exits[node].targets, chances[node], strict=True):
                if target == nodes[0]:
                    back += found[node] * chance
                elif target in found and flow.rank[target] > flow.rank[node]:
                    found[target] += found[node] * chance
        return found, back

    for header, loop in flow.loops.items():
        back = spread(sorted(loop.body, key=flow.rank.__getitem__))[1]
        turns[header] = 1 / max(1 - back, 1 / _MOST_TURNS)
    found = spread(flow.order)[0]
    return [found.get(number, 0) for number in range(len(blocks))]
