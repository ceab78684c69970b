"""The input, GCC's order, greedy use of our rules and saturation, under one price, and why the last wins."""

from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from egraph.checks import net
from egraph.inspection.causes import Ablations, Cause, Inquiry, answers
from egraph.jobs.optimizer import JobRecord, optimize_batch
from egraph.results import JobResult, Located
from egraph.saturation import steps
from egraph.search import baselines
from egraph.search.baselines import BaselineRun, BaselineStep
from egraph.search.batches import Input, in_batches
from egraph.search.context import SearchContext
from egraph.search.options import Options
from egraph.search.tasks import Code, Priced, Task, text_of
from egraph.search.units import Unit
from extract.target.cost import Cost
from rtl.program import Region
from rtl.region.sketch import operations_in
from rtl.syntax.printer import show
from rtl.text.differences import differing

BASELINES = ("gcc_order", "greedy")
WAYS = ("written", *BASELINES, "saturated")

_GREEDY_HAS = {steps.COMBINING, steps.TILING, steps.KNOWN_BITS, steps.FORWARDING}


class PricedText(NamedTuple):
    """One form: its RTL and its cost."""

    output: str
    cost: Cost


@dataclass(frozen=True, kw_only=True)
class Comparison(Located):
    """The four forms of one expression or block."""

    entries: Mapping[str, PricedText]
    """One for each of WAYS."""
    differences: Mapping[str, Sequence[str]]
    """For each of WAYS, the insns that not all four have. An expression is whole."""
    stop: str
    cause: Cause | None
    """Of saturation's gain over the input."""
    causes: Mapping[str, Cause]
    """For a baseline that saturation beats, the step for want of which it loses."""
    reasons: Mapping[str, str]
    """For each baseline that saturation beats, why, in words."""
    losses: Sequence[str]
    """The baselines that beat saturation."""
    caught: str | None
    """How a test run told the code of one way from the input, which then stands in its place."""

    @property
    def gain(self) -> Cost:
        return self.entries["written"].cost.minus(self.entries["saturated"].cost)

    def to_json(self) -> dict[str, Any]:
        keys: dict[str, Any] = super().to_json() | {"input": self.entries["written"].output}
        for way, (output, cost) in self.entries.items():
            keys[way] = {"output": output, **cost._asdict(), "differs": [*self.differences[way]]}
        for way, reason in self.reasons.items():
            keys[way] |= {
                "shut_out": reason,
                "cause": self.causes[way].to_json() if way in self.causes else None,
            }
        keys |= {
            "cause": self.cause and self.cause.to_json(),
            "stop": self.stop,
            "loses_to": list(self.losses),
        }
        return keys | {"caught": self.caught} if self.caught else keys


def compare_units(
    units: Sequence[Input], options: Options, processes: int = 1, causes: bool = True
) -> Iterator[list[Comparison]]:
    """The `causes` take most of the time."""
    return in_batches(partial(_compare, causes=causes), units, options, processes)


def _compare(units: Sequence[Unit], options: Options, causes: bool) -> Iterator[list[Comparison]]:
    reports = [*optimize_batch(units, options, recorded=True)]
    records = [record for report in reports for record in report.records]
    results = (result for report in reports for result in report.results)
    ablations = (Ablations(record) if causes else None for record in records)
    found = iter(answers([*map(comparing, results, records, ablations)], records))
    return ([next(found) for _ in report.results] for report in reports)


