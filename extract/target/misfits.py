"""Instructions that have a meaning, but that the assembler cannot encode as they are written."""

from collections.abc import Iterator

from extract.target.layout import place
from extract.target.target import Target
from rtl.instruction import Immediate, Instruction
from rtl.statement import Listing, Statement

_LIMITS = {"b": 0xFF, "w": 0xFFFF}
_WITH_A_SIZED_NUMBER = ("move", "add", "sub", "cmp", "and", "or", "eor", "mulu", "muls", "divu", "divs")


def misfits(listing: Listing, target: Target) -> Iterator[tuple[Statement, str]]:
    """The statements that cannot be encoded, each with the cause. An unknown length counts as 0."""
    placed = place(listing.statements, target, listing.dialect.syntax)
    for each, at in zip(listing.statements, placed, strict=True):
        cause = each.instruction and (_too_large(each.instruction) or at.fault or at.doubt)
        if cause and not each.reason:
            yield each, cause


def _too_large(instruction: Instruction) -> str:
    match instruction:
        case Instruction(name, "b" | "w" as size, (Immediate(value), _)) if name in _WITH_A_SIZED_NUMBER:
            if value.code == "const_int" and abs(value.number) > _LIMITS[size]:
                return f"{value.number} does not fit in .{size}"
    return ""
