"""Counts a journal's firings by rule, and finds those that led to the output."""

from collections.abc import Mapping, Sequence

from egraph.inspection.explanation import BACKWARDS
from egraph.inspection.traces import Trace
from egraph.saturation.history.journal import CONGRUENCE, INPUT
from egraph.saturation.steps import FOLDING, GCC_ORDER, KNOWN_BITS, NARROW_STORE, POINTER_WALK
from extract.target.cost import Cost
from rtl.connectivity import reachable
from rtl.expr import Rtx
from viz.model import Firings, Site, Summary, Tally


def job_firings(
    traces: Sequence[Trace | None], path: Sequence[str], saved: Mapping[str, Cost], summary: Summary
) -> Firings:
    """Of all its pieces. A step of its `path` that is no firing, such as a pointer walk, counts as one."""
    counts = Firings()
    for trace in filter(None, traces):
        counts.include(_firings_of(trace))
    for step in (*path, *saved):
        name = step.removesuffix(BACKWARDS)
        if name in counts.rules:
            counts.rules[name].on_path |= step in path
        elif name.partition(":")[0] not in counts.rules:
            counts.rules[name] = Tally(firings=1, on_path=True)
            counts.fed[INPUT, name] = 1
            counts.useful.add((INPUT, name))
    for name, cost in saved.items():
        tally = counts.rules[name]
        tally.cycles_saved, tally.bytes_saved = cost
        tally.sites.append(Site(summary.number, summary.title, *cost))
    return counts


def _firings_of(trace: Trace) -> Firings:
    log, counts = trace.journal.firings, Firings()
    useful = _useful(trace)
    for number, firing in enumerate(log[1:], 1):
        tally = counts.rules.setdefault(firing.name, Tally())
        tally.firings += 1
        tally.added += firing.added
        tally.merged += firing.merged
        tally.helped |= number in useful
        for feeder in {log[each].name for each in firing.feeders if each != number}:
            pair = feeder, firing.name
            counts.fed[pair] = counts.fed.get(pair, 0) + 1
            counts.useful.update([pair] if number in useful else ())
    for name in _path(trace):
        counts.rules[name].on_path = True
    return counts


def steps_used(trace: Trace) -> list[str]:
    """The rules and steps that led to the output, and can be taken away. The most telling come first."""
    log, chosen = trace.journal.firings, trace.chosen
    names = [name for name in (POINTER_WALK, GCC_ORDER) if name in trace.outcome.best.origins]
    if isinstance(trace.task.code, Rtx) and chosen.cover and chosen.cover.cost != trace.tiled.cost:
        names.append(GCC_ORDER)  # The extracted tree was put in that order, and gained by it.
    names += [NARROW_STORE] * (chosen.segment.effects != chosen.whole.effects)
    names += [*_path(trace), *(log[number].name for number in sorted(_useful(trace)))]
    names = [name for name in dict.fromkeys(names) if name not in (INPUT, CONGRUENCE, FOLDING)]
    return sorted(names, key=lambda name: name == KNOWN_BITS)


def _path(trace: Trace) -> list[str]:
    """The names of the firings that are steps. A normal form adds the name of a law to its own."""
    fired = {firing.name for firing in trace.journal.firings[1:]}
    names = (x.name if x.name in fired else x.name.partition(":")[0] for x, _ in trace.rewrites)
    return [name for name in names if name in fired]


def _useful(trace: Trace) -> set[int]:
    """The firings that are steps, or made an e-node of the output, and all that fed those."""
    journal, chosen = trace.journal, trace.chosen
    numbers = journal.snapshots[-1].numbers
    work = [journal.maker_of[numbers[node]] for node in chosen.outputs if node not in chosen.inputs]
    work += [rewrite.firing for rewrite, _ in trace.rewrites if rewrite.firing]
    return set(reachable(work, lambda number: journal.firings[number].feeders))
