"""Calls of libgcc's helpers, before and after, on the exact 68000 with the real helpers."""

import re
from pathlib import Path

import pytest

from egraph.jobs.assembly import AssemblyRequest, improve_assembly
from egraph.search.options import Options
from extract.target.cost import Goal
from judges.emulators import board
from judges.toolchain import gcc
from judges.toolchain.compilers import GCC
from rtl.asm.lift import Assumptions
from rtl.asm.syntax import read_assembly
from tests.egraph.isolating import code, function, hinted, through

SHAPES = (Path(__file__).parent / "helper_calls.s").read_text()
STAYING = {name: int(count) for name, count in re.findall(r"^(\w+):\t\| (\d)", SHAPES, re.MULTILINE)}
DRIVER = """
typedef long f(long, long, long *);
f NAMES;
static f *const all[] = {NAMES};
static const long values[] = {1, -1, 7, -300, 40000, 65536, 0x12345, -0x7654321, 0x7fffffff, 0xfffefff1};
long sum(long a) { return a + 12345; }
unsigned run(const void *input, unsigned size, long *out)
{
    for (unsigned n = 0; n < sizeof all / sizeof *all; n++)
        for (int i = 0; i < 10; i++)
            for (int j = i & 1; j < 10; j += 2) {
                long p[7] = {2, 3, 4, 5, 6, 7, 8};
                *out++ = all[n](values[i], values[j], p);
                *out++ = p[0] ^ p[1] << 4 ^ p[2] << 8 ^ p[3] << 12 ^ p[4] << 16 ^ p[5] << 20 ^ p[6] << 24;
            }
    return 0;
}
"""


def improved(text, goal="speed", gcc_abi=True):
    request = AssemblyRequest(
        options=Options(cpu="68000", goal=Goal(goal), scope="function"), assumptions=Assumptions(gcc_abi)
    )
    outcome = improve_assembly(read_assembly(text.encode()), request)
    assert not outcome.warnings
    return outcome.text.decode()


def calls(text, name=None):
    body = text.partition(f"\n{name}:")[2].partition(".globl")[0] if name else text
    return len(re.findall(r"\b(?:jsr|bsr\S*)\s|jra __", body))


def compiled(source, folder, *flags):
    (folder / "code.c").write_text(source)
    return GCC.output(["-O2", "-m68000", "-fomit-frame-pointer", *flags, "-S", "code.c", "-o-"], folder)


def driven(text, folder):
    """Runs it with the folder's `driver.s`."""
    (folder / "code.s").write_text(text)
    for name in ("code", "driver"):
        gcc.tool("as", "-m68000", f"{name}.s", "-o", f"{name}.o", cwd=folder)
    return board.run(board.link([folder / "code.o", folder / "driver.o"], "68000", folder))


@pytest.fixture(scope="module")
def shapes():
    return improved(SHAPES)


@pytest.mark.parametrize("name", STAYING)
def test_a_call_of_each_shape_goes(shapes, name):
    assert calls(shapes, name) == STAYING[name] < calls(SHAPES, name)


def test_each_shape_gives_the_same_results_sooner(shapes, tmp_path):
    (tmp_path / "driver.s").write_text(compiled(DRIVER.replace("NAMES", ", ".join(STAYING)), tmp_path))
    old, new = driven(SHAPES, tmp_path), driven(shapes, tmp_path)
    assert new.output == old.output
    assert new.cycles < old.cycles


def test_nothing_says_that_a_helper_is_libgccs_without_hints_or_the_convention():
    assert calls(improved(SHAPES.partition(".globl\tbetween")[0], gcc_abi=False)) == 2


@pytest.mark.parametrize(
    "flags", [[], ["-fleading-underscore"], ["-mshort"], ["-fpic"], ["-mpcrel"]], ids=str
)
def test_gccs_calls_go_by_its_hints(flags, tmp_path):
    source = """
    unsigned long crowded(unsigned long *p, unsigned long x)
    { p[0] = 0; p[1] = x; p[2] = x * 10; p[3] = 0; return x / 10 / p[4]; }"""
    text = compiled(source, tmp_path, "-dP", "-dA", *flags)
    assert (calls(text), calls(improved(text, gcc_abi=False))) == (2, 0)


def test_for_size_a_call_that_stays_does_not_keep_its_neighbour(tmp_path):
    text = compiled("long f(long a, long b, char c) { return (c + 1L) * (c + 5L) / a + b; }", tmp_path)
    new = improved(text, goal="size")
    assert [re.findall(r"jsr\s+(\w+)", x) for x in (text, new)] == [["__mulsi3", "__divsi3"], ["__divsi3"]]


def test_a_byte_that_is_put_into_what_a_helper_has_left_is_kept():
    code = (
        "move.l 4(%sp),-(%sp); pea 10.w; jsr __mulsi3; addq.l #8,%sp; move.b %d0,%d1; tst.l 8(%sp); jeq .L1; "
        "moveq #63,%d0; and.l %d1,%d0; rts; .L1: moveq #0,%d0; rts"
    )
    assert calls(improved("\t.globl f\nf:\n\t" + code.replace("; ", "\n\t") + "\n")) == 0


def test_a_product_goes_in_line_where_every_data_register_is_in_use():
    pushes = "move.l %a1,-(%sp)", "sub.l %a5,%a6", "move.l %a6,-(%sp)", "move.l %d1,(%a4)", "move.l %a0,(%a3)"
    lines = *pushes, "jsr __mulsi3", "addq.l #8,%sp", "move.l %d0,%a6", "movem.l %d2-%d7/%a2-%a6,(%a4)"
    text = function(
        "movem.l %d2-%d7/%a2-%a6,-(%sp)", *lines, "moveq #0,%d0", "movem.l (%sp)+,%d2-%d7/%a2-%a6", "rts"
    )
    assert "jsr __mulsi3" not in code(through(["helpers"], text, verify=False))


def test_products_of_one_long_share_its_test(tmp_path):
    source = """void f(long *p, long *q, short a, short b) {
        for (long x; (x = *q++);) { *p++ += x * a; *p++ += x * b; } }"""
    found = code(through(["helpers", "regions"], *hinted(source, tmp_path)))
    assert [x.split()[0] for x in found if x.startswith(("jsr", "beq"))] == ["beq.s"]


def test_a_loop_that_never_ends_may_save_a_register(tmp_path):
    source = "extern short k; extern long x; void wait(void); void f(void) { for (;;) x *= k, wait(); }"
    text = compiled(source, tmp_path, "-dP", "-dA")
    assert calls(improved(text)) == calls(text) // 2
