"""The input, GCC's order, greedy use of our rules, and saturation, under one price."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

from egraph import baselines
from egraph.baselines import Run, Step
from egraph.batches import Input, Options, in_batches
from egraph.pipeline import Optimized, Settings, optimize_tasks
from egraph.tasks import Code, Job, Priced, Task, Unit, jobs_of, text_of
from extract.cost import Cost
from rtl.expr import Rtx
from rtl.pieces import cut
from rtl.sketch import operations_in

BASELINES = ("gcc_order", "greedy")
WAYS = ("written", *BASELINES, "saturated")

_NAMED = 3  # So many rules are named in a reason.


class Entry(NamedTuple):
    output: str
    cost: Cost


@dataclass(frozen=True)
class Comparison:
    source: str
    entries: Mapping[str, Entry]
    """One for each of WAYS."""
    stop: str
    reasons: Mapping[str, str]
    """For each baseline that saturation beats, where it shut the better form out."""
    borrowed: bool
    """A baseline's code is in `saturated`, because the extractor's own choice was dearer."""

    def to_json(self) -> dict[str, Any]:
        keys: dict[str, Any] = {"source": self.source, "input": self.entries["written"].output}
        keys |= {way: {"output": output, **cost._asdict()} for way, (output, cost) in self.entries.items()}
        for way, reason in self.reasons.items():
            keys[way]["shut_out"] = reason
        return keys | {"stop": self.stop, "borrowed": self.borrowed}


def compare_units(units: Sequence[Input], options: Options, processes: int = 1) -> Iterator[list[Comparison]]:
    return in_batches(_compare, units, options, processes)


def _compare(units: Sequence[Unit], options: Options) -> list[list[Comparison]]:
    settings = options.settings()
    jobs = [jobs_of(unit) for unit in units]
    tasks = [task for each in jobs for job in each for task in job.tasks]
    runs = [_baselines(task, settings) for task in tasks]
    seeded = [
        replace(task, seeds=[run.result.code for run in pair if run.steps and _is_one_piece(run.result.code)])
        for task, pair in zip(tasks, runs, strict=True)
    ]
    parts = zip(optimize_tasks(seeded, settings), runs, strict=True)
    return [
        [_comparison(job, list(islice(parts, len(job.tasks))), settings) for job in each] for each in jobs
    ]


def _is_one_piece(code: Code) -> bool:
    return isinstance(code, Rtx) or sum(any(i.executed for i in piece.insns) for piece, _ in cut(code)) == 1


def _baselines(task: Task, settings: Settings) -> tuple[Run, Run]:
    written = settings.price(task.code)
    if task.frozen:
        return Run(written), Run(written)
    return baselines.gcc_order(task, settings), baselines.greedy(task, written, settings)


def _comparison(
    job: Job, parts: Sequence[tuple[Optimized, tuple[Run, Run]]], settings: Settings
) -> Comparison:
    pieces: dict[str, list[Priced]] = {way: [] for way in WAYS}
    reasons: dict[str, str] = {}
    borrowed = False
    for optimized, runs in parts:
        # The baselines are in the e-graph, but the extractor's search may miss them.
        best = min(optimized.best, *(run.result for run in runs), key=settings.score)
        borrowed |= best is not optimized.best
        for way, priced in zip(WAYS, (optimized.written, *(run.result for run in runs), best), strict=True):
            pieces[way].append(priced)
        for way, run in zip(BASELINES, runs, strict=True):
            if settings.score(best) < settings.score(run.result):
                reasons.setdefault(way, _shut_out(run, best, runs[1]))
    wholes = {way: job.join(each) for way, each in pieces.items()}
    stop = next((str(part.stop) for part, _ in parts if part.stop != "saturated"), "saturated")
    entries = {way: Entry(text_of(whole.code), whole.cost) for way, whole in wholes.items()}
    return Comparison(job.source, entries, stop, reasons, borrowed)


def _shut_out(run: Run, best: Priced, greedy: Run) -> str:
    """The step that destroyed a term of the better form, or the step towards it that was not taken."""
    missing = operations_in(best.code) - operations_in(run.result.code)
    for number, step in enumerate(run.steps, 1):
        before, after = step.operations()
        if lost := missing & before - after:
            kept = "that" if step.before in lost else max(sorted(lost), key=len)
            return f"at step {number}, {_describe(step)}; the better form keeps {kept}"
    stops = f"it stops after step {len(run.steps)}, {run.steps[-1].name}" if run.steps else "it takes no step"
    for step in run.refused:
        if missing & step.operations()[1]:
            return f"{stops}; {_describe(step)}, but gains nothing by itself"
    # An e-node that came with the greedy seed has no origin of its own.
    rules = best.origins or [step.name for step in greedy.steps if greedy is not run]
    if not missing or not rules:
        return f"{stops}; the better form shares, drops or merges the values of other insns"
    needed, source = min(sorted(missing), key=len), ", ".join(list(dict.fromkeys(rules))[:_NAMED])
    return f"{stops}, and has none that makes {needed}; the better form comes by {source}"


def _describe(step: Step) -> str:
    return f"{step.name} turns {step.before} into {step.after}"
