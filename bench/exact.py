"""The fast extractor against the exact one, on the blocks of zlib's `combine` dumps."""

import time
from collections.abc import Sequence
from dataclasses import replace

import click

from egraph.batches import Options
from egraph.optimizer import optimize_units
from egraph.results import Result
from egraph.tasks import Unit
from extract.cost import Goal, summed
from judges import gcc
from rtl.files import load, read

ALLOWED = 0.01


def _run(units: Sequence[Unit], options: Options, jobs: int) -> tuple[list[Result], float]:
    start = time.perf_counter()
    results = [result for report in optimize_units(units, options, jobs) for result in report.results]
    return results, time.perf_counter() - start


@click.command()
@click.option("--cpu", default="68020", show_default=True)
@click.option("--for", "goal", type=click.Choice([*map(str, Goal)]), default="speed", show_default=True)
@click.option("--every", default=1, metavar="N", help="Take every Nth function.")
@click.option("--jobs", type=click.IntRange(1), default=1, show_default=True)
def main(cpu: str, goal: str, every: int, jobs: int) -> None:
    paths = gcc.zlib_dumps(("-O2", f"-m{cpu}"), ["combine"])
    units = [unit for path in paths for unit in read(load(str(path)))][::every]
    options = Options(cpu=cpu, goal=Goal(goal))
    quick, quick_time = _run(units, options, jobs)
    best, best_time = _run(units, replace(options, exact=True), jobs)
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


if __name__ == "__main__":
    main()
