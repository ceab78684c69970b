"""Writes a function's prologue and epilogues anew, each at the least price.

Locals that nothing uses go, and so does a frame pointer that nothing asks for. An epilogue takes in the pop
before it, and a prologue the room that is made after it. The frame may also be made in two stages, of
which the *quick* blocks have only the first:

    return address | locals | the registers of the quick blocks | the other registers | arguments of calls

What stays keeps its address, so the other blocks keep their code.
"""

from collections.abc import Iterable, Iterator, Sequence, Set
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from egraph.registers.saves import FRAME_LINK, Saves, leads_below, mnemonic, reaches_below, saves_of, sp_of
from egraph.registers.transfers import (
    Choice,
    adjustment,
    adjustments,
    cheapest,
    in_place,
    in_turn,
    stepping,
)
from extract.emit.machine import tiled
from extract.target.function_price import gain_of
from extract.target.target import Target
from rtl.asm.restack import Use, rebased, restacked
from rtl.expr import const_int
from rtl.flow.change import Change, Edit, UnfitError
from rtl.flow.function import Frame, Function, once
from rtl.flow.insn import Insn
from rtl.flow.lanes import ALL_FLAGS, lanes
from rtl.flow.liveness import liveness
from rtl.flow.stack import StackStep, follow_stack, frame_of
from rtl.instruction import Immediate, Instruction, Register
from rtl.registers import STACK_POINTER

_LINK_BYTES = 4


class Layout(NamedTuple):
    """A frame of the usual shape: nothing else stands among the insns that make it and take it down."""

    saves: Saves
    """Its `high` is the end of the locals even if it has no registers."""
    bodies: Sequence[range]
    """For each block, the insns between the prologue and the epilogue."""


class Stages(NamedTuple):
    """The blocks that do without a part of the frame, and those that lie between them and the others."""

    quick: Set[int]
    entering: Set[int] = frozenset()
    """Each starts by making the rest of the frame."""
    leaving: Set[int] = frozenset()
    """Each ends by taking that down. No way leads from one to an `entering` block."""


def trim_frame(function: Function, target: Target) -> list[Change]:
    """The pass. It comes after `fit_saves`."""
    if not (layout := layout_of(function)) or not layout.saves.low:
        return []
    stages = Stages(frozenset(range(len(function.blocks))))
    unlinkings = (False, True) if may_unlink(function, layout.saves) else (False,)
    found = filter(None, (reframed(function, stages, target, unlinks) for unlinks in unlinkings))
    best = max(found, key=lambda change: gain_of(function, change.edits, target), default=None)
    return [best] if best and gain_of(function, best.edits, target) > 0 else []


def may_unlink(function: Function, saves: Saves) -> bool:
    """A compiler that links a frame without locals has been asked to."""
    return saves.frame_pointer is not None and not function.frame.keeps_link and saves.high < FRAME_LINK


@once
def layout_of(function: Function) -> Layout | None:
    steps = follow_stack(function)
    if not function.usable or not (saves := saves_of(function, steps)):
        return None
    first, start = function.blocks[0].insns, saves.save.stop
    if saves.is_on_top and first and adjustment(first[0]) < 0:
        saves, start = saves._replace(low=adjustment(first[0]), high=adjustment(first[0])), 1
    if not all(adjustment(x) < 0 or mnemonic(x) == "link" for x in first[: saves.save.start]):
        return None
    bodies = [range(start * (n == 0), len(block.insns)) for n, block in enumerate(function.blocks)]
    for number, stop, rest in saves.restores:
        insns = function.blocks[number].insns
        if not all(adjustment(x) > 0 or mnemonic(x) == "unlk" for x in insns[rest:-1]):
            return None
        while stop > bodies[number].start and adjustment(insns[stop - 1]) > 0:
            stop -= 1
        bodies[number] = range(bodies[number].start, stop)
    inner = (steps[n][at] for n, body in enumerate(bodies) for at in body)
    is_whole = all(max(sp_of(x.before), sp_of(x.after)) <= saves.low for x in inner)
    return (
        Layout(saves, bodies)
        if is_whole and (not start or sp_of(steps[0][start - 1].after) == saves.low)
        else None
    )


def uses_locals(function: Function, layout: Layout, number: int) -> bool:
    """Whether the block reaches one, takes an address that may be of one, or may pass one to a callee."""
    row, saves = follow_stack(function)[number], layout.saves
    for at in layout.bodies[number]:
        step, insn = row[at], function.blocks[number].insns[at]
        may_pass = insn.is_call and not saves.registers
        if may_pass and (not function.hinted or sp_of(step.before) + insn.patterns[-1][1].number > saves.low):
            return True
        if any(x.on_stack and (x.offset is None or saves.low <= x.offset < 0) for x in step.accesses):
            return True
        if step.leaks and function.frame.escapes:
            return True
    return False


