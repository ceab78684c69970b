"""Cuts a function into regions."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_

from rtl import program, registers
from rtl.expr import Rtx
from rtl.flow import facts, liveness
from rtl.flow.function import Function, Insn, Lanes, bytes_of, lanes
from rtl.pieces import cut

_GENERAL = frozenset(range(registers.ADDRESS.stop))
_LOW_PARTS = {0b1: "QI", 0b10: "HI", 0b11: "HI"}


@dataclass(frozen=True)
class Region:
    """The insns `start` to `stop` of one block."""

    block: int
    start: int
    stop: int
    insns: tuple[Insn, ...]
    frequency: float
    piece: program.Block
    """What is searched. The location of each of its insns is a position in `insns`."""
    fixed: frozenset[int]
    """The registers that have a job of their own."""
    unsaved: frozenset[int]
    """The free registers whose use has a price."""


class Cutter:
    def __init__(self, function: Function) -> None:
        assert function.usable is not None
        self.function = function
        self._fixed = _GENERAL - function.usable
        self._untouchable = lanes(*self._fixed - {registers.STACK_POINTER})
        self._unsaved = untouched(function.unsaved, function.insns())

    @cached_property
    def live(self) -> list[list[Lanes]]:
        return liveness.demanded(self.function)

    @cached_property
    def _states(self) -> list[list[facts.State]]:
        return facts.before_each(self.function)

    def may_search(self, insn: Insn) -> bool:
        """An interrupt may look at a fixed register, so that takes no value on the way."""
        return insn.pattern is not None and not insn.writes & self._untouchable

    def regions(self, number: int) -> Iterator[Region]:
        """Those of one block."""
        insns, start = self.function.blocks[number].insns, 0
        for end, insn in enumerate([*insns, None]):
            if insn and self.may_search(insn):
                continue
            for piece, frozen in cut(self.region(number, start, end).piece) if end > start else ():
                stop = start + len(piece.insns)
                if not frozen:
                    yield self.region(number, start, stop)
                start = stop
            start = end + 1

    def region(self, number: int, start: int, stop: int, patterns: Sequence[Rtx] | None = None) -> Region:
        """`patterns` stand in for its insns. They may have pseudos, which must die inside it."""
        block, live = self.function.blocks[number], self.live[number]
        insns = block.insns[start:stop]
        patterns = [x.pattern for x in insns if x.pattern] if patterns is None else patterns
        masks = {n: mask for n in _GENERAL if (mask := bytes_of(live[stop], n))}
        named = [x.number for pattern in patterns for x in pattern.walk() if x.code == "reg"]
        piece = program.Block(
            "",
            tuple(as_rtl(x, min(at, len(insns) - 1)) for at, x in enumerate(patterns)),
            self._fixed.union(masks),
            typed=False,
            reloaded=True,
            next_pseudo=max([registers.FIRST_NEW_PSEUDO - 1, *named]) + 1,
            inline_asm=True,
            known=facts.known(self._states[number][start], live[start], self.function),
            demanded={n: _LOW_PARTS[m] for n, m in masks.items() if m in _LOW_PARTS and n in registers.DATA},
        )
        return Region(number, start, stop, insns, block.frequency, piece, self._fixed, self._unsaved)


def untouched(numbers: Iterable[int], insns: Iterable[Insn]) -> frozenset[int]:
    """Those of the registers that none of the insns writes."""
    written = reduce(or_, (insn.writes for insn in insns), 0)
    return frozenset(n for n in numbers if not written & lanes(n))


def as_rtl(pattern: Rtx, position: int = 0) -> program.Insn:
    is_jump = any(x.code == "pc" for x in pattern.walk())
    return program.Insn("jump_insn" if is_jump else "insn", pattern, location=str(position))


def regions(function: Function) -> list[Region]:
    cutter = Cutter(function)
    return [region for number in range(len(function.blocks)) for region in cutter.regions(number)]
