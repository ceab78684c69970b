"""Each check refutes code that is broken on purpose, and passes code that is right."""

import subprocess
import sys
from dataclasses import replace
from random import Random
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from egraph.checks.assembly import Changed, Checker, file, world
from egraph.checks.assembly.blocks import block_fault
from egraph.checks.assembly.machine import Emulator
from egraph.checks.assembly.program import block_program
from egraph.checks.assembly.text import fixed_registers_in_copies
from egraph.checks.assembly.world import SharedInputs, Stack
from egraph.jobs import assembly
from egraph.search.options import Options
from extract.emit.machine import statements
from extract.target.cost import Goal
from extract.target.target import target_for
from judges.emulators import exact
from judges.emulators.musashi import assemble
from judges.programs import mutants
from rtl.asm.lift import Assumptions, lift, simplified
from rtl.asm.syntax import read_assembly
from rtl.expr import assignment, reg
from rtl.flow.change import Change, Edit, applied
from rtl.flow.insn import Insn, insn_for
from rtl.flow.lanes import lanes
from rtl.registers import FLAGS, NAMES
from tests.egraph.isolating import code, function, hinted, through

DEVICES, PLAIN = Assumptions(gcc_abi=True), Assumptions(gcc_abi=True, plain_memory=True)


def text(lines):
    return ("\t.text\n\t.globl f\nf:\n\t" + lines.replace("; ", "\n\t") + "\n").encode()


def fault(old, new, assumptions=PLAIN, cpu="68000", fixed=frozenset()):
    listing = read_assembly(text(old))
    changed = {0: Changed(lift(listing, cpu, assumptions)[0])}
    found = Checker(listing, target_for(cpu, Goal.SPEED), assumptions, fixed).faults(text(new), changed)
    assert all(x.verdict == "refuted" for x in found.values()), found
    return found[0].reason if found else ""


SAVING = "move.l %d2,-(%sp); move.l 8(%sp),%d2; jsr g; move.l %d2,%d0; move.l (%sp)+,%d2; rts"
PRODUCT = "move.l 8(%sp),-(%sp); move.w 10(%sp),%a0; move.l %a0,-(%sp); jsr __mulsi3; addq.l #8,%sp; rts"
INLINE = (
    "move.w 6(%sp),%d0; ext.l %d0; move.l %d0,%d1; swap %d1; mulu.w 10(%sp),%d1; move.l %d0,%a0; "
    "mulu.w 8(%sp),%d0; add.w %d0,%d1; swap %d1; clr.w %d1; move.l %a0,%d0; mulu.w 10(%sp),%d0; "
    "add.l %d1,%d0; rts"
)
LOOP = "moveq #0,%d0; moveq #100,%d1; .L1: add.l (%a0)+,%d0; subq.l #1,%d1; jne .L1; moveq #0,%d1; rts"
COUNTED = "moveq #0,%d0; moveq #99,%d1; .L1: add.l (%a0)+,%d0; dbra %d1,.L1; moveq #0,%d1; rts"
LONG_COUNT = COUNTED.replace(".L1; moveq", ".L1; clr.w %d1; subq.l #1,%d1; jcc .L1; moveq")
GUARDED = "cmp.l #123456,%d0; jne .L1; move.l %d0,(%a0); .L1: rts"
CLAMPED = "add.l %d1,%d0; add.l #0x12345678,%d0; cmp.l #255,%d0; jhi .L1; move.b %d0,(%a0); .L1: jmp g"
TESTED = "lea 4(%a0),%a0; tst.l %d0; jeq .L1; clr.l (%a0); .L1: rts"
FAR_FLAGS = "cmp.l %d1,%d0; move.l %a1,%a2; jeq .L1; clr.l (%a0); .L1: rts"
CARRY = "add.l %a0,%d1; moveq #0,%d1; moveq #0,%d0; addx.l %d0,%d0; rts"
BYTES = "move.b #1,(%a0); move.b #2,1(%a0); rts"
HANDLER = "move.l %d0,-(%sp); move.w v,%d0; move.w %d0,w; move.l (%sp)+,%d0; rte"
TABLE = (
    "and.l #1,%d0; add.l %d0,%d0; move.w .L2(%pc,%d0.l),%d0; jmp 2(%pc,%d0.w); .L2: .word .L3-.L2; "
    ".word .L4-.L2; .L3: moveq #1,%d0; rts; .L4: moveq #2,%d0; rts"
)
BY_ZERO = "moveq #8,%d0; tst.l %d1; jne .L1; {}; .L1: moveq #0,%d1; rts"
QUOTIENT = "move.l %d1,-(%sp); move.l %d0,-(%sp); jsr __udivsi3; addq.l #8,%sp"
LOCAL = "subq.l #4,%sp; clr.l (%sp); pea (%sp); jsr g; move.l 4(%sp),%d0; addq.l #8,%sp; rts"

