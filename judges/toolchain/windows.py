"""CPython for Windows, with our dependencies, run by Wine. It is installed on first use."""

import asyncio
import hashlib
import os
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import IO

import platformdirs
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
_PYTHON = "3.11"
_QUIET = {"WINEDEBUG": "-all", "WINEDLLOVERRIDES": "mscoree,mshtml,winemenubuilder.exe,winedbg.exe="}
# Rust's library, and so egglog, imports one function from a DLL that Wine 8 lacks.
_EXPORTS = "LIBRARY bcryptprimitives\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n"
_ENTRY = b"\t.globl DllMain\nDllMain: mov $1,%eax\n\tret\n"


class Windows:
    def __init__(self, home: Path) -> None:
        self.python = home / "python" / "python.exe"
        self._drive = home / "wine" / "drive_c"
        theirs = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "XDG_"))}
        self.environment = theirs | _QUIET | {"WINEPREFIX": str(home / "wine"), "LC_ALL": "C.UTF-8"}

    def new_temporary_folder(self, name: str) -> Path:
        """Makes an empty folder in the user's profile the one that `TEMP` names."""
        (profile,) = (x for x in self._drive.glob("users/*") if x.name != "Public")
        shutil.rmtree(profile / name, ignore_errors=True)
        (profile / name).mkdir()
        path = rf"C:\users\{profile.name}\{name}"
        self.call("wine", "reg", "add", r"HKCU\Environment", "/v", "TEMP", "/d", path, "/f")
        return profile / name

    def call(self, *command: str) -> None:
        """Without pipes, which Wine's services would inherit and keep open."""
        nothing = subprocess.DEVNULL
        subprocess.run(command, env=self.environment, stdin=nothing, stdout=nothing, stderr=nothing)

    def run(
        self, *arguments: str, cwd: Path, environment: Mapping[str, str] = {}
    ) -> subprocess.CompletedProcess[bytes]:
        """Runs Python there, with this checkout on its path. It may print up to a megabyte.

        We do not wait for the pipes to close, since Wine hands them even to a process that should get none.
        """
        with subprocess.Popen(
            ["wine", self.python, *arguments],
            cwd=cwd,
            env={**self.environment, "PYTHONPATH": windows_path(ROOT), **environment},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            pipesize=1 << 20,
        ) as process:
            status = process.wait()
            output, errors = map(_so_far, (process.stdout, process.stderr))
        return subprocess.CompletedProcess(process.args, status, output, errors)


def _so_far(pipe: IO[bytes] | None) -> bytes:
    assert pipe
    os.set_blocking(pipe.fileno(), False)
    return pipe.read() or b""


def windows_path(path: Path) -> str:
    return "Z:" + str(path).replace("/", "\\")


@contextmanager
def windows() -> Iterator[Windows]:
    """Wine's services run for as long as this lasts, and no longer."""
    wanted = _requirements()
    name = hashlib.sha256(repr([_PYTHON, wanted]).encode()).hexdigest()[:12]
    home = platformdirs.user_cache_path("rtl-egraph-windows") / name
    if not (home / "installed").exists():
        shutil.rmtree(home, ignore_errors=True)
        _install(home / "python", wanted)
        (home / "wine").mkdir()
        (home / "installed").touch()
    found = Windows(home)
    found.call("wineserver", "--persistent=600")
    try:
        found.call("wine", "winecfg", "-v", "win10")
        yield found
    finally:
        found.call("wineserver", "--kill")


def _requirements() -> list[str]:
    """The versions that are installed here, so that the system is the only difference."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    names = [Requirement(each).name for each in project["dependencies"]]
    return [f"{name}=={version(name)}" for name in names]


def _install(root: Path, requirements: list[str]) -> None:
    import rattler

    async def fetch() -> None:
        system = rattler.Subdir("win-64")
        records = await rattler.solve(["conda-forge"], [f"python={_PYTHON}"], platforms=[system, "noarch"])
        await rattler.install(records, root, platform=system, show_progress=False)

    asyncio.run(fetch())
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--upgrade"]
    wheels = ["--platform=win_amd64", f"--python-version={_PYTHON}", "--only-binary=:all:"]
    target = f"--target={root / 'Lib' / 'site-packages'}"
    # pip judges the markers of a dependency by this system, and so misses what click needs on Windows.
    subprocess.run([*pip, *wheels, target, "colorama", *requirements], check=True)
    (root / "shim.def").write_text(_EXPORTS)
    subprocess.run(["x86_64-w64-mingw32-as", "-o", "shim.o"], input=_ENTRY, cwd=root, check=True)
    link = ["--shared", "-e", "DllMain", "shim.o", "shim.def", "-o", "bcryptprimitives.dll"]
    subprocess.run(["x86_64-w64-mingw32-ld", *link], cwd=root, check=True)
