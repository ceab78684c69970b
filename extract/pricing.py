"""The price of RTL as it is written: the same tiler, with no rewrites."""

from dataclasses import replace

from extract.cover import cheapest_cover, fits_free_registers
from extract.placement import Program
from extract.target import Target
from rtl import registers
from rtl.expr import Rtx
from rtl.graph import FrozenGraph
from rtl.lift import lift
from rtl.pieces import each_insn, live_after
from rtl.program import Block, Insn
from rtl.source import InputError


def as_written(code: Rtx | Block, target: Target) -> list[Program]:
    """The cheapest instructions for an expression or a piece, with no insn changed or merged."""
    if isinstance(code, Rtx):
        return [_cover(code, target, reloaded=False)]
    if any(map(_is_divmod, code.insns)):
        code = replace(code, insns=tuple(map(_read_results, code.insns, live_after(code))))
    if code.reloaded:  # Every register is where the insns say.
        return [_cover(insn, target, reloaded=True) for insn in each_insn(code)]
    return [_cover(code, target, reloaded=False)] if any(insn.executed for insn in code.insns) else []


def _is_divmod(insn: Insn) -> bool:
    parts = insn.pattern.children() if insn.pattern and insn.pattern.code == "parallel" else ()
    codes = {x[1].code if x.code == "set" and x[0].code == "reg" else "" for x in parts}
    return codes in ({"div", "mod"}, {"udiv", "umod"})


def _read_results(insn: Insn, live: frozenset[int]) -> Insn:
    """GCC writes each division with both its results, and the one that nothing reads costs nothing."""
    if not (insn.pattern and _is_divmod(insn)):
        return insn
    read = [x for x in insn.pattern.children() if not live.isdisjoint(registers.covered(x[0]))]
    return replace(insn, pattern=read[0], text="") if len(read) == 1 else insn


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
