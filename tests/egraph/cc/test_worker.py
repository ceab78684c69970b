"""The worker and the cache: what is used again, and what happens when they fail."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from egraph.cc import folders, request, settings, unit
from rtl.host.cache import ROOT, Cache

SMALL = ("-O2", "-m68000", "-S", "-o-", "small.c")


@pytest.fixture
def compiled(run, tmp_path):
    def compiled():
        text = run("gcc", *SMALL, "-dP", "-dA", "-fdump-rtl-final=rtl", "-fdump-tree-nrv=tree").stdout
        dumps = [(tmp_path / name).read_bytes() for name in ("rtl", "tree")]
        return unit.Unit(["-mcpu=68000", "-O2"], text.encode(), *dumps)

    return compiled


def fail(*_):
    raise RuntimeError("broken")


def test_a_file_is_optimized_once(compiled, tmp_path, monkeypatch):
    asked, cache = settings.from_environment({}), Cache(tmp_path)
    first = unit.answer(compiled(), asked, 0, cache)
    assert first[1] == "" and first[3] > 0
    monkeypatch.setattr(request, "improve_together", fail)
    assert unit.answer(compiled(), asked, 0, cache) == first
    assert "broken" in unit.answer(compiled(), asked._replace(scope="block"), 0, cache)[1]


@pytest.mark.parametrize("more", ["", 'asm("taken_as_a_whole: rts");'])
def test_a_gcc_for_windows_hits_the_cache_though_its_pointers_differ(compiled, tmp_path, monkeypatch, more):
    (tmp_path / "small.c").write_text("int g; int f(int x) { return x * 10 + g; }" + more)
    given, asked, cache = compiled(), settings.from_environment({}), Cache(tmp_path)

    def with_pointers(pointer):
        assembly, rtl = (re.sub(rb"(?<=_decl )0x\w+", pointer, x) for x in (given.assembly, given.rtl))
        assert pointer in assembly
        return given._replace(assembly=assembly, rtl=rtl)

    first = unit.answer(with_pointers(b"02b3c4e0"), asked, 0, cache)
    monkeypatch.setattr(request, "improve_assembly", fail)
    monkeypatch.setattr(request, "improve_together", fail)
    assert unit.answer(with_pointers(b"000001F4A2B3C4E0"), asked, 0, cache) == first
    assert first[1] == ""


def test_if_python_fails_the_file_stays_with_a_warning(compiled, run, monkeypatch):
    monkeypatch.setattr(request, "improve_together", fail)
    text, warning, _, made = unit.answer(compiled(), settings.from_environment({}), 5, Cache(None))
    assert (text.decode(), made) == (run("gcc", *SMALL).stdout, 5)
    assert warning == (
        "egraph: warning: small.c stays as GCC wrote it: the optimizer failed (RuntimeError: broken)\n"
    )


@pytest.fixture
def installed(run, tmp_path):
    """Runs a copy of our code in a folder with an odd name, with a temporary folder of its own."""
    copy = tmp_path / "my %g #1 'copy' \"{é};\\"
    for package in ("egraph", "extract", "rewrites", "rtl", "viz"):
        shutil.copytree(ROOT / package, copy / package)
    (tmp_path / "data.c").write_text("int x = 1;\n")
    with tempfile.TemporaryDirectory(prefix="a-%b ") as temporary:

        def installed(*arguments, linger=60):
            return run("cc", *arguments, PYTHONPATH=copy, TMPDIR=temporary, EGRAPH_LINGER=linger)

        installed.code = copy / "egraph" / "cc"
        yield installed
        installed("-O2", "-c", "data.c", linger=0)
        assert [*Path(temporary).glob("*/*")] == []


def test_a_worker_serves_until_our_code_changes(installed):
    def said():
        return installed("-O2", "-c", "data.c").stderr

    with open(installed.code / "worker.py", "a") as file:
        file.write("real = answer\ndef answer(*x): return real(*x)[0], str(os.getpid()), '', 0\n")
    first = said()
    assert first.isdigit() and said() == first
    with open(installed.code / "flags.py", "a") as file:
        file.write("\n")
    second = said()
    assert second != first and said() == second


def test_if_the_worker_dies_the_file_stays_with_a_warning(installed, run):
    with open(installed.code / "worker.py", "a") as file:
        file.write("def answer(*_): os._exit(9)\n")
    done = installed(*SMALL, "-g", "-Werror")
    assert done.stderr == "egraph: warning: small.c stays as GCC wrote it: the optimizer stopped\n"
    assert done.stdout == run("gcc", *SMALL, "-g").stdout


def test_a_usual_run_starts_python_once_and_imports_nothing_slow(run, tmp_path):
    wrapper = tmp_path / "no-python-gcc"
    wrapper.write_text('#!/bin/sh\n_EGRAPH_PYTHON=/nowhere exec m68k-linux-gnu-gcc "$@"\n')
    wrapper.chmod(0o755)
    with tempfile.TemporaryDirectory() as temporary:  # So that no other test takes the worker.
        command = (sys.executable, "-S", "-X", "importtime", "-m", "egraph", "cc", wrapper, "-O2", "-c")
        run(*command, "small.c", TMPDIR=temporary, EGRAPH_LINGER=60)
        done = run(*command, "small.c", TMPDIR=temporary, EGRAPH_LINGER=0, PYTHONWARNINGS="")
    imported = done.stderr.split()
    assert "egraph.cc.relay" in imported
    assert {"re", "typing", "pathlib", "subprocess", "enum"}.isdisjoint(imported)


def test_a_signal_reaches_gcc_and_leaves_no_file(run, tmp_path):
    wrapper = tmp_path / "slow-gcc"
    wrapper.write_text('#!/bin/sh\n[ $1 = -dumpspecs ] && exec m68k-linux-gnu-gcc $1\necho "$1"\nexec cat\n')
    wrapper.chmod(0o755)
    command = ["env", f"EGRAPH_GCC={wrapper}", sys.executable, "-m", "egraph", "cc", "-c", "small.c"]
    with subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as cc:
        specs = Path(cc.stdout.readline().strip().removeprefix("-specs="))
        assert specs.exists()
        cc.terminate()
        assert cc.wait() == -15
    assert not specs.parent.exists()


def test_no_address_goes_where_another_user_could_replace_its_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    assert Path(folders.temporary_folder()).parent == tmp_path
    tmp_path.chmod(0o777)
    assert Path(folders.temporary_folder()).parent != tmp_path
