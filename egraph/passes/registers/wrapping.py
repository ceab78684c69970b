"""Shrink-wrapping: the pass that makes the frame only on the paths that need it.

    f:  movem.l %d2-%d3/%a2,-(%sp)              f:  move.l  4(%sp),%a0
        move.l  16(%sp),%a2                         tst.b   (%a0)
        tst.b   (%a2)                               jne     1f
        jne     1f                   becomes        rts
        movem.l (%sp)+,%d2-%d3/%a2              1:  movem.l %d2-%d3/%a2,-(%sp)
        rts                                         move.l  %a0,%a2
    1:  …                                           …

The blocks that need the most registers are *slow*, with the loops round them. Those on a way through the
function that passes no slow block are *quick*. The allocator fits them into few registers, the others are
saved where control leaves them, and `motion` tidies up. No path does that twice, so a wrong guess costs only
a few moves.
"""

from collections.abc import Iterator, Sequence, Set
from dataclasses import replace
from itertools import islice, takewhile
from math import inf
from typing import NamedTuple

from egraph.passes.motion.search import move_values
from egraph.registers.allocator import best_sparing
from egraph.registers.frame import fit_saves
from egraph.registers.prologue import Layout, Stages, layout_of, reframed, trim_frame, uses_locals
from egraph.registers.saves import preserved, price_of_saves
from extract.target.cost import Goal
from extract.target.function_price import price_function
from extract.target.price import price_insns, price_line
from extract.target.target import Target
from rtl import registers
from rtl.asm.reshape import GraphEditor, LooseBlock
from rtl.asm.reshape.branches import plain_insn
from rtl.asm.reshape.layout import loosened
from rtl.connectivity import reachable
from rtl.flow.change import Change, Reshaped, applied
from rtl.flow.function import Block, Function
from rtl.flow.insn import Insn
from rtl.flow.lanes import ALL_FLAGS, Lanes, lanes, registers_in
from rtl.flow.liveness import liveness
from rtl.flow.loops import ControlFlow
from rtl.flow.stack import StackStep, follow_stack
from rtl.instruction import Instruction

_LEAST_GAIN, _LEAST_SHARE = 2, 0.03
"""Of the cycles of a call with one turn of each loop. In a large function, a plan that promises less is not
worth an allocation."""
_NEVER, _LEAST_QUICK, _LEAST_SEMI_QUICK = 0.005, 2 / 3, 0.2
"""Shares of the calls. The compiler takes an early exit for rare, but it is mostly there for the usual
case. The last is for quick blocks that save some registers too."""
_MOST_RISKED = 12
"""The cycles that a call may lose if the compiler is right after all."""
_SMALL = 120
"""A function of no more insns gets to try a second plan."""
_TIDIED = 0.5
"""The share of the allocator's loss that is left after `motion`."""
_MOST_COPIED, _MOST_IN_AN_EXIT = 24, 6
"""The insns that may stand twice, with the frame and without."""
_FRAME = lanes(registers.STACK_POINTER, registers.FRAME_POINTER)
_SCRATCH = len(registers.CALL_USED)


class _Promise(NamedTuple):
    """What a plan gains, before the allocator has lost any of it."""

    kept: int
    """The number of saved registers that the quick blocks have."""
    cycles: float
    doubt: float
    """The cycles that it gains besides, if the quick blocks run as often as `_LEAST_QUICK` says."""


class _Plan(NamedTuple):
    shares: dict[int, float]
    """The quick blocks, each with the share of its runs in which no slow one has come before."""
    copied: Set[int]
    """Those that also get a copy with the frame. Before any other, a slow path takes the frame down."""
    slow_share: float
    """Of the calls."""
    promises: Sequence[_Promise] = ()
    """For the saved registers that the quick blocks are likely to need, and for a few more."""


