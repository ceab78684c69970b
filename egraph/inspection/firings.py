"""Counts a journal's firings by rule, and finds those that led to the output."""

from egraph.inspection.traces import Trace
from rtl.connectivity import reachable
from viz.model import Firings, Tally


def firings_of(trace: Trace) -> Firings:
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
    for rewrite, _ in trace.rewrites:
        name = rewrite.name if rewrite.name in counts.rules else rewrite.name.partition(":")[0]
        if name in counts.rules:
            counts.rules[name].on_path = True
    return counts


def _useful(trace: Trace) -> set[int]:
    """The firings that are steps, or made an e-node of the output, and all that fed those."""
    journal, chosen = trace.journal, trace.chosen
    numbers = journal.snapshots[-1].numbers
    work = [journal.maker_of[numbers[node]] for node in chosen.outputs if node not in chosen.inputs]
    work += [rewrite.firing for rewrite, _ in trace.rewrites if rewrite.firing]
    return set(reachable(work, lambda number: journal.firings[number].feeders))