def reframed(
    function: Function, stages: Stages, target: Target, unlinks: bool = False, more: Set[int] = frozenset()
) -> Change | None:
    """It saves the registers in `more` too."""
    if layout := layout_of(function):
        layout = layout._replace(saves=layout.saves._replace(registers=layout.saves.registers | more))
    try:
        return layout and _Reframer(function, layout, stages, unlinks, target).change()
    except UnfitError:
        return None


class _Reframer:
    def __init__(
        self, function: Function, layout: Layout, stages: Stages, unlinks: bool, target: Target
    ) -> None:
        self._function, self._layout, self._stages, self._target = function, layout, stages, target
        self._steps, self._live, self._saves = follow_stack(function), liveness(function), layout.saves
        self._pointer = None if unlinks else layout.saves.frame_pointer
        used = 0
        for insn in self._quick_insns() if stages.entering else ():
            used |= insn.reads | insn.writes
        registers = sorted(layout.saves.registers)
        self._early = [n for n in registers if used & lanes(n) or not (stages.entering and function.owns(n))]
        self._late = [n for n in registers if n not in self._early]
        self._top = layout.saves.high if self._needs_locals() else 0
        """Where the early saves end."""
        self._base = self._top - 4 * len(self._early)
        """Where sp is in the quick blocks, but for the arguments of calls."""

    def _quick_insns(self) -> Iterator[Insn]:
        blocks, bodies = self._function.blocks, self._layout.bodies
        return (blocks[n].insns[at] for n in self._stages.quick for at in bodies[n])

    def _needs_locals(self) -> bool:
        """Where a pointer may reach them, nothing else takes their place."""
        function, stages = self._function, self._stages
        if self._pointer is not None or (self._early and stages.entering):
            return True
        if any(uses_locals(function, self._layout, n) for n in stages.quick):
            return True
        pushes = self._early or any(insn.writes & lanes(STACK_POINTER) for insn in self._quick_insns())
        escapes = function.frame.escapes or frame_of(function).escapes
        return bool(stages.leaving and escapes) or bool(pushes and function.frame.escapes)

    def change(self) -> Change:
        rows = ((n, x.insns, tuple(self._block(n))) for n, x in enumerate(self._function.blocks))
        edits = tuple(Edit(n, 0, len(olds), news) for n, olds, news in rows if news != olds)
        return Change(edits, ("make the frame anew",), self._frame())

    def _frame(self) -> Frame:
        old, saves = self._function.frame, self._saves
        early = self._base if not self._late else saves.low + 4 * len(self._late)
        saved = {
            n: at for n, at in old.saved.items() if n != saves.frame_pointer or self._pointer is not None
        }
        saved |= {n: saves.low + 4 * index for index, n in enumerate(self._late)}
        saved |= {n: early + 4 * index for index, n in enumerate(self._early)}
        is_dropped = not self._stages.entering and self._top != saves.high
        return replace(old, saved=saved, slots=tuple(x for x in old.slots if x.offset >= 0 or not is_dropped))

    def _block(self, number: int) -> Iterator[Insn]:
        block, body, stages = self._function.blocks[number], self._layout.bodies[number], self._stages
        is_quick, low, late = number in stages.quick, self._saves.low, self._late
        end = block.end if number in stages.leaving else body.stop
        start = body.start
        if number == 0:
            room = max(-adjustment(block.insns[start]), 0) if start < end else 0
            start += bool(room)
            yield from self._code(0, 0, start, _pushes(0, self._base, self._early, self._pointer, room))
        elif number in stages.entering:
            self._check_level(number, 0)
            yield from self._code(number, 0, 0, _pushes(self._base, low, late))
        for at in range(start, end):
            yield from self._moved(number, at, is_quick)
        if number in stages.leaving:
            self._check_level(number, end)
            yield from self._code(number, end, end, _pops(low, low, [late], self._base))
            yield from block.insns[end:]
        elif end < len(block.insns):
            start, groups = (self._base, [self._early]) if is_quick else (low, [late, self._early])
            spare = [n for n in (0, 1) if self._function.owns(n) and not self._live[number][-2] & lanes(n)]
            pops = _pops(self._sp(number, end) + start - low, start, groups, 0, self._pointer, spare)
            yield from self._code(number, end, len(block.insns) - 1, pops)
            yield block.insns[-1]

    def _sp(self, number: int, at: int) -> int:
        row = self._steps[number]
        return sp_of(row[at].before if at < len(row) else row[-1].after)

    def _check_level(self, number: int, at: int) -> None:
        """No arguments may lie on the stack where the frame grows or shrinks."""
        if not self._steps[number] or self._sp(number, at) != self._saves.low:
            raise UnfitError

    def _code(self, number: int, start: int, stop: int, choices: Iterator[Choice]) -> Sequence[Insn]:
        """The insns that take the place of those from `start` to `stop`."""
        block = self._function.blocks[number]
        olds, like = block.insns[start:stop], block.insns[min(start, len(block.insns) - 1)]
        news = cheapest(choices, like, self._target, block.frequency)
        if news is None or self._live[number][stop] & ALL_FLAGS:
            raise UnfitError
        return olds if _instructions(olds) == _instructions(news) else news

    def _moved(self, number: int, at: int, is_quick: bool) -> tuple[Insn, ...]:
        insn, step = self._function.blocks[number].insns[at], self._steps[number][at]
        old, rise = self._saves.frame_pointer, (self._base - self._saves.low) * is_quick
        has_flags = (self._live[number][at] | self._live[number][at + 1]) & ALL_FLAGS
        cpu, tile = self._target.cpu.name, None if has_flags else partial(tiled, target=self._target)
        if rise and reaches_below(insn, step, self._saves.low):
            raise UnfitError
        found: tuple[Insn, ...] | None = (insn,)
        if old is not None and self._pointer is None and (insn.reads | insn.writes) & lanes(old):
            is_for_local = leads_below(self._function, number, at, old)
            shift = partial(_from_pointer, sp_of(step.before) + rise, is_for_local)
            found = rebased(insn, old, shift, cpu, tile)
        elif rise:
            found = restacked(insn, partial(self._from_sp, step, rise), cpu, tile)
        if found is None:
            raise UnfitError
        return found

    def _from_sp(self, step: StackStep, rise: int, displacement: int, use: Use) -> int | None:
        """The arguments of calls move with sp."""
        sp, low = sp_of(step.before), self._saves.low
        if sp + displacement >= low:
            return -rise
        return 0 if use == "access" else None


