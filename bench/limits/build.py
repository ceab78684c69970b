"""The CPU time of a build through `egraph cc`, a worker's included, over GCC's own. It needs Linux.

NAMES are parts, or the programs that `builds` takes: `zlib`, the five on which nothing is tuned, or C files.
"""

import contextlib
import ctypes
import os
import resource
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from random import Random
from typing import NamedTuple

import click

from bench.cc import held_out, suite
from bench.limits import speed
from bench.limits.speed import Figure, at_least, at_most
from bench.options import settings_option
from judges.toolchain import gcc
from judges.toolchain.compilers import Compiler, egraph_cc

_SECONDS = 3600
_ADOPT_ORPHANS = 36  # PR_SET_CHILD_SUBREAPER. A worker outlives the compiler that starts it.
_ADDED = "\nint added_{0}(short *p, int n) {{ int sum = {0}; while (n--) sum += *p++; return sum; }}\n"


class Sources(NamedTuple):
    name: str
    files: Sequence[Path]
    flags: Sequence[str] = ()


class Build(NamedTuple):
    seconds: float
    clock: float
    objects: list[bytes]


class Bench(NamedTuple):
    """What all the parts share."""

    flags: Sequence[str]
    settings: Mapping[str, str]
    programs: Sequence[Sources]
    folder: Path

    def ours(self, **settings: str) -> Compiler:
        """With a new cache, which has only our parsed rules and tables, as after any first run."""
        cache = tempfile.mkdtemp(dir=self.folder)
        own = {"XDG_CACHE_HOME": cache, "EGRAPH_LINGER": "2", "EGRAPH_JOBS": "1"}
        compiler = egraph_cc({**own, **self.settings, **settings})
        self.build(compiler, self.written("first", "int first(short x) { return x * 7; }"))
        return compiler

    def written(self, name: str, text: str) -> Sources:
        (self.folder / f"{name}.c").write_text(text)
        return Sources(name, [self.folder / f"{name}.c"])

    def build(self, compiler: Compiler, sources: Sources) -> Build:
        """One file at a time, as `make` would."""
        before, start, objects = _seconds(), time.perf_counter(), []
        for path in sources.files:
            arguments = [*self.flags, *suite.FLAGS, *sources.flags, "-c", str(path), "-o", "code.o"]
            done = compiler.compile(arguments, self.folder, _SECONDS)
            if done.process.status != 0:
                raise click.ClickException(done.process.errors)
            click.echo("".join(f"{line}\n" for line in done.warnings), err=True, nl=False)
            objects.append((self.folder / "code.o").read_bytes())
        clock = time.perf_counter() - start
        return Build(_seconds() - before, clock, objects)

    def ratio(self, what: str, compiler: Compiler, sources: Sources, most: float) -> Figure:
        ours, alone = (self.build(each, sources).seconds for each in (compiler, compiler.alone))
        return at_most(f"{sources.name}, {what}, {ours:.1f} s / GCC, {alone:.2f} s", ours / alone, most)


def _seconds() -> float:
    """Of all processes that we have started, once they have ended."""
    with contextlib.suppress(ChildProcessError):
        while True:
            os.wait()
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def builds(bench: Bench) -> Iterator[Figure]:
    for given in bench.programs:
        copies = [Path(shutil.copy(path, bench.folder)) for path in given.files]
        includes = dict.fromkeys(f"-I{path.parent}" for path in given.files)
        sources, ours = Sources(given.name, copies, [*includes, *given.flags]), bench.ours()
        yield bench.ratio("cold", ours, sources, 20)
        yield bench.ratio("cold at fast", bench.ours(EGRAPH_EFFORT="fast"), sources, 6)
        for number, path in enumerate(copies, 1):
            path.write_bytes(_ADDED.format(number).encode() + path.read_bytes())
        yield bench.ratio("after a new function at the top of each file", ours, sources, 2)


def torture(bench: Bench) -> Iterator[Figure]:
    path = gcc.source("gcc/testsuite/gcc.c-torture/execute") / "20040709-2.c"
    yield bench.ratio("cold", bench.ours(), Sources(path.name, [path]), 30)


def dumps(bench: Bench) -> Iterator[Figure]:
    figure = next(speed.zlib())
    yield at_most(f"`optimize` on the dumps of {figure.what}", figure.value, 8)


def cores(bench: Bench) -> Iterator[Figure]:
    """It needs two idle cores."""
    sources = Sources("deflate.c", [gcc.source("zlib/deflate.c")])
    one, two = (bench.build(bench.ours(EGRAPH_JOBS=jobs), sources) for jobs in "12")
    yield at_least("two cores give the same bytes", one.objects == two.objects, 1)
    yield at_least(
        f"deflate.c on one core, {one.clock:.0f} s / on two, by the clock", one.clock / two.clock, 1.6
    )


def _long_function(count: int) -> str:
    """So many small loops and branches, with random constants, so that no two regions are alike."""
    chance, lines = Random(count), []
    for _ in range(count):
        a, b, c, d = (chance.randrange(3, 1000) for _ in range(4))
        lines.append(f"for (i = 0; i < n; i++) s += (p[i + {a}] & {b}) * 6;")
        lines.append(f"if (s > {c}) p[{d}] = s ^ {a}; else s -= p[{b}] >> 3;")
    return "int f(short *p, int n) {{ int i, s = 0;\n{}\nreturn s; }}".format("\n".join(lines))


def scaling(bench: Bench) -> Iterator[Figure]:
    small, large = (bench.build(bench.ours(), bench.written("long", _long_function(n))) for n in (10, 100))
    what = f"a function ten times as long, {large.seconds:.1f} s / {small.seconds:.1f} s"
    yield at_most(what, large.seconds / small.seconds, 12)


def memory(bench: Bench) -> Iterator[Figure]:
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    yield at_most("megabytes of the largest process so far", peak, 1000)


PARTS: dict[str, Callable[[Bench], Iterator[Figure]]] = {
    part.__name__: part for part in (builds, torture, cores, scaling, memory, dumps)
}


@click.command()
@click.argument("names", nargs=-1)
@click.option("--cpu", default="68000", show_default=True)
@click.option("--debug", is_flag=True, help="Compile with -g.")
@settings_option
def main(names: Sequence[str], cpu: str, debug: bool, settings: dict[str, str]) -> None:
    known = {"zlib": Sources("zlib", gcc.zlib_files())}
    known |= {x.name: Sources(x.name, x.sources, x.flags) for x in held_out.programs()}
    files = {x: Sources(x, [Path(x).absolute()]) for x in names if x.endswith(".c") and os.path.isfile(x)}
    if unknown := set(names) - {*PARTS, *known, *files}:
        raise click.UsageError(f"no {', '.join(sorted(unknown))}: choose from {', '.join([*PARTS, *known])}")
    programs = [(known | files)[name] for name in names if name not in PARTS]
    parts = [x for x in PARTS if x in names or not names or (x == "builds" and programs)]
    ctypes.CDLL(None).prctl(_ADOPT_ORPHANS, 1)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        flags = ["-O2", f"-m{cpu}", *["-g"] * debug]
        bench = Bench(flags, settings, programs or [*known.values()], Path(folder))
        for name in parts:
            speed.show(PARTS[name](bench))
