"""A job takes only the cores and the tokens that nobody else has."""

import os
import subprocess
import sys

import pytest

from rtl.host import slots
from rtl.host.slots import job_slots, jobserver_in


@pytest.fixture(autouse=True)
def four_cores(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(slots, "cores", lambda: 4)


def test_jobs_share_the_cores():
    with job_slots(3) as first, job_slots(3) as second, job_slots(3) as third:
        assert (first, second, third) == (3, 1, 1)
    with job_slots(9) as later:
        assert later == 4


def test_tokens_are_taken_and_given_back(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    with open(path, "r+b", buffering=0) as pipe:
        pipe.write(b"ab")
        with job_slots(4, jobserver_in({"MAKEFLAGS": f" -j3 --jobserver-auth=fifo:{path}"})) as count:
            assert count == 3
        assert sorted(pipe.read(9)) == [*b"ab"]


@pytest.mark.parametrize(("flag", "count"), [("-s", 4), ("-j1", 1), ("-j2", 2), ("-j", 1)])
def test_make_sets_the_limit(tmp_path, flag, count):
    (tmp_path / "job.py").write_text(
        "import os; from rtl.host import slots; slots.cores = lambda: 4\n"
        "with slots.job_slots(4, slots.jobserver_in(os.environ)) as count: print(count)"
    )
    (tmp_path / "Makefile").write_text(f"all:\n\t+@{sys.executable} job.py\n")
    own = {
        "PATH": os.environ["PATH"],
        "PYTHONPATH": os.pathsep.join(sys.path),
        "XDG_CACHE_HOME": str(tmp_path),
    }
    done = subprocess.run(["make", flag], cwd=tmp_path, env=own, capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == (f"{count}\n", "")


@pytest.mark.parametrize("name", ["900,901", "-2,-2", "gmake_semaphore_1", "fifo:missing"])
def test_a_jobserver_out_of_reach_lends_nothing(name):
    with job_slots(4, jobserver_in({"MAKEFLAGS": f"--jobserver-auth={name}"})) as count:
        assert count == 1
