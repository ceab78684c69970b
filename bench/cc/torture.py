"""GCC's `c-torture/execute` tests and random programs, under QEMU.

NAMES are tests such as `pr23135` or `csmith-7`. A test keeps its setting however it is chosen.
"""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import asdict
from pathlib import Path

import click

from bench.options import jobs_option, settings_option
from judges.programs import torture
from judges.programs.torture import SETTINGS, Verdict
from judges.toolchain.compilers import egraph_cc

_RANDOM = {"csmith": torture.csmith_test, "arithmetic": torture.arithmetic_test}


def _kind(name: str) -> str:
    """Random programs are named as `csmith-7` is."""
    kind, _, number = name.partition("-")
    return kind if kind in _RANDOM and number.isdecimal() else "c-torture/execute"


def spread(names: Sequence[str], count: int | None) -> list[str]:
    """That many names, spread evenly over all."""
    count = len(names) if count is None else min(count, len(names))
    return [names[index * len(names) // count] for index in range(count)]


def _stored(results: Path | None) -> dict[tuple[str, ...], Verdict]:
    """The last verdict for each test and setting. A line that a stopped run left unfinished is dropped."""
    if not results or not results.exists():
        return {}
    lines = results.read_text().split("\n")[:-1]
    verdicts = [Verdict(**json.loads(line)) for line in lines]
    results.write_text("".join(f"{line}\n" for line in lines))
    return {(verdict.name, *verdict.flags[:2]): verdict for verdict in verdicts}


def _remarks(verdict: Verdict) -> Iterator[str]:
    title = " ".join([verdict.name, *verdict.flags])
    if verdict.result == "failed":
        yield f"FAILED {title}: {verdict.reason}"
    if verdict.culprit:
        yield from (f"    {key}: {value}" for key, value in verdict.culprit.items())
    yield from (f"WARNING {title}: {warning}" for warning in verdict.warnings)


def _summary(title: str, verdicts: Sequence[Verdict]) -> str:
    results = Counter(verdict.result for verdict in verdicts)
    changes = [verdict.changes for verdict in verdicts if verdict.result == "passed"]
    warnings = [warning for verdict in verdicts for warning in verdict.warnings]
    failures = sum("the optimizer failed" in x or "the optimizer stopped" in x for x in warnings)
    return (
        f"{title}: {results['passed']} passed, {results['failed']} failed, "
        f"{results['excluded']} fail with GCC alone; "
        f"{sum(changes):,} changes in {sum(map(bool, changes))} of those that passed; "
        f"{len(warnings) - failures} warnings from the checks, {failures} from failures in Python"
    )


@click.command()
@click.argument("names", nargs=-1)
@click.option("--sample", type=click.IntRange(0), help="Only this many torture tests, spread evenly.")
@click.option("--csmith", default=300, help="How many Csmith programs.")
@click.option("--arithmetic", default=0, help="How many programs of random arithmetic.")
@click.option("--seed", type=click.IntRange(0), default=0, help="The number of the first random program.")
@click.option("--rotate", default=0, help="Move each test this many settings on.")
@click.option("--timeout", default=600, help="Seconds for one compilation.")
@click.option(
    "--results",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Append verdicts to this file, and do not repeat tests that it shows to be clean.",
)
@settings_option
@jobs_option()
def main(
    names: Sequence[str],
    sample: int | None,
    csmith: int,
    arithmetic: int,
    seed: int,
    rotate: int,
    timeout: int,
    results: Path | None,
    settings: dict[str, str],
    jobs: int,
) -> None:
    places = {name: place for place, name in enumerate(torture.torture_names())}
    counts = {"csmith": csmith, "arithmetic": arithmetic}
    names = names or spread([*places], sample) + [f"{k}-{seed + n}" for k in counts for n in range(counts[k])]
    places |= {name: int(name.partition("-")[2]) for name in names if _kind(name) in _RANDOM}
    if unknown := [name for name in names if name not in places]:
        raise click.UsageError(f"there is no test {unknown[0]}")
    stored = _stored(results)

    def judge(name: str) -> tuple[Verdict, bool]:
        """The verdict, and whether it is new."""
        setting = SETTINGS[(places[name] + rotate) % len(SETTINGS)]
        if (old := stored.get((name, *setting))) and not any(_remarks(old)):
            return old, False
        if make := _RANDOM.get(_kind(name)):
            test = make(places[name], setting)
        else:
            test = torture.torture_test(name, setting)
        return torture.judge(test, egraph_cc(settings), timeout), True

    verdicts = []
    pool = ThreadPoolExecutor(jobs)
    try:
        for future in as_completed([pool.submit(judge, name) for name in names]):
            verdict, is_new = future.result()
            verdicts.append(verdict)
            if results and is_new:
                with results.open("a") as file:
                    print(json.dumps(asdict(verdict)), file=file)
            for remark in _remarks(verdict):
                click.echo(remark)
            if is_new and len(verdicts) % 50 == 0:
                click.echo(f"{len(verdicts)} of {len(names)}", err=True)
    finally:
        pool.shutdown(cancel_futures=True)
    for kind in dict.fromkeys(map(_kind, names)):
        click.echo(_summary(kind, [verdict for verdict in verdicts if _kind(verdict.name) == kind]))
    if any(any(_remarks(verdict)) for verdict in verdicts):
        raise SystemExit(1)
