import pytest

from rtl.asm.lift import Assumptions, lift
from rtl.asm.syntax import read_assembly


def callees(text, name="f", gcc_abi=True):
    if "%a6" not in text and "rts" in text:
        text = "movem.l %d2-%d3/%a2,-(%sp); " + text.replace("rts", "movem.l (%sp)+,%d2-%d3/%a2; rts")
    listing = read_assembly(f"\t.globl {name}\n{name}:\t{text}\n".encode())
    [function] = lift(listing, "68000", Assumptions(gcc_abi))
    return [insn.callee for insn in function.insns() if insn.is_call or insn.callee]


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("jsr __mulsi3; jsr ___divsi3; jsr __modsi3@PLTPC; jsr __moddi3; rts", "mul div mod -"),
        ("lea __mulsi3,%a2; 1: jsr (%a2); dbra %d2,1b; rts", "mul"),
        ("move.l #__udivsi3,%d2; jsr g; move.l %d2,%a0; jsr (%a0); jsr (%a0); rts", "- udiv -"),
        ("move.l __mulsi3@GOT(%a5),%a2; jsr (%a2); rts", "mul"),
        ("move.l __mulsi3,%a2; jsr (%a2); rts", "-"),
        ("lea __mulsi3,%a2; 1: jsr (%a2); lea g,%a2; dbra %d2,1b; rts", "-"),
        ("lea __mulsi3,%a2; beq 1f; lea __divsi3,%a2; 1: jsr (%a2); rts", "-"),
        ("move.l #__mulsi3,%d2; move.w %d3,%d2; move.l %d2,%a0; jsr (%a0); rts", "-"),
        ("lea __mulsi3,%a2; tst.w (%a2)+; jsr (%a2); rts", "-"),
        (
            "link %a6,#-4; move.l #__mulsi3,-4(%a6); jsr g; move.l -4(%a6),%a0; jsr (%a0); unlk %a6; rts",
            "- mul",
        ),
        (
            "link %a6,#-4; move.l #__mulsi3,-4(%a6); clr.b -1(%a6); move.l (%sp),%a0; jsr (%a0); unlk %a6",
            "-",
        ),
        ("pea __mulsi3; jsr g; move.l (%sp)+,%a0; jsr (%a0); rts", "- -"),
        ("jra __umodsi3", "umod"),
    ],
)
def test_a_callee_is_known_only_if_every_way_gives_it(text, found):
    assert callees(text) == ["" if name == "-" else f"__{name}si3" for name in found.split()]


def test_nothing_is_assumed_without_the_convention():
    assert callees("jsr __mulsi3; jra __divsi3", gcc_abi=False) == [""]


def test_a_helper_that_calls_itself_is_not_libgccs():
    assert callees("jsr __divsi3; jsr __udivsi3; rts", "__divsi3") == ["", "__udivsi3"]
