"""GCC's `c-torture/execute` tests and random programs, compiled by `egraph cc` and run under QEMU."""

import re
import shlex
import tempfile
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count, zip_longest
from pathlib import Path
from typing import Any, Literal

from judges.generators import arithmetic
from judges.toolchain import gcc
from judges.toolchain.compilers import GCC, Compilation, Compiler, Finished, execute

SETTINGS = (("-O2", "-m68000"), ("-Os", "-m68020"), ("-O2", "-m68020"), ("-Os", "-m68000"))

# Only options that name no target.
_DG_OPTIONS = re.compile(r'dg-(?:additional-)?options\s+\{?\s*"([^"]*)"\s*\}')
_CSMITH = (
    *("--concise", "--no-argc", "--no-packed-struct"),
    *("--max-funcs", "3", "--max-block-depth", "3", "--max-array-dim", "2", "--max-array-len-per-dim", "5"),
    *("--max-struct-fields", "5"),
)
_CSMITH_LINES = range(100, 400)


@dataclass(frozen=True)
class Test:
    name: str
    source: Path
    flags: Sequence[str]
    output: str | None = None
    """What it must print. A torture test is judged by its exit status alone."""


@dataclass(frozen=True)
class Verdict:
    name: str
    flags: Sequence[str]
    result: Literal["passed", "failed", "excluded"]
    """A test is excluded if it fails with GCC alone too."""
    changes: int
    warnings: Sequence[str]
    reason: str = ""
    culprit: Mapping[str, Any] | None = None
    """The report's line for the change that breaks the test, with its `number`."""


def torture_names() -> list[str]:
    return sorted(path.stem for path in gcc.source("gcc/testsuite/gcc.c-torture/execute").glob("*.c"))


def torture_test(name: str, setting: Sequence[str]) -> Test:
    source = gcc.source(f"gcc/testsuite/gcc.c-torture/execute/{name}.c")
    asked = " ".join(_DG_OPTIONS.findall(source.read_text(errors="replace")))
    return Test(name, source, [*setting, *shlex.split(asked)])


def _csmith_program(seed: int, folder: Path) -> str:
    made = execute(["csmith", "--seed", str(seed), *_CSMITH], folder, 600)
    if made.status != 0:
        raise gcc.ToolError(f"csmith failed: {made.output}{made.errors}")
    # GCC would fold most of the arithmetic away if it knew the values of globals and arguments.
    text = re.sub(r"^static (?=.*func_)", "__attribute__((noipa)) ", made.output, flags=re.MULTILINE)
    return f"/* Seed {seed}. */\n" + re.sub(r"^static ", "", text, flags=re.MULTILINE)


def csmith_test(number: int, setting: Sequence[str]) -> Test:
    """The first program from the seed `1000 * number` on that is small, multiplies, divides and ends."""
    flags = [*setting, "-I/usr/include/csmith"]

    def search(folder: Path) -> None:
        source = folder / "random.c"
        for seed in count(1000 * number):
            text = _csmith_program(seed, folder)
            if text.count("\n") not in _CSMITH_LINES:
                continue
            source.write_text(text)
            assembly = gcc.tool("gcc", *flags, "-w", "-S", "-o-", source)
            if re.search(r"\tmul|__mul", assembly) and re.search(r"\tdiv|__u?(div|mod)", assembly):
                _, run = _attempt(Test("", source, flags), GCC, 600, 1)
                if run and run.status == 0:
                    (folder / "output").write_text(run.output)
                    return

    folder = gcc.cached("csmith", (number, flags, _CSMITH, _CSMITH_LINES), search)
    return Test(f"csmith-{number}", folder / "random.c", flags, (folder / "output").read_text())


def arithmetic_test(number: int, setting: Sequence[str]) -> Test:
    text, flags = arithmetic.program(number), [*setting, "-fwrapv", "-fno-strict-aliasing"]

    def record(folder: Path) -> None:
        (folder / "random.c").write_text(text)
        built, run = _attempt(Test("", folder / "random.c", flags), GCC, 600)
        if not run or run.status != 0:
            raise gcc.ToolError(f"arithmetic-{number} fails with GCC alone: {(run or built.process).errors}")
        (folder / "output").write_text(run.output)

    folder = gcc.cached("arithmetic", (text, flags), record)
    return Test(f"arithmetic-{number}", folder / "random.c", flags, (folder / "output").read_text())


def _attempt(
    test: Test, compiler: Compiler, seconds: float, run_seconds: int = 20
) -> tuple[Compilation, Finished | None]:
    """Compile, and run if that worked. A run is limited in CPU time, which does not depend on the load."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        built = compiler.compile(
            [*test.flags, "-w", "-static", test.source, "-lm", "-o", "t"], folder, seconds
        )
        if built.process.status != 0:
            return built, None
        limits = ["prlimit", f"--cpu={run_seconds}", "--core=0"]
        return built, execute([*limits, "qemu-m68k", "./t"], folder, 100 * run_seconds)


def _fault(test: Test, built: Compilation, run: Finished | None) -> str:
    if run is None:
        lines = built.process.errors.strip().splitlines()
        return "does not compile: " + next((line for line in lines if "error" in line), "".join(lines[-1:]))
    if run.status != 0:
        return f"exits with status {run.status}"
    if test.output is not None:
        for printed, expected in zip_longest(run.output.splitlines(), test.output.splitlines()):
            if printed != expected:
                return f"prints {printed!r} in place of {expected!r}"
    return ""


def judge(test: Test, compiler: Compiler, seconds: float = 600) -> Verdict:
    """`seconds` limits each compilation. GCC alone is tried only on a test that fails."""
    built, run = _attempt(test, compiler, seconds)
    reason = _fault(test, built, run)
    verdict = Verdict(test.name, test.flags, "passed", len(built.changes), built.warnings)
    if not reason:
        return verdict
    if excuse := _fault(test, *_attempt(test, GCC, seconds)):
        return replace(verdict, result="excluded", reason=excuse)
    culprit = None if built.process.status is None else _bisect(test, compiler, built.changes, seconds)
    return replace(verdict, result="failed", reason=reason, culprit=culprit)


def _bisect(
    test: Test, compiler: Compiler, changes: Sequence[Mapping[str, Any]], seconds: float
) -> Mapping[str, Any] | None:
    """A change that the test fails with, and passes just before. None if it fails with no change at all."""

    def fails(limit: int) -> bool:
        limited = replace(compiler, settings={**compiler.settings, "EGRAPH_MAX_CHANGES": str(limit)})
        return bool(_fault(test, *_attempt(test, limited, seconds)))

    number = bisect_left(range(len(changes)), True, key=fails)
    return {"number": number, **changes[number - 1]} if number else None
