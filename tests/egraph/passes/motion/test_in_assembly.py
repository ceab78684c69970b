"""What motion and the allocator may and may not do with flags, frames and saves."""

from dataclasses import replace

import pytest

from egraph.passes.motion.search import move_values
from egraph.passes.registers.allocation import allocate
from egraph.registers.usable import with_usable
from extract.target.cost import Goal
from extract.target.target import target_for
from rtl.asm.lift import Assumptions, lift, simplified
from rtl.asm.syntax import read_assembly
from rtl.asm.write import show_instruction
from rtl.flow.change import applied
from rtl.flow.liveness import liveness
from rtl.semantics.functions import runs
from tests.egraph.isolating import code, function, through

M68000 = target_for("68000", Goal.SPEED, ())


def prepared(text, hinted=False):
    listing = read_assembly(f"f: {text}\n".encode())
    [lifted] = lift(listing, "68000", Assumptions(gcc_abi=True, plain_memory=True))
    return listing, with_usable(simplified(replace(lifted, hinted=hinted), listing), frozenset(), M68000)


def moved(text, hinted=False):
    """The instructions of each block that has some."""
    listing, before = prepared(text, hinted)
    after = applied(before, move_values(before, M68000))
    after = applied(after, allocate(after, M68000))
    assert not any(fault for _, fault in runs(before, after, count=2))
    codes = ([x.instruction for insn in block.insns for x in insn.code] for block in after.blocks)
    return ["; ".join(show_instruction(x, listing.dialect) for x in row if x) for row in codes if row]


def loop(body, before="moveq #0,%d0", after=""):
    return f"{before}\n.L1: {body}; cmp.l %a0,%a1; jhi .L1; {after}; rts"


def test_the_address_of_a_helper_goes_with_its_last_call():
    [only] = moved("move.l %a5,-(%sp); lea __mulsi3,%a5; moveq #1,%d0; move.l (%sp)+,%a5; rts")
    assert "lea" not in only


def test_a_loop_takes_a_register_that_must_then_be_saved():
    entry, body, _ = moved(loop("add.l (%a0)+,%d0; eor.l #100000,%d0; add.l %d0,%d1"))
    assert "#100000,%d2" in entry
    assert "eor.l %d2,%d0" in body


def test_a_taken_register_is_not_used_after_the_place_of_its_restore():
    body = "add.l (%a0)+,%d2; eor.l #100000,%d2; add.l %d2,%d0; add.l %d0,%d1"
    *_, inside, last = moved(loop(body, "move.l %d2,-(%sp)", "move.l (%sp)+,%d2; move.l #100000,%d0"))
    assert "#100000" not in inside
    assert "#100000,%d0" in last


def test_a_gain_below_the_toll_takes_no_register():
    body = "add.l (%a0)+,%d0; add.l %d0,%d1; jeq .L2; eor.w #1000,%d0; .L2: addq.l #1,%d1"
    assert "%d2" not in "".join(moved(loop(body)))


def test_nothing_is_put_where_a_flag_is_live():
    entry, *_ = moved("add.l %d0,%d0\n.L1: addx.l %d1,%d1; eor.l #100000,%d0; add.l %d0,%d1; jcs .L1; rts")
    assert entry == "add.l %d0,%d0"


@pytest.mark.parametrize(("between", "stays"), [("nop", True), ("trap #1", True), ("not.l %d0", False)])
def test_a_load_crosses_no_barrier(between, stays):
    *_, body, _ = moved(loop(f"add.l (%a2),%d0; {between}; addq.l #1,%a0", after="moveq #0,%d1"))
    assert ("(%a2)" in body) == stays


@pytest.mark.parametrize(("start", "stays"), [("", False), ("move.l %sp,y", True)])
def test_a_slot_is_private_unless_the_frame_escapes(start, stays):
    text = loop(
        "addq.l #3,(%sp); clr.l (%a0)+",
        f"subq.l #4,%sp; {start}; clr.l (%sp)",
        "move.l (%sp),%d0; moveq #0,%d1; addq.l #4,%sp",
    )
    assert ("(%sp)" in moved(text)[1]) == stays


