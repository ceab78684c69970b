"""Takes functions through the passes of `egraph.passes.table`, and keeps what each pass did."""

from collections.abc import Sequence
from typing import NamedTuple

from egraph.passes.loops.cache import within_cache
from egraph.passes.table import Pass
from egraph.search.effort import Effort
from egraph.search.regions import Searcher
from extract.target.cost import Goal
from rtl.flow.change import Change, applied
from rtl.flow.function import Function
from rtl.flow.loops import has_loop

_SMALL = 150
"""In insns."""


class PassRun(NamedTuple):
    """What one pass did to one function."""

    stage: Pass
    before: Function
    changes: Sequence[Change]
    after: Function


def improve(functions: Sequence[Function], searcher: Searcher, passes: Sequence[Pass]) -> list[list[PassRun]]:
    """For each function, what each pass did. All go through one pass together, to share its searches."""
    steps: list[list[PassRun]] = [[] for _ in functions]
    for stage in passes:
        wanted = [at for at, x in enumerate(functions) if _is_worth(stage, x, searcher)]
        results = dict(zip(wanted, stage.run([functions[at] for at in wanted], searcher), strict=True))
        for at, (own, function) in enumerate(zip(steps, functions, strict=True)):
            found = results.get(at, [])
            changes = (
                found
                if stage.finishes
                else within_cache(function, found, stage.is_separable, searcher.target)
            )
            own.append(PassRun(stage, function, changes, applied(function, changes)))
        functions = [own[-1].after for own in steps]
    return steps


def _is_worth(stage: Pass, function: Function, searcher: Searcher) -> bool:
    effort, is_for_size = searcher.options.effort, searcher.options.goal is Goal.SIZE
    if effort is Effort.FAST and stage.suits_small and function.length <= _SMALL:
        return True
    if effort < stage.effort:
        return False
    return effort >= stage.effort_without_loop or is_for_size or has_loop(function)


def cut_short(steps: Sequence[PassRun], at: int, count: int, searcher: Searcher) -> list[PassRun]:
    """The steps as far as the first `count` changes of step `at`, then those that finish a function."""
    stage, before, changes, _ = steps[at]
    last = (
        steps[at]
        if stage.finishes
        else PassRun(stage, before, changes[:count], applied(before, changes[:count]))
    )
    [rest] = improve([last.after], searcher, [step.stage for step in steps[at + 1 :] if step.stage.finishes])
    return [*steps[:at], last, *rest]
