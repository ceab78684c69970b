"""The bare board runs the benchmark's programs correctly, and counts what they do."""

import dataclasses
import hashlib
import io
import subprocess
import zlib

import pytest
from click.testing import CliRunner
from PIL import Image, ImageChops, ImageStat

from bench.cc import held_out, hotspots, inputs, programs, suite
from judges.emulators import board
from judges.toolchain import gcc
from judges.toolchain.compilers import GCC


def image_of(lines, folder, cpu="68000"):
    (folder / "run.s").write_text("\n".join([".globl run", "run:", *lines, ""]))
    gcc.tool("as", "-m68000", "run.s", "-o", "run.o", cwd=folder)
    return board.link([folder / "run.o"], cpu, folder)


def outcome_of(name, folder, cpu="68020"):
    """On the 68020, since its emulator is the fast one and Debian's GCC puts words at odd addresses."""
    [program] = [program for program in suite.programs() if program.name == name]
    return programs.measure(program, GCC, cpu, "Os", folder).outcome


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


def test_md5_agrees_with_python(tmp_path):
    assert outcome_of("md5", tmp_path).output == hashlib.md5(inputs.text(64_000)).digest()


def test_inflate_agrees_with_python(tmp_path):
    assert outcome_of("inflate", tmp_path).output == zlib.decompress(inputs.packed_text())


def test_deflate_agrees_with_python(tmp_path):
    assert zlib.decompress(outcome_of("deflate", tmp_path).output + bytes(4)) == inputs.text(24_000)


def test_qoi_gives_its_picture_back(tmp_path):
    assert outcome_of("qoi", tmp_path).output == inputs.pixels()


def test_jpeg_is_close_to_pillows(tmp_path):
    expected = Image.open(io.BytesIO(inputs.photograph()))
    decoded = Image.frombytes("RGB", expected.size, outcome_of("jpeg", tmp_path).output + bytes(64))
    assert max(ImageStat.Stat(ImageChops.difference(decoded, expected)).mean) < 1


def test_soft_fp_agrees_with_an_fpu(tmp_path):
    """The host runs the same driver on its hardware."""
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "drive_softfp.c"\n'
        'int main(void) { static double out[1000]; printf("%u", run(0, 0, out)); }'
    )
    [program] = [program for program in suite.programs() if program.name == "softfp"]
    subprocess.run(
        ["cc", "-ffp-contract=off", f"-I{program.driver.parent}", "main.c"], cwd=tmp_path, check=True
    )
    assert outcome_of("softfp", tmp_path).value == int(subprocess.check_output(tmp_path / "a.out"))


def test_each_case_has_assembly_that_is_faster_and_agrees(tmp_path):
    for case in suite.cases():
        compiled, better = (
            programs.measure(p, GCC, case.cpu, "O2", tmp_path) for p in (case.program, case.better)
        )
        assert better.checksum == compiled.checksum, case.program.name
        assert better.outcome.cycles < compiled.outcome.cycles, case.program.name


def program_of(folder, body, expected):
    (folder / "drive.c").write_text("void work(char *); void run(char *i, int n, char *out) { work(out); }")
    (folder / "work.c").write_text(f"void work(char *out) {{ {body} }}")
    sources = [folder / "work.c"]
    return suite.Program("tiny", held_out.GROUP, folder / "drive.c", sources, expected=lambda: expected)


def benchmark(monkeypatch, program, *arguments):
    monkeypatch.setattr(held_out, "programs", lambda: [program])
    options = ["--level", "O2", "--gcc-only", "--gcc", *GCC.command]
    return CliRunner().invoke(programs.main, ["tiny", *options, *arguments])


def test_the_benchmark_prints_a_table_and_no_profile_of_a_held_out_program(monkeypatch, tmp_path):
    result = benchmark(monkeypatch, program_of(tmp_path, "*out = 'a';", b"a"), "--profile")
    [row] = [line.replace(" ", "").split("|") for line in result.output.splitlines() if "`tiny`" in line]
    assert (result.exit_code, row[4], row[2]) == (0, "0.0%", row[3])
    assert "tiny has no profile" in result.output


@pytest.mark.parametrize(
    ("body", "message"),
    [("*out = 'b';", "not the expected one"), ("*(short *)(out + 1) = 1;", "by GCC: an exception")],
)
def test_the_benchmark_fails_on_a_wrong_output_or_an_odd_address(body, message, monkeypatch, tmp_path):
    result = benchmark(monkeypatch, program_of(tmp_path, body, b"a"))
    assert (result.exit_code, message in result.output) == (1, True)


def test_the_benchmark_says_how_to_get_its_compiler(tmp_path):
    result = CliRunner().invoke(programs.main, ["md5", "--gcc", tmp_path / "gcc"])
    assert (result.exit_code, "make bench-tools" in result.output) == (1, True)
