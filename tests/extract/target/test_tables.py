"""Each CPU's tables have the instructions that the assembler has for it, with their sizes and times."""

import re
from functools import cache

import pytest

from extract.target.cost import Goal
from extract.target.load import description
from extract.target.price import is_listed, price_line
from extract.target.target import target_for
from judges.emulators import musashi
from judges.toolchain import assembler, gcc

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


def coldfires():
    """GCC's name, library, core and flags of each part."""
    text = gcc.source("gcc/config/m68k/m68k-devices.def").read_text()
    rows = [re.split(r'"?\s*,\s*"?', row) for row in re.findall(r'(?m)^M68K_DEVICE \("(.*)\)', text)]
    found = [(name, library, core[:4], flags) for name, _, _, library, core, _, flags in rows if "cf" in core]
    assert len(found) > 100
    return found


def test_each_coldfire_has_the_instructions_that_the_assembler_gives_it():
    lines = ["divs.l %d1,%d0", "mvs.w %d1,%d0", "cmp.b %d1,%d0", "ff1.l %d0", "bsr.l far", "bra.l far"]
    accepted = cache(lambda part: assembler.accepted(lines, part))
    for name, library, *_ in coldfires():
        assert [x for x in lines if is_listed(x, target_for(name, Goal.SPEED))] == accepted(library), name


def test_each_coldfire_has_the_times_of_its_core_and_its_multiplier():
    loads = {"cfv1": [2, 2], "cfv2": [3, 2], "cfv3": [4, 3], "cfv4": [1, 1]}
    for name, _, core, flags in coldfires():
        target = target_for(name, Goal.SPEED)
        assert [price_line(f"move.{size} (%a0),%d0", target).cycles for size in "wl"] == loads[core], name
        if core != "cfv4" and name != "5271":  # GCC leaves out the EMAC of that one alone in its family.
            expected = [4, 4] if "EMAC" in flags else [3, 5] if "MAC" in flags else [9, 18]
            assert [price_line(f"muls.{size} %d1,%d0", target).cycles for size in "wl"] == expected, name


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("isaa", "5206e"),
        ("isab", "cfv4"),
        ("isac", "54455"),
        ("cfv1", "51qe"),
        ("cfv2", "5206"),
        ("cfv3", "coldfire"),
    ],
)
def test_an_isa_or_a_core_is_the_part_that_gcc_takes_for_it(name, part):
    assert description().cpus.named(name) == part


@pytest.mark.parametrize(
    ("cpu", "cycles"),
    [
        ("68000", {"tas (%a0)": 14, "btst %d0,#3": 10}),
        ("68010", {"chk.w %d1,%d0": 8, "chk.w (%a0),%d0": 12}),
        (
            "68020",
            {
                "move.l %d0,999(%a0,%d1.l)": 9,
                "move.w #1,999(%a0,%d1.l)": 9,
                "move.l (%a1),999(%a0,%d1.l)": 11,
            },
        ),
        ("68030", {"movem.l %d2-%d4,(%a0)": 12, "rts": 9, "unlk %a6": 5, "rtr": 12, "move.w %ccr,(%a0)": 6}),
        ("68040", {"move.l (%a0),(%a1)": 1, "move.l (%a0)+,(%a1)": 2, "move.l (%a0,%d0.l),(%a1,%d0.l)": 8}),
        ("68040", {"move.l (%a0),(%a1,%d0.l)": 4, "move.l (%a0,%d0.l),%a1": 4, "divs.l 4(%a0),%d0": 46}),
        ("68040", {"pea 4(%a0)": 2, "pack %d0,%d1,#0": 3, "exg %a0,%a1": 2, "movep.w 4(%a0),%d0": 7}),
        ("68040", {"sub.l %a1,%a0": 2, "sub.l %d1,%a0": 1, "add.l %a1,%a0": 1, "add.l %d1,%a0": 2}),
        ("68060", {"dbra %d0,.L1": 1, "dbf %d0,.L1": 1, "dbne %d0,.L1": 2}),
        ("cpu32", {"move.w #1,4(%a0)": 10, "move.w #1,far": 11, "move.l #1,far": 15, "jsr far": 15}),
        ("cpu32", {"move.w 4(%a0),(%a1)": 9, "move.w (%a0),(%a1)": 8, "move.l (%a0),(%a1)": 11}),
        ("5206", {"muls.w (%a0),%d0": 11, "muls.l (%a0),%d0": 20, "rts": 5, "jsr far": 3, "unlk %a6": 2}),
        ("5208", {"muls.w (%a0),%d0": 6, "muls.l (%a0),%d0": 6, "add.l (%a0),%d0": 3, "bra.w .L1": 2}),
        ("cfv4", {"unlk %a6": 2}),
    ],
)
def test_times_that_no_emulator_checks_are_the_manuals(cpu, cycles):
    assert {line: price_line(line, target_for(cpu, Goal.SPEED)).cycles for line in cycles} == cycles
