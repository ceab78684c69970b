"""From code to cheaper code: lift, saturate, tile, and write back."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeGuard

from egraph.addressing import with_best_addresses
from egraph.engine import Limits, Stop, saturate
from egraph.tasks import Code, Priced, Task, length_of, with_insns
from egraph.twins import anonymous, outline
from extract.cost import summed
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
from rtl.program import Block
from rtl.segment import Segment

_CANONICALIZED = 100  # On a larger tree GCC's order takes long, and nearly always costs something.
_REMEMBERED = 20_000
_BATCH = 2000  # Tasks in one egglog e-graph: it costs as much to start one as to run many small tasks.


@dataclass(frozen=True)
class Settings:
    target: Target
    rules: Sequence[Rule]
    limits: Limits
    exact: bool = False
    unimproved: dict[Hashable, "Optimized"] = field(
        default_factory=dict, init=False, compare=False, repr=False
    )
    """By outline, the pieces of dumps that did not gain."""

    def score(self, priced: Priced) -> int:
        return self.target.goal.score(priced.cost)

    def price(self, code: Code) -> Priced:
        return Priced(code, summed(program.cost for program in as_written(code, self.target)))


@dataclass(frozen=True)
class Optimized:
    written: Priced
    best: Priced
    stop: Stop


def optimize_tasks(tasks: Sequence[Task], settings: Settings) -> Iterator[Optimized]:
    """No outcome depends on the other tasks, or on those that came before."""
    for start in range(0, len(tasks), _BATCH):
        if len(settings.unimproved) > _REMEMBERED:
            settings.unimproved.clear()
        yield from _optimize_batch(tasks[start : start + _BATCH], settings)


def _optimize_batch(tasks: Sequence[Task], settings: Settings) -> Iterator[Optimized]:
    """Twins share one e-graph. Once one has not gained, the others are not looked at."""
    outlines = [_outline(task) for task in tasks]
    unimproved = {key: done for key in outlines if (done := settings.unimproved.get(key))}
    segments: dict[Hashable, tuple[Task, Segment]] = {}
    for task, key in zip(tasks, outlines, strict=True):
        if not (task.frozen or key in segments or key in unimproved):
            segments[key] = task, segment_of(task)
    saturated = saturate([Graph(s) for _, s in segments.values()], settings.rules, settings.limits)
    graphs = dict(zip(segments, saturated, strict=True))
    for task, key in zip(tasks, outlines, strict=True):
        if known := unimproved.get(key):
            written = Priced(task.code, known.written.cost)
            yield replace(known, written=written, best=written)
            continue
        best = written = settings.price(task.code)
        stop = Stop.SATURATED
        if not task.frozen:
            (first, segment), (graph, stop) = segments[key], graphs[key]
            if stop is not Stop.CONTRADICTION:
                best = best_code(
                    task, written, segment if task is first else segment_of(task), graph, settings
                )
                best = with_best_addresses(task, best, written, settings.target)
        done = Optimized(written, written if best is written else replace(best, cover=None), stop)
        if best is written and _is_from_dump(task.code) and not task.seeds:
            unimproved[key] = settings.unimproved[key] = done
        yield done


def _is_from_dump(code: Code) -> TypeGuard[Block]:
    return isinstance(code, Block) and not code.typed


def _outline(task: Task) -> Hashable:
    return (task.frozen, outline(task.code)) if _is_from_dump(task.code) and not task.seeds else object()


def segment_of(task: Task) -> Segment:
    """What the task's e-graph starts from."""
    segment = lift(task.code)
    for seed in task.seeds:
        segment = segment.joined(lift(seed))
    return with_narrow_stores(anonymous(segment) if _is_from_dump(task.code) else segment)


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
    return replace(found, origins=cover.origins(), cover=cover)


def _best_expression(written: Priced, segment: Segment, graph: FrozenGraph, settings: Settings) -> Priced:
    cover = cheapest_cover(segment, graph, settings.target, lambda program: as_tree(program) is not None)
    if cover is None or (tree := as_tree(cover)) is None:
        return written
    # Tiles break ties one at a time. GCC's own order has the last word, if it costs nothing.
    plain = not segment.effects and length_of(tree) <= _CANONICALIZED
    forms = dict.fromkeys([canonicalize(tree), tree] if plain else [tree])
    found = min(*map(settings.price, forms), written, key=settings.score)
    return written if found is written else replace(found, origins=cover.origins(), cover=cover)
