"""The time that a build of zlib takes through `egraph cc`, cold and warm, over GCC's own."""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import click

from bench.options import settings_option
from judges.toolchain import gcc
from judges.toolchain.compilers import GCC, Compiler, egraph_cc

_SECONDS = 3600


def build(compiler: Compiler, flags: Sequence[str], files: Sequence[Path], folder: Path) -> float:
    """One file at a time, as `make` would."""
    start = time.perf_counter()
    for path in files:
        done = compiler.compile([*flags, "-w", "-c", path], folder, _SECONDS)
        if done.process.status != 0 or done.warnings:
            raise click.ClickException(done.process.errors)
    return time.perf_counter() - start


@click.command()
@click.option("--cpu", default="68020")
@settings_option
def main(cpu: str, settings: dict[str, str]) -> None:
    flags, files = ["-O2", f"-m{cpu}"], gcc.zlib_files()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder, cache = Path(name), Path(name, "cache")
        ours = egraph_cc({**settings, "XDG_CACHE_HOME": str(cache)})
        alone = build(GCC, flags, files, folder)
        click.echo(f"GCC alone: {alone:.1f} s")
        for state in ("cold", "warm"):
            seconds = build(ours, flags, files, folder)
            click.echo(f"{state} cache: {seconds:.1f} s, {seconds / alone:.1f} times GCC's time")
