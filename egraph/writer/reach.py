"""Finds the branches, PC-relative operands and tables that new code has put out of reach."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from egraph.writer.arrange import Arranged, OutputEntry, table_blocks, with_instruction
from egraph.writer.gaps import Gaps
from egraph.writer.spelling import Speller
from extract.target.layout import place
from extract.target.rows import assembler_for
from extract.target.target import Target
from extract.target.widths import is_branch, is_loop, memory_of
from rtl.asm.data import alignment
from rtl.asm.syntax.directives import SECTIONS
from rtl.asm.syntax.mnemonics import extension_offset
from rtl.expr import Rtx, base_and_offset
from rtl.instruction import Immediate, Instruction
from rtl.statement import HERE, Statement

_BYTE, _WORD = 1 << 7, 1 << 15
_LIMITS = {"": _BYTE, "b": _BYTE, "w": _WORD, ".byte": _BYTE, ".word": _WORD}
_MOST_GROWTH = 8
"""Of a branch that the assembler lengthens."""
_FOR_LAYOUT = SECTIONS | {".globl", ".weak", ".set"}


class _Row(NamedTuple):
    """A statement of the output, with its index in the input or its entry, or both."""

    statement: Statement
    home: int | None = None
    entry: OutputEntry | None = None


class _Span(NamedTuple):
    """A distance that must fit: that from one label, or else from the statement itself, to another."""

    start: str | None
    end: str | None
    offset: int
    limit: int


class _Measure(NamedTuple):
    rows: range
    distance: int
    fits: bool


class Relaxer:
    """Keeps the distances of a file within their limits, as an assembler's branch relaxation does."""

    def __init__(self, gaps: Gaps, speller: Speller, target: Target, sections: set[str]) -> None:
        """`sections` are those of the changed code."""
        self._gaps, self._speller, self._target, self._sections = gaps, speller, target, sections
        self._assembler = assembler_for(target, gaps.listing.dialect.syntax)
        self._spans: dict[int | None, list[_Span]] = {
            at: spans
            for at, each in enumerate(gaps.statements)
            if not gaps.sections[at].startswith(".debug") and (spans := [*self._spans_of(each)])
        }

    def relax(self, codes: Sequence[Arranged]) -> dict[str, str]:
        """Lengthens branches in these functions. If that is not enough, it names those that must give way."""
        while True:
            failures = [*self._failures(codes)]
            owners = {entry: code for code in codes for entry in code.entries} if failures else {}
            refused, has_grown = dict[str, str](), False
            for row, entries in failures:
                if row.entry and self._lengthen(row.entry, owners[row.entry]):
                    has_grown = True
                elif culprit := next((x for x in (row.entry, *entries) if x and not x.is_kept), entries[0]):
                    line = row.entry.insn.line if row.entry else row.statement.line
                    refused[owners[culprit].function.name] = f"a distance on line {line} would not fit"
            if refused or not has_grown:
                return refused

    def _lengthen(self, entry: OutputEntry, code: Arranged) -> bool:
        x = entry.statement.instruction
        if not x or not is_branch(x) or entry.insn.opaque or entry.block in table_blocks(code.function):
            return False
        if self._speller.relaxes or (self._assembler.shortens and x.size == "w"):
            with_instruction(entry, replace(x, size=""))
        elif x.size == "s":
            with_instruction(entry, replace(x, size="w"))
        return entry.statement.instruction != x

    def _failures(self, codes: Sequence[Arranged]) -> Iterator[tuple[_Row, list[OutputEntry]]]:
        """Each with the entries that may be the cause."""
        news = [x for code in codes for x in code.entries if not x.is_kept]
        if not self._spans and not any(span for x in news for span in self._spans_of(x.statement)):
            return
        layout = _Layout(self._rows(codes), self._target, self._gaps)
        for at, row in enumerate(layout.rows):
            is_new = row.home is None and row.entry
            for span in self._spans_of(row.statement) if is_new else self._spans.get(row.home, ()):
                new = layout.measure(at, span)
                if new and not new.fits and not self._is_no_worse(row, span, new):
                    rows = (row, *(layout.rows[n] for n in new.rows))
                    earlier = (x.entry for x in reversed(layout.rows[: new.rows.stop]) if x.entry)
                    if entries := [x.entry for x in rows if x.entry] or [*earlier][:1]:
                        yield row, entries

    def _is_no_worse(self, row: _Row, span: _Span, new: _Measure) -> bool:
        """Whether it has grown no more than its limit. It then fits as before, whatever lies between."""
        home = row.entry.home if row.entry else row.home
        before = next((x for x in self._spans.get(home, ()) if x[:2] == span[:2]), None)
        if not before or not (old := self._input.measure(self._input.indices[home], before)):
            return False
        is_emptied = old.distance and not new.distance  # A short branch cannot go to the next instruction.
        return not is_emptied and abs(new.distance) - abs(old.distance) <= span.limit - before.limit

    @cached_property
    def _input(self) -> "_Layout":
        return _Layout(self._rows(()), self._target, self._gaps)

    def _rows(self, codes: Sequence[Arranged]) -> list[_Row]:
        """The output's statements, without most of those in other sections."""
        entries = [entry for code in codes for entry in code.entries]
        kept = {entry.origin: entry for entry in entries if entry.is_kept}
        lost = {at for code in codes for at in code.lost()}
        unlabelled = {at for code in codes for at in code.unlabelled}
        rows = [(2 * x.gap, _Row(x.statement, None, x)) for x in entries if not x.is_kept]
        for at, each in enumerate(self._gaps.statements):
            is_near = self._gaps.sections[at] in self._sections
            if is_near and each.labels and at not in unlabelled:
                rows.append((4 * at + 1, _Row(Statement(each.line, each.labels))))
            is_needed = at in self._spans or (each.directive and each.directive.name in _FOR_LAYOUT)
            if at not in lost and (is_needed or (is_near and each.span[1] > each.span[0])):
                rows.append((4 * at + 3, _Row(replace(each, labels=()), at, kept.get(at))))
        return [row for _, row in sorted(rows, key=lambda pair: pair[0])]

    def _spans_of(self, statement: Statement) -> Iterator[_Span]:
        if statement.instruction:
            yield from self._spans_in(statement.instruction)
        elif statement.directive and statement.directive.name in _LIMITS:
            for value in statement.directive.values:
                yield from _difference(value, _LIMITS[statement.directive.name])

    def _spans_in(self, instruction: Instruction) -> Iterator[_Span]:
        relaxes = self._assembler.shortens
        for operand in instruction.operands:
            if isinstance(operand, Immediate) and instruction.size in _LIMITS:
                yield from _difference(operand.value, _LIMITS[instruction.size])
            if not (memory := memory_of(operand)) or not memory.displacement or memory.size == "l":
                continue
            limit = _BYTE if memory.index and memory.size != "w" and not memory.indirect else _WORD
            is_open = relaxes and self._assembler.long_displacements and not memory.size
            if is_branch(instruction) or is_loop(instruction):
                limit = _BYTE if instruction.size == "s" else _WORD
                is_fixed = instruction.size or instruction.mnemonic.startswith("fdb")
                is_open = instruction.size == "l" or (relaxes and not is_fixed)
            elif not memory.pc_relative:
                yield from _difference(memory.displacement, limit) if memory.base is not None else ()
                continue
            label, offset = base_and_offset(memory.displacement)
            if label and label.code == "symbol_ref" and not is_open:
                yield _Span(None, str(label.ops[0]), offset - extension_offset(instruction), limit)


