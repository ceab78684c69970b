"""An extension goes once its users in other blocks can do without. Each change is proved."""

import pytest

from tests.egraph.isolating import code, function, through


def narrowed(*lines, **options):
    return code(through({"narrowing"}, function(*lines, "moveq #0,%d0", "moveq #0,%d1", "rts"), **options))


@pytest.mark.parametrize("cpu", ["68000", "68020"])
def test_a_test_of_a_word_needs_no_extension(cpu):
    lines = (
        "move.w (%a0),%d1",
        "ext.l %d1",
        "tst.b (%a1)",
        "beq.s 1f",
        "tst.l %d1",
        "bmi.s 1f",
        "clr.b (%a1)",
        "1:",
    )
    found = narrowed(*lines, cpu=cpu)
    assert "tst.w d1" in found and "ext.l d1" not in found


def test_an_index_needs_none():
    found = narrowed("move.w (%a0),%d1", "ext.l %d1", "tst.b (%a1)", "beq.s 1f", "clr.b (%a1,%d1.l)", "1:")
    assert "ext.l d1" not in found and any("d1.w" in x for x in found)


def test_a_character_is_compared_as_a_byte():
    lines = "tst.b (%a1)", "beq.s 1f", "cmp.w #200,%d1", "bgt.s 1f", "clr.b (%a1)", "1:"
    found = narrowed("moveq #0,%d1", "move.b (%a0),%d1", *lines)
    assert found[0] == "move.b (a0),d1" and any(x.startswith("cmp.b") for x in found)


def test_nothing_changes_while_one_use_needs_the_long():
    lines = "ext.l %d1", "tst.b (%a1)", "beq.s 1f", "tst.l %d1", "bmi.s 1f", "move.l %d1,(%a1)", "1:"
    assert {"ext.l d1", "tst.l d1"} <= set(narrowed(*lines))


def test_an_unsigned_word_is_no_index():
    lines = "moveq #0,%d1", "move.w (%a0),%d1", "tst.b (%a1)", "beq.s 1f", "clr.b (%a1,%d1.l)", "1:"
    assert narrowed(*lines)[0] == "moveq #0,d1"


def test_a_sum_that_only_feeds_itself_goes():
    found = narrowed("1:", "add.l %d0,%d1", "move.l %d1,%a1", "tst.b (%a0)+", "bne.s 1b", "sub.l %a1,%a1")
    assert not any(x.startswith("add") for x in found)


@pytest.mark.parametrize(("count", "stays"), [("moveq #14,%d1", False), ("move.l (%a1),%d1", True)])
def test_a_word_from_a_shift_by_a_known_count_needs_no_long_shift(count, stays):
    found = narrowed(count, "move.l (%a0),%d0", "asr.l %d1,%d0", "move.w %d0,(%a0)")
    assert ("asr.l d1,d0" in found) == stays
