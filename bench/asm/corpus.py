"""The assembly that the measures here read: Debian's, the user's, and made-up files of any length."""

import re
import subprocess
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import click

from judges.programs.torture import SETTINGS
from judges.toolchain import gcc

compilers_option = click.option(
    "--cc", "compilers", multiple=True, default=[f"{gcc.PREFIX}gcc"], help="A compiler. Repeatable."
)
count_option = click.option("--count", default=200, help="Of torture tests.")

_BINUTILS = ("gas/testsuite/gas/m68k", "gas/testsuite/gas/mri", "ld/testsuite/ld-m68k")


def binutils_files() -> list[Path]:
    archive = next(Path("/usr/src/binutils").glob("binutils-*.tar.xz"), None)
    if archive is None:
        raise click.ClickException("install Debian's binutils-source")

    def unpack(folder: Path) -> None:
        members = [f"*/{member}/*.s" for member in _BINUTILS]
        subprocess.run(["tar", "-xf", archive, "-C", folder, "--wildcards", *members], check=True)

    return sorted(gcc.cached("binutils", (archive.name, _BINUTILS), unpack).rglob("*.s"))


def compiled_files(compiler: str, count: int) -> list[Path]:
    """zlib and torture tests, in the four settings by turns. Every fifth has GCC's hints."""

    def compile_into(folder: Path) -> None:
        for number, path in enumerate([*gcc.zlib_files(), *gcc.torture_files(count)]):
            setting, hints = SETTINGS[number % len(SETTINGS)], ["-dP", "-dA"] * (number % 5 == 0)
            output = folder / f"{path.stem}{''.join(setting)}.s"
            command = [*compiler.split(), "-w", "-S", "-std=gnu89", *setting, *hints, path, "-o", output]
            subprocess.run(command, check=False)

    return sorted(gcc.cached("assembly", (compiler, count), compile_into).glob("*.s"))


def commands(report: Callable[[str, Sequence[Path]], None], suffixes: Sequence[str]) -> list[click.Command]:
    """The commands that call `report` with a title and files of assembly."""

    @click.command()
    @compilers_option
    @count_option
    def debian(compilers: Sequence[str], count: int) -> None:
        """On binutils' tests, and on what each compiler makes of zlib and torture tests."""
        report("binutils", binutils_files())
        for compiler in compilers:
            report(compiler, compiled_files(compiler, count))

    @click.command()
    @click.argument("folders", nargs=-1, type=click.Path(exists=True, file_okay=False, path_type=Path))
    def files(folders: Sequence[Path]) -> None:
        """On the assembly in each of the FOLDERS."""
        for folder in folders:
            report(str(folder), sorted(x for x in folder.rglob("*") if x.suffix.lower() in suffixes))

    return [debian, files]


def _zlib(copies: int) -> bytes:
    text = gcc.tool("gcc", "-w", "-S", "-O2", "-m68000", gcc.source("zlib/deflate.c"), "-o-")
    labels = "|".join(map(re.escape, re.findall(r"(?m)^([\w.]+):", text)))
    return "".join(re.sub(rf"(?<![\w.%])({labels})\b", rf"\1_{n}", text) for n in range(copies)).encode()


def _numbered(line: str, count: int) -> bytes:
    return "".join(line.format(n=n, next=n + 1, after=n + 2) for n in range(count)).encode()


SHAPES: dict[str, tuple[Callable[[int], bytes], int]] = {
    "GCC's output": (_zlib, 1),
    "lines that all differ": (partial(_numbered, "\tmove.l #{n},{n}(%a0,%d0.w)\n"), 2000),
    "numbered labels": (partial(_numbered, "1:\tjeq 1f\n1:\tdbra %d0,1b\n"), 1000),
    "a chain of branches": (partial(_numbered, ".L{n}:\tjra .L{after}\n\t.skip 62\n"), 1000),
    "a chain of constants": (partial(_numbered, "c{n} = c{next} + 1\n\tmove.w #c{n},%d0\n"), 1000),
    "Motorola's syntax": (
        partial(_numbered, "f{n}\trs.w 1\ng{n}\n.a\tmove.w f{n}(a0),d0 why\n\tbne .a\n"),
        500,
    ),
}
"""For each kind of file, what makes one of a given size, and a small size."""
