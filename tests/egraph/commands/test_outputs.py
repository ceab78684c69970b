"""`-o` and `--viz` lose nothing: they replace no file that is read, and write to a stream in place."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import egraph
from egraph.cli import main
from egraph.commands.output import check_outputs
from rtl.host.cache import ROOT
from rtl.source import InputError

FILES = {
    "in.svg": "(mult:SI (reg:SI 100) (const_int 5))\n",
    "rules.svg": "(simplify (and @0 @0) @0)\n",
    "top.svg": '(include "middle.svg")\n',
    "middle.svg": '(include "empty.svg")\n',
    "empty.svg": ";; Nothing yet.\n",
    "locked.svg": "precious\n",
}
"""Named so that any of them can be given for a picture."""
SATURATING = ["optimize -o", "optimize --viz", "compare -o", "explain -o", "viz -o"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)
    Path("locked.svg").chmod(0o444)
    yield
    assert {name: Path(name).read_text() for name in FILES} == FILES


def refusal(command):
    done = CliRunner().invoke(main, command.split(), catch_exceptions=False)
    assert (done.exit_code, done.stdout) == (2, "")
    return done.stderr


def shell(command, status=0):
    done = subprocess.run(
        ["sh", "-c", f'egraph() {{ "$0" -m egraph "$@"; }}; {command}', sys.executable],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == status, done.stderr
    return done


@pytest.mark.parametrize("command", [*SATURATING, "canon -o"])
def test_no_command_replaces_its_input_or_a_read_only_file(command):
    assert "would replace the input in.svg" in refusal(f"{command} in.svg in.svg")
    assert "read-only" in refusal(f"{command} locked.svg in.svg")


@pytest.mark.parametrize("command", SATURATING)
@pytest.mark.parametrize("name", ["rules.svg", "top.svg", "middle.svg", "empty.svg"])
def test_rules_and_descriptions_are_inputs(command, name):
    assert "would replace" in refusal(f"{command} {name} in.svg --rules rules.svg --md top.svg")


def test_so_are_our_own():
    with pytest.raises(InputError, match="would replace"):
        check_outputs([str(ROOT / "rewrites/rules/shifts.pd")], [])


@pytest.mark.parametrize(
    "name", ["./in.svg", "soft", "hard", "here/in.svg", "no/../in.svg", "in.svg/", "lost"]
)
def test_another_name_is_the_same_file(name):
    os.symlink("in.svg", "soft")
    os.link("in.svg", "hard")
    os.symlink(".", "here")
    os.symlink("no/../in.svg", "lost")
    assert "cannot write" in refusal(f"canon in.svg -o {name}")


def test_the_two_outputs_need_two_files():
    os.symlink("new.svg", "soft")
    for name in ("new.svg", "./new.svg", "soft"):
        assert "other output" in refusal(f"optimize in.svg --viz new.svg -o {name}")
    assert not os.path.exists("new.svg")


@pytest.mark.parametrize("name", [".", "no/out", "no/"])
def test_a_refusal_comes_before_the_input_is_read(name):
    assert "cannot write" in refusal(f"optimize missing.rtl -o {name}")


@pytest.mark.parametrize(
    "command",
    [
        "canon - -o in.svg < in.svg",
        "canon /dev/stdin -o in.svg < in.svg",
        "canon in.svg -o /dev/stdin < top.svg",
        "optimize in.svg --viz top.svg >> top.svg",
        "viz in.svg --view rules -o top.svg >> top.svg",
    ],
)
def test_a_redirected_stream_is_its_file(command):
    assert "cannot write" in shell(f"egraph {command}", status=2).stderr


@pytest.mark.parametrize(
    "rest", ["/dev/stdout >> log", "/dev/stderr 2>> log", "/dev/fd/5 5>> log", "soft >> log"]
)
def test_a_descriptor_is_written_in_place(rest):
    os.symlink("/dev/stdout", "soft")
    shell(f"echo first > log; egraph canon in.svg -o {rest}")
    assert Path("log").read_text() == "first\n" + FILES["in.svg"]


def test_a_pipe_stays_a_pipe():
    assert shell("mkfifo pipe; cat pipe & egraph canon in.svg -o pipe; wait").stdout == FILES["in.svg"]
    assert Path("pipe").is_fifo()


def test_a_running_program_sees_a_change_in_an_included_file():
    Path("outer.md").write_text('(include "board.md")')
    costs = []
    for cycles in (10, 20):
        Path("board.md").write_text(f'(define_timing "68000" "board" [(row "neg.l" "d" "{cycles}")])')
        costs += [
            each.before.cycles
            for each in egraph.optimize("(neg:SI (reg:SI 100))", cpu="68000", md=["outer.md"])
        ]
    assert costs == [10, 20]
