"""Finds the cheapest insns for regions: key, cache, saturate, tile."""

import pickle
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from egraph.batches import Options
from egraph.engine import Stop, saturate
from egraph.pipeline import segment_of
from egraph.tasks import Task
from extract.cover import cheapest_cover, fits_free_registers
from extract.emit.machine import Emitted, emitted, restored
from extract.listing import price_code
from extract.pointers import readdressed
from extract.pricing import as_written
from extract.target import Target
from rewrites.graph import Graph
from rtl import registers
from rtl.cache import Cache, digest
from rtl.flow.function import Insn
from rtl.graph import FrozenGraph
from rtl.pieces import each_insn
from rtl.program import Block, parts
from rtl.region.cut import Region, as_rtl
from rtl.region.key import Shape
from rtl.segment import Segment


@dataclass(frozen=True)
class Searcher:
    options: Options
    cache: Cache
    greedy: bool = False
    """Keep one form at a time, to measure what saturation adds."""

    @property
    def target(self) -> Target:
        return self.options.settings().target

    def search(self, regions: Sequence[Region]) -> list[tuple[Insn, ...] | None]:
        """The best for each, which need not beat what it has. None if it calls a helper or does not fit."""
        options = self.options
        base = digest(
            repr((options.cpu, options.goal, options.limits, options.rules, options.md, self.greedy))
        )
        shapes = [Shape(region.piece, region.fixed, region.unsaved) for region in regions]
        keys = [digest(base, shape.key) for shape in shapes]
        pieces = {key: shape.block for key, shape in zip(keys, shapes, strict=True)}
        found = {key: pickle.loads(saved) for key in pieces if (saved := self.cache.get(key))}
        segments = {key: segment_of(Task(pieces[key]), self.target) for key in pieces if key not in found}
        for (key, segment), graph in zip(segments.items(), self._graphs(segments.values()), strict=True):
            found[key] = _best(pieces[key], segment, graph, self.target) if graph else None
            self.cache.put(key, pickle.dumps(found[key]))
        return [
            None if found[key] is None else restored(found[key], shape, region.insns)
            for region, shape, key in zip(regions, shapes, keys, strict=True)
        ]

    def _graphs(self, segments: Iterable[Segment]) -> list[FrozenGraph | None]:
        settings = self.options.settings()
        if self.greedy:
            from egraph.baselines import descend

            return [descend(segment, settings).graph for segment in segments]
        graphs = [Graph(segment) for segment in segments]
        saturated = saturate(graphs, settings.rules, settings.limits) if graphs else ()
        return [None if stop is Stop.CONTRADICTION else graph for graph, stop in saturated]


def _best(piece: Block, segment: Segment, graph: FrozenGraph, target: Target) -> list[Emitted] | None:
    cover = cheapest_cover(segment, graph, target, fits_free_registers)
    best = emitted(cover) if cover else None
    candidates = [*([] if best is None else [best]), *_walks(piece, best, target)]
    return min(
        candidates,
        key=lambda found: target.goal.score(price_code([each.code for each in found], target)),
        default=None,
    )


def _walks(piece: Block, best: Sequence[Emitted] | None, target: Target) -> Iterator[list[Emitted]]:
    """With stepped pointers and shared bases. The input's insns are often in a better order for that."""
    alone = replace(piece, known={}, demanded={})  # They hold at the ends of the piece, not at each insn.
    ours = tuple(as_rtl(each.pattern, each.position) for each in best or ())
    tiled = {id(insn): [each] for insn, each in zip(ours, best or (), strict=True)}
    # A walk knows nothing of scratch registers or of pseudos.
    starts = [ours] * (not any(each.scratches for each in best or ())) + [piece.insns] * _is_allocated(piece)
    for insns in dict.fromkeys(starts):
        if walked := readdressed(replace(alone, insns=insns), target, piece.next_pseudo):
            parts = [
                tiled.get(id(one.insns[0])) or _tiled(one, target)
                for one in each_insn(replace(alone, insns=tuple(walked)))
            ]
            if None not in parts:
                yield [each for part in parts for each in part or ()]


def _is_allocated(piece: Block) -> bool:
    return all(x.number in registers.HARD for x in parts(piece) if x.code == "reg")


def _tiled(one: Block, target: Target) -> list[Emitted] | None:
    [cover] = as_written(one, target)
    return emitted(cover) if fits_free_registers(cover) else None
