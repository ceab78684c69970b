"""Dumps of zlib and of c-torture/execute: how many blocks get cheaper, and whether any is wrong."""

from collections.abc import Sequence

import click

from bench.report import fail_on
from egraph.search.options import Options
from judges.optimizer import trial
from judges.toolchain import gcc
from rtl.host.slots import cores


@click.command()
@click.option("--cpu", default="68020")
@click.option("--tests", default=200, help="How many torture tests.")
@click.option("--pass", "passes", multiple=True, default=gcc.PASSES)
def main(cpu: str, tests: int, passes: Sequence[str]) -> None:
    options, flags = Options(cpu=cpu), ("-O2", f"-m{cpu}")
    faults: list[str] = []
    for name in passes:
        corpora = {"zlib": gcc.zlib_dumps(flags, [name]), "torture": gcc.torture_dumps(tests, flags, [name])}
        for corpus, paths in corpora.items():
            found = trial.try_dumps(paths, options, cores())
            unknown = trial.unrecognized(found, name == "final", cpu)
            faults += found.faults + unknown
            click.echo(
                f"{corpus} at {name}: {found.blocks} blocks, {found.cheaper / found.blocks:.1%} cheaper, "
                f"{found.saturated / found.blocks:.1%} saturated, {1 - found.after / found.before:.1%} fewer "
                f"cycles, {len(found.faults)} faults; "
                f"GCC recognizes {len(found.new_insns) - len(unknown)} of {len(found.new_insns)} new insns"
            )
    fail_on(faults)
