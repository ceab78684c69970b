"""The emulator's harness gives sizes, values and the manual's cycles."""

import pytest

from judges.emulators import musashi
from judges.toolchain import gcc

# With 3 in d1. The first rows are those that Musashi itself gets wrong.
CYCLES = {
    **dict.fromkeys(["add.l %d1,%d0", "sub.l %a1,%d0", "and.l %d1,%d0", "or.l %d1,%d0"], 8),
    **dict.fromkeys(["add.l %d1,%a0", "sub.l %a1,%a0", "addq.w #1,%a0"], 8),
    **{"and.l #1000,%d0": 16, "adda.w #1000,%a0": 12, "suba.w #1000,%a0": 12},
    **{"muls.w #1,%d0": 46, "muls.w %d1,%d0": 42, "bset #3,%d0": 10, "bchg %d1,%d0": 6},
    **{"muls.w #0,%d0": 42, "muls.w #-1,%d0": 44, "bset #20,%d0": 12, "subq.w #1,%a0": 8},
    **{"cmp.l %d1,%d0": 6, "lsl.l #3,%d0": 14, "move.l g,%d0": 20, "lea 4(%a0,%d1.w),%a0": 12},
}


def test_cycles():
    program = musashi.assemble([[line] for line in CYCLES], "68000")
    assert {line: program.run(index, {"d1": 3}).cycles for index, line in enumerate(CYCLES)} == CYCLES


def test_sizes():
    assert musashi.assemble([[], ["moveq #1,%d0", "move.l 4(%a0,%d0.l*4),%d0"]]).sizes == (0, 6)


def test_libcalls():
    calls = [["move.l %d1,-(%sp)", "move.l %d0,-(%sp)", f"jsr __{name}"] for name in musashi.LIBCALLS]
    program = musashi.assemble(calls, "68000")
    outcomes = [program.run(index, {"d0": -100, "d1": 7}) for index in range(len(calls))]
    wanted = [-700, -14, (2**32 - 100) // 7, -2, (2**32 - 100) % 7]
    assert [outcome.registers["d0"] for outcome in outcomes] == [value % 2**32 for value in wanted]
    assert not any(outcome.stores or outcome.loads for outcome in outcomes)


def test_an_instruction_that_the_cpu_lacks_is_quoted():
    with pytest.raises(gcc.ToolError, match=r"\d+:\textb\.l %d0"):
        musashi.assemble([["nop"], ["extb.l %d0"]], "68000")


def test_a_trap_is_reported_and_the_next_run_is_sound():
    program = musashi.assemble([["divu.w %d1,%d0"]], "68000")
    with pytest.raises(musashi.CpuError):
        program.run(0, {"d1": 0})
    assert program.run(0, {"d0": 7, "d1": 2}).registers["d0"] == 0x10003
