"""The pass that makes a function save just the registers that it changes.

The frame stays as it is in a function with inline assembly, `alloca`, a second entry, a conditional exit, no
exit or a very large stack, and where a pointer into the stack might lie on either side of the saves.
"""

from collections.abc import Iterator, Sequence, Set
from dataclasses import replace
from functools import partial

from egraph.registers.saves import CALL_SAVED, FRAME_LINK, SaveRun, Saves, mnemonic, saves_of, sp_of
from extract.emit.machine import tiled
from extract.target.price import price_insns
from extract.target.target import Target
from rtl.asm.effect import lanes_used
from rtl.asm.restack import Use, restacked
from rtl.asm.table import effect_of
from rtl.expr import const_int
from rtl.flow.change import Change, Edit
from rtl.flow.function import ALL_FLAGS, Frame, Function, Insn, lanes, registers_in
from rtl.flow.liveness import liveness
from rtl.flow.spills import Steps
from rtl.flow.stack import Pointers, StackStep, follow_stack
from rtl.instruction import Immediate, Instruction, Memory, Register, RegisterList
from rtl.registers import PIC_REGISTER, STACK_POINTER
from rtl.statement import Statement

_SP = Register(STACK_POINTER)
_PUSH, _POP = Memory(STACK_POINTER, step="pre_dec"), Memory(STACK_POINTER, step="post_inc")


class _UnfitError(Exception):
    """The frame cannot be changed so."""


def fit_saves(function: Function, target: Target) -> list[Change]:
    """Nothing if the frame cannot change. The writer refuses a function that then lacks a save."""
    if not (function.usable and (function.unsaved or function.frame.saved)):
        return []
    steps = follow_stack(function)
    if not (saves := saves_of(function, steps)):
        return []
    wanted = _wanted(function, saves)
    if not (wanted or saves.registers) or not (change := with_saves(function, steps, saves, wanted, target)):
        return []
    return [change] if wanted - saves.registers or _gain(function, change, target) > 0 else []


def _wanted(function: Function, saves: Saves) -> frozenset[int]:
    """The registers that it must save."""
    restores = {x for block, start, stop in saves.restores for x in function.blocks[block].insns[start:stop]}
    writes = 0
    for insn in function.insns():
        writes |= 0 if insn in restores else insn.writes
    usable = function.usable or frozenset()
    wanted = (saves.registers | function.unsaved).intersection(registers_in(writes))
    wanted |= saves.registers - usable
    # `__builtin_unwind_init` saves them all, for a callee to find on the stack.
    is_for_callee = saves.registers >= CALL_SAVED & usable - {PIC_REGISTER}
    return wanted | saves.registers if is_for_callee and any(x.is_call for x in function.insns()) else wanted


def _gain(function: Function, change: Change, target: Target) -> float:
    def weight(insns: Sequence[Insn], block: int) -> float:
        return target.goal.weight(price_insns(insns, target), function.blocks[block].frequency)

    return sum(
        weight(function.blocks[block].insns[start:stop], block) - weight(insns, block)
        for block, start, stop, insns in change.edits
    )


def with_saves(
    function: Function,
    steps: Steps,
    saves: Saves,
    registers: Set[int],
    target: Target,
) -> Change | None:
    """The change that has it save these registers in place of those that it does."""
    try:
        return _Refit(function, steps, saves, sorted(registers), target).change()
    except _UnfitError:
        return None


