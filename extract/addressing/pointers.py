"""Respells the addresses of a piece: steps its pointers, and gives accesses near each other one base.

An e-graph has no order of loads and no registers to step, so this works on the insns that come out of it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from extract.addressing.walk import (
    BYTE_REACH,
    POINTER,
    WORD_REACH,
    Move,
    Place,
    Visit,
    cheapest_walk,
    displaced,
    price,
    score_as_written,
)
from extract.emit.terms import without_scales
from extract.target.target import Target
from rtl import modes, registers
from rtl.expr import Rtx, assignment, base_and_offset, reg
from rtl.insn import dataflow
from rtl.insn.liftable import has_guarded_trap, is_branch, may_step_back, plain_sets, steps_register
from rtl.operators import EXTRACTS
from rtl.program import ChainInsn, Region, Repertoire

# An interrupt pushes at sp, and a debugger follows a6.
_STEPPED = tuple(n for n in registers.ADDRESS if n not in (registers.STACK_POINTER, registers.FRAME_POINTER))
_SYMBOL = Rtx("symbol_ref", "SI", ("s",))
_INDEXED = Rtx("plus", "SI", (reg("SI", 1), POINTER))


class _Reach(NamedTuple):
    """An access of an insn, at a constant distance from a base. None is the base of absolute addresses."""

    mem: Rtx
    base: Rtx | None
    offset: int
    use: str
    may_step: bool


class _Line(NamedTuple):
    insn: ChainInsn
    pattern: Rtx
    access: dataflow.RegisterUse
    reaches: tuple[_Reach, ...]
    """None at all in an insn without a meaning."""
    plain: bool


def readdressed(piece: Region, target: Target, first_pseudo: int) -> list[ChainInsn] | None:
    """The insns that run, with addresses that promise to be cheaper; or None if there are none."""
    insns = [insn for insn in piece.insns if insn.executed and insn.pattern]
    lines = list(map(_line, insns)) if len(insns) > 1 else []
    if not any(line.reaches for line in lines):
        return None
    if any(x.code == "cc0" for line in lines for x in line.pattern.walk()):  # Nothing may come between.
        return None
    rewriter = _Rewriter(piece, lines, target, first_pseudo)
    for base in dict.fromkeys(reach.base for line in lines for reach in line.reaches if reach.may_step):
        if base and base.code == "reg" and rewriter.may_change(base.number):
            rewriter.step(rewriter.as_named(base))
    for _ in lines:
        if not rewriter.share_a_base():
            break
    return None if rewriter.lines is lines else [line.insn for line in rewriter.lines]


def _split(address: Rtx) -> tuple[Rtx | None, int]:
    """A base register loses its flags, so that all its uses are equal."""
    base, offset = base_and_offset(address)
    return (reg("SI", base.number) if base and base.code == "reg" else base), offset


def _line(insn: ChainInsn) -> _Line:
    x = insn.pattern
    assert x
    plain = x.code == "set" and bool(plain_sets(insn) or is_branch(x))
    mems = [(y, parent) for parent in x.walk() for y in parent.children() if y.code == "mem"] if plain else []
    if any(y.code == "mem" for mem, _ in mems for y in mem[0].walk()) or (mems and has_guarded_trap(x)):
        mems = []
    # Only a move has two operands in memory, and RTL cannot step one that it both reads and writes.
    apart = len(mems) == 1 or all(parent is x for _, parent in mems)
    reaches = tuple(
        _Reach(
            mem,
            *_split(mem[0]),
            "store" if mem is x[0] else "load",
            apart and mem.mode != "DI" and parent.code not in (*EXTRACTS, "subreg"),
        )
        for mem, parent in mems
        if not steps_register(mem)
    )
    return _Line(insn, x, dataflow.access(insn), reaches, plain)


def _with(line: _Line, pattern: Rtx) -> _Line:
    return line if pattern == line.pattern else _line(replace(line.insn, pattern=pattern, text=""))


def _set(place: Rtx, source: Rtx, near: _Line) -> _Line:
    return _line(near.insn.beside(assignment(place, source)))


def _readdress(line: _Line, address: Callable[[_Reach], Rtx | None]) -> _Line:
    new = {reach.mem: x for reach in line.reaches if (x := address(reach))}

    def change(x: Rtx) -> Rtx:
        return x.with_ops(new[x], *x.ops[1:]) if x.code == "mem" and x in new else x.map(change)

    return _with(line, change(line.pattern)) if new else line


def _is(x: Rtx | None, pointer: Rtx) -> bool:
    return bool(x and x.code == "reg" and x.number == pointer.number and x.mode == "SI")


def _is_indexed(base: Rtx | None, pointer: Rtx) -> bool:
    if not base or base.code != "plus" or not all(map(_registers, base.children())):
        return False
    return _is(base[0], pointer) or _is(base[1], pointer)


def _registers(x: Rtx | None) -> list[int]:
    return [n for y in x.walk() if y.code == "reg" for n in registers.covered(y)] if x else []


def _model(base: Rtx | None, offset: int) -> Rtx:
    """An address that costs the same, of a few that stand for all."""
    if base is None:
        return displaced(None, 4 if abs(offset) < WORD_REACH else WORD_REACH)
    if base.code == "symbol_ref":
        return _SYMBOL
    distance = next((d for d in (0, BYTE_REACH // 2, WORD_REACH - 8) if abs(offset) <= d), 2 * WORD_REACH)
    if base.code == "reg":
        return displaced(POINTER, distance)
    return displaced(_INDEXED, 4 if abs(offset) < BYTE_REACH else distance)


class _Rewriter:
    def __init__(self, piece: Region, lines: list[_Line], target: Target, first_pseudo: int) -> None:
        self.piece, self.lines, self.target, self.next_pseudo = piece, lines, target, first_pseudo
        self.is_any_rtl = piece.repertoire is Repertoire.RTL
        self.named = {x.number: x for line in lines for x in line.pattern.walk() if x.code == "reg"}

    def may_change(self, number: int) -> bool:
        if self.piece.hard_only:
            return number in _STEPPED
        reserved = registers.HARD if self.is_any_rtl else range(registers.VIRTUAL.stop)
        return number in self.piece.pointers and number not in reserved

    def as_named(self, x: Rtx) -> Rtx:
        """A register with its flags. In a dump after reload, those describe only one of its uses."""
        if x.code != "reg" or (self.piece.hard_only and not self.is_any_rtl and x.number in _STEPPED):
            return x
        return replace(self.named.get(x.number, x), mode="SI")

    def step(self, pointer: Rtx) -> None:
        visits = self._visits(self.lines, pointer, pointer.number in self.piece.live_out)
        walk = cheapest_walk(list(visits.values()), self.target)
        if walk and walk.score < score_as_written(list(visits.values()), self.target):
            self.lines = list(self._walked(self.lines, pointer, visits, walk.moves))

    def _visits(self, lines: Sequence[_Line], pointer: Rtx, live: bool) -> dict[int, Visit]:
        """By the index of the insn. If the pointer is live afterwards, the end is a visit too."""
        visits = {
            index: self._visit(line, pointer)
            for index, line in enumerate(lines)
            if pointer.number in line.access.reads or pointer.number in line.access.writes
        }
        if live:
            visits[len(lines)] = Visit(
                exact=True, late=len(lines) - 1 in visits and not plain_sets(lines[-1].insn)
            )
        return visits

    def _visit(self, line: _Line, pointer: Rtx) -> Visit:
        x, kills = line.pattern, pointer.number in line.access.kills
        if not line.plain:
            return Visit(exact=True)
        base, offset = _split(x[1])
        if _is(base, pointer) and x[0].code == "reg" and x[0].mode == "SI" and abs(offset) < WORD_REACH:
            if kills and offset:
                return Visit(adds=offset)
            if not kills and (x[0].number in registers.ADDRESS or x[0].number in self.piece.pointers):
                return Visit((Place("lea", offset),))
        direct = [reach for reach in line.reaches if _is(reach.base, pointer)]
        places = [Place(reach.use, reach.offset, reach.mem.mode) for reach in direct]
        places += [
            Place("indexed", r.offset, r.mem.mode) for r in line.reaches if _is_indexed(r.base, pointer)
        ]
        mentions = _registers(x).count(pointer.number) - (kills and x[0].code == "reg")
        alone = mentions == len(direct) == 1 and not kills
        return Visit(
            tuple(places),
            may_step=alone and direct[0].may_step,
            exact=mentions != len(places),
            kills=kills,
            only_forward=alone and not may_step_back(direct[0].mem),
        )

    def _walked(
        self, lines: Sequence[_Line], pointer: Rtx, visits: dict[int, Visit], moves: Sequence[Move]
    ) -> Iterator[_Line]:
        """An addition goes right after the visit before it, so that it parts no comparison from its jump."""
        order = list(visits)
        made = dict(zip(order, moves, strict=True))
        addends = {after: move.addend for after, move in zip([order[0] - 1, *order], moves, strict=False)}
        for index in range(-1, len(lines)):
            if index in visits and not visits[index].adds:
                yield self._moved(lines[index], pointer, visits[index], made[index])
            elif index >= 0 and index not in visits:
                yield lines[index]
            if addends.get(index):
                yield _set(pointer, displaced(pointer, addends[index]), lines[max(index, 0)])

    def _moved(self, line: _Line, pointer: Rtx, visit: Visit, move: Move) -> _Line:
        if not (move.lead or move.step):
            return line
        if visit.places and visit.places[0].use == "lea":
            source = displaced(pointer, visit.places[0].offset - move.lead)
            return _with(line, line.pattern.with_ops(line.pattern[0], source))

        def address(reach: _Reach) -> Rtx | None:
            if _is(reach.base, pointer):
                return (
                    Rtx(move.step, "SI", (pointer,))
                    if move.step
                    else displaced(pointer, reach.offset - move.lead)
                )
            return (
                displaced(reach.base, reach.offset - move.lead) if _is_indexed(reach.base, pointer) else None
            )

        return _readdress(line, address)

    def _runs(self) -> Iterator[list[tuple[int, _Reach]]]:
        """Accesses within reach of each other from one base, while its registers keep their values."""
        open_runs: dict[Rtx | None, list[list[tuple[int, _Reach]]]] = defaultdict(list)
        for index, line in enumerate(self.lines):
            for reach in line.reaches:
                runs = open_runs[reach.base]
                near = next(
                    (run for run in runs if abs(run[0][1].offset - reach.offset) < WORD_REACH - 16), None
                )
                if near:
                    near.append((index, reach))
                else:
                    runs.append([(index, reach)])
            for base in [b for b in open_runs if not line.access.writes.isdisjoint(_registers(b))]:
                yield from open_runs.pop(base)
        for runs in open_runs.values():
            yield from runs

    def share_a_base(self) -> bool:
        """Put one base in a register of its own, if that promises a gain."""
        for run in self._runs():
            base = run[0][1].base
            adjacent = sum(
                abs(a.offset - b.offset) == modes.size(a.mem.mode) for (_, a), (_, b) in pairwise(run)
            )
            worthless = base and base.code == "reg" and adjacent < 2 and abs(run[0][1].offset) < WORD_REACH
            if len(run) > 1 and not worthless and (shared := self._shared(run)):
                self.lines = [*self.lines[: run[0][0]], *shared, *self.lines[run[-1][0] + 1 :]]
                self.next_pseudo += 1
                return True
        return False

    def _shared(self, run: Sequence[tuple[int, _Reach]]) -> list[_Line] | None:
        (start, first), end = run[0], run[-1][0] + 1
        mems = {reach.mem for _, reach in run}
        if (pointer := self._free_register(start, end, mems)) is None:
            return None

        def address(reach: _Reach) -> Rtx | None:
            return displaced(pointer, reach.offset - first.offset) if reach.mem in mems else None

        lines = [_readdress(line, address) for line in self.lines[start:end]]
        visits = self._visits(lines, pointer, live=False)
        size = modes.size(first.mem.mode)
        may_start_above = first.offset and _model(first.base, first.offset + size) == _model(
            first.base, first.offset
        )
        walk = cheapest_walk(list(visits.values()), self.target, (0, size) if may_start_above else (0,))
        before = sum(price(self.target, reach.use, _model(reach.base, reach.offset)) for _, reach in run)
        if not walk or walk.score + price(self.target, "lea", _model(first.base, first.offset)) >= before:
            return None
        source = displaced(first.base and self.as_named(first.base), first.offset + walk.start)
        lea = _set(pointer, without_scales(source) if self.is_any_rtl else source, lines[0])
        return [lea, *self._walked(lines, pointer, visits, walk.moves)]

    def _free_register(self, start: int, end: int, mems: set[Rtx]) -> Rtx | None:
        """One that these insns use only in the addresses of `mems`, and whose value is not needed later."""
        if not self.piece.hard_only:
            return reg("SI", self.next_pseudo, "f")
        later = dataflow.summary(line.insn for line in self.lines[end:])
        taken = {*later.reads, *(self.piece.live_out - later.kills)}
        for line in self.lines[start:end]:
            named = _registers(line.pattern)
            for number in (n for reach in line.reaches if reach.mem in mems for n in _registers(reach.mem)):
                named.remove(number)
            taken.update(named, line.access.writes, () if line.plain else line.access.reads)
        return next((reg("SI", number) for number in _STEPPED if number not in taken), None)
