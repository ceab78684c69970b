"""Builds zlib through each way into `egraph cc`, with make and CMake, and compares the objects.

It needs Debian's cmake, ccache and distcc. The distcc server is its own, and listens only on 127.0.0.1.
"""

import os
import shlex
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import click

from bench.report import fail_on, table_head, table_row
from judges.toolchain import gcc

_GCC = gcc.PREFIX + "gcc"
_FLAGS = "-O2 -m68000 -w"
_ROOT = Path(__file__).parents[2]
_LOOPBACK = "127.0.0.1"

Objects = dict[str, bytes]


class Project:
    """A copy of zlib with an `egraph.toml`, the `egraph` command, and a stand-in."""

    def __init__(self, folder: Path, only: str) -> None:
        self.folder, self.source, self.shims = folder, folder / "zlib", folder / "shims"
        shutil.copytree(gcc.source("zlib"), self.source)
        (folder / "egraph.toml").write_text(f"only = {only.replace(',', ' ').split()}\n")
        (folder / "bin").mkdir()
        (folder / "bin/egraph").write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m egraph "$@"\n')
        (folder / "bin/egraph").chmod(0o755)
        self.path = f"{folder / 'bin'}:{os.environ['PATH']}"
        self.with_shims = f"{self.shims}:{self.path}"
        self.run("egraph", "shims", self.shims, _GCC)

    def run(self, *command: str | Path, **variables: str) -> str:
        own = {"PYTHONPATH": str(_ROOT), "PATH": self.path, "CCACHE_DIR": str(self.folder / "ccache")}
        environment = {**os.environ, **own, **variables}
        done = subprocess.run(command, cwd=self.folder, env=environment, capture_output=True, text=True)
        if done.returncode or "egraph:" in done.stderr:
            raise click.ClickException(done.stdout + done.stderr)
        return done.stdout

    def make(self, *arguments: str, **variables: str) -> Objects:
        """By a makefile that names its compiler."""
        names = " ".join(f"{path.stem}.o" for path in gcc.zlib_files())
        build = self._empty()
        (build / "Makefile").write_text(f"CC = {_GCC}\nCFLAGS = {_FLAGS}\nVPATH = ../zlib\nall: {names}\n")
        self.run("make", "-j2", "-C", build, *arguments, **variables)
        return _objects(build)

    def cmake(self, *arguments: str, **variables: str) -> Objects:
        """By zlib's own CMakeLists.txt, with its probes. That renames a header, so it gets a copy."""
        build, variables = self._empty(), {"CC": _GCC, "CFLAGS": _FLAGS, **variables}
        source = shutil.copytree(self.source, build / "source")
        self.run("cmake", "-S", source, "-B", build, "-DCMAKE_SYSTEM_NAME=Linux", *arguments, **variables)
        self.run("cmake", "--build", build, "-j2", "--target", "zlibstatic", **variables)
        return _objects(build / "CMakeFiles/zlibstatic.dir")

    def _empty(self) -> Path:
        shutil.rmtree(build := self.folder / "build", ignore_errors=True)
        build.mkdir()
        return build

    def ccache_hits(self) -> int:
        """Since the last call."""
        counts = dict(line.split("\t") for line in self.run("ccache", "--print-stats").splitlines())
        self.run("ccache", "--zero-stats")
        return int(counts["direct_cache_hit"]) + int(counts["preprocessed_cache_hit"])


def _objects(folder: Path) -> Objects:
    return {path.name.partition(".")[0]: path.read_bytes() for path in folder.glob("*.o")}


@contextmanager
def distcc_server(stand_in: Path) -> Iterator[Mapping[str, str]]:
    """Gives a client's variables. The server sees no `egraph.toml`, and root's runs as another user."""
    with socket.create_server((_LOOPBACK, 0)) as free:
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.chmod(folder, 0o1777)
        Path(folder, "commands").write_text(f"{stand_in}\n")
        variables = {"DISTCC_CMDLIST": f"{folder}/commands", "TMPDIR": folder, "EGRAPH_LINGER": "2"}
        command = f"distccd --daemon --no-detach --listen {_LOOPBACK} --allow {_LOOPBACK} --port {port} -j 2"
        log = Path(folder, "log")
        with (
            log.open("w") as errors,
            subprocess.Popen(
                [*command.split(), "--log-stderr", "--log-level", "info"],
                env={**os.environ, **variables},
                stderr=errors,
                start_new_session=True,  # When it ends, it ends its whole process group.
            ) as server,
        ):
            try:
                while "listening on" not in log.read_text():
                    if server.poll() is not None:
                        raise click.ClickException(log.read_text())
                    time.sleep(0.1)
                yield {"DISTCC_HOSTS": f"{_LOOPBACK}:{port}/2", "DISTCC_FALLBACK": "0", "DISTCC_DIR": folder}
            finally:
                server.terminate()


def _builds(zlib: Project, faults: list[str]) -> Iterator[tuple[str, str, Objects]]:
    """The build system, the way in, and the objects."""
    yield "make", "launcher", zlib.make(f"CC=egraph cc {_GCC}")
    yield "make", "stand-in", zlib.make(PATH=zlib.with_shims)
    yield "make", "`CC`", zlib.make("CC=egraph cc")
    for state in ("empty", "full"):
        objects = zlib.make(f"CC=ccache {_GCC}", PATH=zlib.with_shims)
        if (hits := zlib.ccache_hits()) != len(objects) * (state == "full"):
            faults.append(f"{hits} hits in a ccache that is {state}")
        yield "make", f"ccache, {state}: {hits} hits", objects
    with distcc_server(zlib.shims / _GCC) as client:
        yield "make", "distcc", zlib.make(f"CC=distcc {_GCC}", PATH=zlib.with_shims, **client)
    yield "CMake", "launcher", zlib.cmake("-DCMAKE_C_COMPILER_LAUNCHER=egraph;cc")
    yield "CMake", "stand-in", zlib.cmake(PATH=zlib.with_shims)
    yield "CMake", "`CC`", zlib.cmake(CC="egraph cc")


@click.command()
@click.option(
    "--only", default="", help="The setting `only`, such as adler32_combine_,bi_*. It saves minutes."
)
def main(only: str) -> None:
    faults: list[str] = []
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o755)
        zlib = Project(Path(folder), only)
        alone, first = {"make": zlib.make(), "CMake": zlib.cmake()}, dict[str, Objects]()
        table_head("Build", "Way in", "Objects", "Same as the launcher's", "Unlike GCC's")
        for system, way, objects in _builds(zlib, faults):
            same = sum(objects.get(name) == code for name, code in first.setdefault(system, objects).items())
            changed = sum(objects.get(name) != code for name, code in alone[system].items())
            table_row(system, way, len(objects), same, changed)
            if same != len(alone[system]) or not changed:
                faults.append(f"{system}, {way}: other objects")
        if zlib.make(f"CC=ccache {_GCC}", PATH=zlib.with_shims, EGRAPH_MAX_CHANGES="0") != alone["make"]:
            faults.append("ccache gave stale objects after a setting changed")
    fail_on(faults)
