"""The bare board runs programs correctly, and counts what they do."""

import dataclasses
import hashlib

import pytest

from bench.cc import hotspots, suite
from judges.emulators import board
from judges.toolchain import gcc
from judges.toolchain.compilers import GCC


def image_of(lines, folder, cpu="68000"):
    (folder / "run.s").write_text("\n".join([".globl run", "run:", *lines, ""]))
    gcc.tool("as", "-m68000", "run.s", "-o", "run.o", cwd=folder)
    return board.link([folder / "run.o"], cpu, folder)


def test_cycles_are_the_manuals(tmp_path):
    loop = board.run(image_of(["moveq #9,%d1", "1: moveq #7,%d0", "dbra %d1,1b", "rts"], tmp_path))
    assert (loop.value, loop.cycles) == (7, 4 + 10 * 4 + 9 * 10 + 14 + 16)


@pytest.mark.parametrize("cpu", board.CPUS)
@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["moveq #0,%d0", "divu.w %d0,%d1", "rts"], r"an exception .*\(run\+"),
        (["jsr abort"], r"an exception .*\(abort\+"),
        (["move.l 0xa00000,%d0", "rts"], "outside the memory"),
        (["jsr fopen", "rts"], "outside the memory"),
    ],
)
def test_a_crash_is_an_error(lines, message, cpu, tmp_path):
    with pytest.raises(board.RunError, match=message):
        board.run(image_of(lines, tmp_path, cpu))


@pytest.mark.parametrize("access", ["move.w 0x2001,%d0", "move.l %d0,0x2001"])
def test_a_word_at_an_odd_address_fails_the_68000_alone(access, tmp_path):
    board.run(image_of(["nop", access, "rts"], tmp_path, "68020"))
    with pytest.raises(board.RunError, match=r"\(run\+0x2\): a word at the odd address 0x2001"):
        board.run(image_of(["nop", access, "rts"], tmp_path))


def test_a_program_may_name_what_it_never_uses(tmp_path):
    assert board.run(image_of(["moveq #5,%d0", "rts", "jsr fopen"], tmp_path)).value == 5


def test_a_profile_has_all_the_cycles_and_charges_helpers_to_the_call(tmp_path):
    image = image_of(["pea 0", "move.l 0x2000,-(%sp)", "jsr __mulsi3", "addq.l #8,%sp", "rts"], tmp_path)
    assert sum(board.trace(image).cycles.values()) == board.run(image).cycles
    lines = hotspots.describe(image, b"", 1)
    assert [int(line.split()[0]) > 200 for line in lines if "jsr" in line] == [True]


def test_the_c_library_agrees_with_python(tmp_path):
    (tmp_path / "run.c").write_text(
        """#include <stdio.h>
        #include <stdlib.h>
        #include <string.h>
        static int order(const void *a, const void *b) { return *(int *)a - *(int *)b; }
        unsigned run(char *text, unsigned size, char *out) {
            int numbers[99], count = 0;
            for (text = strdup(text); (text = strpbrk(text, "0123456789")); count++)
                numbers[count] = strtol(text, &text, 10) - 500;
            qsort(numbers, count, sizeof *numbers, order);
            for (int i = 0; i < count; i++) out += sprintf(out, "%d%s", numbers[i], ", ");
            return count;
        }"""
    )
    gcc.tool("gcc", "-m68000", "-c", "run.c", cwd=tmp_path)
    numbers = [n * 617 % 1000 for n in range(50)]
    outcome = board.run(board.link([tmp_path / "run.o"], "68000", tmp_path), str(numbers).encode())
    assert outcome.output.decode() == "".join(f"{n - 500}, " for n in sorted(numbers))


def test_the_two_emulators_agree_on_a_program(tmp_path):
    [program] = [program for program in suite.programs() if program.name == "md5"]
    image = suite.build(program, GCC, "68000", "Os", tmp_path).image
    exact, musashi = (board.run(dataclasses.replace(image, cpu=cpu), b"abc" * 99) for cpu in board.CPUS)
    assert exact.output == musashi.output == hashlib.md5(b"abc" * 99).digest()
