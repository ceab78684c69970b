"""GCC alone and `egraph cc`, run as a user runs them."""

import contextlib
import hashlib
import json
import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from judges.toolchain import gcc

_ROOT = Path(__file__).parents[2]
_EGRAPH_CC = [sys.executable, "-m", "egraph", "cc"]


@dataclass(frozen=True)
class Finished:
    status: int | None
    """None if the time ran out."""
    output: str
    errors: str


@dataclass(frozen=True)
class Compilation:
    process: Finished
    changes: Sequence[Mapping[str, Any]]
    """The lines of `EGRAPH_REPORT`: one for each change."""

    @property
    def warnings(self) -> list[str]:
        """Each tells of a failed check or a failure in Python, after which GCC's own code was kept."""
        return [line for line in self.process.errors.splitlines() if "egraph:" in line]


@dataclass(frozen=True)
class Compiler:
    command: Sequence[str]
    settings: Mapping[str, str] = field(default_factory=dict)
    """Added to the environment."""

    def compile(self, arguments: Sequence[str | Path], folder: Path, seconds: float) -> Compilation:
        """Run in `folder`, which also takes the report."""
        report = folder / "report.jsonl"
        report.write_text("")
        settings = {**_this_checkout(), **self.settings, "EGRAPH_REPORT": str(report)}
        process = execute([*self.command, *arguments], folder, seconds, settings)
        rows = map(json.loads, report.read_text().split("\n")[:-1])
        return Compilation(process, [row for row in rows if not row.get("reason")])

    def output(self, arguments: Sequence[str | Path], folder: Path = Path()) -> str:
        """What a short run prints. Raises `gcc.ToolError` if it fails."""
        done = execute([*self.command, *arguments], folder, 600, self.settings)
        if done.status != 0:
            raise gcc.ToolError(done.errors)
        return done.output

    @property
    def alone(self) -> "Compiler":
        """The GCC that does the compiling, without the optimizer."""
        if self.command != _EGRAPH_CC:
            return self
        return Compiler([self.settings["EGRAPH_GCC"]]) if "EGRAPH_GCC" in self.settings else GCC

    def identity(self) -> object:
        """Changes whenever the compiler's output may."""
        if self == self.alone:
            return _version(*self.command)
        settings = {name: value for name, value in os.environ.items() if name.startswith("EGRAPH_")}
        return self.alone.identity(), sorted({**settings, **self.settings}.items()), _digest_of_optimizer()


GCC = Compiler([gcc.PREFIX + "gcc"])


def egraph_cc(settings: Mapping[str, str] | None = None) -> Compiler:
    return Compiler(_EGRAPH_CC, settings or {})


def egraph_asm(arguments: Sequence[str | Path], folder: Path, seconds: float) -> Finished:
    return execute([sys.executable, "-m", "egraph", "asm", *arguments], folder, seconds, _this_checkout())


def _this_checkout() -> dict[str, str]:
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(_ROOT), os.environ.get("PYTHONPATH")]))}


@cache
def _version(*command: str) -> str:
    """With the target and how it was configured."""
    return execute([*command, "-v"], Path(), 60).errors


@cache
def _digest_of_optimizer() -> str:
    digest = hashlib.sha256()
    for package in ("egraph", "extract", "rewrites", "rtl"):
        for path in sorted((_ROOT / package).rglob("*.*")):
            if path.is_file() and "__pycache__" not in path.parts:
                digest.update(path.read_bytes())
    return digest.hexdigest()


def execute(
    command: Sequence[str | Path], folder: Path, seconds: float, settings: Mapping[str, str] | None = None
) -> Finished:
    """Run a command. If it overruns, end all that it started, as GCC's driver leaves `cc1` running."""
    with subprocess.Popen(
        command,
        cwd=folder,
        env={**os.environ, **(settings or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
        process_group=0,
    ) as process:
        try:
            output, errors = process.communicate(timeout=seconds)
            return Finished(process.returncode, output, errors)
        except subprocess.TimeoutExpired:
            return Finished(None, "", f"no end after {seconds:g} s")
        finally:
            if process.returncode is None:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