def wrap_frame(function: Function, target: Target) -> list[Change]:
    if target.goal is Goal.SIZE or not function.is_flexible or len(function.blocks) < 3:
        return []
    fitted = _fitted(function, target)
    if any(insn.writes & lanes(*function.unsaved - fitted.frame.saved.keys()) for insn in fitted.insns()):
        return []  # The writer will refuse it.
    fitted = applied(fitted, trim_frame(fitted, target))
    if not (layout := layout_of(fitted)) or not layout.saves.low:
        return []
    best, most = None, -inf
    for plan in _plans(fitted, layout, target):
        if most < plan.promises[0].cycles and (found := _wrapped(fitted, plan, target)):
            wrapped, promise = found
            old, new = price_function(fitted, target), price_function(wrapped, target)
            # Doubt may justify a plan, but must not prefer the way to an error to one that likely runs.
            gain = old.weight - new.weight
            if gain > max(most, _LEAST_GAIN - promise.doubt) and new.cycles - old.cycles < _MOST_RISKED:
                best, most = wrapped, gain
    return [Change((), ("shrink-wrap",), reshaped=Reshaped(function, best))] if best else []


def _fitted(function: Function, target: Target) -> Function:
    """With the saves that it needs. From then on, no other register that the caller keeps is usable."""
    function = applied(function, fit_saves(function, target))
    saved = function.frame.saved.keys()

    def leaving(block: Block) -> Block:
        edges = (x._replace(live=x.live | lanes(*saved)) if x.block is None else x for x in block.edges)
        return replace(block, edges=tuple(edges))

    usable = (function.usable or frozenset()) - (preserved(function) - saved)
    return replace(function, blocks=tuple(map(leaving, function.blocks)), usable=usable, unsaved=frozenset())


# Which blocks are quick.


def _plans(function: Function, layout: Layout, target: Target) -> list[_Plan]:
    """The most promising. Each calls the blocks slow that need more than some number of saved registers."""
    flow, saves = ControlFlow(function), layout.saves
    needs, count = _needs(function, layout, flow), len(saves.registers)
    of_locals = price_line("lea -16(%sp),%sp", target).cycles * 2 * (saves.high < 0)
    is_small = function.length <= _SMALL
    once = (price_insns(x.insns, target).cycles * min(x.frequency, 1) for x in function.blocks)
    least = _LEAST_GAIN if is_small else _LEAST_SHARE * sum(once)

    def promise(kept: int, share: float) -> _Promise:
        whole, early, late = (price_of_saves(n, target).cycles for n in (count, kept, count - kept))
        spared = whole - early + of_locals * (not kept)
        doubt = spared * max((_LEAST_SEMI_QUICK if kept else _LEAST_QUICK) - share, 0) * (share > _NEVER)
        return _Promise(kept, spared * share - (early + late - whole) * (1 - share), doubt)

    found, loose = dict[frozenset[int], _Plan](), loosened(function)
    for most in sorted({need for need in needs.values() if need >= needs[0]})[:-1]:
        if plan := _plan(function, layout, flow, loose, {n for n, need in needs.items() if need > most}):
            promises = (promise(n, 1 - plan.slow_share) for n in range(min(int(most), count), count + 1))
            if good := [*takewhile(lambda x: x.cycles + x.doubt > least, islice(promises, 3))]:
                found.setdefault(frozenset(plan.shares), plan._replace(promises=good))
    return sorted(found.values(), key=lambda x: -x.promises[0].cycles - x.promises[0].doubt)[: 1 + is_small]


def _needs(function: Function, layout: Layout, flow: ControlFlow) -> dict[int, float]:
    """For each block, a guess at the saved registers that it needs. A call or a local adds a half."""
    steps, live, owned = follow_stack(function), liveness(function), lanes(*function.usable or ())
    owned &= lanes(*registers.CALL_USED, *layout.saves.registers)
    at_ends: dict[int, Lanes] = {}
    needs = {}
    for number in flow.order:
        insns, body = function.blocks[number].insns, layout.bodies[number]
        read_later = [0] * (len(insns) + 1)
        for at in reversed(body):
            read_later[at] = read_later[at + 1] & ~insns[at].kills | insns[at].reads
        remade, need = owned, 0.5 * uses_locals(function, layout, number)
        for earlier in flow.predecessors[number]:
            remade &= at_ends.get(earlier, owned)
        for at in body:
            insn = insns[at]
            remade = remade & ~insn.writes | insn.writes * _can_be_remade(insn, steps[number][at])
            held = live[number][at + 1] & owned & ~(remade & ~read_later[at + 1])
            count = len(registers_in(held & ~insn.writes)) + 0.5 if insn.is_call else _excess(held)
            need = max(need, count)
        at_ends[number], needs[number] = remade, need
    return needs


