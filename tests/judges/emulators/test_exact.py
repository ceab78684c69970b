"""The exact 68000 shows what Musashi hides, and otherwise agrees with it."""

import re
from itertools import count

import pytest

from judges.emulators import exact, musashi
from judges.toolchain import assembler
from rtl.semantics.state import State

PORT = 0x2000


def run(lines, registers=None, **options):
    return exact.run(musashi.assemble([lines], "68000"), 0, {"a0": PORT, **(registers or {})}, **options)


def accesses(line):
    return [(cycle.kind, cycle.address - PORT, cycle.size) for cycle in run([line]).accesses]


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("clr.w (%a0)", [("read", 0, 2), ("write", 0, 2)]),
        ("st (%a0)", [("read", 0, 1), ("write", 0, 1)]),
        ("move.l %d0,(%a0)", [("write", 0, 2), ("write", 2, 2)]),
        ("move.l %d0,-(%a0)", [("write", -2, 2), ("write", -4, 2)]),
        ("movem.w (%a0),%d0-%d1", [("read", 0, 2), ("read", 2, 2), ("read", 4, 2)]),
        ("lea 4(%a0),%a1", []),
    ],
)
def test_accesses_come_in_the_order_of_the_bus(line, expected):
    assert accesses(line) == expected


def test_fetches_and_idle_clocks_have_their_places():
    outcome = run(["add.w -(%a0),%d0", "clr.w (%a0)"])
    clocks = [(cycle.kind, cycle.clock) for cycle in outcome.bus]
    assert clocks == [("read", 2), ("fetch", 6), ("read", 10), ("fetch", 14), ("write", 18)]
    assert outcome.cycles == 22


@pytest.mark.parametrize(
    ("line", "reads"),
    [("move.b near(%pc),%d0", 1), ("move.l near(%pc),%d0", 2), ("movem.w near(%pc),%d0-%d1", 3)],
)
def test_a_pc_relative_operand_is_a_read_and_no_fetch(line, reads):
    outcome = run([line, "bra.w 1f", "1:"])
    assert [cycle.kind for cycle in outcome.accesses] == ["read"] * reads


@pytest.mark.parametrize(
    "line", ["move.w 1(%a0),%d0", "move.l %d0,1(%a0)", "movem.l 1(%a0),%d0-%d1", "jmp 1(%a0)"]
)
def test_a_word_at_an_odd_address_traps(line):
    outcome = run([line])
    assert (outcome.trap.vector, outcome.trap.address) == (exact.ADDRESS_ERROR, PORT + 1)
    assert not outcome.accesses


def test_a_byte_at_an_odd_address_does_not():
    outcome = run(["move.b #7,1(%a0)"])
    assert (outcome.trap, outcome.stores) == (None, {PORT + 1: 7})


@pytest.mark.parametrize(
    ("line", "vector"), [("divu.w %d1,%d0", exact.ZERO_DIVIDE), ("illegal", exact.ILLEGAL), ("trap #3", 35)]
)
def test_a_trap_ends_the_run_before_anything_is_stacked(line, vector):
    outcome = run([line, "moveq #1,%d1"], {"d1": 0})
    assert (outcome.trap.vector, outcome.stores, outcome.registers["d1"]) == (vector, {}, 0)


def test_a_division_takes_the_time_of_its_operands():
    overflow, small = (run(["divu.w %d1,%d0"], {"d0": d0, "d1": 3}).cycles for d0 in (1 << 31, 10))
    assert overflow == 10
    assert 76 <= small <= 136


def test_flags_go_in_and_come_out():
    outcome = run(["addx.b %d1,%d0"], {"d0": 0x7F, "d1": 0}, flags=0b10100)
    assert (outcome.registers["d0"], outcome.flags) == (0x80, 0b01010)


def test_a_device_may_give_a_new_value_at_each_read():
    values = count(1)
    outcome = run(
        ["move.w (%a0),%d0", "move.w (%a0),%d1", "move.w #9,2(%a0)", "move.w 2(%a0),%d2"],
        {"d0": 0, "d1": 0, "d2": 0},
        device=lambda address, size: next(values) if address == PORT else None,
    )
    assert [outcome.registers[name] for name in ("d0", "d1", "d2")] == [1, 2, 9]


def test_a_return_leaves_the_code():
    assert run(["pea 0x1234", "rts", "illegal"]).pc == 0x1234


def test_an_endless_loop_is_an_error_unless_steps_are_given():
    lines = ["1: addq.l #1,%d0", "bra.s 1b"]
    assert run(lines, {"d0": 0}, steps=5).registers["d0"] == 3
    with pytest.raises(musashi.CpuError, match="does not end"):
        run(lines)


def test_musashi_agrees_on_results_and_cycles():
    """Musashi's counts are corrected by the manual, so these are two judges of separate descent."""
    unlike = ("j", "rt", "trap", "illegal", "chk", "div", "abcd", "sbcd", "nbcd", "unlk")
    lines = assembler.accepted([*assembler.instructions()], "68000")
    # The assembler lets a byte be taken from an address register, which no CPU does.
    lines = [line for line in lines if not line.startswith(unlike) and not re.match(r"subq?\.b #3,%a", line)]
    program = musashi.assemble([[line] for line in lines], "68000")
    even = {"a0": 0x4000, "a1": 0x5000, "a2": 0x6000, "d2": 0x20}
    assert len(lines) > 1500
    for index, line in enumerate(lines):
        ours, theirs = exact.run(program, index, even, State(index)), program.run(index, even, State(index))
        stores = {at: byte for at, byte in ours.stores.items() if at < 0x900000 or at > musashi.STACK_TOP}
        assert (ours.registers, stores, ours.cycles) == (theirs.registers, theirs.stores, theirs.cycles), line
