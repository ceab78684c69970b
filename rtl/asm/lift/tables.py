"""Jump tables: of addresses, of distances from a label, and of branches."""

from typing import NamedTuple

from rtl.asm.lift.items import Item, SectionLayout
from rtl.asm.lift.pointers import name_of
from rtl.asm.syntax.directives import DATA_BYTES
from rtl.expr import Rtx
from rtl.instruction import Memory

_BRANCH_BYTES = {"s": 2, "w": 4, "l": 6}


class SwitchTable(NamedTuple):
    """A jump table as it lies in the file: its places, the bytes of an entry, and where each leads."""

    items: range
    step: int
    entries: tuple[Rtx, ...]
    """Empty for a table of branches."""
    targets: tuple[int, ...]
    base: int | None = None
    """The place from which the entries are distances."""


def data_table(layout: SectionLayout, start: int) -> SwitchTable | None:
    """The table of addresses or distances at `start`. None unless it is plain where it ends."""
    entries: list[Rtx] = []
    targets: list[int] = []
    shape, end = None, start
    while row := _row(layout, layout.items[end]):
        shapes = {(step, base) for step, base, _, _ in row}
        shape = shape or min(shapes, key=str)
        if end > start and layout.items[end].labels and shapes != {shape}:
            break
        if shapes != {shape} or (end > start and layout.items[end].labels):
            return None
        entries += [entry for _, _, entry, _ in row]
        targets += [target for _, _, _, target in row]
        end += 1
    after = layout.items[end]
    if not shape or (after.kind in ("data", "text") and not after.labels):
        return None
    return SwitchTable(range(start, end), shape[0], tuple(entries), tuple(targets), shape[1])


def _row(layout: SectionLayout, item: Item) -> list[tuple[int, int | None, Rtx, int]]:
    """The size, the base, the expression and the target of each entry. Nothing if one is something else."""
    directive = item.statement.directive
    if item.statement.reason or not directive or directive.name not in (".byte", ".word", ".long"):
        return []
    row = []
    for value in directive.values:
        ends = [*value.children()] if value and value.code == "minus" else [value]
        places = [layout.places.get(name_of(x)) for x in ends if x and x.code == "symbol_ref"]
        if not value or len(places) < len(ends) or None in places or places[0] is None:
            return []
        if layout.items[places[0]].kind == "data" or layout.items[places[0]].arm:
            return []
        row.append((DATA_BYTES[directive.name], places[1] if len(places) > 1 else None, value, places[0]))
    return row


def branch_table(layout: SectionLayout, start: int) -> SwitchTable | None:
    """The table of branches of one written size at `start`. Its last case may replace its branch.

    Among short branches, a case that only returns may do that too.
    """
    step, end = _branch_bytes(layout.items[start]), start + 1
    if not step:
        return None
    while _branch_bytes(layout.items[end]) == step and not layout.items[end].labels:
        end += 1
    after = layout.items[end]
    if end - start < 2 or not (after.labels or after.kind == "end"):
        return None
    return SwitchTable(range(start, end), step, (), tuple(range(start, end + (after.kind == "instruction"))))


def _branch_bytes(item: Item) -> int:
    instruction = item.statement.instruction
    if not instruction or item.falls_through or item.arm:
        return 0
    match instruction.mnemonic, instruction.operands:
        case "rts", _:
            return 2
        case "bra", _:
            return _BRANCH_BYTES.get(instruction.size, 0)
        case "jmp", [Memory(base=None, index=None, indirect="") as target]:
            return _BRANCH_BYTES.get(target.size or "w" * target.pc_relative, 0)
    return 0
