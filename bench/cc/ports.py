"""Bus cycles, results and saved registers of random functions over volatile ports.

Each function is built at -O2 and at -Os, and runs on the exact 68000. The exit status is 1 if one differs
from GCC's, or if there is a warning.
"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import click

from bench.options import jobs_option, settings_option
from bench.report import table_head, table_row
from judges.programs import ports
from judges.toolchain.compilers import egraph_cc

_LEVELS, _IN_A_FILE = ("-O2", "-Os"), 50


def _judge(settings: dict[str, str], level: str, seeds: range) -> ports.Result:
    with tempfile.TemporaryDirectory() as folder:
        return ports.judge([*map(ports.subject, seeds)], level, egraph_cc(settings), Path(folder))


@click.command()
@click.option("--count", default=1000, help="How many functions.")
@click.option("--seed", default=0, help="That of the first.")
@settings_option
@jobs_option()
def main(count: int, seed: int, settings: dict[str, str], jobs: int) -> None:
    seeds = range(seed, seed + count)
    files, faults = [seeds[at : at + _IN_A_FILE] for at in range(0, count, _IN_A_FILE)], 0
    table_head("Level", "Functions", "Handlers", "Changed", "Differ", "Warnings")
    with ProcessPoolExecutor(jobs) as pool:
        for level in _LEVELS:
            results = [*pool.map(partial(_judge, settings, level), files)]
            findings = [x for result in results for x in result.findings]
            warnings = [x for result in results for x in result.warnings]
            for text in [*(f"{x.subject.text}{level}: {x.fault}" for x in findings), *warnings]:
                click.echo(text, err=True)
            handlers, changed = (
                sum(ports.subject(x).is_handler for x in seeds),
                sum(x.changed for x in results),
            )
            table_row(level, count, handlers, changed, len(findings), len(warnings))
            faults += len(findings) + len(warnings)
    if faults:
        raise click.exceptions.Exit(1)
