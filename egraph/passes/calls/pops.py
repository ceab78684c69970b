"""Puts off the pop after a call, so that it joins the next pop, an `unlk` or the next pushes.

What is not yet popped is a *gap* in the stack. It may pass a branch but no join, so each tree of blocks is
priced by itself. Slots above the gap are further from sp, and what is pushed meanwhile lies below it.

Or the function keeps a *resting* gap of one long throughout, joins included. The first push for each call
then goes into that, so a call with one argument needs no pop, and one with three needs only an `addq`.
"""

from collections.abc import Iterator
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

from egraph.registers.prologue import layout_of, trim_frame
from egraph.registers.saves import keeps_convention, mnemonic, reaches_below, sp_of
from egraph.registers.transfers import adjustment, adjustments, cheapest
from extract.emit.machine import tiled
from extract.target.cost import Cost
from extract.target.function_price import gain_of
from extract.target.target import Target
from rtl.asm.lift.simplify.conditions import sole_predecessors
from rtl.asm.restack import Use, restacked
from rtl.expr import assignment, reg
from rtl.flow.change import Change, Edit, applied
from rtl.flow.function import Function
from rtl.flow.insn import Insn
from rtl.flow.lanes import EVERYTHING, lanes
from rtl.flow.patterns import plus
from rtl.flow.stack import follow_stack, frame_of, step_of
from rtl.registers import STACK_POINTER

_WIDEST = 32
"""Of a gap, since the stack grows by that much."""
_WIDEST_TO_FILL = 8
_RESTING = 4
_POP, _LONG_POP, _COST_OF_RESTING = Cost(8, 2), Cost(0, 2), Cost(24, 0)
"""What a resting gap may save on a pop of one long and of three, and what that must exceed."""
_SP = lanes(STACK_POINTER)


class _Gap(NamedTuple):
    size: int = 0
    top: int = 0
    """Its end, as an offset of the stack."""


_NONE = _Gap()


class _Outcome(NamedTuple):
    gain: float = 0
    edits: tuple[Edit, ...] = ()

    def plus(self, other: "_Outcome | None") -> "_Outcome | None":
        return other and _Outcome(self.gain + other.gain, self.edits + other.edits)


def join_pops(function: Function, target: Target) -> list[Change]:
    if not any(adjustment(x) > 0 for x in function.insns()) or not keeps_convention(function):
        return []
    if function.frame.obstacle or frame_of(function).obstacle:
        return []
    outcomes = [x for x in _Joiner(function, target).trees() if x and x.edits]
    if change := _with_resting_gap(function, target):
        plain = Change(tuple(edit for x in outcomes for edit in x.edits))
        if _gain(function, change, target) > _gain(function, plain, target):
            return [change]
    return [Change(x.edits, ("join pops",)) for x in outcomes]


def _gain(function: Function, change: Change, target: Target) -> float:
    """With what `prologue` will make of it."""
    after = applied(function, [change])
    trimmed = sum(gain_of(after, x.edits, target) for x in trim_frame(after, target))
    return gain_of(function, change.edits, target) + trimmed


def _with_resting_gap(function: Function, target: Target) -> Change | None:
    weight, savings = target.goal.weight, {4: _POP, 12: _LONG_POP}
    pops = ((savings.get(adjustment(x)), block.frequency) for block in function.blocks for x in block.insns)
    if sum(weight(saved, runs) for saved, runs in pops if saved) <= weight(_COST_OF_RESTING, 1):
        return None
    # Without saved registers, the room for locals may also be that for arguments.
    if not (layout := layout_of(function)) or not (layout.saves.registers or layout.saves.low == 0):
        return None
    if (start := layout.bodies[0].start) == len(function.blocks[0].insns):
        return None  # A loop follows the prologue at once, so there is no insn to make the room before.
    joiner = _Joiner(function, target, _Gap(_RESTING, layout.saves.low), start)
    if None in (outcomes := [*joiner.trees()]):
        return None
    return Change(tuple(edit for x in outcomes if x for edit in x.edits), ("keep room for an argument",))


