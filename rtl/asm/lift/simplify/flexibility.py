"""Whether a function's text allows its blocks to be moved, copied and dropped."""

from rtl.asm.data import alignment
from rtl.asm.lift.pointers import name_of
from rtl.expr import Rtx
from rtl.flow.function import Block, Function
from rtl.instruction import Index, Memory
from rtl.statement import HERE, LOCAL, Listing, Opaque, Statement

_NOTES = (".loc", ".file", ".cfi_", ".stab", ".swbeg", ".globl")
_NO_FILL = (0x4E71, 0x284C)
_WAYS_OUT = (["return"], ["jump"])


def is_flexible(function: Function, listing: Listing) -> bool:
    """It must have its code. Each way out must be a return or a jump, and each table a compiler's."""
    blocks, origins = function.blocks, [insn.origin for insn in function.insns()]
    if not origins or not all(blocks[n].labels for n in function.entries):
        return False
    statements, data = listing.statements, set[int]()
    for block in blocks:
        if any(x.block is None for x in block.edges) and [x.kind for x in block.edges] not in _WAYS_OUT:
            return False
        if block.table and not block.table.has_addresses:
            if not (table := table_statements(block, listing)):
                return False
            data.update(table)
        elif block.insns and block.successors and any(HERE in x.walk() for x in _places(block)):
            return False
    is_gnu = listing.dialect.syntax == "gnu" and listing.dialect.certain
    # A new label would be local, and a name ends its scope.
    if not is_gnu and any(LOCAL not in label for block in blocks[1:] for label in block.labels):
        return False
    entered = {label for n in function.entries for label in blocks[n].labels}
    if any(x.opaque and statements[x.origin].reason != Opaque.INLINE for x in function.insns()):
        return False
    inner = (statements[at] for at in range(min(origins), max(origins) + 1) if at not in data)
    return all(entered.isdisjoint(x.labels) if x.reason == Opaque.INLINE else _is_plain(x) for x in inner)


def table_statements(block: Block, listing: Listing) -> list[int]:
    """The label and the data of its table, if that has signed distances and follows the jump."""
    table, jump = block.table, block.insns[-1]
    assert table
    if not (table.entries and table.step > 1 and table.label.startswith(".L") and jump.code):
        return []
    match jump.code[-1].instruction and jump.code[-1].instruction.operands:
        case [Memory(pc_relative=True, index=Index(size=size))] if size == "w" or table.step == 4:
            pass
        case _ if not any(line.startswith("|(") for line in listing.lines[: jump.line][-12:]):
            return []
    if any(x.code != "minus" or name_of(x[1]) != table.label for x in table.entries):
        return []
    found, left = list[int](), len(table.entries)
    for at in range(jump.origin + 1, len(listing.statements)):
        each = listing.statements[at]
        if each.instruction or each.reason or set(each.labels) - {table.label}:
            break
        if each.labels or (found and each.directive):
            found.append(at)
            left -= len(each.directive.values) if each.directive else 0
        if not left:
            return found
    return []


def _places(block: Block) -> list[Rtx]:
    last = block.insns[-1].code[-1].instruction if block.insns[-1].code else None
    return [
        x.displacement for x in (last.operands if last else ()) if isinstance(x, Memory) and x.displacement
    ]


def _is_plain(statement: Statement) -> bool:
    """Whether code may stand on either side of it, and run through it."""
    if statement.reason or not (directive := statement.directive):
        return not statement.reason
    if directive.name.startswith(_NOTES) or alignment(directive) == 2:
        return True
    fill = directive.values[1] if directive.name == ".balignw" and len(directive.values) > 1 else None
    return fill is not None and fill.code == "const_int" and fill.number in _NO_FILL