def comparing(result: JobResult, record: JobRecord, ablations: Ablations | None) -> Inquiry[Comparison]:
    """The baselines get a job of their own, so that the pseudos that they make change no other's numbers."""
    context, job = record.options.context(), record.job.afresh()
    score = context.target.goal.score
    is_passed = record.job.given is not record.job.code  # Then its pieces are others than the input's.
    prices = [context.price(x.code) for x in job.tasks] if is_passed else [x.written for x in record.parts]
    runs = [_baselines(task, written, context) for task, written in zip(job.tasks, prices, strict=True)]
    ablations = ablations if result.after != result.before else None
    best = job.code if result.caught else record.job.join([part.best for part in record.parts]).code
    cause = (yield from ablations.cause()) if ablations else None
    entries, codes = {"written": PricedText(result.input, result.before)}, [job.code]
    reasons, causes, caught = {}, dict[str, Cause](), result.caught
    by_way, faulty = {way: [pair[n] for pair in runs] for n, way in enumerate(BASELINES)}, set[str]()
    for way, own in by_way.items():
        pieces = [run.result for run in own]
        whole, fault = job.join(pieces), net.fault(job, pieces)
        entries[way] = entries["written"] if fault else PricedText(text_of(whole.code), whole.cost)
        codes.append(job.code if fault else whole.code)
        caught, faulty = caught or (fault and f"in {way}, {fault}"), faulty | ({way} if fault else set())
    for way, own in by_way.items():
        if score(result.after) < score(cost := entries[way].cost):
            wanted = (yield from ablations.cause(cost, _had(way, own))) if ablations else None
            causes |= {way: wanted} if wanted else {}
            harm, gain = score(cost) - score(result.before), score(result.before) - score(result.after)
            lack = _lack(wanted, by_way["greedy"], cost.minus(entries["greedy"].cost)) if wanted else ""
            reason = _reason(own, best, wanted, lack, harm > gain)
            reasons[way] = "its code failed a test run" if way in faulty else reason
    entries["saturated"] = PricedText(result.output, result.after)
    return Comparison(
        **result.location,
        entries=entries,
        differences=dict(zip(WAYS, _differences([*codes, best], entries), strict=True)),
        stop=str(result.stop),
        cause=cause,
        causes=causes,
        reasons=reasons,
        losses=[way for way in BASELINES if score(entries[way].cost) < score(result.after)],
        caught=caught,
    )


def _baselines(task: Task, written: Priced, context: SearchContext) -> tuple[BaselineRun, BaselineRun]:
    if task.frozen:
        return BaselineRun(written), BaselineRun(written)
    return baselines.in_gcc_order(task, context), baselines.greedy(task, written, context)


def _differences(codes: Sequence[Code], entries: Mapping[str, PricedText]) -> list[list[str]]:
    if not (blocks := [code for code in codes if isinstance(code, Region)]):
        return [[entries[way].output] for way in WAYS]
    versions = differing(blocks[0], blocks[1:])
    return [[show(x.pattern) if x.pattern else " ".join(x.text.split()) for x in insns] for insns in versions]


def _had(way: str, runs: Sequence[BaselineRun]) -> Set[str]:
    """The steps that a baseline does not lack."""
    if way == "gcc_order":
        return frozenset()
    taken = {step.name for run in runs for step in run.steps}
    return _GREEDY_HAS | taken - {step.name for run in runs for step in run.refused}


def _reason(runs: Sequence[BaselineRun], best: Code, cause: Cause | None, lack: str, does_harm: bool) -> str:
    """What the baseline lacks, and the step of its own at which it left the way to the better form."""
    missing = operations_in(best).difference(*(operations_in(run.result.code) for run in runs))
    taken, refused = [x for run in runs for x in run.steps], [x for run in runs for x in run.refused]
    for number, step in enumerate(taken, 1) if does_harm or not cause else ():
        before, after = step.operations()
        if lost := missing & before - after:
            kept = "that" if step.before in lost else max(sorted(lost), key=len)
            return f"at step {number}, {_describe(step)}; the better form keeps {kept}"
    stops = f"it stops after step {len(taken)}, {taken[-1].name}" if taken else "it takes no step"
    if does_harm:
        return f"its own steps make the code dearer than the input; {stops}"
    needed = (*cause.steps, *cause.also) if cause else ()
    leads = chain(
        (x for x in refused if x.name in needed), (x for x in refused if missing & x.operations()[1])
    )
    if lead := next(leads, None):
        stops += f"; {_describe(lead)}, but gains nothing by itself"
    return f"{lack} is what it lacks; {stops}" if cause else stops


def _lack(cause: Cause, greedy: Sequence[BaselineRun], greedys_lead: Cost) -> str:
    """With what the cause gains by itself, if the greedy way shows that by taking no other step."""
    taken, gain = {step.name for run in greedy for step in run.steps}, getattr(greedys_lead, cause.unit)
    if taken == {*cause.steps} - {*cause.stand_ins} and 0 < gain <= cause.gain:
        return f"{cause.name} ({gain} of {cause.gain} {cause.unit} by itself, as greedy shows)"
    return str(cause)


def _describe(step: BaselineStep) -> str:
    return f"{step.name} turns {step.before} into {step.after}"
