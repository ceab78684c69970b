"""What the checks that always run say of our own output with one instruction changed.

The functions are GCC's, from zlib and `c-torture/execute`, for the 68000. A changed instruction counts if the
exact 68000 sees the change. A function with new blocks is set aside: without the passes' word on which block
is which, every version of it would be caught.

The exit status is 1 if a function fails a check as we wrote it.
"""

import re
import time
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from random import Random

import click

from bench.proofs.mutants import Case, assembly_of, faulty, text_of
from bench.report import table_head, table_row
from egraph.checks.assembly import Changed, Checker
from egraph.jobs.assembly import AssemblyRequest, improve_assembly
from egraph.search.options import Options
from extract.target.cost import Goal
from judges.programs.mutants import Flags, Lines, compiled_functions, mutant
from judges.toolchain import gcc
from rtl.asm.lift import Assumptions, lift
from rtl.asm.syntax import read_assembly

_LINES = range(8, 200)
_SETTINGS = (("-O2", Goal.SPEED, Flags(True, True)), ("-Os", Goal.SIZE, Flags(True, False)))

Originals = Mapping[tuple[Lines, Flags], Lines]
"""For each function that we wrote, GCC's."""


def _functions(text: str) -> dict[str, Lines]:
    parts = re.finditer(r"^\t\.type\t(\S+), @function\n.*?^\t\.size\t\1,", text, re.S | re.M)
    return {part[1]: lines for part in parts for lines in compiled_functions(part[0])}


def _optimized(paths: list[Path]) -> tuple[Originals, list[str]]:
    originals, warnings = {}, list[str]()
    for n, path in enumerate(paths):
        level, goal, flags = _SETTINGS[n % 2]
        text, options = assembly_of(path, level), Options(cpu="68000", goal=goal, scope="function")
        # Each function will run without its neighbours, so it must not branch to them.
        request = AssemblyRequest(options=options, assumptions=Assumptions(*flags), near={})
        outcome = improve_assembly(read_assembly(text.encode(), path.name), request)
        olds, warnings = _functions(text), [*warnings, *outcome.warnings]
        for name, new in _functions(outcome.text.decode()).items():
            if new != olds.get(name, new) and len(new) in _LINES:
                originals[new, flags] = olds[name]
    return originals, warnings


def _candidates(originals: Originals, rng: Random) -> Iterator[Case]:
    while True:
        ours, flags = rng.choice([*originals])
        if (new := mutant(ours, rng)) != ours:
            yield Case("", ours, new, flags)


def is_caught(old: Lines, new: Lines, flags: Flags) -> bool:
    listing, assumptions = read_assembly(text_of(old).encode()), Assumptions(*flags)
    checker = Checker(listing, Options(cpu="68000").context().target, assumptions)
    return bool(checker.faults(text_of(new).encode(), {0: Changed(lift(listing, "68000", assumptions)[0])}))


@click.command()
@click.option("--count", "wanted", default=1000, help="How many changed functions.")
@click.option("--tests", default=100, help="How many torture tests.")
@click.option("--zlib", default=15, help="How many files of zlib, the smallest first.")
@click.option("--seed", default=0)
@click.option("--keep", type=Path, help="Write the pairs that are not caught into this folder.")
def main(wanted: int, tests: int, zlib: int, seed: int, keep: Path | None) -> None:
    library = sorted(gcc.zlib_files(), key=lambda path: path.stat().st_size)[:zlib]
    originals, warnings = _optimized([*library, *gcc.torture_files(tests)])
    originals = {ours: old for ours, old in originals.items() if not is_caught(old, *ours)}
    caught, seconds = 0, 0.0
    for n, case in enumerate(islice(faulty(_candidates(originals, Random(seed))), wanted)):
        start = time.process_time()
        caught += (is_found := is_caught(originals[case.old, case.flags], case.new, case.flags))
        seconds += time.process_time() - start
        if keep and not is_found:
            (keep / f"{n}-ours.s").write_text(text_of(case.old))
            (keep / f"{n}-changed.s").write_text(text_of(case.new))
    for warning in warnings:
        click.echo(warning, err=True)
    table_head("Functions", "False alarms", "Mutants", "Caught", "CPU seconds")
    table_row(len(originals), len(warnings), wanted, caught, f"{seconds:.0f}")
    if warnings:
        raise click.exceptions.Exit(1)