class _Joiner:
    def __init__(self, function: Function, target: Target, rest: _Gap = _NONE, start: int = 0) -> None:
        """The gap `rest` is made before the insn `start` of the first block."""
        self._function, self._target, self._steps = function, target, follow_stack(function)
        self.parents, self._rest, self._start = sole_predecessors(function), rest, start
        self.best = cache(self._best)

    def trees(self) -> Iterator[_Outcome | None]:
        start, rest, first = self._start, self._rest, self._function.blocks[0].insns
        room = self._pop(-rest.size, first[start], 0) if rest.size else ()
        yield self._edit(0, start, start, room).plus(self.best(0, start, rest))
        roots = (n for n, parent in enumerate(self.parents) if n and parent is None)
        yield from (self.best(n, 0, self._at_a_join(n, 0)) for n in roots)

    def _at_a_join(self, block: int, end: int) -> _Gap:
        """The gap for one at the start of the block, or with -1 at its end. Arguments have filled it."""
        while not self._steps[block]:
            if not (later := self._function.blocks[block].successors):
                return _NONE
            block, end = later[0], 0
        step = self._steps[block][end]
        return self._rest if sp_of(step.after if end else step.before) == self._rest.top else _NONE

    def _best(self, block: int, start: int, gap: _Gap) -> _Outcome | None:
        """For the block from that insn on, and the blocks below it. None if the gap cannot be closed."""
        insns, steps = self._function.blocks[block].insns, self._steps[block]
        for at in range(start, len(insns)):
            if gap.size and reaches_below(insns[at], steps[at], gap.top):
                return None
            if _matters(insns[at], gap):
                break
        else:
            return self._below(block, gap)
        choices = self._choices(insns[at], sp_of(steps[at].before), sp_of(steps[at].after), gap, block)
        found = (self._edit(block, at, at + 1, new).plus(self.best(block, at + 1, x)) for new, x in choices)
        if gap.size and gap == self._rest and sp_of(steps[at].before) == gap.top:
            pop = self._edit(block, at, at, self._pop(gap.size, insns[at], block))
            return _best_of(chain(found, [pop.plus(self.best(block, at, _NONE))]))
        return _best_of(found)

    def _below(self, block: int, gap: _Gap) -> _Outcome | None:
        own, total = self._function.blocks[block], _Outcome()
        for edge in (x for x in own.edges if x.block is None or self.parents[x.block] != block):
            if gap != (_NONE if edge.block is None else self._at_a_join(block, -1)):
                return None
        for later in (n for n in own.successors if self.parents[n] == block):
            options = [self.best(later, 0, gap)]
            if gap.size and own.insns and sp_of(self._steps[block][-1].after) == gap.top:
                like = (*self._function.blocks[later].insns, own.insns[-1])[0]
                pop = self._edit(later, 0, 0, self._pop(gap.size, like, later))
                options.append(pop.plus(self.best(later, 0, _NONE)))
            if not (found := total.plus(_best_of(iter(options)))):
                return None
            total = found
        return total

    def _choices(
        self, insn: Insn, before: int, after: int, gap: _Gap, block: int
    ) -> Iterator[tuple[tuple[Insn, ...], _Gap]]:
        """What may stand for an insn that uses sp, each with the gap that it leaves."""
        if (popped := adjustment(insn)) > 0 and (not gap.size or after >= gap.top):
            yield self._pop(gap.size + popped, insn, block) if gap.size else (insn,), _NONE
            if gap.size + popped <= _WIDEST:
                yield (), _Gap(gap.size + popped, after)
            if after == self._rest.top and gap.size + popped > self._rest.size > 0:
                yield self._pop(gap.size + popped - self._rest.size, insn, block), self._rest
        elif mnemonic(insn) == "unlk":
            yield (insn,), _NONE
        elif after <= gap.top and self._may_pass(insn, before, gap):
            if not (found := restacked(insn, partial(_shift, before, gap), self._target.cpu.name)):
                return
            yield found, gap
            if before == gap.top and (store := self._store(found[0], gap.size)):
                size = gap.size + after - before
                yield store, _Gap(size, after) if size else _NONE

    def _may_pass(self, insn: Insn, sp: int, gap: _Gap) -> bool:
        """A callee's arguments must all lie below the gap, and apart from what it may have pointers to."""
        if not insn.is_call:
            is_system = any(x.code in ("unspec_volatile", "trap_if") for x in insn.walk())
            return bool(adjustment(insn) or _pushed(insn)) or not (insn.writes & _SP or is_system)
        frame, size = self._function.frame, insn.patterns[-1][1].number
        is_apart = not frame.escapes or min(frame.saved.values(), default=0) < -4
        is_sure = size > 0 or (gap.top == self._rest.top and self._rest.size > 0 and insn.reads != EVERYTHING)
        return is_apart and self._function.hinted and is_sure and size <= gap.top - sp

    def _store(self, push: Insn, room: int) -> tuple[Insn, ...] | None:
        """What puts its value into the top of the gap."""
        if not 0 < (size := _pushed(push)) <= room <= _WIDEST_TO_FILL or not (x := push.single_set):
            return None
        place = x[0].with_ops(plus(reg("SI", STACK_POINTER, "f"), room - size))
        return tiled(assignment(place, x[1]), push, self._target)

    def _pop(self, size: int, like: Insn, block: int) -> tuple[Insn, ...]:
        found = cheapest(adjustments(size), like, self._target, self._function.blocks[block].frequency)
        assert found
        return found

    def _edit(self, block: int, start: int, stop: int, news: tuple[Insn, ...]) -> _Outcome:
        if self._function.blocks[block].insns[start:stop] == news:
            return _Outcome()
        edits = (Edit(block, start, stop, news),)
        return _Outcome(gain_of(self._function, edits, self._target), edits)


def _matters(insn: Insn, gap: _Gap) -> bool:
    return bool((insn.reads | insn.writes) & _SP) if gap.size else adjustment(insn) > 0


def _best_of(outcomes: Iterator[_Outcome | None]) -> _Outcome | None:
    """Of two that gain alike, the one with fewer edits."""
    return max(filter(None, outcomes), key=lambda x: (round(x.gain, 4), -len(x.edits)), default=None)


def _pushed(insn: Insn) -> int:
    """The bytes of the word or the long that it pushes, if that is all that it does with sp."""
    x = insn.single_set
    is_push = x and x[0].code == "mem" and x[0].mode in ("HI", "SI") and x[0][0].code == "pre_dec"
    return -step_of(x[0]) if x and is_push and x[0][0][0].number == STACK_POINTER else 0


def _shift(sp: int, gap: _Gap, displacement: int, use: Use) -> int | None:
    return gap.size if sp + displacement >= gap.top else 0 if use == "access" else None
