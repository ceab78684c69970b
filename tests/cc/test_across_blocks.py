"""The stage that moves values between blocks, inside GCC and on Musashi."""

from pathlib import Path

import pytest

from judges import board
from judges.compilers import GCC, egraph_cc

LOOPS = Path(__file__).with_name("loops.c")


def built(compiler, flags, folder):
    folder.mkdir()
    arguments = ["-O2", "-m68000", "-fno-pic", "-w", *flags.split(), "-c", LOOPS, "-o", "loops.o"]
    done = compiler.compile(arguments, folder, 600)
    assert (done.process.status, done.process.errors) == (0, "")
    return board.run(board.link([folder / "loops.o"], "68000", folder)), done.changes


@pytest.mark.parametrize("flags", ["-fomit-frame-pointer", "-g -mshort -fno-ivopts -fno-omit-frame-pointer"])
def test_loops_get_faster_and_stay_right(flags, tmp_path):
    theirs, _ = built(GCC, flags, tmp_path / "gcc")
    ours, rows = built(egraph_cc(), flags, tmp_path / "ours")
    assert ours.output == theirs.output
    assert ours.cycles < theirs.cycles
    moved = [row for row in rows if row["stage"] == "reloaded"]
    assert any(line.startswith("dbra") for row in moved for line in row["after"])
    assert {row["function"] for row in moved}.isdisjoint({"threaded", "returns_twice"})
