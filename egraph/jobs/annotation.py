"""The cycles and bytes of each line and each block of a file of assembly."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

from extract.target.price import Price, price_listing
from extract.target.rows import assembler_for, lacking_index
from extract.target.target import Target
from extract.target.widths import is_branch, is_loop, memory_of
from rtl.asm.data import data_bytes
from rtl.asm.notes import with_notes
from rtl.asm.syntax.directives import SECTIONS
from rtl.asm.table.rows import table
from rtl.instruction import Instruction
from rtl.statement import Listing, Opaque, Statement

_LEAVES = ("jmp", "rts", "rte", "rtr", "rtd", "illegal")
_FOR_THE_DEBUGGER = re.compile(r"\.L[A-Z]{2,}\d+")


@dataclass(frozen=True)
class PricedBlock:
    """Instructions that are entered only at the first and left only at the last. A call is not leaving."""

    rows: Sequence[tuple[Statement, Price]]
    labels: Sequence[str]

    @cached_property
    def price(self) -> Price:
        return _total([price for _, price in self.rows])

    def lines(self) -> Iterator[tuple[int, Price]]:
        for line, rows in groupby(self.rows, lambda row: row[0].line):
            yield line, _total([price for _, price in rows])


def _total(prices: Sequence[Price]) -> Price:
    *before, last = prices
    if not before:
        return last
    known = all(each.cycles is not None for each in prices)
    start = sum(each.cycles or 0 for each in before)
    return Price(
        sum(each.bytes for each in prices),
        start + (last.cycles or 0) if known else None,
        start + last.not_taken if known and last.not_taken is not None else None,
        any(each.cycles_vary for each in prices),
        any(each.bytes_vary for each in prices),
    )


def blocks_of(listing: Listing, target: Target) -> list[PricedBlock]:
    jumped_to = {
        name for each in listing.statements if each.instruction for name in _targets(each.instruction)
    }
    blocks: list[PricedBlock] = []
    rows: list[tuple[Statement, Price]] = []
    labels: list[str] = []

    def close() -> None:
        if rows:
            blocks.append(PricedBlock(tuple(rows), tuple(labels)))
            rows.clear()
            labels.clear()

    for each, price in zip(listing.statements, price_listing(listing, target), strict=True):
        if entries := [x for x in each.labels if x in jumped_to or not _FOR_THE_DEBUGGER.fullmatch(x)]:
            close()
            labels += entries
        if price and each.instruction:
            rows.append((each, price))
            x = each.instruction
            if x.mnemonic != "bsr" and (is_branch(x) or is_loop(x) or x.mnemonic in _LEAVES):
                close()
        elif _interrupts(each):
            close()
            labels.clear()
    close()
    return blocks


def _targets(instruction: Instruction) -> Iterator[str]:
    for place in map(memory_of, instruction.operands):
        if place and place.displacement and place.displacement.code == "symbol_ref":
            yield str(place.displacement.ops[0])


def _interrupts(statement: Statement) -> bool:
    """Whether a statement that is no instruction ends a block, as data or a new section does."""
    if statement.directive:
        return statement.directive.name in SECTIONS or data_bytes(statement.directive) != 0
    return statement.reason not in (None, Opaque.DEFINITION) and statement.span[1] > statement.span[0]


def annotated(listing: Listing, blocks: Sequence[PricedBlock], cpu: str) -> bytes:
    """The file with the figures as comments."""
    by_line: dict[int, list[Price]] = {}
    totals: dict[int, list[Price]] = {}
    for block in blocks:
        totals.setdefault(block.rows[-1][0].line, []).append(block.price)
        for line, price in block.lines():
            by_line.setdefault(line, []).append(price)
    beside = {line: _text(_total(prices)) for line, prices in by_line.items()}
    below = {line: f"block: {_text(_total(prices))}" for line, prices in totals.items()}
    total = sum(block.price.bytes for block in blocks)
    name = re.sub(r"\W", "_", cpu)
    return with_notes(
        listing, f"egraph: {total} bytes of instructions, with the cycles of the {name}", beside, below
    )


def _text(price: Price) -> str:
    cycles = "? cycles"
    if price.cycles is not None:
        cycles = f"{'about ' * price.cycles_vary}{price.cycles} cycle{'s' * (price.cycles != 1)}"
    if price.not_taken is not None and price.not_taken != price.cycles:
        cycles += f" ({price.not_taken} if not taken)"
    return f"{cycles}, {'about ' * price.bytes_vary}{price.bytes} bytes"


def to_json(listing: Listing, block: PricedBlock) -> dict[str, object]:
    def figures(price: Price) -> dict[str, object]:
        cycles = {"cycles": price.cycles, "cycles_not_taken": price.not_taken}
        return {**cycles, "bytes": price.bytes, "exact": not (price.cycles_vary or price.bytes_vary)}

    lines = [
        {"line": each.line, "text": listing.lines[each.line - 1][slice(*each.span)], **figures(price)}
        for each, price in block.rows
    ]
    source = f"{listing.path}:{block.rows[0][0].line}"
    return {"source": source, "labels": list(block.labels), **figures(block.price), "lines": lines}


def warnings(listing: Listing, blocks: Sequence[PricedBlock], target: Target) -> list[tuple[int, str]]:
    """By line: what has no figure, what has one that rests on a guess, and what cannot be assembled."""
    found = [(each.line, each.cause) for each in listing.statements if each.cause]
    for each, price in (row for block in blocks for row in block.rows):
        if price.fault:
            found.append((each.line, price.fault))
        if price.cycles is None and each.instruction:
            text = " ".join(listing.lines[each.line - 1][slice(*each.span)].split())
            found.append((each.line, _why_no_time(each.instruction, text, target)))
    return sorted(found)


def _why_no_time(instruction: Instruction, text: str, target: Target) -> str:
    cpu, rows = target.cpu.name, table()
    if index := lacking_index(instruction, target):
        return f"the {cpu} lacks {index}"
    for memory in () if assembler_for(target).long_displacements else map(memory_of, instruction.operands):
        if memory and memory.base and memory.displacement and memory.displacement.code == "const_int":
            reach, number = 128 if memory.index else 32768, memory.displacement.number
            if not -reach <= number < reach:
                return f"the displacement {number} is out of the {cpu}'s range, {-reach} to {reach - 1}"
    if cpu in rows.cpus and instruction.mnemonic in rows.rows and not rows.row_of(instruction, cpu):
        return f"the {cpu} lacks `{text}`"
    return f"the tables of the {cpu} have no time for `{text}`"
