"""Finds the cheapest insns for a pass's regions. Each shape goes through the pipeline once, and is cached."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.util import find_spec

from egraph.saturation.engine import Limits, Stop
from egraph.search.context import SearchContext
from egraph.search.effort import Effort
from egraph.search.options import Options
from egraph.search.pipeline import optimize_tasks, saturated
from egraph.search.tasks import Priced, Pseudos, Task
from extract.emit.machine import Emitted, restored
from extract.target.target import Target
from rtl.flow.facts import assigned, facts_of
from rtl.flow.insn import Insn
from rtl.graph import FrozenGraph
from rtl.host.cache import Cache, digest
from rtl.insn.dataflow import writes
from rtl.insn.liftable import plain_sets
from rtl.operators import DIVISIONS
from rtl.program import Region, Repertoire
from rtl.region.cut import PlacedRegion
from rtl.region.key import Shape
from rtl.region.segment import Segment

_NARROW = 1 << 17


@dataclass(frozen=True)
class Searcher:
    """What a pass asks for the cheapest code of its regions."""

    options: Options
    cache: Cache
    greedy: bool = False
    """Keeps one form at a time, to measure what saturation adds."""

    @cached_property
    def target(self) -> Target:
        return self.options.context().target

    def within(self, limits: Limits) -> "Searcher":
        """With these limits as the effort scales them, unless the user has set others."""
        options = self.options
        if options.effort is Effort.MAX and find_spec("highspy"):
            options = replace(options, exact=True)
        if options.limits == Limits():
            options = replace(options, limits=options.effort.scaled(limits))
        return replace(self, options=options)

    def search_each(self, work: Sequence[tuple[PlacedRegion, Limits]]) -> list[tuple[Insn, ...] | None]:
        """As `search`, each region `within` its own limits."""
        found: dict[int, tuple[Insn, ...] | None] = {}
        for limits in dict.fromkeys(own for _, own in work):
            some = {at: region for at, (region, own) in enumerate(work) if own == limits}
            found.update(zip(some, self.within(limits).search([*some.values()]), strict=True))
        return [found[at] for at in range(len(work))]

    def search(self, regions: Sequence[PlacedRegion]) -> list[tuple[Insn, ...] | None]:
        """The best for each, which need not beat what it has. None if it calls a helper or does not fit."""
        options = self.options
        how = options.limits, options.exact, self.greedy
        base = digest(repr((options.cpu, options.goal, options.rules, options.md, *how)))
        shapes = [Shape(region.piece, region.fixed, region.unsaved) for region in regions]
        keys = [digest(base, shape.key) for shape in shapes]
        distinct = dict(zip(keys, shapes, strict=True))
        found = {key: pickle.loads(saved) for key in distinct if (saved := self.cache.get(key))}
        found |= {key: None for key, x in zip(keys, regions, strict=True) if _is_out_of_reach(x.piece)}
        new = {key: shape.block for key, shape in distinct.items() if key not in found}
        tasks = [Task(piece, Pseudos(piece.next_pseudo), forced=True) for piece in new.values()]
        outcomes = optimize_tasks(tasks, options.context(), _descended if self.greedy else saturated)
        for key, done in zip(new, outcomes, strict=True):
            found[key] = None if done.best is done.written else _emitted(done.best)
            self.cache.put(key, pickle.dumps(found[key]))
        return [
            None if found[key] is None else restored(found[key], shape, region.insns)
            for region, shape, key in zip(regions, shapes, keys, strict=True)
        ]


def _is_out_of_reach(piece: Region) -> bool:
    """Whether it truly divides a long, for which GCC has only its helper. Such a search is slow."""
    if piece.repertoire is not Repertoire.GCC:
        return False
    state = dict(piece.known)
    for insn in piece.insns:
        for x in (y[1] for y in plain_sets(insn) if y[1].code in DIVISIONS and y[1].mode == "SI"):
            dividend, divisor = (facts_of(y, "SI", state) for y in x.children())
            is_shift = (divisor.constant or 0).bit_count() == 1
            if not is_shift and max(dividend.smax, -dividend.smin) >= _NARROW:
                return True
        state = assigned(state, plain_sets(insn), [*writes(insn)])
    return False


def _descended(segments: Sequence[Segment], context: SearchContext) -> list[tuple[FrozenGraph, Stop]]:
    from egraph.search.baselines import descend

    return [(descend(segment, context).graph, Stop.SATURATED) for segment in segments]


def _emitted(best: Priced) -> Sequence[Emitted]:
    """What the cache keeps. For a dump, that is patterns without instructions."""
    assert isinstance(best.code, Region)
    return best.emitted or [Emitted(x.pattern, (), (), x.position) for x in best.code.insns if x.pattern]
