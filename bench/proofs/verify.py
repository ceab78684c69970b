"""The verdicts of `optimize --verify` on our own output, and what the net catches.

The exit status is 1 if anything is refuted or caught.
"""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from resource import RUSAGE_CHILDREN, getrusage

import click

from bench.options import jobs_option
from bench.report import table_head, table_row
from egraph.jobs.optimizer import optimize_units
from egraph.results import JobResult
from egraph.search.batches import Input
from egraph.search.options import Options
from judges.generators import generate
from judges.toolchain import gcc
from rtl.host.files import load
from rtl.host.slots import cores
from rtl.program import Expression
from rtl.text.files import read_lazily

_PASSES = (*gcc.PASSES, "peephole2")
_VERDICTS = ("proved", "tested", "unverified", "refuted")
_HEADS = ("Input", "CPU", "Jobs", "Cheaper", *map(str.title, _VERDICTS), "Caught by the net", "CPU seconds")


def corpora(name: str, cpu: str, count: int, tests: int, every: int) -> Iterator[tuple[str, Sequence[Input]]]:
    if name == "blocks":
        yield name, [generate.block(n, kept=n % 2 == 1) for n in range(count)]
    elif name == "expressions":
        made = (generate.expression(n, 3 + n % 2, effects=n % 3 == 0) for n in range(count))
        yield name, [Expression(f"<seed {n}>", x) for n, x in enumerate(made)]
    else:
        flags = ("-O2", f"-mcpu={cpu}")
        for corpus, files in {"zlib": gcc.zlib_files(), "torture": gcc.torture_files(tests)}.items():
            dumps = [dump for path in files[::every] for dump in gcc.dumps(path, flags, [name])]
            yield f"{corpus} at `{name}`", [unit for dump in dumps for unit in read_lazily(load(str(dump)))]


def _cpu_seconds() -> float:
    children = getrusage(RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def measure(corpus: str, units: Sequence[Input], options: Options, processes: int) -> list[JobResult]:
    """Prints a row, and gives the results that are not proved."""
    start = _cpu_seconds()
    results = [result for report in optimize_units(units, options, processes) for result in report.results]
    verdicts, caught = Counter(r.verified for r in results), sum(bool(r.caught) for r in results)
    cheaper = sum(result.after != result.before for result in results)
    cells = [corpus, options.cpu, len(results), cheaper, *(verdicts[v] for v in _VERDICTS), caught]
    table_row(*cells, f"{_cpu_seconds() - start:.0f}")
    return [result for result in results if result.verified != "proved"]


@click.command()
@click.argument("inputs", nargs=-1, type=click.Choice([*_PASSES, "expressions", "blocks"]))
@click.option("--cpu", "cpus", multiple=True, default=["68020"])
@click.option("--scope", type=click.Choice(["block", "function"]), default="block")
@click.option("--count", default=500, help="How many random expressions or blocks.")
@click.option("--tests", default=200, help="How many torture tests.")
@click.option("--every", default=1, help="Take one C file in so many.")
@jobs_option(cores())
def main(
    inputs: Sequence[str], cpus: Sequence[str], scope: str, count: int, tests: int, every: int, jobs: int
) -> None:
    table_head(*_HEADS)
    unproved: list[JobResult] = []
    for cpu in cpus:
        for name in inputs or ["combine"]:
            for corpus, units in corpora(name, cpu, count, tests, every):
                unproved += measure(corpus, units, Options(cpu=cpu, verify=True, scope=scope), jobs)
    for result in unproved:
        if result.verified != "tested":
            click.echo(f"{result.source}: {result.verified}: {result.verify_reason}")
    if any(result.verified == "refuted" or result.caught for result in unproved):
        raise click.exceptions.Exit(1)
