"""Each integer insn that GCC leaves after reload gets the instruction that GCC prints for it."""

import re

import pytest

import egraph
from egraph.search.options import Options
from judges.optimizer import trial
from judges.optimizer.hardware import try_on_hardware
from judges.toolchain import assembler, gcc
from rtl.source import Source
from rtl.text.files import read

CASES = " ".join(f"case {n}: return g({n * n}) + {n};" for n in range(8))
SWITCH = f"int g(int); int f(int n) {{ switch (n) {{ {CASES} }} return 0; }}"


@pytest.mark.parametrize(
    ("cpu", "c", "wanted"),
    [
        (
            "68020",
            "void g(int *); int f(void) { int a[5]; g(a); return a[1]; }",
            "link.w %a6,#-20;.*unlk %a6",
        ),
        ("68020", "void g(char *); int f(void) { char a[70000]; g(a); return a[1]; }", "link.l %a6,#-70000"),
        ("68000", SWITCH, r"jmp 2\(%pc,%d0.w\)"),
        ("68000", "void f(void) { __builtin_trap(); }", "trap #7"),
        ("68000", "char *f(char *p) { while (*p++); return p; }", r"tst.b \(%a\d\)\+;bne"),
        ("68000", "int g(void); void f(int *p) { p[0] = g(); p[1] = g(); }", r"move.l \(%sp\)\+,%a\d;rts"),
        ("68000", "int f(int **p) { int n = 0; for (; p; p = (int **) *p) n++; return n; }", "cmp.w #0,%a0"),
        ("68020", "unsigned f(unsigned n) { return n / 10; }", r"mulu.l (#-858993459|%d\d),%d\d:%d\d"),
        ("68020", "int f(int n) { return n / 3; }", r"muls.l (#1431655766|%d\d),%d\d:%d\d"),
        (
            "68000",
            "void f(volatile char *p, int n) { do *p = 1; while (n--); }",
            "dbra .*;clr.w .*;subq.l #1",
        ),
    ],
)
def test_a_final_dump_has_its_assembly(cpu, c, wanted):
    (dump,) = gcc.dumps_of_text(
        c,
        ("-O1", f"-m{cpu}", "-fno-omit-frame-pointer" if "link" in wanted else "-fomit-frame-pointer"),
        ["final"],
    )
    results = egraph.optimize(dump.read_text(), cpu=cpu, asm=True)
    assert [result.asm_error for result in results if not result.asm] == []
    lines = [line for result in results for line in result.asm.lines]
    assert re.search(wanted, ";".join(lines)), lines
    local = [re.sub(r"\.L\d+", ".", line) for line in lines]
    assert sum(assembler.sizes(local, cpu)) == sum(result.after.bytes for result in results)


@pytest.mark.parametrize(
    ("sets", "line"),
    [
        (
            "(set (reg:SI 13) (plus:SI (reg:SI 15) (const_int -4)))"
            "(set (mem:SI (plus:SI (reg:SI 15) (const_int -4))) (reg:SI 13))"
            "(set (reg:SI 15) (plus:SI (reg:SI 15) (const_int -16)))",
            "link.w %a5,#-12",
        ),
        (
            "(set (reg:SI 14) (mem:SI (reg:SI 14))) (set (reg:SI 15) (plus:SI (reg:SI 14) (const_int 4)))",
            "unlk %a6",
        ),
    ],
)
def test_a_frame_is_made_and_left_as_its_rtl_says(sets, line):
    (block,) = read(Source(f"(parallel [{sets}])"))
    (result,) = trial.optimized([block], Options(cpu="68000", asm=True))
    hardware = try_on_hardware([block], [result], "68000")
    assert (result.asm.lines, hardware.faults, hardware.mistimed) == ((line,), [], [])
    assert hardware.fixed_time


def test_a_word_count_in_an_address_register_is_no_dbra():
    branch = "(set (pc) (if_then_else (ne (reg:HI 8) (const_int 0)) (label_ref 7) (pc)))"
    step = "(set (reg:HI 8) (plus:HI (reg:HI 8) (const_int -1)))"
    (result,) = egraph.optimize(f"(parallel [{branch} {step}]) (use (reg:HI 8))", cpu="68000", asm=True)
    assert not result.asm


def test_a_branch_that_steps_its_pointer_leaves_the_old_value_to_a_copy():
    copy = "(set (reg/f:SI 101) (reg/f:SI 100))"
    test = "(ne (mem:QI (post_inc:SI (reg/f:SI 100))) (const_int 0))"
    uses = "(use (reg/f:SI 100)) (use (reg/f:SI 101))"
    text = f"{copy} (set (pc) (if_then_else {test} (label_ref 7) (pc))) {uses}"
    (result,) = egraph.optimize(text, cpu="68000", asm=True)
    assert result.asm.lines == ("move.l %a0,%a1", "tst.b (%a0)+", "bne.w .L7")
    assert result.asm.outputs == {100: "a0", 101: "a1"}
