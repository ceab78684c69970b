"""Ctrl-C, a closed pipe and a full disk leave no traceback and no half of an output."""

import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from judges.generators import generate
from rtl.syntax.printer import show
from tests.paths import ROOT

PRINTING = ["--help", "rules list examples/rules.pd", "canon examples/block.rtl --json"]


def start(command, **keywords):
    arguments = [sys.executable, "-m", "egraph", *command.split()]
    return subprocess.Popen(arguments, cwd=ROOT, text=True, stderr=subprocess.PIPE, **keywords)


def ending(process):
    """Standard error closes only when the workers have ended too."""
    _, errors = process.communicate(timeout=120)
    return process.returncode, errors


@pytest.mark.parametrize("command", PRINTING)
def test_a_closed_pipe_ends_the_run_silently(command):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "w") as pipe:
        assert ending(start(command, stdout=pipe)) == (128 + signal.SIGPIPE, "")


@pytest.mark.parametrize("command", PRINTING)
def test_a_full_disk_is_one_line(command):
    with open("/dev/full", "w") as full:
        assert ending(start(command, stdout=full)) == (2, "egraph: No space left on device\n")


@pytest.mark.parametrize("named", [True, False], ids=["-o", ">>"])
def test_a_file_that_cannot_grow_enough_stays_as_it_was(named, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    out = tmp_path / "out"
    out.write_text("old")
    with out.open("a") as file:
        command = "canon examples/block.rtl" + f" -o {out}" * named
        environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
        status, errors = ending(start(command, stdout=file, preexec_fn=limit, env=environment))
    assert (status, errors.count("\n"), "File too large" in errors) == (2, 1, True)
    assert (out.read_text(), [*tmp_path.iterdir()]) == ("old", [out])


def is_saturating(pid, folder):
    """Whether the process or a worker of it has a temporary file open."""
    try:
        opened = [os.readlink(link) for link in Path(f"/proc/{pid}/fd").iterdir()]
        workers = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:
        return False
    return any(str(folder) in name for name in opened) or any(is_saturating(each, folder) for each in workers)


@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_leaves_nothing_behind(jobs, tmp_path):
    (tmp_path / "in").write_text("\n".join(show(generate.expression(n, 3)) for n in range(600)))
    (scratch := tmp_path / "scratch").mkdir()
    process = start(
        f"optimize {tmp_path}/in --jobs {jobs} -o {scratch}/out",
        env=os.environ | {"TMPDIR": str(scratch)},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while process.poll() is None and not is_saturating(process.pid, f"{scratch}/#"):
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGINT)
    assert ending(process) == (-signal.SIGINT, "")
    assert [*scratch.iterdir()] == []


@pytest.mark.parametrize(
    "command",
    [
        "explain examples/index.rtl --json",
        "compare examples/index.rtl",
        "recog tests/samples/gcc6.dump --verbose",
    ],
)
def test_the_hash_seed_changes_no_byte(command):
    first, second = (
        start(command, stdout=subprocess.PIPE, env=os.environ | {"PYTHONHASHSEED": seed}).communicate()
        for seed in ("1", "2")
    )
    assert first == second
    assert first[0]
