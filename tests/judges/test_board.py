"""The bare board runs the benchmark's programs correctly, and counts what they do."""

import hashlib
import io
import subprocess
import zlib

import pytest
from PIL import Image, ImageChops, ImageStat

from bench import hotspots, inputs, programs, suite
from judges import board, gcc
from judges.compilers import GCC


def image_of(lines, folder):
    (folder / "run.s").write_text("\n".join([".globl run", "run:", *lines, ""]))
    gcc.tool("as", "-m68000", "run.s", "-o", "run.o", cwd=folder)
    return board.link([folder / "run.o"], "68000", folder)


def outcome_of(name, folder, cpu="68000"):
    [program] = [program for program in suite.programs() if program.name == name]
    return programs.measure(program, GCC, cpu, "Os", folder).outcome


def test_cycles_are_the_manuals_plus_a_constant(tmp_path):
    empty = board.run(image_of(["rts"], tmp_path))
    loop = board.run(image_of(["moveq #9,%d1", "1: moveq #7,%d0", "dbra %d1,1b", "rts"], tmp_path))
    assert (loop.value, loop.cycles - empty.cycles) == (7, 4 + 10 * 4 + 9 * 10 + 14)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["moveq #0,%d0", "divu.w %d0,%d1", "rts"], "an exception"),
        (["jsr abort"], "an exception"),
        (["move.l 0xa00000,%d0", "rts"], "outside the memory"),
    ],
)
def test_a_crash_is_an_error(lines, message, tmp_path):
    with pytest.raises(board.RunError, match=message):
        board.run(image_of(lines, tmp_path))


def test_a_profile_charges_helpers_to_the_call_and_counts_odd_accesses(tmp_path):
    image = image_of(["pea 0", "move.l 0x2001,-(%sp)", "jsr __mulsi3", "addq.l #8,%sp", "rts"], tmp_path)
    lines = list(hotspots.describe(image, b"", 1))
    assert "1 accesses to words at odd addresses" in lines
    assert [int(line.split()[0]) > 200 for line in lines if "jsr" in line] == [True]


@pytest.mark.parametrize("cpu", board.CPUS)
def test_md5_agrees_with_python(cpu, tmp_path):
    assert outcome_of("md5", tmp_path, cpu).output == hashlib.md5(inputs.text(64_000)).digest()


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
