"""A killed build, a full disk and a read-only cache leave no half of an object, and no process."""

import contextlib
import os
import resource
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest

from tests.paths import ROOT

SMALL = ("-O2", "-m68000", "-c", "small.c")
ENDLESS = """\
import os, sys, time
if "egraph.cc.worker" in " ".join(sys.orig_argv):
    sys.path.insert(0, {root!r})
    from egraph.cc import unit
    real = unit.answer
    def answer(given, *rest):
        if b"small.c" in given.assembly:
            open({started!r}, "w").close()
            time.sleep(600)
        return real(given, *rest)
    unit.answer = answer
"""


class Build:
    """Runs of `egraph cc` with a temporary folder of their own, by which their processes are known."""

    def __init__(self, folder):
        self.folder, self.temporary = folder, folder / "temporary"
        self.temporary.mkdir()
        self.environment = os.environ | {"PYTHONPATH": str(ROOT), "TMPDIR": str(self.temporary)}
        self.environment["EGRAPH_LINGER"] = "600"
        (folder / "data.c").write_text("int x = 1;\n")

    def start(self, *arguments, **more):
        command = [sys.executable, "-m", "egraph", "cc", *arguments]
        return subprocess.Popen(
            command, cwd=self.folder, env=self.environment, stderr=subprocess.PIPE, text=True, **more
        )

    def run(self, *arguments, **more):
        process = self.start(*arguments, **more)
        errors = process.communicate(timeout=120)[1]
        assert "Traceback" not in errors
        return process.returncode, errors

    def processes(self):
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                found += [process] * (process.environ().get("TMPDIR") == str(self.temporary))
        return found

    def addresses(self):
        return [path for path in self.temporary.glob("egraph-*/*") if path.is_file()]


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.fixture
def build(run, tmp_path):
    yield (made := Build(tmp_path))
    for process in made.processes():
        with contextlib.suppress(psutil.Error):
            process.kill()


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize("kill", [os.kill, os.killpg])
def test_a_killed_build_leaves_no_object_and_no_process(build, tmp_path, kill, ending):
    started = tmp_path / "started"
    (tmp_path / "sitecustomize.py").write_text(ENDLESS.format(root=str(ROOT), started=str(started)))
    build.environment["PYTHONPATH"] += os.pathsep + str(tmp_path)
    cc = build.start(
        *SMALL,
        "-pipe",
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    until(started.exists)
    assert build.run("-O2", "-c", "data.c") == (0, "")
    assert len(build.addresses()) == 1  # One worker is busy, and one idle.
    kill(cc.pid, ending)
    assert (cc.communicate(timeout=60)[1], cc.returncode) == ("", -ending)
    until(lambda: not build.processes())
    assert not (tmp_path / "small.o").exists()
    assert [*build.temporary.glob("egraph-*/*")] == []


def limited_to(size):
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@pytest.mark.parametrize("room", [0, 2000, 20_000])
def test_a_full_disk_leaves_no_object(build, tmp_path, room):
    """There is no room for our specs, for the compiler's output, or for the object."""
    (tmp_path / "large.c").write_text('char x[50000] = "x";\n' + "".join(f"int y{n}=1;" for n in range(60)))
    # A full disk fails a write, but sends no signal.
    gcc = """sh -c 'trap "" XFSZ; exec m68k-linux-gnu-gcc "$@"' sh"""
    build.environment |= {"EGRAPH_LINGER": "0", "PYTHONDONTWRITEBYTECODE": "1", "EGRAPH_GCC": gcc}
    status, errors = build.run("-O2", "-c", "large.c", preexec_fn=limited_to(room))
    assert status and "too large" in errors
    until(lambda: not build.processes())
    assert [*tmp_path.glob("*.o"), *build.temporary.glob("egraph-*/*")] == []


def test_assembly_that_cannot_be_written_fails_the_build(build):
    status, errors = build.run("-O2", "-S", "data.c", "-o", "/dev/full")
    assert (status, errors) == (1, "egraph: cannot write the assembly: No space left on device\n")


def test_a_cache_that_cannot_be_written_changes_no_object(build, run, tmp_path):
    """Root may write to any folder, so a file stands in the cache's place."""
    run("cc", *SMALL, "-o", "usual.o")
    (tmp_path / "cache").touch(0o400)
    build.environment |= {"EGRAPH_LINGER": "0", "XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert build.run(*SMALL) == (0, "")
    assert (tmp_path / "small.o").read_bytes() == (tmp_path / "usual.o").read_bytes()
    until(lambda: not build.processes())


def test_a_worker_answers_only_who_knows_its_address(build):
    assert build.run("-O2", "-c", "data.c") == (0, "")
    (address,), workers = build.addresses(), build.processes()
    with socket.create_connection(("127.0.0.1", int(address.name.split("-")[-3]))) as stranger:
        stranger.sendall(bytes(16))
        assert stranger.recv(1) == b""
    assert build.run("-O2", "-c", "data.c") == (0, "")
    assert build.processes() == workers


def test_a_killed_workers_port_is_not_trusted(build):
    assert build.run("-O2", "-c", "data.c") == (0, "")
    (address,), (worker,) = build.addresses(), build.processes()
    worker.kill()
    until(lambda: not build.processes())
    with socket.create_server(("127.0.0.1", 0)) as other:
        prefix, expiry, _, *secrets = address.name.split("-")
        address.rename(address.with_name("-".join([prefix, expiry, str(other.getsockname()[1]), *secrets])))
        cc = build.start("-O2", "-c", "data.c")
        with other.accept()[0] as client:
            client.sendall(client.recv(16))
            assert client.recv(1) == b""
    assert (cc.communicate(timeout=120)[1], cc.returncode) == ("", 0)


def test_a_build_with_nothing_to_search_needs_neither_egglog_nor_z3(run, tmp_path):
    expected = run("cc", "-O2", "-m68000", "-S", "-o-", "small.c").stdout
    for name in ("egglog", "z3"):
        (tmp_path / "broken" / name).mkdir(parents=True)
        (tmp_path / "broken" / name / "__init__.py").write_text("raise ImportError\n")
    source = tmp_path / "small.c"
    source.write_text("\n" * (1 + os.getpid() % 9973) + source.read_text())  # The cache lacks the whole file.
    build = Build(tmp_path)
    build.environment |= {"EGRAPH_LINGER": "0", "PYTHONPATH": f"{ROOT}{os.pathsep}{tmp_path / 'broken'}"}
    assert build.run("-O2", "-m68000", "-S", "small.c") == (0, "")
    assert (tmp_path / "small.s").read_text() == expected
