"""The table of instructions: its rows against the emulators and the assembler, and what an effect says.

Each row runs here on the first CPU whose emulator can judge it. `bench instructions` runs all on all.
"""

import re
from collections import Counter
from functools import cache
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from extract.target.load import description
from judges.instructions.row_cases import draw, rows_of
from judges.instructions.rows import emulator_of, excuse, try_rows
from judges.toolchain import assembler
from rtl import instruction as operands
from rtl import well_formed
from rtl.asm.syntax import read_instruction
from rtl.asm.table import effect_of, rows
from rtl.asm.table.rows import InstructionTable, table
from rtl.expr import const_int
from rtl.host.files import load
from rtl.md.read import read_md
from rtl.registers import FLAGS, NAMES
from rtl.source import InputError
from rtl.syntax.printer import show
from tests.paths import ROOT

CPUS = ["68000", "68020", "68040", "54455", "cfv4e", "68010", "cpu32", "68060"]
EVERY_ROW = [row for each in table().rows.values() for row in each]


def effect(line, cpu="68000"):
    return effect_of(read_instruction(line), cpu)


def differs(row, cpu, earlier):
    """Whether the row asks for a feature, itself or through a macro, in which the CPU is new."""
    forms, named = [row.form], {"EVEN_SP"} if row.mode == "QI" and "m" in row.operands else set()
    for form in forms:
        words = {str(x) for inner in form.walk() for x in (inner.code, *inner.ops) if isinstance(x, str)}
        for name in words - named:
            named.add(name)
            body = table().macros[name].body if name in table().macros else ()
            forms += [item for item in body if not isinstance(item, int | str)]
    return all(table().cpus[cpu] & named != table().cpus[other] & named for other in earlier)


@cache
def report_for(cpu):
    """A CPU runs the rows that none before it has run with the same features."""
    earlier = CPUS[: CPUS.index(cpu)]
    new = [
        row
        for row in rows_of(cpu)
        if differs(row, cpu, [other for other in earlier if report_for(other).runs[row]])
    ]
    floats = [row for row in new if "FPU" in row.condition or "M68881" in row.condition]
    report = try_rows([row for row in new if row not in floats], cpu, instances=2, states=3)
    if cpu in ("68040", "cfv4e"):
        more = try_rows(floats, cpu, instances=1, states=1)
        report.runs.update(more.runs)
        report.faults += more.faults
    return report


def test_each_row_agrees_with_an_emulator_or_is_named_in_the_manual():
    assert [fault for cpu in CPUS for fault in report_for(cpu).faults] == []
    runs = sum((report_for(cpu).runs for cpu in CPUS), Counter())
    section = (
        (ROOT / "docs/measurements.md").read_text().split("## Instructions that no")[1].split("\n## ")[0]
    )
    named = re.findall(r"`([^`]+)`", " ".join(re.findall(r"^\|([^|]*)\|", section, re.MULTILINE)))
    unjudged = {
        re.sub(r"^fdb\w+", "fdbcc", row.mnemonic) + " " + row.operands for row in EVERY_ROW if not runs[row]
    }
    assert [row for row in sorted(unjudged) if row not in named and row.split()[0] not in named] == []
    assert [name for name in named if name not in {*unjudged, *(row.split()[0] for row in unjudged)}] == []


@pytest.mark.parametrize(
    ("cpu", "mnemonic", "old", "new"),
    [
        ("68000", "addx", "(set Z (and Z (eq r 0)))", "(set Z (eq r 0))"),
        ("68000", "lsl", "(set X (if_then_else (eq n 0) X out))", "(set X out)"),
        ("68000", "clr", "[(let unused place)]", "[]"),
        ("68000", "movem", "(mem/i:WIDE slot_from_the_end)", "(mem:WIDE slot_from_the_end)"),
        ("68000", "dbf", "(ne op1 -1)", "(ne op1 0)"),
        ("68020", "bfextu", "(rotate x (and offset 31))", "(ashift x (and offset 31))"),
        ("54455", "asl", "(not COLDFIRE) (ne", "-1 (ne"),
    ],
)
def test_a_wrong_row_is_found(cpu, mnemonic, old, new, tmp_path, monkeypatch):
    texts = {
        path.relative_to(ROOT / "rtl/asm"): path.read_text() for path in (ROOT / "rtl/asm").rglob("*.md")
    }
    assert any(old in text for text in texts.values())
    (tmp_path / "instructions").mkdir()
    for path, text in texts.items():
        (tmp_path / path).write_text(text.replace(old, new))
    wrong = InstructionTable(read_md(load(str(tmp_path / "instructions.md"))))
    monkeypatch.setattr(rows.table(), "rows", wrong.rows)
    monkeypatch.setattr(rows.table(), "macros", wrong.macros)
    effect_of.cache_clear()
    try:
        assert try_rows([row for row in rows_of(cpu) if row.mnemonic == mnemonic], cpu, 10, 7).faults
    finally:
        effect_of.cache_clear()


