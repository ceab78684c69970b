"""Prologues and epilogues that are written anew."""

import re

import pytest

from tests.egraph.isolating import code, function, hinted, through

LOCAL = "void g(char *, int); int f(int a, int b) { char t[32]; if (a < 0) return b; g(t, a); return t[b]; }"


def test_locals_that_nothing_uses_go():
    lines = ("lea -12(%sp),%sp", "move.l %d2,-(%sp)", "move.l 20(%sp),%d2", "jsr g", "move.l %d2,%d0")
    text = function(*lines, "move.l (%sp)+,%d2", "lea 12(%sp),%sp", "rts")
    assert code(through(["prologue"], text)) == [
        *("move.l d2,-(sp)", "move.l 8(sp),d2", "jsr g", "move.l d2,d0", "move.l (sp)+,d2", "rts")
    ]


def test_the_epilogue_takes_in_the_last_pop():
    lines = ("subq.l #4,%sp", "move.l %d2,-(%sp)", "moveq #1,%d2", "pea 4(%sp)", "jsr g", "move.l %d2,%d0")
    text = function(*lines, "addq.l #4,%sp", "move.l (%sp)+,%d2", "addq.l #4,%sp", "rts")
    assert code(through(["prologue"], text))[-3:] == ["move.l 4(sp),d2", "lea 12(sp),sp", "rts"]


def test_a_link_goes_unless_a_flag_asks_for_it(tmp_path):
    text, dump = hinted(LOCAL, tmp_path, "-fomit-frame-pointer", "-g")
    assert "link" in text
    assert not [x for x in code(through(["prologue"], text, dump)) if "fp" in x or "a6" in x]
    assert code(through(["prologue"], text, dump, fixed=frozenset({14})))[0].startswith("link")


@pytest.mark.parametrize("use", ["__builtin_frame_address(0)", "__builtin_return_address(1)"])
def test_a_link_that_the_code_looks_at_stays(tmp_path, use):
    text, dump = hinted(LOCAL.replace("g(t, a)", f"g(t, (int) {use})"), tmp_path, "-fomit-frame-pointer")
    assert code(through(["prologue"], text, dump))[0].startswith("link")


def test_the_padding_of_an_argument_is_no_unused_local():
    text = function("subq.l #2,%sp", "move.w x,-(%sp)", "jsr g", "addq.l #4,%sp", "rts")
    assert code(through(["prologue"], text))[0] == "subq.l #2,sp"


def test_a_function_that_saves_every_register_may_save_fewer():
    names = [f"d{n}" for n in range(2, 8)] + [f"a{n}" for n in range(2, 7)]
    clears = [f"move.l x,%{name}" for name in names]
    hint = "\n|(insn 1 0 2 (set (reg:SI 0) (const_int 0)))\n\tmoveq #0,%d0"
    text = function(
        "movem.l %d2-%d7/%a2-%a6,-(%sp)" + hint, *clears, "jsr g", "movem.l (%sp)+,%d2-%d7/%a2-%a6", "rts"
    )
    assert not [x for x in code(through(["motion"], text)) if x.startswith("movem")]


def test_a_probe_of_the_stack_stays_where_it_is(tmp_path):
    source = "int g(int, int); int f(int a, int b) { if (!a) return b; return g(g(a, 1) + a, g(b, 2)) + b; }"
    text, dump = hinted(source, tmp_path, "-fstack-check", "-mcpu=68020")
    [probe] = re.findall(r"clr.l (-\d+)\(%sp\)", text)
    assert f"clr.l {probe}(sp)" in code(through(["registers", "wrap", "prologue", "pops"], text, dump))
