"""Keeps branches short, by a *stub* nearby that jumps on to their far target, or a copy of a return.

A 68000 takes 12 cycles to pass a branch with a word, and 8 to pass a short one. So a stub pays for a branch
that is seldom taken; and where several branches share it, it saves bytes too.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from egraph.passes.branches.model import REACH, CostModel, PlacedBlocks, Transfer
from rtl.asm.reshape import GraphEditor, LooseBlock, branch_on

_LONGEST_RETURN, _MOST_WORK = 8, 60_000


def add_stubs(graph: GraphEditor, model: CostModel) -> bool:
    order = graph.live()
    placed, work, found = model.place(order), 0, False
    tried: set[tuple[LooseBlock, LooseBlock]] = set()
    while work < _MOST_WORK and (plans := _plans(order, placed, model, tried)):
        for _, hole, far, users in plans:
            tried.add((hole, far))
            work += len(order)
            if work < _MOST_WORK and (better := _trial(graph, model, order, placed, hole, far, users)):
                (order, placed), found = better, True
    return found


def _is_return(block: LooseBlock, model: CostModel) -> bool:
    return bool(block.leaves) and not block.is_fixed and model.size(block) <= _LONGEST_RETURN


def _plans(
    order: Sequence[LooseBlock],
    placed: PlacedBlocks,
    model: CostModel,
    tried: set[tuple[LooseBlock, LooseBlock]],
) -> list[tuple[float, LooseBlock, LooseBlock, list[Transfer]]]:
    """For each far block the best stub: its gain, the block that it would follow, and the branches to it."""
    holes = [a for a, b in pairwise([*order, None]) if a and not _falls(a, b, model)]
    groups: dict[LooseBlock, list[tuple[Transfer, int]]] = defaultdict(list)
    for transfer, address in placed.longs:
        groups[transfer.block.ways[transfer.way].landing()].append((transfer, address))
    plans = []
    for far, transfers in groups.items():
        jump, size = (0, model.size(far)) if _is_return(far, model) else (model.cycles.jump, 4)
        choices = []
        for hole in (x for x in holes if (x, far) not in tried):
            gains = [
                (model.excess(x) - jump * x.runs * x.taken * model.cycle(x.block.frequency), x)
                for x, address in transfers
                if abs(placed.ends[hole] - address) < REACH and not (x.block is hole and x.is_jump)
            ]
            if users := [x for gain, x in gains if gain > 0]:
                # A jump that stands there already serves as the stub.
                own = [x for x, _ in transfers if x.block is hole and x.is_jump]
                gain = sum(gain for gain, _ in gains if gain > 0) - (size - 4 * len(own)) * model.byte
                choices.append((gain, hole, far, users + own))
        plans += [x for x in [max(choices, key=lambda x: x[0], default=None)] if x and x[0] > 0]
    return sorted(plans, key=lambda plan: -plan[0])


def _falls(block: LooseBlock, following: LooseBlock | None, model: CostModel) -> bool:
    is_near = not block.table and any(way.landing() is following for way in block.ways)
    return is_near and not any(x.is_jump for x in model.transfers(block, following))


def _trial(
    graph: GraphEditor,
    model: CostModel,
    order: list[LooseBlock],
    placed: PlacedBlocks,
    hole: LooseBlock,
    far: LooseBlock,
    users: Sequence[Transfer],
) -> tuple[list[LooseBlock], PlacedBlocks] | None:
    """Makes the stub, and takes it back unless the whole is better."""
    at, frequency = order.index(hole) + 1, far.frequency
    if _falls(hole, next(iter(order[at:]), None), model):
        return None
    flow = sum(x.block.flow(x.way) for x in users)
    if _is_return(far, model):
        stub = graph.copy([far], min(flow / frequency, 1) if frequency else 0, hole)[far]
    else:
        stub = graph.add((), far, flow, hole)
        stub.exit = branch_on("ra", users[0].block.exit or next(graph.function.insns()))
    olds = [x.block.ways[x.way] for x in users]
    for x in users:
        x.block.ways[x.way] = stub
    trial = [*order[:at], stub, *order[at:]]
    if (better := model.place(trial)).weight < placed.weight:
        return trial, better
    for x, old in zip(users, olds, strict=True):
        x.block.ways[x.way] = old
    far.frequency = frequency
    return None
