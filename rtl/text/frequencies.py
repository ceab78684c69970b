"""How often each block of a dump runs, from GCC's notes on its branches."""

from collections.abc import Sequence

from rtl import program
from rtl.flow.function import Block, Edge, Function
from rtl.flow.loops import ControlFlow
from rtl.text.chain import Chain
from rtl.text.edges import Edges

_CERTAIN = 1 << 30  # In a REG_BR_PROB note.
_STAYS = 0.9  # Without a note, the chance that a branch stays in its loop.
_MOST_TURNS = 100


def frequencies_of(chain: Chain) -> list[float]:
    """Of any chain. A computed jump goes to each of its labels alike, and no exception is thrown."""
    edges = Edges(chain)
    anywhere, blocks = edges.between_blocks(), []
    for index, block in enumerate(chain.blocks):
        targets = [n for n in edges.successors_of(index) if n != edges.anywhere]
        if any(insn.kind == "jump_insn" for insn in block.insns) and not targets:
            targets = [*anywhere[index]]
        exits = edges.exits(index, targets)
        own = [Edge("jump", n) for n in (exits.targets if exits else targets) if n != edges.exit]
        own = [own[0], own[1]._replace(kind="next")] if exits and exits.branches else own
        blocks.append(Block((), (), (*own, *[Edge("jump", None)] * (edges.exit in targets))))
    return frequencies(Function("", 0, tuple(blocks)), chain.blocks)


def frequencies(function: Function, texts: Sequence[program.Region]) -> list[float]:
    """Wu and Larus's method: each loop, inner ones first, multiplies what comes to its header."""
    flow = ControlFlow(Function("", 0, function.blocks))
    chances = {n: _chances(n, function.blocks[n], texts[n], flow) for n in flow.order}
    turns: dict[int, float] = {}

    def spread(numbers: Sequence[int]) -> tuple[dict[int, float], float]:
        """How often each runs for one run of the first, and how often that comes round again."""
        found, back = dict.fromkeys(numbers, 0.0) | {numbers[0]: 1.0}, 0.0
        for number in numbers:
            found[number] *= turns.get(number, 1)
            for edge, chance in zip(function.blocks[number].edges, chances[number], strict=True):
                if edge.block == numbers[0]:
                    back += found[number] * chance
                elif edge.block in found and flow.rank[edge.block] > flow.rank[number]:
                    found[edge.block] += found[number] * chance
        return found, back

    for header, loop in flow.loops.items():
        back = spread(sorted(loop.body, key=flow.rank.__getitem__))[1]
        turns[header] = 1 / max(1 - back, 1 / _MOST_TURNS)
    found = spread(flow.order)[0]
    return [found.get(number, 0) for number in range(len(texts))]


def _chances(number: int, block: Block, text: program.Region, flow: ControlFlow) -> list[float]:
    """The chance of taking each of its edges."""
    noted = [datum for insn in text.insns for kind, datum in insn.notes if kind == "REG_BR_PROB"]
    is_branch = [edge.kind for edge in block.edges] == ["jump", "next"]
    if is_branch and noted and noted[-1].isdecimal() and len(noted[-1]) < 11:
        taken = min(int(noted[-1]) / _CERTAIN, 1)
        return [taken, 1 - taken]
    loop = next((loop for loop in flow.loops.values() if number in loop.body), None)
    stays = (edge.block is not None and (not loop or edge.block in loop.body) for edge in block.edges)
    weights = [_STAYS if each else 1 - _STAYS for each in stays]
    return [weight / sum(weights) for weight in weights]
