"""The fast extractor against the exact one, on the blocks of zlib's `combine` dumps."""

import time
from collections.abc import Sequence
from dataclasses import replace

import click

from egraph.jobs.optimizer import optimize_units
from egraph.results import JobResult
from egraph.search.options import Options
from egraph.search.units import Unit
from extract.target.cost import Goal, summed
from judges.toolchain import gcc
from rtl.host.files import load
from rtl.text.dump import read_dump

ALLOWED = 0.01


def _run(units: Sequence[Unit], options: Options) -> tuple[list[JobResult], float]:
    start = time.process_time()
    results = [result for report in optimize_units(units, options) for result in report.results]
    return results, time.process_time() - start


@click.command()
@click.option("--cpu", default="68020")
@click.option("--for", "goal", type=click.Choice([*map(str, Goal)]), default="speed")
@click.option("--every", type=click.IntRange(1), default=1, metavar="N", help="Take every Nth block.")
def main(cpu: str, goal: str, every: int) -> None:
    paths = gcc.zlib_dumps(("-O2", f"-m{cpu}"), ["combine"])
    units = [block for path in paths for x in read_dump(load(str(path))) for block in x.blocks][::every]
    options = Options(cpu=cpu, goal=Goal(goal))
    quick, quick_time = _run(units, options)
    best, best_time = _run(units, replace(options, exact=True))
    costs = [summed(r.before for r in quick), summed(r.after for r in quick), summed(r.after for r in best)]
    for name, cost in zip(("input", "fast", "exact"), costs, strict=True):
        click.echo(f"{name}: {cost.cycles} cycles, {cost.bytes} bytes")
    measure = int(options.goal is Goal.SIZE)
    gap = costs[1][measure] / costs[2][measure] - 1
    proved = [result for result in best if result.optimal]
    share = summed(result.after for result in proved)[measure] / costs[2][measure]
    click.echo(
        f"fast is {gap:.2%} above exact, and dearer in "
        f"{sum(a.after != b.after for a, b in zip(quick, best, strict=True))} of {len(best)} blocks\n"
        f"{len(proved)} blocks, with {share:.1%} of the cost, are proved the cheapest\n"
        f"exact takes {best_time / quick_time:.1f} times as long"
    )
    if gap > ALLOWED:
        raise click.ClickException(f"the gap is above {ALLOWED:.0%}")
