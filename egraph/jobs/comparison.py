"""The input, GCC's order, greedy use of our rules, and saturation, under one price."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from egraph.checks import net
from egraph.jobs.optimizer import JobRecord, optimize_batch
from egraph.results import JobResult
from egraph.search import baselines
from egraph.search.baselines import BaselineRun, BaselineStep
from egraph.search.batches import Input, in_batches
from egraph.search.context import SearchContext
from egraph.search.options import Options
from egraph.search.tasks import Priced, Task, text_of
from egraph.search.units import Job, Unit, jobs_of
from extract.target.cost import Cost
from rtl.region.sketch import operations_in

BASELINES = ("gcc_order", "greedy")
WAYS = ("written", *BASELINES, "saturated")

_KEEPS_CALL = "it keeps the call of a helper, which the better form replaces"
_NAMED = 3  # So many rules are named in a reason.


class PricedText(NamedTuple):
    output: str
    cost: Cost


@dataclass(frozen=True)
class Comparison:
    source: str
    entries: Mapping[str, PricedText]
    """One for each of WAYS."""
    stop: str
    reasons: Mapping[str, str]
    """For each baseline that saturation beats, where it shut the better form out."""
    losses: Sequence[str]
    """The baselines that beat saturation."""
    caught: str | None
    """How a test run told the code of one way from the input, which then stands in its place."""

    def to_json(self) -> dict[str, Any]:
        keys: dict[str, Any] = {"source": self.source, "input": self.entries["written"].output}
        keys |= {way: {"output": output, **cost._asdict()} for way, (output, cost) in self.entries.items()}
        for way, reason in self.reasons.items():
            keys[way]["shut_out"] = reason
        keys |= {"stop": self.stop, "loses_to": list(self.losses)}
        return keys | {"caught": self.caught} if self.caught else keys


def compare_units(units: Sequence[Input], options: Options, processes: int = 1) -> Iterator[list[Comparison]]:
    return in_batches(_compare, units, options, processes)


def _compare(units: Sequence[Unit], options: Options) -> Iterator[list[Comparison]]:
    """The baselines get jobs of their own, so that the pseudos that they make change no other's numbers."""
    for unit, report in zip(units, optimize_batch(units, options, recorded=True), strict=True):
        each = zip(jobs_of(unit), report.results, report.records, strict=True)
        yield [_comparison(job, result, record, options.context()) for job, result, record in each]


def _baselines(task: Task, written: Priced, context: SearchContext) -> tuple[BaselineRun, BaselineRun]:
    if task.frozen:
        return BaselineRun(written), BaselineRun(written)
    return baselines.in_gcc_order(task, context), baselines.greedy(task, written, context)


def _comparison(job: Job, result: JobResult, record: JobRecord, context: SearchContext) -> Comparison:
    parts, motion = record.parts, record.job.motion
    is_passed = bool(motion and motion.before)  # Then its pieces are others than the input's.
    prices = [context.price(task.code) for task in job.tasks] if is_passed else [x.written for x in parts]
    runs = [_baselines(task, written, context) for task, written in zip(job.tasks, prices, strict=True)]
    entries = {"written": PricedText(result.input, result.before)}
    reasons, caught, score = {}, result.caught, context.target.goal.score
    for number, way in enumerate(BASELINES):
        pieces = [pair[number].result for pair in runs]
        whole, fault = job.join(pieces), net.fault(job, pieces)
        entries[way] = entries["written"] if fault else PricedText(text_of(whole.code), whole.cost)
        caught = caught or (fault and f"in {way}, {fault}")
        if score(result.after) < score(entries[way].cost):
            wins = (
                _shut_out(pair[number], part.best)
                for part, pair in zip(parts, runs, strict=True)
                if context.score(part.best) < context.score(pair[number].result)
            )
            reasons[way] = _KEEPS_CALL if is_passed else next(wins, "its code failed a test run")
    entries["saturated"] = PricedText(result.output, result.after)
    losses = [way for way in BASELINES if score(entries[way].cost) < score(result.after)]
    return Comparison(job.source, entries, str(result.stop), reasons, losses, caught)


def _shut_out(run: BaselineRun, best: Priced) -> str:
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
    if not missing or not best.origins:
        return f"{stops}; the better form shares, drops or merges the values of other insns"
    needed, source = min(sorted(missing), key=len), ", ".join(list(dict.fromkeys(best.origins))[:_NAMED])
    return f"{stops}, and has none that makes {needed}; the better form comes by {source}"


def _describe(step: BaselineStep) -> str:
    return f"{step.name} turns {step.before} into {step.after}"
