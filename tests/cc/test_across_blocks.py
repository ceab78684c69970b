"""The stage that moves values between blocks, inside GCC and on Musashi."""

from pathlib import Path

import pytest

from judges import board
from judges.compilers import GCC, egraph_cc

LOOPS = Path(__file__).with_name("loops.c")


def built(compiler, cpu, flags, folder):
    folder.mkdir()
    done = compiler.compile([f"-m{cpu}", "-w", *flags.split(), "-c", LOOPS, "-o", "loops.o"], folder, 600)
    assert (done.process.status, done.process.errors) == (0, "")
    return board.run(board.link([folder / "loops.o"], cpu, folder)), done.changes


@pytest.mark.parametrize(
    ("cpu", "flags"),
    [
        ("68000", "-O2 -fno-pic -fomit-frame-pointer"),
        ("68020", "-O2 -g -fno-pic -mshort -fno-ivopts -fno-omit-frame-pointer"),
    ],
)
def test_loops_get_faster_and_stay_right(cpu, flags, tmp_path):
    theirs, _ = built(GCC, cpu, flags, tmp_path / "gcc")
    ours, rows = built(egraph_cc(), cpu, flags, tmp_path / "ours")
    assert ours.output == theirs.output
    assert ours.cycles < theirs.cycles
    moved = [row for row in rows if row["stage"] == "reloaded"]
    assert any(line.startswith("dbra") for row in moved for line in row["after"])
    assert {row["function"] for row in moved}.isdisjoint({"threaded", "returns_twice"})