RIGHT = {
    "another saved register": (SAVING, SAVING.replace("%d2", "%a2")),
    "a save more": (
        SAVING,
        "movem.l %d2/%d3,-(%sp); move.l 12(%sp),%d3; jsr g; move.l %d3,%d0; movem.l (%sp)+,%d2/%d3; rts",
    ),
    "a helper inline": (PRODUCT, INLINE),
    "a jump to a helper inline": (
        "move.l #3,8(%sp); jra __mulsi3",
        "move.l 4(%sp),%d0; add.l %d0,%d0; add.l 4(%sp),%d0; rts",
    ),
    "dbra": (LOOP, COUNTED),
    "dbra of a long": (LOOP, LONG_COUNT),
    "what a branch has found": (GUARDED, GUARDED.replace("move.l %d0", "move.l #123456")),
    "a narrower copy of what a branch has bounded": (
        "cmp.l #255,%d0; jhi .L1; move.l %d0,%d1; move.l %d1,(%a0); .L1: jmp g",
        "cmp.l #255,%d0; jhi .L1; moveq #0,%d1; move.b %d0,%d1; move.l %d1,(%a0); .L1: jmp g",
    ),
    "a divisor that a branch has found to be zero": (
        BY_ZERO.format("divu.w %d1,%d0"),
        BY_ZERO.format("divu.w #0,%d0"),
    ),
    "the same in a helper": (BY_ZERO.format(QUOTIENT), BY_ZERO.format("divu.w #0,%d0")),
    "a branch of its own": ("tst.l %d0; smi %d0; rts", "tst.l %d0; st %d0; jmi 1f; sf %d0; 1: rts"),
    "an address that wraps round": (
        "move.w #-1,%a0; move.l (%a0),%d0; move.b %d0,v; moveq #0,%d0; rts",
        "move.w #-1,%a0; move.b 3(%a0),v; moveq #0,%d0; rts",
    ),
    "a table": (TABLE, TABLE.replace("add.l %d0,%d0", "lsl.l #1,%d0")),
    "a local that escapes": (LOCAL, LOCAL.replace("clr.l", "move.l #0,")),
}
BROKEN = {
    "wrong register": (SAVING, SAVING.replace("%d2,%d0", "%d1,%d0"), "d0 is"),
    "value lost in a call": (SAVING, "move.l 4(%sp),%d1; jsr g; move.l %d1,%d0; rts", "d0 is"),
    "dropped save": (SAVING, "move.l 4(%sp),%d2; jsr g; move.l %d2,%d0; rts", "d2 is"),
    "wrong offset from sp": (SAVING, SAVING.replace("8(%sp)", "4(%sp)"), "d0 is"),
    "frame out of balance": (SAVING, SAVING.replace("(%sp)+", "(%sp)"), "the return"),
    "below sp": ("rts", "move.l %d0,-4(%sp); move.l -4(%sp),%d0; rts", "below sp"),
    "left below sp": ("rts", "move.l %d0,-(%sp); addq.l #4,%sp; subq.l #4,%sp; move.l (%sp)+,%d0; rts", "d0"),
    "caller's frame": ("rts", "move.l %d0,4(%sp); rts", "caller's stack"),
    "wrong argument": ("pea 1.w; jsr g; addq.l #4,%sp; rts", "pea 2.w; jsr g; addq.l #4,%sp; rts", "3(sp)"),
    "wrong callee": (SAVING, SAVING.replace("jsr g", "jsr h"), "call has another target"),
    "local kept over a call": (LOCAL, LOCAL.replace("move.l 4(%sp)", "moveq #0"), "d0 is"),
    "wrong product": (PRODUCT, INLINE.replace("ext.l %d0", "and.l #65535,%d0"), "d0 is"),
    "wrong step in a loop": (LOOP, COUNTED.replace("add.l (%a0)+", "sub.l (%a0)+"), "d0 is"),
    "wrong count": (LOOP, COUNTED.replace("#99", "#100"), "is taken"),
    "dropped test": (TESTED, TESTED.replace("tst.l %d0; ", ""), "taken"),
    "flags from further back": (FAR_FLAGS, FAR_FLAGS.replace("%a1,%a2", "%a1,%a2; tst.l %d0"), "taken"),
    "a carry from further back": (CARRY, CARRY.replace("add.l", "sub.l"), "d0 is"),
    "wrong label": (TESTED, TESTED.replace("jeq .L1", "jeq f"), "in the place of a branch to .L1"),
    "behind a rare branch": (GUARDED, GUARDED.replace("(%a0)", "(%a1)"), "it writes"),
    "hidden by a rare test": (CLAMPED, CLAMPED.replace("add.l %d1", "add.l %d2"), "the byte at"),
    "in a table's case": (TABLE, TABLE.replace("#2", "#3"), "d0 is 0x3"),
    "odd word": (BYTES, "move.w #258,(%a0); rts", "odd address"),
    "wider load": ("move.b (%a0),%d0; rts", "tst.b 1(%a0); move.b (%a0),%d0; rts", "reads 1 bytes"),
    "new store": ("move.l (%a0),%d0; rts", "move.l (%a0),%d0; move.l %d0,(%a0); rts", "it writes"),
    "new trap": ("rts", "move.l %d0,%a1; divu.w %d1,%d0; move.l %a1,%d0; rts", "it traps"),
    "new trap behind a branch": (
        BY_ZERO.format("nop"),
        BY_ZERO.format("move.l %d0,%a1; divu.w #0,%d0; move.l %a1,%d0"),
        "it traps",
    ),
    "interrupted code's register": (HANDLER, "move.w v,%d0; move.w %d0,w; rte", "d0 is"),
    "missing instruction": ("ext.w %d0; ext.l %d0; rts", "extb.l %d0; rts", "no such instruction"),
    "branch out of reach": (
        "tst.l %d0; beq.s .L1; nop; .L1: rts",
        "tst.l %d0; beq.s .L1; " + "nop; " * 70 + ".L1: rts",
        "cannot reach",
    ),
    "no assembly": ("rts", "move.l %d0,(%a0; rts", "new text"),
}
VOLATILE = {
    "merged reads": ("move.w (%a0),%d0; add.w (%a0),%d0; rts", "move.w (%a0),%d0; add.w %d0,%d0; rts"),
    "merged writes": ("move.w #1,(%a0); move.w #2,2(%a0); rts", "move.l #65538,(%a0); rts"),
    "narrower": ("move.w (%a0),%d0; and.w #255,%d0; rts", "clr.w %d0; move.b 1(%a0),%d0; rts"),
    "exchanged": (BYTES, "move.b #2,1(%a0); move.b #1,(%a0); rts"),
    "clr reads": ("move.w #0,(%a0); rts", "clr.w (%a0); rts"),
    "low word first": ("subq.l #4,%a0; move.l %d0,(%a0); rts", "move.l %d0,-(%a0); rts"),
    "unused read": ("tst.w (%a0); rts", "rts"),
    "self copy": ("move.w (%a0),(%a0); rts", "rts"),
    "values exchanged": (
        "move.w (%a0),%d0; move.w (%a0),%d1; rts",
        "move.w (%a0),%d1; move.w (%a0),%d0; rts",
    ),
}


