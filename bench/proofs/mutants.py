"""What `egraph verify` says of functions with one instruction changed.

Most are GCC's, from zlib and `c-torture/execute`, and the others are random. A changed instruction counts
if the exact 68000 sees the change. The exit status is 1 if one is proved.
"""

import re
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path
from random import Random
from typing import NamedTuple

import click

import egraph
from bench.report import table_head, table_row
from judges.emulators import musashi
from judges.programs.mutants import Flags, Lines, compiled_functions, mutant, random_function, told_apart
from judges.toolchain import assembler, gcc

_FLAGS = (Flags(False, False), Flags(True, False), Flags(True, True), Flags(True, True))
_VERDICTS = ("refuted", "unverified", "proved")
_BATCH, _STATES, _LINES = 60, 12, range(8, 200)
_MOST_FAILURES = 20
"""Of batches in a row."""


class Case(NamedTuple):
    kind: str
    old: Lines
    new: Lines
    flags: Flags


def assembly_of(path: Path, level: str) -> str:
    def fill(folder: Path) -> None:
        gcc.tool("gcc", "-w", "-S", level, "-m68000", path, "-o", folder / "t.s")

    return (gcc.cached("assembly", (str(path), level), fill) / "t.s").read_text(errors="replace")


def _compiled(tests: int) -> list[Lines]:
    """Those with a branch, of a size that fits `_LINES`. libgcc's helpers become callees like any other."""
    files = [*gcc.zlib_files(), *gcc.torture_files(tests)]
    texts = (assembly_of(path, ("-O2", "-Os")[n % 2]) for n, path in enumerate(files))
    functions = (f for text in texts for f in compiled_functions(re.sub(r"\b__(\w+si3)\b", r"\1", text)))
    return [f for f in functions if len(f) in _LINES and any(x.endswith(":") for x in f)]


def _has_loop(lines: Lines) -> bool:
    """Whether a branch goes back."""
    return any(f"{re.split('[ ,]', line)[-1]}:" in lines[:n] for n, line in enumerate(lines))


def _candidates(compiled: list[Lines], rng: Random) -> Iterator[Case]:
    for n in count():
        is_compiled = compiled and n % 4
        old = rng.choice(compiled) if is_compiled else random_function(rng)
        kind = ("Compiled" if is_compiled else "Random") + (", with loops" if _has_loop(old) else ", no loop")
        if (new := mutant(old, rng)) != old:
            yield Case(kind, old, new, rng.choice(_FLAGS))


def cases(compiled: list[Lines], rng: Random) -> Iterator[Case]:
    return faulty(_candidates(compiled, rng))


def faulty(candidates: Iterator[Case]) -> Iterator[Case]:
    """Those that assemble, and that the emulator tells apart."""
    failures = 0
    while batch := [*islice(candidates, _BATCH)]:
        changed = [next(b for a, b in zip(x.old, x.new, strict=True) if a != b) for x in batch]
        valid = set(assembler.accepted([re.sub(r"\.L\d+", ".", line) for line in changed], "68000"))
        batch = [x for x, line in zip(batch, changed, strict=True) if re.sub(r"\.L\d+", ".", line) in valid]
        versions = (lines for case in batch for lines in (case.old, case.new))
        snippets = [[re.sub(r"\.L\d+", rf"\g<0>_{n}", x) for x in lines] for n, lines in enumerate(versions)]
        try:
            program = musashi.assemble(snippets, "68000")
        except gcc.ToolError:  # A table has come out of reach.
            if (failures := failures + 1) == _MOST_FAILURES:
                raise
            continue
        failures = 0
        yield from (x for n, x in enumerate(batch) if told_apart(program, 2 * n, 2 * n + 1, x.flags, _STATES))


def text_of(lines: Lines) -> str:
    head = (".text", ".type subject, @function", "subject:")
    return "".join(f"\t{line}\n" for line in (*head, *lines, ".size subject, .-subject"))


def verdict_on(case: Case) -> egraph.Verdict:
    abi = "gcc" if case.flags.gcc_abi else None
    old, new = text_of(case.old), text_of(case.new)
    return egraph.verify(old, new, cpu="68000", abi=abi, plain_memory=case.flags.plain_memory)[0]


@click.command()
@click.option("--count", "wanted", default=1000, help="How many changed functions.")
@click.option("--tests", default=100, help="How many torture tests.")
@click.option("--seed", default=0)
@click.option("--keep", type=Path, help="Write the pairs that are not refuted into this folder.")
def main(wanted: int, tests: int, seed: int, keep: Path | None) -> None:
    verdicts: dict[str, Counter[str]] = defaultdict(Counter)
    seconds: dict[str, float] = defaultdict(float)
    for n, case in enumerate(islice(cases(_compiled(tests), Random(seed)), wanted)):
        start = time.process_time()
        found = verdict_on(case)
        for row in (case.kind, "Total"):
            verdicts[row][found.verdict] += 1
            seconds[row] += time.process_time() - start
        if found.verdict != "refuted":
            click.echo(f"{n}: {case.flags}: {found.verdict}: {found.reason}", err=True)
            if keep:
                (keep / f"{n}-old.s").write_text(text_of(case.old))
                (keep / f"{n}-new.s").write_text(text_of(case.new))
    table_head("Functions", "Count", *map(str.title, _VERDICTS), "CPU seconds")
    for row, counts in sorted(verdicts.items()):
        table_row(row, counts.total(), *(counts[verdict] for verdict in _VERDICTS), f"{seconds[row]:.0f}")
    if verdicts["Total"]["proved"]:
        raise click.exceptions.Exit(1)
