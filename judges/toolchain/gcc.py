"""Debian's cross compiler, and the programs in its `gcc-12-source` package.

Results are kept in a cache directory outside the checkout, which parallel runs may share.
"""

import fcntl
import hashlib
import os
import shutil
import subprocess
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

PREFIX = "m68k-linux-gnu-"
PASSES = ("expand", "combine", "final")

CACHE_HOME = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
"""Read once, so that a test which gives egraph an empty cache does not unpack GCC's sources again."""

_CACHE = CACHE_HOME / "rtl-egraph-judges"
_ARCHIVES = Path("/usr/src/gcc-12")
_MEMBERS = (
    "gcc/match.pd",
    "gcc/config/m68k",
    "gcc/testsuite/gcc.c-torture/execute",
    "include",
    "libgcc/config/m68k",
    "libgcc/libgcc2.[ch]",
    "libgcc/soft-fp",
    "libiberty/md5.c",
    "libiberty/regex.c",
    "zlib",
)


class ToolError(Exception):
    """A program failed. The text is what it printed."""


def tool(name: str, *arguments: str | Path, cwd: Path | None = None) -> str:
    """Run the cross toolchain's `gcc`, `as`, `ld` or the like, and give its output."""
    done = subprocess.run(
        [PREFIX + name, *arguments], cwd=cwd, capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        raise ToolError(done.stderr)
    return done.stdout


@cache
def _version() -> str:
    return tool("gcc", "--version")


def cached(name: str, key: object, fill: Callable[[Path], object]) -> Path:
    """A directory that `fill` has filled, once for each `key` and compiler."""
    _CACHE.mkdir(parents=True, exist_ok=True)
    folder = _CACHE / f"{name}-{hashlib.sha256(repr((key, _version())).encode()).hexdigest()[:16]}"
    if not folder.exists():
        with open(f"{folder}.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not folder.exists():
                unfinished = Path(f"{folder}.unfinished")
                shutil.rmtree(unfinished, ignore_errors=True)
                unfinished.mkdir()
                fill(unfinished)
                unfinished.rename(folder)
    return folder


def source(path: str) -> Path:
    """A file or folder of GCC's sources, such as `gcc/match.pd`. Only those under `_MEMBERS` are unpacked."""
    archive = next(_ARCHIVES.glob("gcc-12*.tar.xz"), None)
    if archive is None:
        raise ToolError("GCC's sources are missing: install Debian's gcc-12-source, or run `make test`")

    def unpack(folder: Path) -> None:
        options = ["--strip-components=1", "--wildcards", "--no-wildcards-match-slash"]
        members = [f"*/{member}" for member in _MEMBERS]
        subprocess.run(["tar", "-xf", archive, "-C", folder, *options, *members], check=True)

    return cached("sources", (archive.name, _MEMBERS), unpack) / path


def dumps(c_file: Path, flags: Sequence[str] = ("-O2",), passes: Sequence[str] = PASSES) -> list[Path]:
    """The dumps of one C file, in the order of the passes.

    A pass is what follows `-fdump-rtl-`, such as `final`, `combine-details` or `all`.
    """

    def compile_into(folder: Path) -> None:
        options = [*flags, *(f"-fdump-rtl-{name}" for name in passes)]
        tool("gcc", "-w", "-S", *options, c_file.resolve(), "-o", f"{c_file.stem}.s", cwd=folder)

    return sorted(
        cached(c_file.stem, (c_file.read_bytes(), [*flags], [*passes]), compile_into).glob("*.c.[0-9]*r.*")
    )


def dumps_of_text(text: str, flags: Sequence[str] = ("-O2",), passes: Sequence[str] = PASSES) -> list[Path]:
    """`dumps` of a C program that is given as text."""
    folder = cached("text", text, lambda folder: (folder / "t.c").write_text(text))
    return dumps(folder / "t.c", flags, passes)


def zlib_files() -> list[Path]:
    """The C files of the library, without its two sample programs."""
    return [path for path in sorted(source("zlib").glob("*.c")) if path.stem not in ("example", "minigzip")]


def torture_files(count: int) -> list[Path]:
    """That many `c-torture/execute` tests, spread evenly over those that ask for no options or target."""
    tests = sorted(source("gcc/testsuite/gcc.c-torture/execute").glob("*.c"))
    plain = [
        path for path in tests if not any(word in path.read_bytes() for word in (b"dg-", b'#include "..'))
    ]
    count = min(count, len(plain))
    return [plain[index * len(plain) // count] for index in range(count)]


def zlib_dumps(flags: Sequence[str] = ("-O2",), passes: Sequence[str] = PASSES) -> list[Path]:
    return [dump for path in zlib_files() for dump in dumps(path, flags, passes)]


def torture_dumps(count: int, flags: Sequence[str] = ("-O2",), passes: Sequence[str] = PASSES) -> list[Path]:
    return [dump for path in torture_files(count) for dump in dumps(path, flags, passes)]
