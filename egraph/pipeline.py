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
from rewrites.canon import canonicalize
from rewrites.graph import Graph
from rewrites.memory import with_narrow_stores
from rewrites.rule import Rule
from rtl.expr import Rtx
from rtl.graph import FrozenGraph
from rtl.lift import lift
from rtl.segment import Segment

_CANONICALIZED = 100  # On a larger tree GCC's order takes long, and nearly always costs something.
_BATCH = 400  # Tasks in one egglog e-graph: it costs as much to start one as to run many small tasks.


@dataclass(frozen=True)
class Settings:
    target: Target
    rules: Sequence[Rule]
    limits: Limits
    exact: bool = False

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
            if stop is Stop.CONTRADICTION:
                yield Optimized(written, written, stop)
            else:
                yield Optimized(written, best_code(task, written, segment, graph, settings), stop)


def _seeded(task: Task) -> Segment:
    segment = lift(task.code)
    for seed in task.seeds:
        segment = segment.joined(lift(seed))
    return with_narrow_stores(segment)


def best_code(
    task: Task, written: Priced, segment: Segment, graph: FrozenGraph, settings: Settings
) -> Priced:
    """The cheapest code in the graph, priced as the input is; or the input, if nothing is as good."""
    if isinstance(task.code, Rtx):
        return _best_expression(written, segment, graph, settings)
    piece, target = task.code, settings.target
    cover = cheapest_cover(segment, graph, target, fits_free_registers if piece.reloaded else None)
    if cover is None or target.goal.score(cover.cost) > settings.score(written):
        return written
    if cover.cost == written.cost and not piece.typed:  # A dump changes only for a gain.
        return written
    found = settings.price(with_insns(piece, as_insns(cover, task.pseudos.next)))
    tidier = piece.typed and found.cost == written.cost and length_of(found.code) <= length_of(piece)
    if not (tidier or settings.score(found) < settings.score(written)):
        return written
    task.pseudos.skip(found.code)
    return replace(found, origins=cover.origins())


def _best_expression(written: Priced, segment: Segment, graph: FrozenGraph, settings: Settings) -> Priced:
    cover = cheapest_cover(segment, graph, settings.target, lambda program: as_tree(program) is not None)
    if cover is None or (tree := as_tree(cover)) is None:
        return written
    # Tiles break ties one at a time. GCC's own order has the last word, if it costs nothing.
    plain = not segment.effects and length_of(tree) <= _CANONICALIZED
    forms = dict.fromkeys([canonicalize(tree), tree] if plain else [tree])
    found = min(*map(settings.price, forms), written, key=settings.score)
    return written if found is written else replace(found, origins=cover.origins())
