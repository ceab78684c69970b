"""The price of RTL as it is written: the same tiler, with no rewrites."""

from collections.abc import Iterable

from extract.cost import Cost, summed
from extract.cover import cheapest_cover, fits_free_registers
from extract.placement import Program
from extract.target import Target
from rtl.expr import Rtx
from rtl.graph import FrozenGraph
from rtl.lift import lift_block, lift_expression
from rtl.pieces import cut, each_insn
from rtl.program import Block
from rtl.segment import Segment


def as_written(code: Rtx | Block, target: Target) -> list[Program]:
    """The cheapest instructions for the code, if no insn of it is changed or combined with another."""
    if isinstance(code, Rtx):
        return [_cover(lift_expression(code), target)]
    pieces = each_insn(code) if code.reloaded else (piece.block for piece in cut(code))
    running = (piece for piece in pieces if any(insn.executed for insn in piece.insns))
    return [_cover(lift_block(piece, as_written=True), target) for piece in running]


def total(programs: Iterable[Program]) -> Cost:
    return summed(program.cost for program in programs)


def _cover(segment: Segment, target: Target) -> Program:
    graph = FrozenGraph.of(segment.nodes)
    reloaded = segment.block and segment.block.reloaded
    program = cheapest_cover(segment, graph, target, fits_free_registers) if reloaded else None
    program = program or cheapest_cover(segment, graph, target)
    assert program, "the input's own order is always a schedule"
    return program