def _from_pointer(sp: int, is_for_local: bool, displacement: int, use: Use) -> int | None:
    """What turns a displacement from the frame pointer into one from sp. None for the link itself."""
    is_link = 0 <= displacement < _LINK_BYTES if use == "access" else not (displacement or is_for_local)
    return None if is_link else FRAME_LINK - sp


def _instructions(insns: Sequence[Insn]) -> list[Instruction | None]:
    return [statement.instruction for insn in insns for statement in insn.code]


def _pushes(
    sp: int, to: int, registers: list[int], pointer: int | None = None, more: int = 0
) -> Iterator[Choice]:
    """They take sp down `to` the first of the registers and by so much `more`, and link the `pointer`."""

    def room(end: int) -> Iterable[Choice]:
        if pointer is None:
            return adjustments(end - sp)
        return [(Instruction("link", "w", (Register(pointer), Immediate(const_int(end - FRAME_LINK)))),)]

    locals_ = [*room(to + 4 * len(registers))]
    yield from in_turn(locals_, stepping(registers, True), adjustments(-more))
    yield from in_turn(room(to - more), in_place(registers, True, STACK_POINTER, more))
    if more == 4 and registers and 0 not in registers:  # A `movem` pushes d0 too for no more bytes.
        yield from in_turn(locals_, stepping([0, *registers], True))


def _pops(
    sp: int, low: int, groups: list[list[int]], to: int, pointer: int | None = None, spare: Sequence[int] = ()
) -> Iterator[Choice]:
    """They restore the registers from `low` up, one or two groups of them, and take sp `to` there.

    What lies below them may be popped into the `spare` registers.
    """
    if (registers := [n for group in groups for n in group]) == sorted(registers):
        groups = [registers]
    places = [(group, low + 4 * len(groups[0]) * index) for index, group in enumerate(groups)]

    def loads(base: int, at: int) -> Iterator[Choice]:
        return in_turn(*(in_place(group, False, base, start - at) for group, start in places))

    def end(sp: int) -> Iterable[Choice]:
        return adjustments(to - sp) if pointer is None else [(Instruction("unlk", "", (Register(pointer),)),)]

    pops = (stepping(group, False) for group in groups)
    yield from in_turn(adjustments(low - sp), *pops, end(low + 4 * len(registers)))
    if len(groups) == 1 and registers and low - sp in range(4, 4 * len(spare) + 1, 4):
        waste = spare[(sp - low) // 4 :]
        if waste[-1] < registers[0]:
            yield from in_turn(stepping([*waste, *registers], False), end(low + 4 * len(registers)))
    yield from in_turn(loads(STACK_POINTER, sp), end(sp))
    if pointer is not None:
        yield from in_turn(loads(pointer, FRAME_LINK), end(sp))
