"""The stage that moves values between blocks, inside GCC and on Musashi."""

from dataclasses import replace
from pathlib import Path

import pytest

from egraph.cc.instructions import instructions_of
from extract.cost import Goal
from extract.motion.prices import alone, cover_of
from extract.target import target_for
from judges import board
from judges.compilers import GCC, egraph_cc
from rtl.files import read
from rtl.source import Source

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


@pytest.mark.parametrize(
    "text",
    [
        "(set (reg:SI 0) (xor:SI (zero_extend:SI (reg:HI 1)) (reg:SI 0)))",
        "(set (strict_low_part (reg:QI 0)) (reg:QI 1))",
    ],
)
def test_an_asm_after_reload_shows_the_next_stage_that_it_reads_its_result(text):
    [block] = read(Source(text))
    piece = replace(alone(block.insns[0], reloaded=True), inline_asm=True)
    piece = replace(piece, insns=(replace(piece.insns[0], location="0"),))
    [instruction] = instructions_of(cover_of(piece, target_for("68000", Goal.SPEED, ())))
    assert {operand.rtx.number for operand in instruction.asm.inputs} == {0, 1}
