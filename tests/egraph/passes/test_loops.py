"""Counted loops through `egraph cc`, against GCC's own on the exact 68000."""

import re
from pathlib import Path

import pytest

from judges.emulators import board
from judges.toolchain.compilers import GCC, egraph_cc

SOURCE = Path(__file__).parent / "loops.c"
NAMES = re.findall(r"^F\((\w+)", SOURCE.read_text(), re.MULTILINE)
FLAGS = ["-m68000", "-fno-pic", "-fomit-frame-pointer", "-fno-tree-loop-distribute-patterns", "-w"]
DRIVER = """
typedef long f(void *, void *, long);
f NAMES;
static f *const all[] = {NAMES};
static long counts[] = {0, 1, 2, 12, 256, -65533}, a[300], b[400];
unsigned run(const void *input, unsigned size, long *out)
{
    for (unsigned n = 0; n < sizeof all / sizeof *all; n++) {
        for (int i = 0; i < 300; i++)
            a[i] = b[i] = (i + 1 << 24 | i << 8) ^ 0x10305;
        for (int i = 0; i < 6; i++)
            *out++ = all[n](a, b, counts[i]);
        long sum = 0;
        for (int i = 0; i < 300; i++)
            sum += sum + (sum < 0) + a[i];
        *out++ = sum;
    }
    return 0;
}
"""


def outcome(compiler, folder, level):
    done = compiler.compile([*FLAGS, level, "-S", SOURCE, "-o", "code.s"], folder, 600)
    assert (done.process.status, list(done.warnings)) == (0, [])
    (folder / "drive.c").write_text(DRIVER.replace("NAMES", ", ".join(NAMES)))
    GCC.output(["-O2", *FLAGS, "-c", "code.s", "drive.c"], folder)
    image = board.link([folder / "code.o", folder / "drive.o"], "68000", folder, GCC)
    return (folder / "code.s").read_text(), board.run(image, b"")


@pytest.fixture(scope="module")
def ours(tmp_path_factory):
    return {level: outcome(egraph_cc(), tmp_path_factory.mktemp("loops"), level) for level in ("-O2", "-Os")}


@pytest.mark.parametrize("level", ["-O2", "-Os"])
def test_the_results_are_those_of_gcc_in_fewer_cycles(level, ours, tmp_path):
    before, after = outcome(GCC, tmp_path, level)[1], ours[level][1]
    assert len(before.output) > 400
    assert after.output == before.output
    assert after.cycles < before.cycles


@pytest.mark.parametrize(
    ("name", "wanted"),
    {
        "send": r"move.w \(%a.\)\+,\(%a.\)\s+dbf %d.,\S+\s+(?!clr)",
        "fill_bytes": r"dbf %d.,\S+\s+(?!clr)",
        "fill_longs": r"dbf %d.,\S+\s+(?!clr)",
        "add_words": r"add.w %d.,\(%a.\)\+\s+dbf",
        "flip": r"eor.b %d.,\(%a.\)\+\s+dbf",
        "negate": r"neg.w \(%a.\)\+\s+dbf",
        "backwards": r"or.b \S+,-\(%a.\)\s+dbf",
        "ramp": r"addq.w #1,%d.",
        "rows": r"or.w %d.,\(%a.\)\+\s+dbf",
    }.items(),
)
def test_a_loop_counts_and_steps_by_itself(name, wanted, ours):
    assert re.search(wanted, ours["-O2"][0].partition(f"\n{name}:")[2].partition(".size")[0])
