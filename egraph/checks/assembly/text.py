"""The checks that need no run: of instructions, of fixed registers, and of the reach of branches."""

from collections import Counter
from collections.abc import Iterator, Sequence, Set

from extract.target.layout import place
from extract.target.target import Target
from rtl.asm.lift.items import Item
from rtl.asm.syntax import read_assembly
from rtl.instruction import Instruction, Memory
from rtl.registers import FRAME_POINTER, NAMES, STACK_POINTER
from rtl.statement import Listing

ODD_TRAPS = "TARGET_STRICT_ALIGNMENT"
"""The feature of a CPU on which a word at an odd address traps."""


def read_new_text(data: bytes, old: Listing) -> Listing:
    """Reads what we wrote, in the dialect of what we read."""
    dialect = old.dialect
    syntax = "bitwise-or" if dialect.syntax == "gnu" and dialect.bitwise_or else dialect.syntax
    return read_assembly(data, "the new text", syntax if dialect.certain else None)


def unknown_instructions(olds: Sequence[Item], news: Sequence[Item]) -> Iterator[str]:
    kept = {(x.statement.instruction, x.opaque) for x in olds if x.opaque}
    for item in news:
        if item.opaque and (item.statement.instruction, item.opaque) not in kept:
            yield f"line {item.statement.line} of the new text: {item.opaque}"


def fixed_registers(
    olds: Sequence[Item], news: Sequence[Item], fixed: Set[int], has_copies: bool = False
) -> Iterator[str]:
    """An interrupt may read one at any time, so it must not be borrowed, even if it comes back.

    Where blocks may have been copied, equal instructions count as one, and so do all that restore it.
    """

    def writes(items: Sequence[Item]) -> Counter[int]:
        keys = [_copy_key(x) if has_copies else at for at, x in enumerate(items)]
        pairs = zip(keys, (x.effect.writes.registers if x.effect else () for x in items), strict=True)
        return Counter(n for _, n in {(key, n) for key, written in pairs for n in written if n in fixed})

    before, after = writes(olds), writes(news)
    for number in sorted(after - before):
        if number != STACK_POINTER:
            yield f"it writes the fixed register {NAMES[number]} more often than the original does"


def _copy_key(item: Item) -> object:
    match x := item.statement.instruction:
        case Instruction("unlk") | Instruction("movem"):
            return "restore"
        case Instruction("move", "l", (Memory(base), _)) if base in (STACK_POINTER, FRAME_POINTER):
            return "restore"
    return x


def short_branches(old: Listing, new: Listing, target: Target) -> dict[int, str]:
    """By their lines, the branches that do not reach. Nothing if the old text would not assemble either."""

    def faults(listing: Listing) -> dict[int, str]:
        statements = [x for x in listing.statements if x.instruction or x.labels or x.directive or x.reason]
        placed = place(statements, target, listing.dialect.syntax)
        return {x.line: each.fault for x, each in zip(statements, placed, strict=True) if each.fault}

    found = faults(new)
    return {} if found and len(faults(old)) >= len(found) else found