def _can_be_remade(insn: Insn, step: StackStep) -> bool:
    """Whether it loads a constant or an argument, which need not wait in a register."""
    return insn.is_pure and not insn.reads & ~_FRAME and all((x.offset or 0) > 0 for x in step.accesses)


def _excess(held: Lanes) -> int:
    """How many more registers these are than the scratch ones. One value is taken to suit the other bank."""
    numbers = registers_in(held)
    data = sum(n in registers.DATA for n in numbers)
    return max(len(numbers) - _SCRATCH, max(data, len(numbers) - data) - _SCRATCH + 1, 0)


def _plan(
    function: Function, layout: Layout, flow: ControlFlow, loose: Sequence[LooseBlock], slow: set[int]
) -> _Plan | None:
    blocks, successors, predecessors = function.blocks, flow.successors, flow.predecessors
    # No gate can stand on the ways of a computed jump.
    slow = slow.union(*((n, *successors[n]) for n in flow.order if loose[n].is_computed))
    slow = slow.union(*(loop.body for loop in flow.loops.values() if not slow.isdisjoint(loop.body)))
    ends = (n for n in flow.order if n not in slow and not successors[n])
    leading = set(reachable(ends, lambda n: (x for x in predecessors[n] if x not in slow)))
    if 0 not in leading:
        return None
    quick = set(reachable([0], lambda n: (x for x in successors[n] if x in leading)))
    others = [n for n in flow.order if n not in quick]
    shared = quick.intersection(reachable(others, successors.__getitem__))
    between = shared.intersection(reachable(others, predecessors.__getitem__))
    single = {n for n in shared if loose[n].is_fixed or loose[n].table}
    if sum(len(blocks[n].insns) for n in between) > _MOST_COPIED or between & single:
        return _plan(function, layout, flow, loose, slow | between)
    shares, slow_share = {0: 1.0}, 0.0
    for number in flow.order:
        ways = [
            (x, _flow(loose[x], loose[number]))
            for x in predecessors[number]
            if flow.rank[x] < flow.rank[number]
        ]
        runs = sum(count * shares.get(x, 0) for x, count in ways)
        if number not in quick:
            slow_share += runs
        elif number:
            shares[number] = runs / (sum(count for _, count in ways) or 1)
    exits = {n for n in shared - single if not successors[n] and len(layout.bodies[n]) <= _MOST_IN_AN_EXIT}
    return _Plan(shares, between | exits, min(slow_share, 1))


def _flow(source: LooseBlock, to: LooseBlock) -> float:
    return sum(source.flow(way) for way, later in enumerate(source.ways) if later is to)


# The change.


def _wrapped(function: Function, plan: _Plan, target: Target) -> tuple[Function, _Promise] | None:
    cutter = _Cutter(function, plan)
    if not (stages := cutter.stages()):
        return None
    function = cutter.graph.function
    if any(liveness(function)[n][0] & ALL_FLAGS for n in stages.entering | stages.leaving):
        return None
    index, allocation = _allocation(function, stages, plan.promises, target) or (0, Change(()))
    if allocation.edits:
        function = _fitted(applied(function, [allocation]), target)
    if not (change := reframed(function, stages, target)):
        return None
    function = applied(function, [change])
    rows = [[x for x in block.insns if x not in cutter.marks] for block in function.blocks]
    for number in (n for n in stages.quick if rows[n] and not function.blocks[n].edges):
        # A call that never returns may throw, and the handler needs the registers that are not yet saved.
        rows[number][-1] = replace(
            rows[number][-1], reads=rows[number][-1].reads | lanes(*function.frame.saved)
        )
    function = function.with_insns(rows)
    return applied(function, move_values(function, target)), plan.promises[index]