@pytest.mark.parametrize("name", RIGHT)
def test_right_code_passes(name):
    assert fault(*RIGHT[name]) == ""


@pytest.mark.parametrize("name", BROKEN)
def test_broken_code_fails(name):
    old, new, reason = BROKEN[name]
    assert reason in fault(old, new)


@pytest.mark.parametrize("name", VOLATILE)
def test_only_a_volatile_access_must_stay_as_it_is(name):
    assert fault(*VOLATILE[name], DEVICES)
    assert fault(*VOLATILE[name], PLAIN) == ""


def test_a_steered_index_may_miss_its_table():
    """The `lea` keeps the table as it is, and the index is doubled as a word."""
    old = """moveq #1,%d1; cmp.l %d0,%d1; jcs .L5; add.l %d0,%d0; move.w .L2(%pc,%d0.l),%d0; lea x,%a0
        jmp 2(%pc,%d0.w); .L2: .word .L3-.L2; .word .L4-.L2
        .L3: move.l (%a0),%d0; jra .L5; .L4: move.l 4(%a0),%d0; .L5: moveq #0,%d1; rts"""
    with patch.object(file, "_ROUNDS", 40):
        assert "add.w d0,d0" in code(through(["regions", "layout"], function(old), verify=False))


def test_the_push_of_a_volatile_structure_may_move_with_the_frame(tmp_path):
    source = """struct s { int a, b; }; volatile struct s v; long long n; void g(struct s);
        void f(void) { n++; g(v); }"""
    old, dump = hinted(source, tmp_path, "-fomit-frame-pointer")
    assert "mem/v:SI (pre_dec" in old
    assert "d3" not in " ".join(code(through(["carries", "motion"], old, dump, verify=False)))


