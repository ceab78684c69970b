"""Whether two versions are the same instructions in the same graph, which needs no solver."""

from rewrites.proof.code.execution.version import Version
from rtl.asm.lift.blocks import BARRIER
from rtl.flow.function import Block, Insn

_Place = tuple[int, int]
"""A block, and an index into its insns."""


def is_same_code(one: Version, other: Version) -> bool:
    """They may differ in the names of labels, the lengths of branches, and where blocks are cut."""
    if one.function.entries != (0,) or other.function.entries != (0,):
        return False
    work, seen = [((0, 0), (0, 0))], set[tuple[_Place, _Place]]()
    while work:
        here, there = work.pop()
        pair = _settled(one, here), _settled(other, there)
        if pair in seen:
            continue
        seen.add(pair)
        (step, ours), (same_step, theirs) = _step(one, pair[0]), _step(other, pair[1])
        if step != same_step or len(ours) != len(theirs):
            return False
        work += zip(ours, theirs, strict=True)
    return True


def _falls(block: Block) -> int | None:
    """The next block, if control only falls into it."""
    return block.edges[0].block if [edge.kind for edge in block.edges] == ["next"] else None


def _settled(version: Version, place: _Place) -> _Place:
    """The first place from there on that has an instruction, or that ends the function."""
    number, at = place
    while True:
        block = version.blocks[number]
        if at < len(block.insns) and block.insns[at].patterns == BARRIER:
            at += 1
        elif at == len(block.insns) and (later := _falls(block)) is not None and later > number:
            number, at = later, 0
        else:
            return number, at


def _step(version: Version, place: _Place) -> tuple[object, list[_Place]]:
    """What happens there, and where control may go on."""
    number, at = place
    block = version.blocks[number]
    if at < len(block.insns) - 1 or (at < len(block.insns) and _falls(block) is not None):
        return _spelling(version, block.insns[at], False), [(number, at + 1)]
    inside = [(edge.block, 0) for edge in block.edges if edge.block is not None]
    ways = [(edge.kind, edge.address if edge.block is None else "inside") for edge in block.edges]
    is_inside = len(inside) == len(ways) > 0
    last = _spelling(version, block.insns[at], is_inside) if at < len(block.insns) else None
    return (last, ways, block.table), inside


def _spelling(version: Version, insn: Insn, stays_inside: bool) -> object:
    statement = insn.code[0] if insn.code else version.listing.statements[insn.origin]
    if insn.opaque or not (x := statement.instruction):
        return insn.patterns
    if stays_inside and statement.branches_to:
        return x.mnemonic, x.operands[:-1]
    return x, insn.call_site if insn.is_call else ""