def _allocation(
    function: Function, stages: Stages, promises: Sequence[_Promise], target: Target
) -> tuple[int, Change] | None:
    """That for the best promise, with its index. To squeeze the quick blocks may cost more than a save."""
    layout, steps = layout_of(function), follow_stack(function)
    if not layout:
        return None
    uses = {n: 0.0 for n in layout.saves.registers if function.owns(n) and n not in registers.CALL_USED}
    for number in stages.quick:
        block = function.blocks[number]
        for at in layout.bodies[number]:
            insn = block.insns[at]
            for n in uses.keys() & registers_in(insn.reads | insn.writes):
                uses[n] += block.frequency * (not _can_be_remade(insn, steps[number][at]))
    order = sorted(uses, key=lambda n: (-uses[n], n))
    choices = [(set(order[x.kept :]), (x.cycles + x.doubt) / _TIDIED) for x in promises if order[x.kept :]]
    return best_sparing(function, target, stages.quick, choices) if choices else None


class _Cutter:
    """Puts a block on each way between the quick blocks and the others. Each has just a `nop` as its mark."""

    def __init__(self, function: Function, plan: _Plan) -> None:
        self.graph, self.marks = GraphEditor(function), set[Insn]()
        self._plan, self._like = plan, next(function.insns())

    def stages(self) -> Stages | None:
        graph, plan = self.graph, self._plan
        quick = [x for n, x in enumerate(graph.blocks) if n in plan.shares]
        twins = {graph.blocks[n]: self._twin(n) for n in sorted(plan.copied)}
        framed = [x for x in graph.order if x not in quick]
        for block in framed:
            block.ways = [twins.get(way, way) for way in block.ways]
        entering, leaving = [*self._gates(quick, framed)], [*self._gates(framed, quick)]
        if not graph.change():
            return None
        starts, ends = (
            {graph.numbers[x] for x in gates if x in graph.numbers} for gates in (entering, leaving)
        )
        blocks = graph.function.blocks
        roots = [0, *(n for end in ends for n in blocks[end].successors)]
        return Stages(set(reachable(roots, lambda n: set(blocks[n].successors) - starts)), starts, ends)

    def _twin(self, number: int) -> LooseBlock:
        """The copy with the frame. It stands after the block that used to run into it."""
        graph, block = self.graph, self.graph.blocks[number]
        earlier = graph.blocks[number - 1].copies[-1]
        has_frame = number - 1 in self._plan.copied or number - 1 not in self._plan.shares
        after = earlier if has_frame and block in earlier.ways else None
        twin = graph.copy([block], 1 - self._plan.shares[number], after)[block]
        twin.ways = [*block.ways]
        return twin

    def _gates(self, sources: list[LooseBlock], targets: list[LooseBlock]) -> Iterator[LooseBlock]:
        """One for each target that a source leads to."""
        graph, wanted = self.graph, set(targets)
        ways_in: dict[LooseBlock, list[tuple[LooseBlock, int]]] = {}
        for block in sources:
            for way, to in enumerate(block.ways):
                if to in wanted:
                    ways_in.setdefault(to, []).append((block, way))
        for to, ways in ways_in.items():
            like = (to.landing().insns or [to.landing().exit or self._like])[0]
            self.marks.add(mark := plain_insn(Instruction("nop", "", ()), like))
            earlier = graph.order[graph.order.index(to) - 1]
            is_in_the_way = to in earlier.ways and earlier in wanted
            gate = graph.add(
                [mark], to, sum(x.flow(way) for x, way in ways), None if is_in_the_way else earlier
            )
            for block, way in ways:
                block.ways[way] = gate
            yield gate
