"""Instructions that have a meaning, but that the assembler cannot encode as they are written."""

from collections.abc import Iterator
from itertools import accumulate

from extract.target.price import price_listing
from extract.target.target import Target
from extract.target.widths import Reach, is_branch, is_loop
from rtl.asm.data import data_bytes
from rtl.asm.lift.items import sections
from rtl.instruction import Immediate, Instruction, Memory
from rtl.statement import Listing, Statement

_LIMITS = {"b": 0xFF, "w": 0xFFFF}
_WITH_A_SIZED_NUMBER = ("move", "add", "sub", "cmp", "and", "or", "eor", "mulu", "muls", "divu", "divs")
_REACHES = {"s": Reach.BYTE, "w": Reach.WORD}


def misfits(listing: Listing, target: Target) -> Iterator[tuple[Statement, str]]:
    """The statements that cannot be encoded, each with the cause. An unknown length counts as 0."""
    prices = price_listing(listing, target)
    for indices in sections(listing).values():
        rows = [(listing.statements[at], prices[at]) for at, _ in indices]
        sizes = [price.bytes if price else _bytes_of(each) for each, price in rows]
        starts = [0, *accumulate(size or 0 for size in sizes)]
        unknown = [0, *accumulate(size is None for size in sizes)]
        places = {label: at for at, (each, _) in enumerate(rows) for label in each.labels}
        for at, (each, _) in enumerate(rows):
            if each.reason or not (instruction := each.instruction):
                continue
            if cause := _too_large(instruction):
                yield each, cause
            elif (to := places.get(_label(instruction))) is not None:
                distance = starts[to] - starts[at] - 2
                reach = Reach.WORD if is_loop(instruction) else _REACHES.get(instruction.size, Reach.FAR)
                if Reach.of(distance) > reach:
                    yield each, f"the branch cannot reach a label {abs(distance)} bytes away"
                elif reach == Reach.BYTE and not distance and unknown[to] == unknown[at]:
                    yield each, "a short branch cannot go to the next instruction"


def _bytes_of(statement: Statement) -> int | None:
    return data_bytes(statement.directive) if statement.directive else None if statement.reason else 0


def _label(instruction: Instruction) -> str:
    """The label that it branches to, if any."""
    match instruction.operands[-1:] if is_branch(instruction) or is_loop(instruction) else ():
        case [Memory(displacement=place)] if place and place.code == "symbol_ref":
            return str(place.ops[0])
    return ""


def _too_large(instruction: Instruction) -> str:
    match instruction:
        case Instruction(name, "b" | "w" as size, (Immediate(value), _)) if name in _WITH_A_SIZED_NUMBER:
            if value.code == "const_int" and abs(value.number) > _LIMITS[size]:
                return f"{value.number} does not fit in .{size}"
    return ""
