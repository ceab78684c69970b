"""Finds the cheapest instructions for the shapes of regions, and remembers them."""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from egraph.batches import Options
from egraph.cc.folders import digest
from egraph.cc.instructions import Instruction, instructions_of
from egraph.cc.regions import CALLEE
from egraph.cc.shape import Shape
from egraph.cc.store import Store
from egraph.engine import Stop, saturate
from egraph.pipeline import Settings, segment_of
from egraph.tasks import Task
from extract.cost import Cost, summed
from extract.cover import cheapest_cover, fits_free_registers
from extract.listing import price_line
from extract.pointers import readdressed
from extract.pricing import as_written
from extract.target import Target
from rewrites.graph import Graph
from rtl.graph import FrozenGraph
from rtl.pieces import each_insn
from rtl.program import Block, Insn
from rtl.segment import Segment


@dataclass(frozen=True)
class Found:
    instructions: tuple[Instruction, ...]
    saved: Cost
    """Before reload, by our tables. After it, GCC's own assembly is the measure."""
    verdict: str | None = None
    reason: str = ""


def search(shapes: Sequence[Shape], options: Options, store: Store) -> list[Found | None]:
    """None where nothing is better, or where the best still calls a helper."""
    base = digest(
        options.cpu, options.goal, str(options.verify), *(s.text for s in (*options.rules, *options.md))
    )
    keys = [digest(base, shape.key) for shape in shapes]
    pieces = {key: shape.block for key, shape in zip(keys, shapes, strict=True)}
    found = {key: pickle.loads(saved) for key in pieces if (saved := store.get(key))}
    if segments := {key: segment_of(Task(piece)) for key, piece in pieces.items() if key not in found}:
        settings = options.settings()
        graphs = saturate([Graph(segment) for segment in segments.values()], settings.rules, settings.limits)
        for (key, segment), (graph, stop) in zip(segments.items(), graphs, strict=True):
            best = None if stop is Stop.CONTRADICTION else _best(pieces[key], segment, graph, settings)
            if best and options.verify:
                from egraph.cc.proof import prove

                proof = prove(pieces[key], [each.rtl for each in best.instructions])
                best = replace(best, verdict=proof.verdict, reason=proof.reason)
            found[key] = best
            store.put(key, pickle.dumps(best))
    return [found[key] for key in keys]


def _cost(instructions: Sequence[Instruction]) -> Cost:
    return summed(each.cost for each in instructions)


def _best(piece: Block, segment: Segment, graph: FrozenGraph, settings: Settings) -> Found | None:
    target, score = settings.target, settings.target.goal.score
    cover = cheapest_cover(segment, graph, target, fits_free_registers if piece.reloaded else None)
    instructions = instructions_of(cover) if cover else None
    if piece.reloaded:
        candidates = [*([] if instructions is None else [instructions]), *_walks(piece, instructions, target)]
        return (
            Found(tuple(min(candidates, key=lambda each: score(_cost(each)))), Cost()) if candidates else None
        )
    if not cover or instructions is None:
        return None
    written = settings.price(piece).cost
    for one in each_insn(piece):
        if callee := dict(one.insns[0].notes).get(CALLEE):  # The tiler may have priced it as inline code.
            call = price_line(f"move.l %d1,-(%sp); move.l %d0,-(%sp); jsr {callee}; addq.l #8,%sp", target)
            written = written.plus(call).minus(settings.price(one).cost)
    saved = written.minus(cover.cost)
    return Found(tuple(instructions), saved) if score(cover.cost) < score(written) else None


def _walks(piece: Block, best: Sequence[Instruction] | None, target: Target) -> Iterator[list[Instruction]]:
    """With stepped pointers and shared bases. GCC's own insns are often in a better order for that."""
    alone = replace(piece, known={}, demanded={})  # They hold at the ends of the piece, not at each insn.
    ours = tuple(
        Insn(
            x.kind,
            x.rtl,
            location=str(x.origin),
            notes=() if x.pushes is None else (("REG_ARGS_SIZE", str(x.pushes)),),
        )
        for x in best or ()
    )
    tiled = {id(insn): [each] for insn, each in zip(ours, best or (), strict=True)}
    for insns in dict.fromkeys([ours, piece.insns]):
        if walked := readdressed(replace(alone, insns=insns), target, piece.next_pseudo):
            parts = [
                tiled.get(id(one.insns[0])) or _tiled(one, target)
                for one in each_insn(replace(alone, insns=tuple(walked)))
            ]
            if None not in parts:
                yield [each for part in parts for each in part or ()]


def _tiled(one: Block, target: Target) -> list[Instruction] | None:
    [program] = as_written(one, target)
    return instructions_of(program) if fits_free_registers(program) else None
