"""Cheaper forms of single instructions. `through` proves each change, with all flags live."""

import pytest

from tests.egraph.isolating import code, through


def shortened(*lines, cpu="68000", passes=("short forms",)):
    text = "\txdef f\nf:\n" + "".join(f"\t{x}\n" for x in (*lines, "rts"))
    return code(through(passes, text, cpu=cpu, plain=False, abi=False))[:-1]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("move.l #0,d0", "moveq #0,d0"),
        ("move.l #$ffffff80,d0", "moveq #-128,d0"),
        ("clr.l d3", "moveq #0,d3"),
        ("move.w #0,d0", "clr.w d0"),
        ("add.l #4,d1", "addq.l #4,d1"),
        ("sub.b #8,0(a0)", "subq.b #8,(a0)"),
        ("cmp.w #0,d2", "tst.w d2"),
        ("cmp.l #0,-(a2)", "tst.l -(a2)"),
        ("eor.l #$ffffffff,(a0)+", "not.l (a0)+"),
        ("asl.w #1,d0", "add.w d0,d0"),
        ("add.l #4,a1", "addq.l #4,a1"),
        ("add.w #$fffe,a1", "subq.l #2,a1"),
        ("sub.l #32768,a1", "lea -32768(a1),a1"),
        ("move.l #-2,a1", "move.w #-2,a1"),
        ("move.l #0,a1", "sub.l a1,a1"),
        ("cmp.l #0,a1", "cmp.w #0,a1"),
        ("move.l 4,a6", "move.l 4.w,a6"),
        ("move.w #0,$ffff8240", "move.w #0,-32192.w"),
    ],
)
def test_a_cheaper_form_is_taken(old, new):
    assert shortened(old) == [new]


@pytest.mark.parametrize(
    "line",
    [
        "move.l #128,d0",
        "add.l #-1,d0",
        "lsl.w #1,d0",
        "add.l #32768,a1",
        "move.l #$8000,a1",
        "move.w d0,$8000",
        "move.w d0,$ffff8240.w",
        "movep.w d0,0(a0)",
    ],
)
def test_a_form_that_differs_is_not(line):
    assert shortened(line) == [line]


def test_clr_reads_a_device_on_the_68000_alone():
    assert shortened("move.w #0,(a0)") == ["move.w #0,(a0)"]
    assert shortened("move.w #0,(a0)", cpu="68020") == ["clr.w (a0)"]


def test_a_test_of_an_address_takes_all_of_it():
    assert shortened("cmp.w #0,a0", cpu="68020") == ["tst.l a0"]


def test_new_code_keeps_a_short_address():
    lines = ("move.w d1,d0", "move.w d0,$ffff8240.w", "moveq #0,d0", "add.w d2,d2")
    assert "move.w d1,-32192.w" in shortened(*lines, passes=("regions",))
