"""A cover over hard registers as insns, each with its RTL and its instructions."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from extract.emit.assembly import Writer
from extract.emit.insns import insn_writer
from extract.target.target import Target
from extract.tiling.allocation import allocate
from extract.tiling.local_search import cheapest_cover, fits_free_registers
from extract.tiling.placement import Cover, PlacedOperation
from rtl import program, registers
from rtl.asm.syntax import read_line
from rtl.asm.syntax.mnemonics import BRANCHES
from rtl.expr import Rtx
from rtl.flow.function import Insn, insn_for, lanes
from rtl.graph import FrozenGraph
from rtl.program import Repertoire
from rtl.region.cut import as_rtl
from rtl.region.key import Shape
from rtl.region.lift import lift
from rtl.statement import LOCAL, Statement


class Emitted(NamedTuple):
    """One step of a cover, in the names of its shape."""

    pattern: Rtx
    code: tuple[Statement, ...]
    scratches: tuple[int, ...]
    position: int
    """Of the old insn whose line it gets."""


def emitted(cover: Cover) -> list[Emitted] | None:
    """None if the cover calls a helper, or needs what no pattern describes or a pair of registers."""
    block = cover.tiles.segment.block
    assert block and block.hard_only
    if not cover.is_inline() or any(mode == "DI" for _, mode in cover.temporaries.values()):
        return None
    hard = allocate([cover]).locations[0]
    writer, found = Writer(cover, hard), []
    for entry, insn in zip(cover.code, insn_writer(cover, block.next_pseudo).write(), strict=True):
        assert insn.pattern
        scratches = tuple(hard[x] for x in entry.scratches) if isinstance(entry, PlacedOperation) else ()
        found.append(Emitted(insn.pattern, statements(*writer.lines(entry)), scratches, insn.position))
    return found


@lru_cache(1 << 14)
def statements(*lines: str) -> tuple[Statement, ...]:
    """Of lines for GNU as. The size of a branch that leaves them is the assembler's to choose."""
    found = read_line("\t" + "; ".join(lines))
    assert not any(each.reason for each in found), lines
    return tuple(Statement(0, each.labels, _unsized(each).instruction) for each in found)


def _unsized(statement: Statement) -> Statement:
    x = statement.instruction
    if x and x.mnemonic in BRANCHES and x.size and LOCAL not in statement.branches_to:
        return replace(statement, instruction=replace(x, size=""))
    return statement


def restored(found: Sequence[Emitted], shape: Shape, olds: Sequence[Insn]) -> tuple[Insn, ...]:
    """In the names of the shape's piece, whose insns were `olds`."""
    return tuple(
        insn_of(
            shape.restored(each.pattern),
            tuple(map(shape.restored_statement, each.code)),
            olds[min(each.position, len(olds) - 1)],
            map(shape.register, each.scratches),
        )
        for each in found
    )


def insn_of(pattern: Rtx, code: tuple[Statement, ...], like: Insn, scratches: Iterable[int] = ()) -> Insn:
    return replace(insn_for(pattern, like, lanes(*scratches)), code=code)


def tiled(pattern: Rtx, like: Insn, target: Target) -> tuple[Insn, ...] | None:
    """The cheapest insns for a pattern as it stands. None if it needs a spare register, or a helper."""
    shape = Shape(_alone(pattern))
    found = _tiled(shape.block.insns[0].pattern, target)
    return None if found is None else restored(found, shape, [like])


def _alone(pattern: Rtx) -> program.Region:
    return program.Region("", (as_rtl(pattern),), registers.HARD, Repertoire.CPU, hard_only=True)


@lru_cache(1 << 15)
def _tiled(pattern: Rtx, target: Target) -> list[Emitted] | None:
    segment = lift(_alone(pattern), as_written=True)
    cover = cheapest_cover(segment, FrozenGraph.of(segment.nodes), target, fits_free_registers)
    return emitted(cover) if cover else None
