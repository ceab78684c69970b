"""From code to cheaper code: key, lift, saturate, extract, walk the pointers, and put in canonical form.

Expressions, typed blocks, and the regions of dumps and of assembly all go this way. They differ in which
patterns the output may use, which registers are free, and whether a tie goes to the input.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace

from egraph.saturation import steps
from egraph.saturation.egraph import EGraph
from egraph.saturation.engine import Stop, saturate
from egraph.search.addressing import with_best_addresses
from egraph.search.canonical import in_canonical_form
from egraph.search.combining import or_gccs_order
from egraph.search.context import SearchContext
from egraph.search.dump_prospects import is_plain
from egraph.search.extraction import extract
from egraph.search.parts import stands_alone
from egraph.search.tasks import Optimized, Priced, Task
from extract.target.cost import Cost
from extract.target.target import Target
from rewrites.normal.bits.wide_loads import with_wide_loads
from rewrites.normal.narrow_access import with_narrow_stores
from rtl.expr import Rtx
from rtl.graph import FrozenGraph
from rtl.region.key import Shape, anonymous
from rtl.region.lift import lift
from rtl.region.segment import Segment

_UNAFFORDABLE = Cost(1 << 20, 1 << 20)
_BATCH = 2000  # Tasks in one egglog e-graph: it costs as much to start one as to run many small tasks.

Graphs = Callable[[Sequence[Segment], SearchContext], Sequence[tuple[FrozenGraph, Stop]]]
"""A way to find the forms of each segment."""


def segment_of(task: Task, target: Target | None = None) -> Segment:
    """What the task's e-graph starts from. Without a target, it is right for every CPU."""
    may_be_odd = bool(target and not target.has("TARGET_STRICT_ALIGNMENT"))
    without, segment = task.without, lift(task.code, as_written=steps.COMBINING in task.without)
    segment = replace(segment, without=without, equal=() if steps.FORWARDING in without else segment.equal)
    segment = with_wide_loads(segment, may_be_odd, EGraph)
    segment = anonymous(segment) if task.wins_ties else segment
    return segment if steps.NARROW_STORE in without else with_narrow_stores(segment)


def saturated(segments: Sequence[Segment], context: SearchContext) -> Sequence[tuple[FrozenGraph, Stop]]:
    return saturate(list(map(EGraph, segments)), context.rules, context.limits)


def optimized(
    task: Task, written: Priced, segment: Segment, graph: FrozenGraph, stop: Stop, context: SearchContext
) -> Optimized:
    """The steps after saturation. `written` is the input with its price."""
    if stop is Stop.CONTRADICTION:
        return Optimized(written, written, stop)
    is_tiled = steps.TILING not in task.without
    best, least = extract(task, written, segment, graph, context) if is_tiled else (written, None)
    if steps.POINTER_WALK not in task.without:
        best = with_best_addresses(task, best, written, context)
    if not task.forced:
        if task.without.isdisjoint([steps.GCC_ORDER, steps.COMBINING]):
            best = or_gccs_order(task, best, written, context)
        best = in_canonical_form(task, best)
    optimal = least is not None and context.score(best) <= least
    return Optimized(written, written if best is written else replace(best, cover=None), stop, optimal)


def optimize_tasks(
    tasks: Sequence[Task], context: SearchContext, graphs: Graphs = saturated
) -> Iterator[Optimized]:
    """Takes each task through all the steps. No outcome depends on another task, now or before."""
    for start in range(0, len(tasks), _BATCH):
        context.forget_if_full()
        yield from _optimize_batch(tasks[start : start + _BATCH], context, graphs)


def _optimize_batch(tasks: Sequence[Task], context: SearchContext, graphs: Graphs) -> Iterator[Optimized]:
    """Pieces with one key share an e-graph. Once one has not gained, the others are not looked at."""
    keys = [None if _is_plain(task, context) else _key(task) for task in tasks]
    unimproved = {key: done for key in keys if (done := context.unimproved.get(key))}
    firsts: dict[Hashable, tuple[Task, Segment]] = {}
    for task, key in zip(tasks, keys, strict=True):
        if not (task.frozen or key is None or key in firsts or key in unimproved):
            firsts[key] = task, segment_of(task, context.target)
    found = dict(zip(firsts, graphs([segment for _, segment in firsts.values()], context), strict=True))
    costs: dict[Hashable, Cost] = {}
    for task, key in zip(tasks, keys, strict=True):
        if key is None:
            written = context.price(task.code)
            yield Optimized(written, with_best_addresses(task, written, written, context), Stop.SATURATED)
            continue
        if known := unimproved.get(key):
            written = Priced(task.code, known.written.cost)
            yield replace(known, written=written, best=written)
            continue
        if key not in costs:
            costs[key] = _UNAFFORDABLE if task.forced else context.price(task.code).cost
        written = Priced(task.code, costs[key])
        if task.frozen:
            done = Optimized(written, written, Stop.SATURATED, optimal=True)
        else:
            first, segment = firsts[key]
            own = segment if task is first else segment_of(task, context.target)
            done = optimized(task, written, own, *found[key], context)
        if done.best is written and isinstance(key, tuple):
            unimproved[key] = context.unimproved[key] = done
        yield done


def _is_plain(task: Task, context: SearchContext) -> bool:
    """Such a piece gets no e-graph, but its pointers may still step."""
    if isinstance(task.code, Rtx) or task.frozen or task.forced or task.without or context.is_thorough:
        return False
    return stands_alone(task.code) and is_plain(task.code)


def _key(task: Task) -> Hashable:
    """Equal for tasks that differ only in names, which cannot matter where a tie goes to the input.

    Any other task equals none. A pass has already looked up what it forces.
    """
    if isinstance(task.code, Rtx) or not task.wins_ties or task.forced or task.without:
        return object()
    return task.frozen, Shape(task.code, fixed=None).key
