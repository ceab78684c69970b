"""A lock is free once its holder has ended, and what is appended is whole."""

import resource
import subprocess
import sys

from rtl.host import locks
from tests.paths import ROOT


def test_a_lock_is_abandoned_when_its_holder_is_killed(tmp_path):
    path = str(tmp_path / "lock")
    holder = "import sys, rtl.host.locks as x\nwith x.locked(sys.argv[1]): print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", holder, path], cwd=ROOT, **pipes) as process:
        process.stdout.readline()
        assert not locks.is_abandoned(path)
        process.kill()
    assert locks.is_abandoned(path)


def test_a_full_disk_leaves_no_half_of_a_line(tmp_path):
    (path := tmp_path / "report").write_text("old\n")
    done = subprocess.run(
        [sys.executable, "-Bc", "import sys, rtl.host.locks as x; x.append(sys.argv[1], bytes(200))", path],
        cwd=ROOT,
        capture_output=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)),
    )
    assert b"File too large" in done.stderr
    assert path.read_text() == "old\n"
