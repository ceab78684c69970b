"""Cuts a `Function` into regions, and gives each what the analyses of the whole function know."""

from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import or_

from rtl import registers
from rtl.expr import Rtx, register_numbers
from rtl.facts.registers import RegisterFacts
from rtl.flow import facts
from rtl.flow.demand import demanded
from rtl.flow.function import Function
from rtl.flow.insn import Insn
from rtl.flow.lanes import Lanes, bytes_of, lanes
from rtl.flow.loops import in_loops
from rtl.program import ChainInsn, Region, Repertoire
from rtl.region.pieces import cut, is_one_piece

_GENERAL = frozenset(registers.GENERAL)
_LOW_PARTS = {0b1: "QI", 0b10: "HI", 0b11: "HI"}


@dataclass(frozen=True)
class PlacedRegion:
    """A region with its place in a function: the insns `start` to `stop` of one block."""

    block: int
    start: int
    stop: int
    insns: tuple[Insn, ...]
    frequency: float
    piece: Region
    """What is searched. The `position` of each of its insns is an index into `insns`."""
    fixed: frozenset[int]
    """The registers that new code may not use, such as the frame pointer."""
    unsaved: frozenset[int]
    """The free registers that the function would have to save first."""


class Cutter:
    """Makes the regions of one function. Each analysis runs once, when it is first needed."""

    def __init__(self, function: Function) -> None:
        self.function = function
        self._fixed = _GENERAL - function.usable if function.usable is not None else frozenset[int]()
        self._untouchable = lanes(*self._fixed - {registers.STACK_POINTER})
        self._unsaved = untouched(function.unsaved, function.insns())

    @cached_property
    def in_loops(self) -> frozenset[int]:
        return in_loops(self.function)

    def is_aside(self, number: int) -> bool:
        """Whether the function has loops, which take most of its time, and this block is in none."""
        return bool(self.in_loops) and number not in self.in_loops

    @cached_property
    def live(self) -> list[list[Lanes]]:
        return demanded(self.function)

    @cached_property
    def _states(self) -> list[list[facts.FactsByRegister]]:
        return facts.before_each(self.function)

    @cached_property
    def _next_pseudo(self) -> int:
        """Before allocation, one above all that the function has."""
        used = reduce(or_, (insn.reads | insn.writes for insn in self.function.insns()), 0)
        return 0 if self.function.is_allocated else used.bit_length() // 4 + 1

    def may_search(self, insn: Insn) -> bool:
        """An interrupt may look at a fixed register, so that takes no value on the way."""
        return _pattern(insn) is not None and not insn.writes & self._untouchable

    def regions(self, number: int, without: Container[Insn] = ()) -> Iterator[PlacedRegion]:
        """The regions of one block that may be searched. They end at the insns of `without`."""
        insns, start = self.function.blocks[number].insns, 0
        for end, insn in enumerate([*insns, None]):
            if insn and self.may_search(insn) and insn not in without:
                continue
            if end > start:
                yield from self._pieces(self.region(number, start, end))
            start = end + 1

    def _pieces(self, run: PlacedRegion) -> Iterator[PlacedRegion]:
        if is_one_piece(run.piece):
            yield run
            return
        start = run.start
        for piece in cut(run.piece):
            stop = start + len(piece.insns)
            if not piece.frozen:
                yield self.region(run.block, start, stop)
            start = stop

    def region(
        self, number: int, start: int, stop: int, patterns: Sequence[Rtx] | None = None
    ) -> PlacedRegion:
        """The region of these insns. `patterns` stand in for them. Their pseudos must die inside it."""
        function, live = self.function, self.live[number][stop]
        insns = function.blocks[number].insns[start:stop]
        patterns = [*filter(None, map(_pattern, insns))] if patterns is None else patterns
        numbers = {n for pattern in patterns for n in register_numbers(pattern)}
        known, parts = self.premises(number, start, stop)
        piece = Region(
            "",
            tuple(as_rtl(x, min(at, len(insns) - 1)) for at, x in enumerate(patterns)),
            self._fixed.union(n for n in _GENERAL | numbers if bytes_of(live, n)),
            repertoire=repertoire_for(function),
            hard_only=function.is_allocated,
            next_pseudo=max(registers.FIRST_NEW_PSEUDO, self._next_pseudo, max(numbers, default=0) + 1),
            pointers=registers.pointers_in(patterns),
            has_frame_pointer=any(
                registers.FRAME_POINTER in numbers & self._fixed & x.stack.keys() for x in insns
            ),
            known=known,
            demanded=parts,
        )
        frequency = function.blocks[number].frequency
        return PlacedRegion(number, start, stop, insns, frequency, piece, self._fixed, self._unsaved)

    def premises(self, number: int, start: int, stop: int) -> tuple[dict[int, RegisterFacts], dict[int, str]]:
        """What holds before some insns, and the registers of which only a low part is needed after."""
        live = self.live[number]
        numbers = registers.DATA if self.function.is_rtl else registers.GENERAL
        masks = {n: bytes_of(live[stop], n) for n in numbers if self.function.is_allocated}
        known = facts.known(self._states[number][start], live[start], self.function)
        return known, {n: _LOW_PARTS[mask] for n, mask in masks.items() if mask in _LOW_PARTS}


def _pattern(insn: Insn) -> Rtx | None:
    """An `exg` must not cut a region."""
    return insn.patterns[0] if insn.is_exchange else insn.pattern


def repertoire_for(function: Function) -> Repertoire:
    return Repertoire.GCC if function.is_rtl else Repertoire.CPU


def untouched(numbers: Iterable[int], insns: Iterable[Insn]) -> frozenset[int]:
    """Those of the registers that none of the insns writes."""
    written = reduce(or_, (insn.writes for insn in insns), 0)
    return frozenset(n for n in numbers if not written & lanes(n))


def as_rtl(pattern: Rtx, position: int = 0) -> ChainInsn:
    is_jump = any(x.code == "pc" for x in pattern.walk())
    return ChainInsn("jump_insn" if is_jump else "insn", pattern, position=position)
