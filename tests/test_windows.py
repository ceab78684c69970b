"""Python for Windows, under Wine, gives the bytes that we give here.

It is one test, since it starts Wine once, and on a new machine installs that Python first.
"""

import os
import shutil
import subprocess
import sys

from judges.toolchain.windows import windows, windows_path
from tests.paths import ROOT

FOLDER = "a b é 日本"
COMMANDS = [
    ("optimize", f"{FOLDER}/index.rtl", "--asm", "--verify"),
    ("compare", f"{FOLDER}/shift.rtl", "--cpu", "68000"),
    ("viz", f"{FOLDER}/index.rtl", "-o", f"{FOLDER}/out.dot"),
    ("asm", f"{FOLDER}/tenth.s", "--cpu", "68000", "--abi", "gcc", "--annotate"),
    ("verify", f"{FOLDER}/clamp.s", f"{FOLDER}/clamp_wrong.s", "--cpu", "68000", "--abi", "gcc"),
    ("optimize", f"{FOLDER}/missing.rtl"),
]
# There is no m68k GCC for Windows to be had. This one plays back what the compiler wrote here, with the line
# ends of Windows, and runs the filter as our specs say.
GCC = """\
import os, shutil, subprocess, sys
if "-dumpspecs" in sys.argv:
    sys.exit(print(open("saved/specs").read()))
parts = [shutil.copy(f"saved/{name}", name) for name in ("assembly", "rtl", "tree")]
python = os.path.join(os.environ["_EGRAPH_PYTHON"], os.path.basename(sys.executable))
script = os.path.join(os.environ["_EGRAPH_FILTER"], "filter.py")
options = ["-dumpbase", "out.c", "-mcpu=68000", "-O2", "-o", sys.argv[-1]]
sys.exit(subprocess.call([python, "-I", "-S", script, *parts, *options]))
"""
CC = ("-O2", "-m68000", "-S", "volume.c", "-o")


def here(*arguments, cwd, **settings):
    environment = os.environ | {"PYTHONPATH": str(ROOT), **settings}
    command = [sys.executable, "-m", "egraph", *arguments]
    return subprocess.run(command, cwd=cwd, env=environment, input=b"", capture_output=True)


def taken(done, folder):
    """All that a command gave."""
    files = {path.name: path.read_bytes() for path in folder.glob("out.*")}
    for name in files:
        (folder / name).unlink()
    return done.returncode, done.stdout, done.stderr, files


def save_compilers_output(folder):
    (saved := folder / "saved").mkdir()
    hints = ["-dP", "-dA", "-fdump-rtl-final=saved/rtl", "-fdump-tree-nrv=saved/tree"]
    subprocess.run(["m68k-linux-gnu-gcc", *hints, *CC, "saved/assembly"], cwd=folder, check=True)
    for path in saved.iterdir():
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    (saved / "specs").write_bytes(subprocess.check_output(["m68k-linux-gnu-gcc", "-dumpspecs"]))
    (folder / "gcc.py").write_text(GCC)


def test_windows_gives_the_same_results(tmp_path):
    folder = shutil.copytree(ROOT / "examples", tmp_path / FOLDER)
    (folder / "shift.rtl").write_text((folder / "shift.rtl").read_text(), "utf-16", newline="\r\n")
    save_compilers_output(folder)
    with windows() as system:
        temporary = system.new_temporary_folder(FOLDER)
        settings = {"EGRAPH_LINGER": "60"}
        for command in COMMANDS:
            expected = taken(here(*command, cwd=tmp_path), folder)
            done = system.run("-m", "egraph", *command, cwd=tmp_path, environment=settings)
            assert taken(done, folder) == expected, command

        done = here("cc", *CC, "out.s", cwd=folder, EGRAPH_REPORT="out.jsonl")
        expected = taken(done, folder)
        assert b"muls.w" in expected[-1]["out.s"]
        gcc = f"gcc = ['{windows_path(system.python)}', 'gcc.py']\nreport = 'out.jsonl'\n"
        (folder / "egraph.toml").write_text(gcc, "utf-8-sig", newline="\r\n")
        for _ in ("a new worker", "the same worker"):
            done = system.run("-m", "egraph", "cc", *CC, "out.s", cwd=folder, environment=settings)
            status, output, errors, files = taken(done, folder)
            files = {name: data.replace(b"\r\n", b"\n") for name, data in files.items()}
            assert (status, output, errors, files) == expected
            assert len([*temporary.glob("egraph-*/*")]) == 1
