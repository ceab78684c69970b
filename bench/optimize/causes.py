"""Whether the cause that `compare` names is true: is most of a block's gain lost without it?

The causes are found by switches inside the optimizer. This check uses none of those: it deletes the rule from
the list, or puts an idle function in the place of the step's, and optimizes the whole block from the start.
The control takes away some other step that made a part of the output.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from unittest.mock import patch

import click

from bench.report import table_head, table_row
from egraph.inspection.causes import Cause, causes_of
from egraph.jobs.optimizer import JobRecord, optimize_units
from egraph.saturation import egraph, steps
from egraph.search import extraction, pipeline
from egraph.search.batches import Input
from egraph.search.context import SearchContext
from egraph.search.options import Options
from extract.target.cost import Cost, summed
from judges.toolchain import gcc
from rewrites.normal.analysis import LINEAR, GraphAnalysis
from rewrites.normal.normalizer import FORMS
from rewrites.normal.sums.shaper import Shaper
from rtl.expr import deep_recursion
from rtl.facts import transfer, unknown
from rtl.host.files import load
from rtl.region.lift import lift
from rtl.region.lift.stores import Stores
from rtl.text.files import read_lazily

_SHARE = 0.9
_IDLE = {
    steps.POINTER_WALK: [(pipeline, "with_best_addresses", lambda task, best, *_: best)],
    steps.GCC_ORDER: [
        (pipeline, "or_gccs_order", lambda task, best, *_: best),
        (extraction, "expression_in_order", lambda x: x),
    ],
    steps.NARROW_STORE: [(pipeline, "with_narrow_stores", lambda segment: segment)],
    steps.FORWARDING: [(Stores, "read", lambda *_: (None, False))],
    steps.TILING: [(pipeline, "extract", lambda task, written, *_: (written, None))],
    steps.COMBINING: [
        (pipeline, "lift", lambda code, **_: lift(code, as_written=True)),
        (pipeline, "or_gccs_order", lambda task, best, *_: best),
    ],
    steps.KNOWN_BITS: [
        (
            egraph,
            "_transfer",
            lambda op, mode, facts, modes: (
                unknown(mode) if any(x.constant is None for x in facts) else transfer(op, mode, facts, modes)
            ),
        )
    ],
    LINEAR: [
        (Shaper, "_shape_sum", lambda *_: None),
        (Shaper, "shapes", lambda *x, shapes=Shaper.shapes: (y for y in shapes(*x) if y[0] != LINEAR)),
    ],
}
"""For each step, the functions that make it, each with one that does nothing."""


@contextmanager
def _deleted(names: Collection[str], whole: SearchContext) -> Iterator[SearchContext]:
    equal, chain = GraphAnalysis.equal_classes, Shaper._shape_chain
    idle = [
        *(each for name in names for each in _IDLE.get(name, ())),
        (GraphAnalysis, "equal_classes", lambda self: (x for x in equal(self) if x[0] not in names)),
        (Shaper, "_shape_chain", lambda *x: x[2] if f"{x[3]} chain" in names else chain(*x)),
    ]
    with ExitStack() as stack:
        stack.enter_context(patch.dict(FORMS, {name: lambda _: () for name in names if name in FORMS}))
        for owner, name, function in idle:
            stack.enter_context(patch.object(owner, name, function))
        yield replace(whole, rules=[rule for rule in whole.rules if rule.name not in names])


def costs_without(trials: Sequence[tuple[JobRecord, Collection[str]]]) -> list[Cost]:
    """What each block costs when it is optimized without these steps."""
    groups: dict[frozenset[str], list[int]] = defaultdict(list)
    for number, (_, names) in enumerate(trials):
        groups[frozenset(names)].append(number)
    found = {}
    for gone, numbers in groups.items():
        jobs = [trials[number][0].job for number in numbers]
        jobs = [x.afresh() if not x.motion or gone & {*x.motion.reasons} else x for x in jobs]
        with _deleted(gone, trials[0][0].options.context()) as context, deep_recursion():
            done = pipeline.optimize_tasks([task for job in jobs for task in job.tasks], context)
            for number, job in zip(numbers, jobs, strict=True):
                found[number] = summed(next(done).best.cost for _ in job.tasks)
    return [found[number] for number in range(len(trials))]


def _most_is_lost(trials: Sequence[tuple[JobRecord, Cost, Cost, Collection[str]]]) -> int:
    """In how many of the blocks, each with its cost before and after. Bytes count where no cycle is saved."""
    costs, count = costs_without([(record, names) for record, _, _, names in trials]), 0
    for (_, before, after, _), cost in zip(trials, costs, strict=True):
        unit = 0 if before.cycles != after.cycles else 1
        count += 2 * (cost[unit] - after[unit]) > before[unit] - after[unit]
    return count


def _other(record: JobRecord, cause: Cause) -> list[str]:
    made = (name for part in record.parts for name in part.best.origins)
    return [name for name in made if name not in (*cause.steps, *cause.also)][:1]


def tried(units: Sequence[Input], options: Options) -> Counter[str]:
    reports = optimize_units(units, options, recorded=True)
    pairs = (pair for report in reports for pair in zip(report.records, report.results, strict=True))
    gaining = [
        (record, result.before, result.after) for record, result in pairs if result.after != result.before
    ]
    causes = causes_of([record for record, _, _ in gaining])
    named = [(block, cause) for block, cause in zip(gaining, causes, strict=True) if cause]
    single = [(*block, cause.steps) for block, cause in named if len(cause.steps) == 1]
    several = [(*block, cause.steps) for block, cause in named if len(cause.steps) > 1]
    controls = [(*block, other) for block, cause in named if (other := _other(block[0], cause))]
    counts = Counter(blocks=len(gaining), single=_most_is_lost(single), several=_most_is_lost(several))
    counts.update(controls=len(controls), control_lost=_most_is_lost(controls))
    counts.update(f"cause: {cause.name}" for _, cause in named)
    return counts


@click.command()
@click.option("--cpu", "cpus", multiple=True, default=["68000", "68020"])
@click.option("--pass", "passes", multiple=True, default=["combine"])
@click.option("--every", default=1, help="Take one function of zlib in so many.")
def main(cpus: Sequence[str], passes: Sequence[str], every: int) -> None:
    table_head(
        "zlib", "Blocks that gain", "Most is lost", "By one step", "By several", "Control", "Most often"
    )
    shares = []
    for cpu, name in ((cpu, name) for cpu in cpus for name in passes):
        dumps = gcc.zlib_dumps(("-O2", f"-m{cpu}"), [name])
        counts = tried([x for path in dumps for x in read_lazily(load(str(path)))][::every], Options(cpu=cpu))
        shares.append((counts["single"] + counts["several"]) / counts["blocks"])
        causes = [f"{key.removeprefix('cause: ')} {n}" for key, n in counts.most_common() if "cause: " in key]
        control = f"{counts['control_lost']} of {counts['controls']}"
        cells = [counts["blocks"], f"{shares[-1]:.1%}", counts["single"], counts["several"], control]
        table_row(f"{cpu}, {name}", *cells, ", ".join(causes[:5]))
    if min(shares) < _SHARE:
        raise click.ClickException(f"the cause is true in less than {_SHARE:.0%} of the blocks")
