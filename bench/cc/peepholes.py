"""Puts the best peepholes of `egraph misses` into GCC, and tests and times that compiler.

TREE is a build tree of the benchmark's GCC, as `bench/build-tools FOLDER TREE` keeps it. Its m68k.md is put
back afterwards, and nothing is installed. The peepholes come from zlib and the nine tuned programs.
"""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

import click

from bench.cc import programs, suite
from bench.cc.torture import spread
from bench.options import jobs_option
from bench.report import fail_on, table_head, table_row
from judges.programs import torture
from judges.toolchain import gcc
from judges.toolchain.compilers import Compiler, execute

_MD = "source/gcc/config/m68k/m68k.md"
_SETTING = ("-O2", "-m68000", *suite.FLAGS)
_FIRED = re.compile(r"^Splitting with gen_peephole2_\d+ \(m68k\.md:(\d+)\)", re.MULTILINE)
_BUILT_WITH = "CXXFLAGS=-O1"
"""As in `bench/build-tools`. At another level other conditions fold, and all of GCC is compiled again."""
_STOCK = Compiler([str(suite.ELF_GCC)])


@dataclass(frozen=True)
class _Patched(Compiler):
    """GCC with another `cc1`, of which its version does not tell."""

    digest: str = ""

    def identity(self) -> object:
        return _STOCK.identity(), self.digest


def _sources() -> dict[Path, Sequence[str]]:
    """Each with its flags."""
    own = {source: program.flags for program in suite.programs() for source in program.sources}
    return dict.fromkeys(gcc.zlib_files(), ("-DHAVE_UNISTD_H",)) | own


def _dump(compiler: Compiler, source: Path, flags: Sequence[str], folder: Path) -> Path:
    """Compiles the source into `folder`."""
    dump = folder / f"{source.stem}.peephole2"
    dump.write_text("")
    compiler.output([*flags, "-c", f"-fdump-rtl-peephole2={dump}", source], folder)
    return dump


def _found(tree: Path, count: int, folder: Path, jobs: int) -> str:
    dumps = [_dump(_STOCK, source, [*_SETTING, *flags], folder) for source, flags in _sources().items()]
    flags = ["--cpu=68000", "--emit=peephole2", f"--top={count}", f"--gcc-md={tree / _MD}", f"-j{jobs}"]
    return subprocess.check_output([sys.executable, "-m", "egraph", "misses", *flags, *dumps], text=True)


