"""From code to cheaper code: lift, saturate, tile, and write back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from egraph.engine import Limits, Stop, saturate
from extract.cost import Cost, summed
from extract.cover import cheapest_cover, fits_free_registers
from extract.insns import as_insns
from extract.placement import Program
from extract.pricing import as_written, total
from extract.target import Target
from extract.tree import as_tree
from rewrites.graph import Graph
from rewrites.rule import Rule
from rtl import dataflow, registers
from rtl.expr import Rtx
from rtl.graph import FrozenGraph
from rtl.lift import lift_block, lift_expression
from rtl.pieces import cut
from rtl.program import Block, Insn
from rtl.segment import Segment

_BATCH = 300  # Segments in one egglog e-graph: it costs as much to start one as to run many small segments.

Code = TypeVar("Code", Rtx, Block)


@dataclass(frozen=True)
class Settings:
    target: Target
    rules: Sequence[Rule]
    limits: Limits

    def score(self, programs: Sequence[Program]) -> int:
        return self.target.goal.score(total(programs))


@dataclass(frozen=True)
class Optimized(Generic[Code]):
    output: Code
    programs: Sequence[Program]
    """The instructions of `output`."""
    before: Cost
    stop: Stop

    @property
    def after(self) -> Cost:
        return total(self.programs)


def _saturated(
    segments: Sequence[Segment], settings: Settings
) -> Iterator[tuple[Segment, FrozenGraph, Stop]]:
    for start in range(0, len(segments), _BATCH):
        batch = segments[start : start + _BATCH]
        outcomes = saturate([Graph(segment) for segment in batch], settings.rules, settings.limits)
        for segment, (graph, stop) in zip(batch, outcomes, strict=True):
            yield segment, graph, stop


def optimize_expressions(expressions: Sequence[Rtx], settings: Settings) -> Iterator[Optimized[Rtx]]:
    graphs = _saturated([lift_expression(x) for x in expressions], settings)
    for x, (segment, graph, stop) in zip(expressions, graphs, strict=True):
        written = as_written(x, settings.target)
        best = Optimized(x, written, total(written), stop)
        cover = cheapest_cover(segment, graph, settings.target, lambda program: bool(as_tree(program)))
        if cover and (output := as_tree(cover)):
            programs = as_written(output, settings.target)
            if settings.score(programs) <= settings.score(written):
                best = replace(best, output=output, programs=programs)
        yield best


def optimize_functions(
    functions: Sequence[Sequence[Block]], settings: Settings
) -> Iterator[list[Optimized[Block]]]:
    """The blocks of a function share its pseudos. A typed block is a function of its own."""
    cuts = [[cut(block) for block in blocks] for blocks in functions]
    open_pieces = [
        piece.block for blocks in cuts for pieces in blocks for piece in pieces if not piece.frozen
    ]
    graphs = _saturated([lift_block(piece) for piece in open_pieces], settings)
    for blocks, blocks_in_pieces in zip(functions, cuts, strict=True):
        done, next_pseudo = [], max((block.next_pseudo for block in blocks), default=0)
        for block, pieces in zip(blocks, blocks_in_pieces, strict=True):
            parts = []
            for piece, frozen in pieces:
                written = as_written(piece, settings.target)
                part = Optimized(piece, written, total(written), Stop.SATURATED)
                if not frozen:
                    part = _improve(part, *next(graphs), next_pseudo, settings)
                    next_pseudo = max(next_pseudo, part.output.next_pseudo)
                parts.append(part)
            done.append(_join(block, parts))
        yield done


def _improve(
    written: Optimized[Block],
    segment: Segment,
    graph: FrozenGraph,
    stop: Stop,
    pseudo: int,
    settings: Settings,
) -> Optimized[Block]:
    piece, written = written.output, replace(written, stop=stop)
    cover = cheapest_cover(segment, graph, settings.target, fits_free_registers if piece.reloaded else None)
    # A dump changes only for a gain, and typed code also for the canonical form.
    bound = settings.score(written.programs) + piece.typed
    if cover is None or settings.score([cover]) >= bound:
        return written
    output = _with_insns(piece, as_insns(cover, pseudo))
    programs = as_written(output, settings.target)
    return replace(written, output=output, programs=programs) if settings.score(programs) < bound else written


def _with_insns(piece: Block, insns: Sequence[Insn]) -> Block:
    """The piece with new insns. Its notes and debug insns go before a closing jump."""
    passive = [insn for insn in piece.insns if not insn.executed]
    end = len(insns) - (bool(insns) and insns[-1].kind == "jump_insn")
    made = [x for insn in insns if insn.pattern for x in insn.pattern.walk() if x.code == "reg"]
    return replace(
        piece,
        insns=(*insns[:end], *passive, *insns[end:]),
        next_pseudo=max([piece.next_pseudo, *(x.number + 1 for x in made)]),
        pointers=piece.pointers
        | {x.number for x in made if "f" in x.flags and x.number >= piece.next_pseudo},
    )


def _join(block: Block, parts: Sequence[Optimized[Block]]) -> Optimized[Block]:
    insns = tuple(insn for part in parts for insn in part.output.insns)
    output = replace(
        block,
        insns=insns,
        next_pseudo=max([block.next_pseudo, *(part.output.next_pseudo for part in parts)]),
        pointers=block.pointers.union(*(part.output.pointers for part in parts)),
    )
    if block.typed and not block.closing and not block.reloaded:
        output = replace(output, closing=_closing(block, output))
    stop = next((part.stop for part in parts if part.stop != Stop.SATURATED), Stop.SATURATED)
    programs = [program for part in parts for program in part.programs]
    return Optimized(output, programs, summed(part.before for part in parts), stop)


def _closing(block: Block, output: Block) -> tuple[Rtx, ...]:
    """Without closing uses every register written is live, so new temporaries call for them."""
    if dataflow.summary(output.insns).writes - registers.HARD <= block.live_out:
        return ()
    named = {
        x.number: x for insn in block.insns if insn.pattern for x in insn.pattern.walk() if x.code == "reg"
    }
    return tuple(named[number] for number in sorted(block.live_out) if number in named)