@pytest.mark.parametrize("cpu", ["68000", "68020", "5206"])
def test_a_cpu_has_the_instructions_that_the_assembler_gives_it(cpu):
    # The table leaves to the assembler how far the PC reaches, and ColdFire's limit of three words.
    # The reader takes a few spellings that GNU as does not, and GNU as makes an illegal `subq.b` on An.
    left_out = r".*100000\(%pc.*|movep.*|(ls|as|ro)\w+\.w %d1|subq?\.b #3,%a."
    left_out += r"|move\.. .*|b... #.*" * (cpu == "5206")
    lines = [line for line in assembler.instructions() if not re.fullmatch(left_out, line)]
    lines = Random(cpu).sample(lines, 4000)
    accepted = {*assembler.accepted(lines, cpu)}

    def has(line):
        try:
            return bool(effect(line, cpu))
        except InputError:
            return False

    assert [line for line in lines if has(line) != (line in accepted)] == []


def test_it_has_every_cpu_and_agrees_on_their_features():
    assert sorted(table().cpus) == sorted(description().cpus)
    for cpu, own in table().cpus.items():
        flags = description().flags(cpu)
        shared = [name for name in table().features(cpu) if f"TARGET_{name}" in flags]
        assert len(shared) >= 6
        assert [name for name in shared if bool(flags[f"TARGET_{name}"]) != (name in own)] == []


def test_no_random_system_call_is_made():
    assert all(excuse("trap #0", cpu) for cpu in table().cpus if emulator_of(cpu) == "QEMU")
    assert not excuse("trap #1", "68040")


def test_an_unknown_cpu_is_an_error():
    with pytest.raises(InputError, match="no CPU 68001"):
        effect("nop", "68001")


def test_every_row_gives_well_formed_rtl():
    rng, left = Random(0), set(EVERY_ROW)
    for cpu in CPUS:
        for row in [row for row in rows_of(cpu) if row in left]:
            if case := draw(row, cpu, rng):
                left.remove(row)
                statements = effect(case.lines[-1], cpu).statements
                flaws = [well_formed.violation(x) for each in statements for x in each.walk()]
                assert not any(flaws), (case.lines, [*filter(None, flaws)])
    assert [*map(str, left)] == []


_REGISTERS = st.integers(0, 23)
_NUMBERS = st.sampled_from([0, 1, 8, -1, 200, 70000]).map(const_int)
_SOURCES = st.builds(operands.Register, _REGISTERS) | st.builds(operands.Immediate, _NUMBERS)
_MEMORY = st.builds(
    operands.Memory, st.integers(8, 15), step=st.sampled_from(["post_inc", "pre_dec"])
) | st.builds(
    operands.Memory,
    st.none() | st.integers(8, 15),
    st.none() | _NUMBERS,
    st.none() | st.builds(operands.Index, st.integers(0, 15), st.sampled_from("wl"), st.sampled_from([1, 8])),
    indirect=st.sampled_from(["", "", "pre", "post"]),
)
_OPERANDS = st.one_of(
    _SOURCES,
    _MEMORY,
    st.builds(operands.Special, st.sampled_from(["ccr", "sr", "usp", "fpcr", "bc"])),
    st.builds(operands.RegisterList, st.sampled_from([(), (0,), tuple(range(16)), (16, 23)])),
    st.builds(operands.Pair, _REGISTERS, _REGISTERS),
    st.builds(operands.BitField, _MEMORY | st.builds(operands.Register, _REGISTERS), _SOURCES, _SOURCES),
)