@pytest.mark.parametrize("is_hinted", [True, False])
def test_nothing_reads_a_compilers_frame_past_the_end_of_its_function(is_hinted):
    old = "subq.l #4,%sp; move.l %d0,(%sp); trap #7"
    listing = read_assembly(text(old))
    [lifted] = lift(listing, "68000", PLAIN)
    changed = {0: Changed(replace(lifted, hinted=is_hinted, frame=lifted.frame.with_spills({(-4, 4)})))}
    checker = Checker(listing, target_for("68000", Goal.SPEED), PLAIN)
    assert (not checker.faults(text(old.replace("move.l %d0,(%sp)", "tst.l %d0")), changed)) == is_hinted


@pytest.mark.parametrize(
    "source",
    [
        "void f(volatile int **q, int *r, int n) { **q = 0x7777; if (n) g(*r); }",
        "int f(volatile char *q, char *m) { q[0]; q[*m & 3]; return q[2]; }",
    ],
)
def test_a_plain_load_that_looks_volatile_raises_no_false_alarm(source, tmp_path):
    """With small inputs it overlaps a volatile access, and the address that comes of it is another."""
    old, dump = hinted(source, tmp_path)
    listing = read_assembly(old.encode())
    changed = {0: Changed(lift(listing, "68000", Assumptions(), dump)[0])}
    with patch.object(world, "_BLENDS", ["t"]), patch.object(file, "_ROUNDS", 200):
        assert not Checker(listing, target_for("68000", Goal.SPEED), Assumptions()).faults(
            old.encode(), changed
        )


def test_an_odd_word_is_right_on_a_68020():
    assert fault(*BROKEN["odd word"][:2], cpu="68020") == ""


