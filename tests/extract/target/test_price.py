"""Assembler text has the assembler's sizes, and on the 68000 Musashi's cycles."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from extract.target.cost import Cost, Goal
from extract.target.price import is_listed, price_line, price_lines
from extract.target.target import target_for
from judges.toolchain import assembler, gcc
from tests.paths import SAMPLES

AWKWARD = SAMPLES / "awkward.c"
M68000, M68020 = target_for("68000", Goal.SPEED), target_for("68020", Goal.SPEED)

SPELLINGS = """
    addi.l #1,%d0; adda.l #1,%a0; add.w #1,%a0; move.l #0xffffffff,%d0; move.l 0(%a0),%d0; move.l 100,%d0
    move.l 0xffff8000,%d0; move.l sym+4,%d0; move.l (sym,%a0),%d0; move.l sym(%a0,%d0.l),%d0
    move.l sym@GOT(%a5),%d0; move.l sym@GOT.w(%a5),%d0; move.l (%d0),%d0; move.l sym(%d0.l*4),%d0
    movel %a0@+,%a1@-
    move.l ([%a0]),%d0; move.l ([4,%a0],%d0.l*4,sym),%d0; move.l ([sym]),%d0; move.l sym(%pc),%d0
    jmp %pc@(2,%d0:w); jbsr foo; jra foo; jne foo; bsr.l foo@PLTPC; link %a6,#-40000; link.w %fp,#0
    lea (%pc, _GLOBAL_OFFSET_TABLE_@GOTPC), %a5; movel %a0@(4)@(8,%d0:l:4),%d0; movew %a0@(12),%sp@
    cmp.l (%a0)+,(%a1)+; divsl.l %d0,%d1; moveml #0x3c00,%sp@-; bfextu (%a0){#1:#3},%d0; pea 5.w; pea a1x
    fmove.d #0r1.5,%fp0; fmove.s #0x3f800000,%fp0; fmovem #4,-(%sp); fadd.x %fp0,%fp1; fmove.d 8(%sp),%fp1
"""


@pytest.mark.parametrize(
    ("cpu", "flags"),
    [("68000", "-O2"), ("68000", "-O1 -fpic"), ("68020", "-O2"), ("68020", "-Os -fPIC")],
)
def test_gccs_output_has_the_assemblers_sizes(cpu, flags):
    target = target_for(cpu, Goal.SPEED)
    for path in (AWKWARD, gcc.source("zlib") / "inffast.c"):
        lines = gcc.tool("gcc", "-w", "-S", assembler.cpu_option(cpu), *flags.split(), path, "-o", "-")
        lines = lines.splitlines()
        priced = zip(lines, price_lines(lines, target), assembler.sizes(lines, cpu), strict=True)
        # The assembler makes the address of a static function PC-relative.
        assert [line for line, cost, size in priced if cost.bytes != size and "inner" not in line] == []
        assert [line for line in lines if not is_listed(line, target) and not line.startswith("\tf")] == []


def test_every_spelling_has_the_assemblers_size():
    lines = [line.strip() for line in re.split("[;\n]", SPELLINGS.strip())]
    sizes = dict(zip(lines, assembler.sizes(lines, "68020"), strict=True))
    assert {line: price_line(line, M68020).bytes for line in lines} == sizes


@pytest.mark.parametrize(
    "spellings",
    [
        ("move.l 12(%a0,%d0.l*4),%d1", "move.l (12,%a0,%d0.l*4),%d1", "movel %a0@(12,%d0:l:4),%d1"),
        ("move.w 12(%a0),-(%sp)", "MOVE.W (12,A0),-(SP)", "movew a0@(12),sp@-", "x: move 12(a0), -(a7) | y"),
        ("movem.l %d2-%d4/%a2,-(%sp)", "movem.l #14368,-(%sp)", "moveml d2/d3/d4/a2,sp@-"),
        ("moveq #5,%d0", "move.l #5,%d0", "moveq.l #5,d0"),
        ("jne .L5", "bne .L5", "bne.w .L5", "jbne 1f"),
    ],
)
def test_spellings_of_one_instruction_cost_the_same(spellings):
    assert all(is_listed(line, M68020) for line in spellings)
    assert len({price_line(line, M68020) for line in spellings}) == 1


@pytest.mark.parametrize(
    "line", ["", ".L5:", "\t.word .L5-.L4", "#APP", "| nop", '\t.ascii "a;nop"', "x = 4"]
)
def test_what_is_no_instruction_is_free(line):
    assert price_line(line, M68000) == Cost()


def test_a_call_of_a_helper_has_the_helpers_time():
    helper = M68000.cpu.cycles.find("__mulsi3", ()).figure({})
    for line in ("jsr __mulsi3", "jbsr __mulsi3"):
        assert price_line(line, M68000) == price_line("jsr other", M68000).plus(Cost(helper))


def test_a_count_from_moveq_is_known_until_a_label_or_a_write():
    def last(*lines):
        return price_lines(["moveq #20,%d1", *lines, "lsl.l %d1,%d0"], M68000)[-1].cycles

    assert (last(), last(".L1:"), last("addq.l #1,%d1"), last("jsr f")) == (48, 24, 24, 24)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    st.sampled_from(["move.l", "movem.l", "jne", "dbra", "link", "divsl.l", "lsl.l", "fmove.d", "?", ""]),
    st.lists(st.sampled_from([*'()[]{},#@:.-+"/ 9', "%a0", "%d1", "%pc", "0x", ".L1", "é"]), max_size=12),
)
def test_any_text_has_a_price(mnemonic, parts):
    (cost,) = price_lines([f"{mnemonic} {''.join(parts)}"], M68020)
    assert cost.bytes % 2 == 0