@settings(max_examples=80, derandomize=True, deadline=None)
@given(st.lists(_OPERANDS, max_size=3), st.sampled_from(["", *"bwlx"]), st.sampled_from(CPUS))
def test_any_operands_give_an_effect_or_none(chosen, size, cpu):
    for mnemonic in table().rows:
        found = effect_of(operands.Instruction(mnemonic, size, tuple(chosen)), cpu)
        assert found is None or all(mask <= 15 for mask in found.writes.registers.values())


def spelled(footprint):
    names = (
        dict(enumerate(NAMES)) | {number: name for name, number in FLAGS.items()} | {95: "fpsr", 96: "fpcr"}
    )
    sizes = {1: ".b", 3: ".w", 15: ""}
    parts = [names[n] + (sizes[mask] if n < 16 else "") for n, mask in sorted(footprint.registers.items())]
    return " ".join(parts + ["memory"] * footprint.memory)


@pytest.mark.parametrize(
    ("line", "reads", "writes"),
    [
        ("move.b d0,d1", "d0.b", "d1.b N Z V C"),
        ("move.w d0,a1", "d0.w", "a1"),
        ("addq.w #1,a0", "a0", "a0"),
        ("addx.w d0,d1", "d0.w d1.w X Z", "d1.w X N Z V C"),
        ("cmp.l (a0)+,d1", "d1 a0 memory", "a0 N Z V C"),
        ("lsl.l #1,d0", "d0", "d0 X N Z V C"),
        ("lsl.l d1,d0", "d0 d1.b X", "d0 X N Z V C"),
        ("ror.w #1,d0", "d0.w", "d0.w N Z V C"),
        ("btst d0,(a0)", "d0.b a0 memory", "Z"),
        ("mulu.w d0,d1", "d0.w d1.w", "d1 N Z V C"),
        ("lea 4(a0,d0.w),a1", "d0.w a0", "a1"),
        ("bhi x", "Z C", ""),
        ("dbf d0,x", "d0.w", "d0.w"),
        ("jsr (a0)", "a0 sp", ""),
        ("clr.w (a0)", "a0", "N Z V C memory"),
        ("or.w #0x700,sr", "memory", "memory"),
        ("move.w #0,sr", "sp memory", "sp X N Z V C memory"),
        ("fadd.d (a0)+,fp1", "a0 fp1 fpsr fpcr memory", "a0 fp1 fpsr"),
    ],
)
def test_what_it_reads_and_writes(line, reads, writes):
    found = effect(line, "68020")
    assert (spelled(found.reads), spelled(found.writes)) == (reads, writes)


def test_a_trap_may_read_and_change_everything():
    found = effect("trap #1")
    assert not found.exact
    for footprint in (found.reads, found.writes):
        assert footprint.memory
        assert {*range(24), *FLAGS.values()} <= footprint.registers.keys()


@pytest.mark.parametrize(
    ("line", "control", "target"),
    [
        ("nop", "next", None),
        ("bne x", "branch", '(symbol_ref:SI ("x"))'),
        ("dbt d0,x", "next", None),
        ("jmp (a0)", "jump", "(reg:SI 8)"),
        ("bra .", "jump", "(const:SI (pc))"),
        ("bne .", "branch", "(const:SI (pc))"),
        ("bsr x", "call", '(symbol_ref:SI ("x"))'),
        ("rte", "return", None),
    ],
)
def test_where_it_goes(line, control, target):
    found = effect(line)
    assert (found.control, found.target and show(found.target)) == (control, target)


def test_rtd_says_what_it_pops():
    assert (effect("rtd #8", "68010").returns, effect("rtd #8", "68010").pops) == ("rtd", 8)


@pytest.mark.parametrize("line", ["move.l d0,-(sp)", "pea (sp)", "link a6,#-8", "movem.l d2-d3,-(sp)"])
def test_sp_goes_down_before_a_push(line):
    found = effect(line)
    lowered = next(n for n, x in enumerate(found.statements) if show(x).startswith("(set (reg:SI 15)"))
    assert lowered < found.accesses[0].statement


@pytest.mark.parametrize("line", ["move.l (sp)+,d0", "addq.l #1,(sp)+", "movem.l (sp)+,d2-d3", "unlk a6"])
def test_sp_goes_up_after_a_pop(line):
    found = effect(line)
    raised = next(n for n, x in enumerate(found.statements) if "(set (reg:SI 15) (plus" in show(x))
    assert raised > found.accesses[-1].statement
