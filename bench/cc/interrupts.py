"""Results of programs while interrupts arrive at random instructions and overwrite all below sp.

The random programs take each of six settings by turns. NAMES are programs of the benchmark to run as well,
such as `inflate`. The exit status is 1 if a result differs from GCC's, or if there is a warning.
"""

import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click

from bench.cc import suite
from bench.options import jobs_option, settings_option
from bench.report import table_head, table_row
from judges.programs import interrupts
from judges.toolchain.compilers import Compiler, egraph_cc

_SETTINGS = (
    ("68000", "-O2"),
    ("68020", "-O2"),
    ("68000", "-Os"),
    ("68000", "-O2 -fno-omit-frame-pointer"),
    ("68000", "-O3 -g"),
    ("68000", "-O1"),
)


def _judge(compiler: Compiler, seed: int) -> interrupts.Result:
    cpu, flags = _SETTINGS[seed % len(_SETTINGS)]
    with tempfile.TemporaryDirectory() as folder:
        result = interrupts.judge(interrupts.program(seed), flags.split(), cpu, compiler, Path(folder))
    return result._replace(faults=[f"seed {seed}, -m{cpu} {flags}: {x}" for x in result.faults])


def _faults(program: suite.Program, compiler: Compiler) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        old, new = (suite.build(program, x, "68000", "O2", Path(folder)) for x in (compiler.alone, compiler))
    found = [*new.warnings, *interrupts.differences(old.image, new.image, program.data(), runs=1)]
    return (f"{program.name}: {fault}" for fault in found)


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([x.name for x in suite.programs()]))
@click.option("--count", default=120, help="How many random programs.")
@click.option("--seed", default=0, help="That of the first.")
@settings_option
@jobs_option()
def main(names: Sequence[str], count: int, seed: int, settings: dict[str, str], jobs: int) -> None:
    compiler = egraph_cc(settings)
    with ThreadPoolExecutor(jobs) as pool:
        results = [*pool.map(lambda each: _judge(compiler, each), range(seed, seed + count))]
    faults = [fault for result in results for fault in result.faults]
    faults += [fault for x in suite.programs() if x.name in names for fault in _faults(x, compiler)]
    for fault in faults:
        click.echo(fault, err=True)
    stages = Counter(stage for result in results for stage in result.stages)
    table_head("Programs", "Changes in the random ones", "Faults")
    table_row(count + len(set(names)), ", ".join(f"{x} {n}" for x, n in stages.most_common()), len(faults))
    if faults:
        raise click.exceptions.Exit(1)
