"""Makes two versions of a dump's block comparable where one has code in the place of a helper's call.

In both, each call of a helper becomes its operation. The slots of the arguments become pseudos, since no
pointer reaches them and the helper may leave anything in them. It uses nothing that the pass has found.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

from rtl import modes
from rtl.expr import Rtx, assignment, base_and_offset, const_int, reg
from rtl.flow.callees import HELPERS
from rtl.flow.patterns import plus, substituted
from rtl.flow.stack import step_of
from rtl.insn.dataflow import writes
from rtl.insn.liftable import plain_sets
from rtl.program import ChainInsn, Region
from rtl.registers import STACK_POINTER

_SP = reg("SI", STACK_POINTER)
_FIRST_CELL, _FIRST_VALUE = 1 << 39, 1 << 36  # No dump has such a number.


def with_operations(old: Region, new: Region) -> tuple[Region, Region]:
    """Both with operations in the place of calls; unchanged unless they differ in their calls of helpers."""
    if [x.callee for x in old.insns if x.callee] == [x.callee for x in new.insns if x.callee]:
        return old, new
    olds, news = _stretches(old), _stretches(new)
    if len(olds) != len(news):
        return old, new
    sides: tuple[list[ChainInsn], list[ChainInsn]] = [], []
    for pair in zip(olds, news, strict=True):
        slots = [top for run in pair for x, top in zip(run, _tops(run), strict=False) if x.callee]
        for side, run in zip(sides, pair, strict=True):
            side += (
                [ChainInsn("insn", x) for x in _Stack(min(slots), max(slots) + 8).run(run)] if slots else run
            )
    return replace(old, insns=tuple(sides[0])), replace(new, insns=tuple(sides[1]))


def _stretches(block: Region) -> list[list[ChainInsn]]:
    """By turns, insns of which it is plain what they do to the stack, and one other."""
    found: list[list[ChainInsn]] = [[]]
    for insn in (x for x in block.insns if x.executed):
        if _move(insn) is None:
            found += [[insn], []]
        else:
            found[-1].append(insn)
    return found


def _offset(address: Rtx) -> int | None:
    base, offset = base_and_offset(address)
    return offset if base and base.code == "reg" and base.number == STACK_POINTER else None


def _step(x: Rtx) -> int:
    return step_of(x) if x.code == "mem" and step_of(x) and x[0][0].number == STACK_POINTER else 0


def _move(insn: ChainInsn) -> int | None:
    """What it adds to sp."""
    if insn.callee:
        return 0
    if not (insn.pattern and plain_sets(insn)) or any(x.mode == "DI" for x in insn.pattern.walk()):
        return None
    if steps := sum(map(_step, insn.pattern.walk())):
        return steps
    if STACK_POINTER not in writes(insn):
        return 0
    return _offset(insn.pattern[1]) if insn.pattern.code == "set" and insn.pattern[0].code == "reg" else None


def _tops(run: Sequence[ChainInsn]) -> Iterator[int]:
    return accumulate((_move(insn) or 0 for insn in run), initial=0)


class _Stack:
    """Offsets count from sp at the start of a stretch. Each four bytes from `low` to `high` are a pseudo."""

    def __init__(self, low: int, high: int) -> None:
        self.cells = {at: reg("SI", _FIRST_CELL + at - low) for at in range(low, high, 4)}
        self.low, self.top = low, 0

    def run(self, insns: Sequence[ChainInsn]) -> Iterator[Rtx]:
        yield from self.lost(list(self.cells))
        yield from (x for at, mode in self.above_sp() for x in self.store(at, self.memory(at, mode)))
        for insn in insns:
            assert insn.pattern
            yield from (
                self.call(insn.callee) if insn.callee else self.statement(insn.pattern, _move(insn) or 0)
            )
        yield from (assignment(self.memory(at, mode), self.load(at, mode)) for at, mode in self.above_sp())

    def above_sp(self) -> list[tuple[int, str]]:
        halves = [(at + 2, "HI") for at in self.cells if at + 2 == self.top]
        return halves + [(at, "SI") for at in self.cells if at >= self.top]

    def lost(self, offsets: Sequence[int]) -> Iterator[Rtx]:
        return (Rtx("clobber", ops=(self.cells[at],)) for at in offsets)

    def call(self, callee: str) -> Iterator[Rtx]:
        slots, anything = (self.top, self.top + 4), reg("SI", _FIRST_VALUE)
        operands = tuple(self.load(x, "SI") for x in slots)
        yield assignment(reg("SI", 0), *HELPERS[callee].values(operands))
        yield from (Rtx("clobber", ops=(x,)) for x in (reg("SI", 1), anything))
        yield from (x for at in slots for x in self.store(at, anything))

    def statement(self, x: Rtx, move: int) -> Iterator[Rtx]:
        at = self.place(x[0]) if x.code == "set" else None
        if x.code == "set" and x[0].code == "reg" and x[0].number == STACK_POINTER:
            yield from self.moved(move)
        elif at is None:
            yield substituted(x, self.loaded)
            yield from self.moved(move)
        else:
            value = reg(x[0].mode, _FIRST_VALUE + modes.size(x[0].mode))
            yield assignment(value, substituted(x[1], self.loaded))
            yield from self.moved(move)
            yield from self.store(at, value)

    def moved(self, by: int) -> Iterator[Rtx]:
        if by:
            yield assignment(_SP, plus(_SP, by))
            yield from self.lost([at for at in self.cells if self.top < at + 4 <= self.top + by])
            self.top += by

    def place(self, x: Rtx) -> int | None:
        """The offset of a plain access to the stack."""
        if x.code != "mem" or ("v" in x.flags and not _step(x)):
            return None
        offset = min(_step(x), 0) if _step(x) else _offset(x[0])
        return None if offset is None else self.top + offset

    def loaded(self, x: Rtx) -> Rtx | None:
        return None if (at := self.place(x)) is None else self.load(at, x.mode)

    def memory(self, at: int, mode: str) -> Rtx:
        return Rtx("mem", mode, (plus(_SP, at - self.top),))

    def is_split(self, at: int, mode: str) -> bool:
        touches = self.low - 4 < at < max(self.cells) + 4
        return mode == "SI" and touches and at not in self.cells

    def load(self, at: int, mode: str) -> Rtx:
        if self.is_split(at, mode):
            high, low = (Rtx("zero_extend", "SI", (self.load(x, "HI"),)) for x in (at, at + 2))
            return Rtx("ior", "SI", (Rtx("ashift", "SI", (high, const_int(16))), low))
        inside = (at - self.low) % 4
        if not (cell := self.cells.get(at - inside)):
            return self.memory(at, mode)
        return cell if mode == "SI" else Rtx("subreg", mode, (cell, inside))

    def store(self, at: int, value: Rtx) -> Iterator[Rtx]:
        inside = (at - self.low) % 4
        if self.is_split(at, value.mode):
            for half in 0, 2:
                yield from self.store(at + half, Rtx("subreg", "HI", (value, half)))
        elif not (cell := self.cells.get(at - inside)):
            yield assignment(self.memory(at, value.mode), value)
        elif value.mode == "SI":
            yield assignment(cell, value)
        else:
            width, position = const_int(8 * modes.size(value.mode)), const_int(8 * inside)
            field = Rtx("zero_extract", "SI", (cell, width, position))
            yield assignment(field, Rtx("zero_extend", "SI", (value,)))