def _difference(x: Rtx | None, limit: int) -> Iterator[_Span]:
    if x and x.code not in ("const_int", "symbol_ref"):
        names = [None if y == HERE else str(y.ops[0]) for y in x.walk() if y.code in ("symbol_ref", "pc")]
        yield from (_Span(name, names[0], 0, limit) for name in names[1:])


class _Layout:
    def __init__(self, rows: list[_Row], target: Target, gaps: Gaps) -> None:
        self.rows, self.indices = rows, {row.home: at for at, row in enumerate(rows)}
        self._placed = place([row.statement for row in rows], target, gaps.listing.dialect.syntax)
        self._labels = {label: at for at, row in enumerate(rows) for label in row.statement.labels}
        self._slacks = [0, *accumulate(map(self._slack, range(len(rows))))]

    def _slack(self, at: int) -> int:
        """By how many bytes it may be longer than it seems."""
        directive, placed = self.rows[at].statement.directive, self._placed[at]
        if directive and placed.unknowns:
            return max(alignment(directive) - 2, 0)
        return 0 if placed.is_sure else _MOST_GROWTH

    def measure(self, at: int, span: _Span) -> _Measure | None:
        """None unless it lies within one section."""
        start, end = (at if name is None else self._labels.get(name) for name in span[:2])
        if start is None or end is None or self._placed[start].section != self._placed[end].section:
            return None
        first, last = self._placed[start], self._placed[end]
        distance, slack = last.start - first.start + span.offset, self._slacks[end] - self._slacks[start]
        instruction = self.rows[at].statement.instruction
        fits = first.unknowns == last.unknowns and -span.limit <= distance + slack < span.limit
        fits &= bool(distance) or not (instruction and is_branch(instruction) and instruction.size == "s")
        return _Measure(range(min(start, end), max(start, end)), distance, fits)
