"""The price of RTL as it is written: the same tiler, with no rewrites."""

from extract.cover import cheapest_cover, fits_free_registers
from extract.placement import Program
from extract.target import Target
from rtl.expr import Rtx
from rtl.graph import FrozenGraph
from rtl.lift import lift
from rtl.pieces import each_insn
from rtl.program import Block
from rtl.source import InputError


def as_written(code: Rtx | Block, target: Target) -> list[Program]:
    """The cheapest instructions for an expression or a piece, with no insn changed or merged."""
    if isinstance(code, Rtx):
        return [_cover(code, target, reloaded=False)]
    if code.reloaded:  # Every register is where the insns say.
        return [_cover(insn, target, reloaded=True) for insn in each_insn(code)]
    return [_cover(code, target, reloaded=False)] if any(insn.executed for insn in code.insns) else []


def _cover(code: Rtx | Block, target: Target, reloaded: bool) -> Program:
    segment = lift(code, as_written=True)
    graph = FrozenGraph.of(segment.nodes)
    program = cheapest_cover(segment, graph, target, fits_free_registers) if reloaded else None
    program = program or cheapest_cover(segment, graph, target)
    if not program:  # Its own order is always a schedule, so a user's tables lack a load or a comparison.
        raise InputError(
            f"the {target.cpu.name} has no instructions that load or compare these operands",
            "" if isinstance(code, Rtx) else code.source,
            hint="give its tables a row for them",
        )
    return program
