"""Regions with spills, and with few free registers. Changes are proved, but for the random ones."""

import random

import pytest

from tests.egraph.isolating import code, function, through


def searched(*lines, saved="%d2-%d7", verify=True):
    """The registers above d4 are free, if they are saved."""
    body = f"movem.l {saved},-(%sp)", *lines, "movem.l %d2-%d4,(%a1)", f"movem.l (%sp)+,{saved}"
    return code(through({"regions"}, function(*body, "rts"), verify=verify))


def test_a_value_that_is_stored_and_reloaded_does_not_stop_the_search():
    dear = "rol.l #7,%d0", "eor.l %d1,%d0", "move.l %d0,(%a0)"
    found = searched(*dear, "moveq #0,%d0", "mulu.w #4,%d1", "add.l (%a0),%d1")
    assert not any("mulu" in x for x in found)


def test_bytes_that_are_swapped_in_memory_are_swapped_in_a_register():
    half = "move.l %d0,(%a0)", "ror.w #8,%d0", "move.w %d0,2(%a0)", "move.l (%a0),%d0"
    assert sum("(a0)" in x for x in searched(*half, "swap %d0", *half)) == 1


def test_a_store_stays_if_a_pointer_may_read_it_before_the_next():
    lines = "move.l %d0,(%a0)", "move.l (%a1),%d2", "move.l %d1,(%a0)", "mulu.w #4,%d0"
    assert sum(x.endswith(",(a0)") for x in searched(*lines)) == 2


def test_a_sum_is_gathered_in_the_register_that_dies():
    lines = (
        "move.l %d2,%d0",
        "add.l %d3,%d0",
        "add.l %d1,%d0",
        "add.l %d4,%d0",
        "move.l %d0,%d1",
        "moveq #0,%d0",
    )
    assert not any(x.startswith("move.l") for x in searched(*lines))


def test_a_register_that_is_clear_is_not_cleared_again():
    loads = "moveq #0,%d1", "move.b (%a0),%d1", "add.l %d1,%d0", "move.b 5(%a0),%d1", "eor.l %d1,%d0"
    found = searched(*loads, "mulu.w #4,%d2")
    assert found.count("moveq #0,d1") == 1 and not any("mulu" in x for x in found)


def test_loads_that_are_extended_take_turns_in_one_clear_register():
    steps = [("moveq #0,%d1", f"move.b {n}(%a0),%d1", "rol.l #1,%d0", "add.l %d1,%d0") for n in (0, 9, 20)]
    found = searched(*(x for step in steps for x in step), "move.l %d2,%d1")
    assert sum(x.startswith("moveq #0") for x in found) == 1


def test_factors_that_three_rows_share_stay_in_registers():
    """With five registers, no product may be made before its row."""
    lines = [f"move.w {2 * n}(%a0),%d{n}" for n in range(3)]
    for row, factors in enumerate([("a1", "d5", "a2"), ("a3", "d6", "a4"), ("d7", "a5", "a6")]):
        for n, factor in enumerate(factors):
            lines += [f"move.w %{factor},%d{3 + bool(n)}", f"muls.w %d{n},%d{3 + bool(n)}"]
            lines += ["add.l %d4,%d3"] * bool(n)
        lines += ["moveq #14,%d4", "asr.l %d4,%d3", f"move.w %d3,{8 + 2 * row}(%a0)"]
    ends = "movem.l %d5-%d7/%a0-%a6,kept", "moveq #0,%d0", "moveq #0,%d1", "movem.l (%sp)+,%d2-%d4", "rts"
    text = function("movem.l %d2-%d4,-(%sp)", *lines, *ends)
    assert not any(x.startswith("asr") for x in code(through({"regions"}, text, verify=False)))


@pytest.mark.parametrize("seed", range(12))
def test_random_accesses_that_overlap_keep_their_meaning(seed):
    """The checks run old against new. A proof over so many overlaps can pass Z3's limit."""
    choose, lines = random.Random(seed).choice, []
    for _ in range(9):
        size, offset = choose([("l", 0), ("l", 0), ("l", 2), ("w", 0), ("w", 2), ("b", 1), ("b", 3)])
        place, register = f"{offset}(%{choose(['a0'] * 5 + ['a1'])})", f"%d{choose(range(3))}"
        lines.append(choose([f"move.{size} {register},{place}"] * 2 + [f"add.{size} {place},{register}"]))
    assert not any("mulu" in x for x in searched(*lines, "mulu.w #4,%d3", verify=False))


def test_a_constant_is_made_again_if_no_register_can_hold_it():
    """Only d0 is free, and the constant must give way to a term of d3."""
    mask, term = ("moveq #85,%d0", "and.l %d0,%d1"), ("move.l %d1,%d0", "rol.l #3,%d0", "eor.l %d0,%d3")
    found = searched(
        *mask,
        *term,
        "moveq #85,%d0",
        "and.l %d0,%d3",
        "ror.l #8,%d2",
        "ror.l #8,%d2",
        "moveq #0,%d0",
        saved="%d2-%d4",
    )
    assert "swap d2" in found
