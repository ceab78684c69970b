"""Each CPU's tables have the instructions that the assembler has for it, with their sizes and times."""

import re

import pytest

from extract.cost import Goal
from extract.description import description
from extract.listing import is_listed, price_line
from extract.target import target_for
from judges import assembler, musashi

LINES = list(assembler.instructions())

# What the assembler takes although the CPU's manual does not have it.
BYTE_IN_AN_ADDRESS_REGISTER = r"\w+\.b (#\d+,%a\d|%a\d,%d\d)"
LACKING = {
    "68060": r"(cmp2|chk2|movep).*|(mul|div)[su]\.l .*:.*",
    "coldfire": r"btst %d0,#\d+|tas %d1",
}


@pytest.mark.parametrize("cpu", description().cpus)
def test_the_tables_have_what_the_assembler_has_with_its_sizes(cpu):
    target, accepted = target_for(cpu, Goal.SPEED), assembler.accepted(LINES, cpu)
    listed = [line for line in LINES if is_listed(line, target)]
    family = "coldfire" if "TARGET_COLDFIRE" in target.cpu.features else cpu
    lacking = re.compile(f"{BYTE_IN_AN_ADDRESS_REGISTER}|{LACKING.get(family, '')}")
    assert listed == [line for line in accepted if not lacking.fullmatch(line)]
    sizes = dict(zip(listed, assembler.sizes(listed, cpu), strict=True))
    assert [line for line in listed if price_line(line, target).bytes != sizes[line]] == []


def test_the_68000s_cycles_are_musashis():
    target = target_for("68000", Goal.SPEED)
    leaves_or_varies = r"j|rt|trap|ill|chk|div.\.w (?!#|%d)|mul..w [^#]|s(t|eq|mi) %d|b(set|clr|chg) %d.,%d"
    lines = [line for line in LINES if is_listed(line, target) and not re.match(leaves_or_varies, line)]
    program = musashi.assemble([[line] for line in lines], "68000")
    measured = {line: program.run(n, {"d0": 8, "d1": 8}).cycles for n, line in enumerate(lines)}
    assert len(lines) > 1500
    assert [line for line in lines if price_line(line, target).cycles != measured[line]] == []