class _Refit:
    """Resizes the area of the saves. What is above it stays; what is below it, and sp, moves by `rise`."""

    def __init__(
        self, function: Function, steps: Steps, saves: Saves, registers: list[int], target: Target
    ) -> None:
        self._function, self._steps, self._saves, self._target = function, steps, saves, target
        self._registers, self._live = registers, liveness(function)
        self._low = saves.high - 4 * len(registers)
        self._rise = self._low - saves.low

    def change(self) -> Change:
        saves = self._saves
        edits = [self._run(saves.save, True), *(self._run(run, False) for run in saves.restores)]
        in_runs = {(edit.block, at) for edit in edits for at in range(edit.start, edit.stop)}
        for number, block in enumerate(self._function.blocks if self._rise else ()):
            for at, insn in enumerate(block.insns):
                if (number, at) not in in_runs and (new := self._moved(insn, number, at)) != (insn,):
                    edits.append(Edit(number, at, at + 1, new))
        return Change(tuple(edits), ("save the registers that change",), self._frame())

    def _frame(self) -> Frame:
        old, saves = self._function.frame, self._saves

        def moved(offset: int) -> int:
            return offset + self._rise * (offset < saves.low)

        saved = {n: moved(at) for n, at in old.saved.items() if n not in saves.registers}
        saved |= {n: self._low + 4 * index for index, n in enumerate(self._registers)}
        others = (slot for slot in old.slots if not saves.low <= slot.offset < saves.high)
        return replace(old, saved=saved, slots=tuple(x._replace(offset=moved(x.offset)) for x in others))

    # The saves and the restores.

    def _run(self, run: SaveRun, stores: bool) -> Edit:
        saves, block, row = self._saves, self._function.blocks[run.block], self._steps[run.block]
        if self._live[run.block][run.stop] & ALL_FLAGS:
            raise _UnfitError
        first, last = (
            sp_of(row[at].before if at < len(row) else row[-1].after) for at in (run.start, run.stop)
        )
        if saves.frame_pointer is not None and not stores and first == last:
            choices = self._in_place(saves.frame_pointer, self._low - FRAME_LINK, stores)
        elif (first, last) == ((saves.high, saves.low) if stores else (saves.low, saves.high)):
            choices = self._stepping(stores)
        elif first == last <= saves.low:
            choices = self._in_place(STACK_POINTER, saves.low - first, stores)
        else:
            raise _UnfitError
        like = block.insns[min(run.start, len(block.insns) - 1) - (stores and 0 < run.start == run.stop)]
        return Edit(*run, self._cheapest(choices, like, block.frequency))

    def _stepping(self, stores: bool) -> Iterator[list[Instruction]]:
        registers, size = self._registers, 4 * len(self._registers)
        place = _PUSH if stores else _POP
        yield [_move("move", Register(n), place, stores) for n in (registers[::-1] if stores else registers)]
        if registers:
            listed = RegisterList(tuple(registers))
            yield [_move("movem", listed, place, stores)]
            both = [_move("movem", listed, Memory(STACK_POINTER), stores)]
            yield from (
                [*x, *both] if stores else [*both, *x] for x in _adjustments(-size if stores else size)
            )

    def _in_place(self, base: int, offset: int, stores: bool) -> Iterator[list[Instruction]]:
        def place(index: int) -> Memory:
            return Memory(base, const_int(offset + 4 * index) if offset + 4 * index else None)

        yield [_move("move", Register(n), place(index), stores) for index, n in enumerate(self._registers)]
        if self._registers:
            yield [_move("movem", RegisterList(tuple(self._registers)), place(0), stores)]

    def _cheapest(
        self, choices: Iterator[list[Instruction]], like: Insn, frequency: float
    ) -> tuple[Insn, ...]:
        target = self._target
        possible = [row for row in choices if all(effect_of(x, target.cpu.name) for x in row)]
        if not possible:
            raise _UnfitError
        rows = [tuple(_insn(x, like, target) for x in row) for row in possible]
        return min(rows, key=lambda row: target.goal.weight(price_insns(row, target), frequency))

    # All else that uses sp.

    def _moved(self, insn: Insn, block: int, at: int) -> tuple[Insn, ...]:
        saves, step, cpu = self._saves, self._steps[block][at], self._target.cpu.name
        was_below = self._is_below(block, at, step.before)
        is_below = self._is_below(block, at + 1, step.after)
        pointer = saves.frame_pointer
        if pointer and not restacked(insn, self._from_pointer, cpu, base=pointer):
            raise _UnfitError
        if was_below != is_below and saves.registers and mnemonic(insn) != "unlk":
            return self._crossing(insn, step, self._rise if is_below else -self._rise, block)
        if not was_below:
            return (insn,)
        has_flags = (self._live[block][at] | self._live[block][at + 1]) & ALL_FLAGS
        tile = None if has_flags else partial(tiled, target=self._target)
        if (new := restacked(insn, partial(self._from_sp, sp_of(step.before)), cpu, tile)) is None:
            raise _UnfitError
        return new

    def _is_below(self, block: int, at: int, pointers: Pointers) -> bool:
        """Whether sp is below the saves before this insn."""
        saves, sp = self._saves, sp_of(pointers)
        if not saves.registers:
            has_begun = block or at >= saves.save.start
            return bool(has_begun) and not any(
                run.block == block and at >= run.start for run in saves.restores
            )
        if saves.low < sp < saves.high:
            raise _UnfitError
        return sp <= saves.low

    def _from_sp(self, sp: int, displacement: int, use: Use) -> int | None:
        """How far a displacement from sp must change, or None if that is unknown.

        A pointer may lie outside its object, so it must be plain on which side of the saves that is.
        """
        saves, offset = self._saves, sp + displacement
        if use == "access" and offset < saves.low:
            return 0
        if use != "access" and (saves.is_on_top or max(sp, offset) < saves.low):
            return None
        # With a frame pointer, what sp reaches above the saves may be a call's arguments.
        return None if saves.frame_pointer is not None and not saves.registers else -self._rise

    def _from_pointer(self, displacement: int, use: Use) -> int | None:
        return None if use == "access" and FRAME_LINK + displacement < self._saves.high else 0

    def _crossing(self, insn: Insn, step: StackStep, more: int, block: int) -> tuple[Insn, ...]:
        """For an insn that moves sp past the saves and past other slots at once."""
        frequency = self._function.blocks[block].frequency
        match insn.code:
            case [Statement(instruction=Instruction("link", size, (register, Immediate(value))))]:
                link = Instruction("link", size, (register, Immediate(const_int(value.number + more))))
                return self._cheapest(iter([[link]]), insn, frequency)
        if step.accesses or insn.writes & ~ALL_FLAGS != lanes(STACK_POINTER):
            raise _UnfitError
        return self._cheapest(_adjustments(sp_of(step.after) - sp_of(step.before) + more), insn, frequency)


def _move(name: str, registers: Register | RegisterList, place: Memory, stores: bool) -> Instruction:
    return Instruction(name, "l", (registers, place) if stores else (place, registers))


def _adjustments(by: int) -> Iterator[list[Instruction]]:
    if 0 < abs(by) <= 8:
        yield [Instruction("addq" if by > 0 else "subq", "l", (Immediate(const_int(abs(by))), _SP))]
    yield [Instruction("lea", "", (Memory(STACK_POINTER, const_int(by)), _SP))] * bool(by)


def _insn(instruction: Instruction, like: Insn, target: Target) -> Insn:
    effect = effect_of(instruction, target.cpu.name)
    assert effect
    code = (Statement(0, instruction=instruction),)
    return Insn(effect.statements, *lanes_used(effect), like.origin, like.line, code=code, is_new=True)