def test_a_fixed_register_is_not_borrowed():
    old, new = RIGHT["another saved register"]
    assert "fixed register a2" in fault(old, new, fixed={10})


KEEPING = "move.l %a5,-(%sp); lea x,%a5; tst.l %d0; jeq .L1; move.b (%a5)+,%d0; .L1: move.l (%sp)+,%a5; rts"


@pytest.mark.parametrize(
    ("more", "is_fault"),
    [
        ("", False),
        ("move.l (%sp)+,%a5; rts; ", False),
        ("move.l %a5,-(%sp); move.l 12(%sp),%a5; move.l (%a5),%d1; move.l (%sp)+,%a5; ", True),
        ("movem.l (%a0),%a1/%a5; ", True),
    ],
)
def test_a_fixed_register_is_not_borrowed_in_a_changed_graph(more, is_fault):
    old, new = (read_assembly(text(x)) for x in (KEEPING, KEEPING.replace(".L1:", f"{more}.L1:")))
    versions = lift(old, "68000", PLAIN)[0], simplified(lift(new, "68000", PLAIN)[0], new)
    assert bool([*fixed_registers_in_copies(*versions, {13})]) == is_fault


def test_without_a_convention_a_helper_is_any_callee():
    assert "in the place of a call" in fault(PRODUCT, INLINE, Assumptions(plain_memory=True))


def chain(length, last):
    steps = "".join(f"cmp.l #{77777 + n},(%a0)+; jeq .L{n}; rts; .L{n}: " for n in range(length))
    return f"{steps}moveq #{last},%d0; rts"


def test_the_deepest_block_is_reached_in_linear_time(monkeypatch):
    stops, advance = [], Emulator.advance
    monkeypatch.setattr(Emulator, "advance", lambda *given: stops.append(0) or advance(*given))
    assert "d0 is 0x2, not 0x1" in fault(chain(100, 1), chain(100, 2))
    for length in (25, 100):
        stops.clear()
        assert fault(chain(length, 1), chain(length, 1)) == ""
        assert len(stops) < 50 * length


@pytest.mark.parametrize(("bound", "is_right"), [(32767, True), (32768, False)])
def test_a_block_runs_at_the_ends_of_what_is_known(bound, is_right):
    """Steered runs cannot tell, since the value is one that the branch has tested."""
    old = f"sub.l #123456,%d0; cmp.l #{bound},%d0; jhi .L1; move.l %d0,%a0; rts; .L1: rts"
    listing = read_assembly(text(old))
    [lifted] = lift(listing, "68000", PLAIN)
    before = replace(simplified(lifted, listing), usable=frozenset({0, 8}))
    narrow = replace(before.blocks[1].insns[0], code=statements("move.w %d0,%a0"))
    after = applied(before, [Change((Edit(1, 0, 1, (narrow,)),))])
    changed = {0: Changed(lifted, [(before, after)])}
    found = Checker(listing, target_for("68000", Goal.SPEED), PLAIN).faults(text(old), changed)
    assert (not found) == is_right


def test_a_rewritten_block_need_not_keep_what_an_insn_has_spoiled():
    old = "moveq #1,%d0; rts"
    listing = read_assembly(text(old))
    [lifted] = lift(listing, "68000", PLAIN)
    after = replace(simplified(lifted, listing), usable=frozenset({0, 1}))
    first, code = after.blocks[0].insns[0], statements("moveq #1,%d1", "move.l %d1,%d0")
    for kills, is_right in ((first.kills | lanes(1), True), (first.kills, False)):
        before = applied(after, [Change((Edit(0, 0, 1, (replace(first, code=code, kills=kills),)),))])
        assert (block_fault(before, after, "68000", True) is None) == is_right


