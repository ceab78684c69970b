"""Each target for speed, as a ratio that is measured in one run.

Name some parts to measure only those.
"""

import os
import pty
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from json import loads
from pathlib import Path
from random import Random
from typing import NamedTuple

import click

from judges.toolchain import gcc

EGRAPH = (sys.executable, "-m", "egraph")
OPTIMIZE = (*EGRAPH, "optimize", "--jobs", "1")
MEGABYTE = 1 << 20


class Run(NamedTuple):
    seconds: float
    """Of CPU time, which other work on the machine disturbs less than the clock."""
    clock: float
    megabytes: float
    output: bytes


class Figure(NamedTuple):
    what: str
    value: float
    target: str
    is_met: bool


def at_most(what: str, value: float, most: float) -> Figure:
    return Figure(what, value, f"at most {most}", value <= most)


def at_least(what: str, value: float, least: float) -> Figure:
    return Figure(what, value, f"at least {least}", value >= least)


def show(figures: Iterator[Figure]) -> None:
    for what, value, target, is_met in figures:
        click.echo(f"{what}: {value:.4g} ({target}{'' if is_met else ': missed'})")


def run(*command: str | Path, given: str = "") -> Run:
    with tempfile.TemporaryFile() as source, tempfile.TemporaryFile() as output:
        source.write(given.encode())
        source.seek(0)
        start = time.perf_counter()
        process = subprocess.Popen(command, stdin=source, stdout=output)
        _, status, usage = os.wait4(process.pid, 0)
        clock, process.returncode = time.perf_counter() - start, status
        if status:
            raise click.ClickException(f"{' '.join(map(str, command))} failed")
        output.seek(0)
        return Run(usage.ru_utime + usage.ru_stime, clock, usage.ru_maxrss / 1024, output.read())


def best_of_three(*command: str | Path, given: str = "") -> float:
    return min(run(*command, given=given).seconds for _ in range(3))


def _dumps() -> list[Path]:
    return gcc.zlib_dumps(("-O2",), ["combine"])


@cache
def _zlib_in_one_process() -> Run:
    return run(*OPTIMIZE, "--json", *_dumps())


def start() -> Iterator[Figure]:
    expression = (
        "(mem:SI (plus:SI (reg/f:SI 100) (mult:SI (plus:SI (reg:SI 101) (const_int 3)) (const_int 4))))"
    )
    bindings = best_of_three(sys.executable, "-c", "import egglog.bindings")
    yield at_most("one expression / import", best_of_three(*OPTIMIZE, "-", given=expression) / bindings, 3)
    uncached = best_of_three("env", f"XDG_CACHE_HOME={os.devnull}", *OPTIMIZE, "-", given=expression)
    yield at_most("the same with no cache", uncached / bindings, 3)
    traced = [sys.executable, "-X", "importtime", *EGRAPH[1:], "--help"]
    lines = subprocess.run(traced, capture_output=True, text=True, check=True).stderr.splitlines()
    heavy = sum(line.rpartition("|")[2].strip().startswith(("egglog", "z3")) for line in lines)
    yield at_most("modules of egglog and Z3 in --help", heavy, 0)


def zlib() -> Iterator[Figure]:
    compiler = [f"{gcc.PREFIX}gcc", "-w", "-O2", "-c", "-o", os.devnull]
    compiling = sum(run(*compiler, path).seconds for path in gcc.zlib_files())
    ours = _zlib_in_one_process()
    yield at_most(f"zlib, {ours.seconds:.1f} s / GCC, {compiling:.1f} s", ours.seconds / compiling, 3)
    stops = [result["stop"] for result in loads(ours.output)["results"]]
    yield at_least("percent of blocks that saturate", 100 * stops.count("saturated") / len(stops), 90)


def jobs() -> Iterator[Figure]:
    """It needs two idle cores."""
    one, two = _zlib_in_one_process(), run(*EGRAPH, "optimize", "--jobs", "2", "--json", *_dumps())
    yield at_least("--jobs 2 gives the same bytes", one.output == two.output, 1)
    what = f"--jobs 1 / --jobs 2 by the clock, with {two.seconds / one.seconds:.2f} times the CPU time"
    yield at_least(what, one.clock / two.clock, 1.6)


def _sets(count: int) -> list[str]:
    """Random sums, masks, loads and stores, each over the results of the last few."""
    rng, sets = Random(0), []
    for number in range(104, 104 + count):
        a, b = (f"(reg:SI {number - rng.randint(1, 4)})" for _ in range(2))
        constant = f"(const_int {rng.randrange(4, 1000, 4)})"
        mem = f"(mem:SI (plus:SI (reg/f:SI 99) {constant}))"
        source = rng.choice([mem, mem, f"(plus:SI {a} {b})", f"(xor:SI {a} {b})", f"(and:SI {a} {constant})"])
        sets.append(f"(set (reg:SI {number}) {source})" + f" (set {mem} {a})" * (rng.random() < 0.2))
    return sets


def scaling() -> Iterator[Figure]:
    def in_blocks(sets: Sequence[str]) -> str:
        return "\n(barrier)\n".join("\n".join(sets[n : n + 5]) for n in range(0, len(sets), 5))

    for what, join in (("blocks", in_blocks), ("insns in one block", "\n".join)):
        small, large = (run(*OPTIMIZE, "-", given=join(_sets(count))).seconds for count in (300, 3000))
        yield at_most(f"ten times the {what}, {large:.1f} s / {small:.1f} s", large / small, 12)


def memory() -> Iterator[Figure]:
    """The dump is those of zlib's `gz` files, over and over."""
    text = b"".join(path.read_bytes() for path in _dumps() if path.name.startswith("gz"))
    with tempfile.NamedTemporaryFile() as dump:
        while dump.tell() < 100 * MEGABYTE:
            dump.write(text)
        dump.flush()
        done = run(*OPTIMIZE, dump.name)
    yield at_most(f"megabytes for a dump of 100, in {done.seconds:.0f} s", done.megabytes, 1000)


def progress() -> Iterator[Figure]:
    ours, terminal = pty.openpty()
    dumps = [path for path in _dumps() if path.name.startswith("gzread")]
    subprocess.run([*OPTIMIZE, *dumps], stdout=subprocess.DEVNULL, stderr=terminal, check=True)
    os.write(terminal, b"\n")
    shown = os.read(ours, MEGABYTE).count(b"%")
    os.close(terminal)
    os.close(ours)
    yield at_least("updates of the progress bar", shown, 3)


PARTS: dict[str, Callable[[], Iterator[Figure]]] = {
    part.__name__: part for part in (start, zlib, jobs, scaling, memory, progress)
}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: Sequence[str]) -> None:
    for name in parts or PARTS:
        show(PARTS[name]())
