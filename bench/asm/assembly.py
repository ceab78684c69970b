"""The reader, the writer and `egraph asm --annotate`, against GNU as."""

import cProfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import click
from click.testing import CliRunner

from bench.asm import corpus
from egraph.commands.asm import asm
from egraph.jobs.annotation import annotated, blocks_of
from extract.target.cost import Goal
from extract.target.target import target_for
from judges.toolchain import assembler, gcc, objects
from rtl.asm.syntax import read_assembly
from rtl.asm.write import encoded, rewritten
from rtl.host.processes import collect_rarely
from rtl.source import InputError
from rtl.statement import Listing, Opaque

_CPUS = ("68020", "68040", "cpu32", "cfv4e", "54455")


def _assembles(listing: Listing) -> tuple[str, list[str], str] | None:
    """The first CPU for which GNU as takes the file, its flags, and the object code."""
    for cpu in ("68000",) if "68000" in listing.path else _CPUS:
        flags = [assembler.cpu_option(cpu), *objects.flags_for(listing.dialect)]
        try:
            return cpu, flags, objects.object_code(encoded(listing), flags)
        except gcc.ToolError:
            continue
    return None


def _gives(code: str, data: bytes, flags: list[str]) -> bool:
    try:
        return objects.object_code(data, flags) == code
    except gcc.ToolError:
        return False


def _annotate(data: bytes, path: str, cpu: str) -> bytes:
    listing = read_assembly(data, path)
    return annotated(listing, blocks_of(listing, target_for(cpu, Goal.SPEED)), cpu)


def checks(path: Path) -> Iterator[tuple[str, bool, str]]:
    """The name of each check, whether it holds, and where."""
    data, name = path.read_bytes(), str(path)
    try:
        listing = read_assembly(data, name)
    except InputError as error:
        yield "files read and written back", False, str(error)
        return
    yield "files read and written back", encoded(listing) == data, name
    once = _annotate(data, name, "68020")
    yield "files whose second annotation changes nothing", _annotate(once, name, "68020") == once, name
    if listing.dialect.syntax != "gnu" or listing.dialect.cpp or not (found := _assembles(listing)):
        return
    cpu, flags, code = found
    yield "files with the same code when annotated", _gives(code, once, flags), name
    changes = {
        at: [x.instruction] for at, x in enumerate(listing.statements) if x.instruction and not x.opaque
    }
    yield "files with the same code when printed anew", _gives(code, rewritten(listing, changes), flags), name
    sizes = objects.line_bytes(data, flags)
    ours: Counter[int] = Counter()
    unsure = {each.line for each in listing.statements if each.reason == Opaque.CONDITIONAL}
    for block in blocks_of(listing, target_for(cpu, Goal.SPEED)):
        ours.update({line: price.bytes for line, price in block.lines()})
        unsure.update(line for line, price in block.lines() if price.bytes_vary)
    for line, size in ours.items():
        where = f"{name}:{line}: {size} bytes, not {sizes[line]}: {listing.lines[line - 1].strip()}"
        kind = "lines under conditions, or marked `about`," if line in unsure else "lines"
        yield f"{kind} with the assembler's bytes", size == sizes[line], where


def report(title: str, paths: Sequence[Path]) -> None:
    counts: dict[str, Counter[bool]] = {}
    for path in paths:
        for check, holds, where in checks(path):
            counts.setdefault(check, Counter())[holds] += 1
            if not holds and counts[check][False] <= 20:
                click.echo(f"not among the {check}: {where}", err=True)
    click.echo(title)
    for check, count in counts.items():
        click.echo(f"  {count[True]} of {count.total()} {check}")


@click.group(commands=corpus.commands(report, (".s", ".asm", ".i")))
def main() -> None:
    collect_rarely()


def _seconds(data: bytes, runs: int) -> float:
    start = time.process_time()
    for _ in range(runs):
        done = CliRunner().invoke(asm, ["-", "--as-is", "--annotate", "--cpu", "68000"], input=data)
        if done.exit_code:
            raise click.ClickException(done.stderr)
    return (time.process_time() - start) / runs


def _calls(data: bytes) -> int:
    with cProfile.Profile() as profile:
        _seconds(data, 1)
    return sum(entry.callcount for entry in profile.getstats())


@main.command()
@click.option("--rounds", default=3, help="With 0, only calls are counted.")
def growth(rounds: int) -> None:
    """The CPU time of annotating ten times an input, against a tenth of ten runs on that input.

    Both take about as long, and the least of the rounds counts for each. The calls do not depend on the load.
    """
    _seconds(b"\tnop", 1)  # This reads the tables.
    for name, (make, count) in corpus.SHAPES.items():
        small, large = make(count), make(10 * count)
        small_calls = _calls(small)
        calls = _calls(large) / small_calls
        text = f"{name:24}{len(large.splitlines()):8} lines {calls:5.1f} times the calls"
        if times := [(_seconds(small, 10), _seconds(large, 1)) for _ in range(rounds)]:
            short, long = map(min, zip(*times, strict=True))
            text += f" {long:6.2f} s {long / short:5.1f} times the time"
        click.echo(text)