@pytest.mark.parametrize(("mode", "is_right"), [("HI", True), ("SI", False)])
def test_a_word_in_an_address_register_need_not_be_extended(mode, is_right):
    listing = read_assembly(text("move.w %d1,%a0; rts"))
    [lifted] = lift(listing, "68000", PLAIN)
    function = replace(simplified(lifted, listing), usable=frozenset({1, 8}))
    first = function.blocks[0].insns[0]
    old = replace(insn_for(assignment(reg(mode, 8), reg(mode, 1)), first), code=first.code)
    before, after = (
        applied(function, [Change((Edit(0, 0, 1, (insn,)),))])
        for insn in (old, replace(old, code=statements("move.l %d1,%a0")))
    )
    assert (block_fault(before, after, "68000", True) is None) == is_right


def test_a_function_may_start_with_a_macro():
    old = ".macro func name; \\name: ; .endm; rts; func g; moveq #1,%d0; rts"
    listing = read_assembly(text(old))
    checker, changed = (
        Checker(listing, target_for("68000", Goal.SPEED), PLAIN),
        lift(listing, "68000", PLAIN)[1],
    )
    for value, is_right in (("1", True), ("2", False)):
        new = text(old.replace("rts; func", "nop; rts; func").replace("#1", f"#{value}"))
        assert (not checker.faults(new, {0: Changed(changed)})) == is_right


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 1 << 32))
def test_a_function_passes_against_itself(seed):
    code = "; ".join(mutants.random_function(Random(seed)))
    assert fault(code, code, (PLAIN, DEVICES, Assumptions())[seed % 3]) == ""


def test_instructions_run_as_on_the_exact_68000():
    rng = Random(0)
    codes = (line for _ in range(12) for line in mutants.random_function(rng))
    lines = sorted({x for x in codes if not any(y in x for y in ("(", ".L", "jsr", "g1", "rts", "%sp"))})
    lines += ["divs.w %d1,%d0", "roxl.w %d1,%d0", "asl.l %d2,%d1", "muls.w %d1,%d2", "exg %d0,%a0"]
    program = assemble([[line] for line in lines], "68000")
    for index, line in enumerate(lines):
        insn = Insn((), 0, 0, 0, 0, 0, code=statements(line))
        machine = Emulator(
            block_program([insn], 0, "68000"), 0, SharedInputs(index, [7], Stack(), False), False
        )
        before = dict(zip(NAMES[:16], machine.registers, strict=False))
        flags = sum(16 >> n for n, number in enumerate(FLAGS.values()) if machine.registers[number])
        wanted, stop = exact.run(program, index, before, flags=flags), machine.advance()
        assert bool(stop.traps) == bool(wanted.trap), line
        if not wanted.trap:
            assert stop.registers[:16] == [*wanted.registers.values()], line
            for n, number in enumerate(FLAGS.values()):
                is_undefined = stop.sources[4 * number] & stop.doubted
                assert is_undefined or bool(stop.registers[number]) == bool(wanted.flags & 16 >> n), line


def test_a_function_that_fails_stays_as_it_was_and_the_others_change(monkeypatch):
    source = b"".join(
        b"\t.globl %s\n%s:\n\tmove.l 4(%%sp),%%d0\n\tadd.l #%d,%%d0\n\tadd.l #%d,%%d0\n\trts\n" % (x, x, n, n)
        for x, n in ((b"f", 500), (b"g", 700))
    )
    written = assembly.written

    def broken(*given):
        done = written(*given)
        return done._replace(text=done.text.replace(b"1000", b"1001"))

    monkeypatch.setattr(assembly, "written", broken)
    request = assembly.AssemblyRequest(options=Options(cpu="68000"), assumptions=PLAIN)
    outcome = assembly.improve_assembly(read_assembly(source), request)
    assert outcome.text.count(b"#500") == 2 and b"1400" in outcome.text
    [warning] = outcome.warnings
    assert "f stays as it was written: the new code failed a check (line 6: at the return, d0 is" in warning


def test_the_checks_load_no_solver():
    code = "import sys, egraph.checks.assembly; sys.exit('z3' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
