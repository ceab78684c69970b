"""Interrupts that overwrite all below sp change no result."""

import pytest

from judges.emulators import board
from judges.programs import interrupts
from judges.toolchain.compilers import GCC, egraph_cc


def test_a_sample_keeps_its_result(tmp_path):
    result = interrupts.judge(interrupts.program(0, 3), ["-O2"], "68000", egraph_cc(), tmp_path)
    assert not result.faults
    assert "frame" in result.stages


@pytest.mark.parametrize("cpu", board.CPUS)
def test_the_judge_sees_a_value_below_sp(tmp_path, cpu):
    lines = [
        "run: moveq #40,%d1",
        "1: move.l %d1,-4(%sp)",
        "move.l -4(%sp),%d0",
        "add.l %d0,%a0",
        "dbra %d1,1b",
    ]
    (tmp_path / "a.s").write_text("\n".join([".globl run", *lines, "move.l %a0,%d0", "rts", ""]))
    GCC.output([f"-m{cpu}", "-c", "a.s"], tmp_path)
    image = board.link([tmp_path / "a.o"], cpu, tmp_path)
    assert board.run(image).value == sum(range(41))
    assert len([*interrupts.differences(image, image)]) == 2
