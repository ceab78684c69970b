"""From code to cheaper code: lift, saturate, tile, and write back."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from egraph.engine import Limits, Stop, saturate
from egraph.tasks import Code, Priced, Task, length_of, with_insns
from extract.cover import cheapest_cover, fits_free_registers
from extract.insns import as_insns
from extract.pricing import as_written
from extract.target import Target
from extract.tree import as_tree
from rewrites.graph import Graph
from rewrites.rule import Rule
from rtl.expr import Rtx
from rtl.graph import FrozenGraph
from rtl.lift import lift
from rtl.segment import Segment

_BATCH = 400  # Tasks in one egglog e-graph: it costs as much to start one as to run many small tasks.


@dataclass(frozen=True)
class Settings:
    target: Target
    rules: Sequence[Rule]
    limits: Limits

    def score(self, priced: Priced) -> int:
        return self.target.goal.score(priced.cost)

    def price(self, code: Code) -> Priced:
        return Priced(code, as_written(code, self.target))


@dataclass(frozen=True)
class Optimized:
    written: Priced
    best: Priced
    stop: Stop


def optimize_tasks(tasks: Sequence[Task], settings: Settings) -> Iterator[Optimized]:
    for start in range(0, len(tasks), _BATCH):
        batch = tasks[start : start + _BATCH]
        segments = [_seeded(task) for task in batch if not task.frozen]
        graphs = saturate([Graph(segment) for segment in segments], settings.rules, settings.limits)
        saturated = zip(segments, graphs, strict=True)
        for task in batch:
            written = settings.price(task.code)
            if task.frozen:
                yield Optimized(written, written, Stop.SATURATED)
                continue
            segment, (graph, stop) = next(saturated)
            yield Optimized(written, extract(task, written, segment, graph, settings), stop)


def _seeded(task: Task) -> Segment:
    segment = lift(task.code)
    for seed in task.seeds:
        segment = segment.joined(lift(seed))
    return segment


def extract(task: Task, written: Priced, segment: Segment, graph: FrozenGraph, settings: Settings) -> Priced:
    """The cheapest code in the graph, priced as the input is; or the input, if nothing is as good."""
    code, target = task.code, settings.target
    if isinstance(code, Rtx):
        cover = cheapest_cover(segment, graph, target, lambda program: as_tree(program) is not None)
    else:
        cover = cheapest_cover(segment, graph, target, fits_free_registers if code.reloaded else None)
    typed = isinstance(code, Rtx) or code.typed
    if cover is None or target.goal.score(cover.cost) >= settings.score(written) + typed:
        return written
    output = as_tree(cover) if isinstance(code, Rtx) else with_insns(code, as_insns(cover, task.pseudos.next))
    assert output
    # At equal cost a dump stays as it is, and so does a typed block that would get longer.
    wins_ties = isinstance(code, Rtx) or (typed and length_of(output) <= length_of(code))
    if settings.score(priced := settings.price(output)) >= settings.score(written) + wins_ties:
        return written
    task.pseudos.skip(output)
    return replace(priced, origins=cover.origins())