def test_a_slot_that_a_callee_may_read_keeps_its_stores():
    [only] = moved("subq.l #4,%sp; move.l %d0,(%sp); jsr g; move.l %d0,(%sp); jsr g; addq.l #4,%sp; rts")
    assert only.count("%d0,(%sp)") == 2


@pytest.mark.parametrize("hinted", [False, True])
def test_only_a_compilers_argument_is_private(hinted):
    _, body, _ = moved(loop("move.l 4(%sp),(%a0)+", after="moveq #0,%d1"), hinted)
    assert ("(%sp)" not in body) == hinted


def test_a_pointer_is_stepped_itself_though_its_old_value_is_read():
    body = "move.l %a0,%a2; move.w (%a2)+,%d1; jpl .L2; add.w 2(%a0),%d0; .L2: move.l %a2,%a0"
    text = "".join(moved(loop(body, "move.l %a2,-(%sp)", "move.l (%sp)+,%a2")))
    assert "(%a0)+,%d1" in text and "add.w (%a0),%d0" in text


def test_a_constant_leaves_a_loop_that_has_two_ways_in():
    body = "add.l (%a0)+,%d0; .L2: eor.l #100000,%d0; add.l %d0,%d1"
    blocks = moved(loop(body, "tst.l %d1; jeq .L2; moveq #0,%d0"))
    assert any("eor.l %d2,%d0" in x for x in blocks) and "#100000,%d2" in blocks[0]


def test_a_tail_call_finds_its_argument_stored():
    [only] = moved("move.l %d0,4(%sp); jmp g", hinted=True)
    assert "%d0,4(%sp)" in only


def test_an_inner_loop_steps_no_register_that_its_next_start_needs():
    """The count frees a3, which still holds the first address of the second row."""
    text = """movem.l %d2-%d4/%a2-%a6,-(%sp); lea 6(%a2),%a3
        .L1: move.l %a2,%a0
        .L2: move.w (%a0)+,%d0; muls.w 4(%a0),%d0; move.w %d0,(%a1)+; cmp.l %a0,%a3; jne .L2
        subq.l #1,%d1; jne .L1
        lea (%a4,%a5.l),%a0; add.l %a6,%a0; movem.l (%sp)+,%d2-%d4/%a2-%a6; rts"""
    done = through(["motion"], function(text), verify=False)
    assert any(line.startswith("dbf") for line in code(done))


def test_a_definition_is_dead_only_together_with_the_edit_that_has_made_it_so():
    """The first `moveq` sinks to its use, which makes the second one dead."""
    _, before = prepared("""tst.l %d0; jeq .L1; moveq #1,%d1; jra .L2
        .L1: moveq #1,%d1
        .L2: tst.l (%a0); jeq .L3; move.l %d1,(%a1); addq.l #1,%d1; move.l %d1,(%a0)
        .L3: moveq #0,%d1; rts""")
    shares = zip(before.blocks, (1, 0.9, 0.1, 1, 0.2, 1), strict=True)
    before = replace(before, blocks=tuple(replace(block, frequency=x) for block, x in shares))
    changes = move_values(before, M68000)
    assert {"sink", "dead value"} <= {reason for change in changes for reason in change.reasons}
    for change in changes:
        assert liveness(applied(before, [change]))[0][0] == liveness(before)[0][0]


def test_a_value_that_keeps_its_register_round_a_loop_shares_it_with_no_inner_loop():
    """The callee's address could leave the outer loop in the round in which the constant leaves the first."""
    text = """movem.l %d2-%d7/%a2-%a6,-(%sp)
        .L1: lea x,%a3
        .L2: pea 1.w; jsr g; pea 1.w; jsr g; addq.l #8,%sp; addq.l #4,%a3; cmp.l %a3,%a5; jne .L2
        lea h,%a4
        .L3: jsr (%a4); jsr (%a4); tst.l %d0; jne .L3
        movem.l %d2-%d7/%a2-%a3/%a5-%a6,y; tst.l z; jne .L1
        movem.l (%sp)+,%d2-%d7/%a2-%a6; rts"""
    assert "lea h,a4" in code(through(["motion"], function(text), verify=False))