def _built(tree: Path, peepholes: str, folder: Path, jobs: int) -> _Patched:
    """Most of GCC includes insn-config.h, but only recog.cc reads what longer peepholes change in it."""
    md, build = tree / _MD, tree / "build/gcc"
    original, config = md.read_bytes(), build / "insn-config.h"
    settings, stamp = config.read_text().splitlines(), config.stat()

    def make(goal: str) -> None:
        done = execute(["make", f"-j{jobs}", _BUILT_WITH, goal], build, 36_000)
        if done.status != 0:
            raise click.ClickException(f"GCC does not build:\n{done.errors[-2000:]}")

    try:
        md.write_bytes(original + peepholes.encode())
        make("s-config")
        if all("MAX_INSNS_PER_PEEP2" in x for x in {*settings} ^ {*config.read_text().splitlines()}):
            os.utime(config, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
            (build / "recog.o").unlink(missing_ok=True)
        make("cc1")
    finally:
        md.write_bytes(original)
    shutil.copy(build / "cc1", folder)
    return _Patched([*_STOCK.command, f"-B{folder}/"], digest=hashlib.sha256(peepholes.encode()).hexdigest())


def _firings(dump: Path, lines: Sequence[int]) -> Counter[int]:
    """By the line of m68k.md at which each peephole starts."""
    return Counter(line for line in map(int, _FIRED.findall(dump.read_text())) if line in lines)


def _passes(code: Path) -> bool:
    """It is linked with Debian's C library, and runs under QEMU."""
    try:
        gcc.tool("gcc", "-static", code, "-lm", "-o", program := code.with_suffix(""))
    except gcc.ToolError:
        return False
    status = execute(["prlimit", "--cpu=10", "--core=0", "qemu-m68k", program], code.parent, 1000).status
    program.unlink()
    return status == 0


def _torture(patched: Compiler, lines: Sequence[int], count: int, folder: Path) -> list[str]:
    """Of twice as many tests, those in which a peephole fires are run first. Gives the failures."""
    tests = [torture.torture_test(name, _SETTING) for name in spread(torture.torture_names(), 2 * count)]

    def fired(compiler: Compiler, test: torture.Test) -> int | None:
        """None if it does not compile."""
        try:
            return _firings(_dump(compiler, test.source, test.flags, folder), lines).total()
        except gcc.ToolError:
            return None

    counts = {test.name: fired(patched, test) for test in tests}
    passed, failed = list[str](), list[str]()
    for test in sorted(tests, key=lambda test: counts[test.name] == 0):
        if len(passed) == count:
            break
        code = folder / f"{test.name}.o"
        if counts[test.name] is not None and _passes(code):
            passed.append(test.name)
        elif fired(_STOCK, test) is not None and _passes(code):
            failed.append(f"{test.name} fails only with the peepholes")
    firing = sum(bool(counts[name]) for name in passed)
    click.echo(
        f"\n{len(passed)} torture tests pass, in {firing} of which a peephole fires; {len(failed)} fail"
    )
    return failed + [f"only {len(passed)} of {count} torture tests pass"] * (len(passed) < count)


def _timed(patched: Compiler, folder: Path, jobs: int) -> list[str]:
    """Prints the cycles of the nine programs, and gives the faults."""

    def compared(program: suite.Program) -> programs.Comparison:
        sides = (programs.measure(program, side, "68000", "O2", folder) for side in (_STOCK, patched))
        return programs.Comparison(program, *sides)

    click.echo()
    table_head("Program", "GCC's cycles", "With the peepholes", "Saved")
    rows = [*ThreadPoolExecutor(jobs).map(compared, suite.programs())]
    for row in rows:
        cycles = (f"{side.outcome.cycles:,}" for side in (row.gcc, row.ours))
        table_row(f"`{row.program.name}`", *cycles, f"{1 - row.time:.2%}")
    table_row("Geometric mean", "", "", f"{1 - geometric_mean(row.time for row in rows):.2%}")
    return [fault for row in rows for fault in row.faults]


@click.command()
@click.argument("tree", type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path))
@click.option("--top", default=10, help="How many peepholes.")
@click.option("--tests", default=200, help="How many torture tests must pass.")
@click.option(
    "--peepholes",
    "given",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Take this output of `egraph misses --emit peephole2`, and search for none.",
)
@jobs_option()
def main(tree: Path, top: int, tests: int, given: Path | None, jobs: int) -> None:
    if not (tree / _MD).exists() or not (tree / "build/gcc/cc1").exists() or not suite.ELF_GCC.exists():
        raise click.ClickException(f"GCC is not built there: run bench/build-tools {suite.TOOLS} {tree}")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        text = given.read_text() if given else _found(tree, top, folder, jobs)
        numbered = enumerate(text.splitlines(), (tree / _MD).read_text().count("\n") + 1)
        lines = [number for number, line in numbered if line.startswith("(define_peephole2")]
        if len(lines) < (1 if given else top):
            raise click.ClickException(f"there are only {len(lines)} peepholes to try")
        patched, fired = _built(tree, text, folder, jobs), Counter[int]()
        for source, flags in _sources().items():
            fired += _firings(_dump(patched, source, [*_SETTING, *flags], folder), lines)
        table_head("Miss", "Fires")
        for title, line in zip(re.findall(r"^;; (\d+\. .*)", text, re.MULTILINE), lines, strict=False):
            table_row(title, fired[line])
        faults = [f"the peephole at m68k.md:{line} never fires" for line in lines if not fired[line]]
        fail_on([*faults, *_torture(patched, lines, tests, folder), *_timed(patched, folder, jobs)])
