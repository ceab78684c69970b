"""Changes across blocks leave what a function does as it was, in any selection, and each kind is found."""

from collections import Counter
from dataclasses import replace
from functools import cache
from random import Random

import pytest

from egraph.motion_proofs import checked
from extract.cost import Goal
from extract.motion import search
from extract.target import target_for
from judges.routines import routine
from rtl.expr import Rtx, const_int, reg
from rtl.files import read
from rtl.program import Insn
from rtl.routine.graph import Flow
from rtl.routine.lines import Node, Routine, kept_line, lanes_of, line_of
from rtl.routine.running import runs
from rtl.routine.slots import ARGS_SIZE, lowered, with_slots
from rtl.source import Source

SEEDS = range(32)
TARGETS = [("68000", Goal.SPEED), ("68000", Goal.SPEED), ("68000", Goal.SIZE), ("68020", Goal.SPEED)]
KINDS = {
    *("dead value", "forward", "reuse", "sink", "reallocate", "hoist", "keep in a register"),
    *("step a pointer", "count with dbra", "clear first", "clear once"),
}
M68000 = target_for("68000", Goal.SPEED, ())


@cache
def searched(seed):
    before, flow = routine(seed)
    return before, flow, search.changes_of(before, flow, target_for(*TARGETS[seed % 4], ()), inline_asm=True)


def faults(before, after):
    return [fault for _, fault in runs(before, after, count=4) if fault]


@pytest.mark.parametrize("seed", SEEDS)
def test_any_selection_of_changes_is_right(seed):
    before, _, changes = searched(seed)
    assert not faults(before, search.applied(before, changes))
    if len(changes) > 1:
        some = Random(seed).sample(changes, len(changes) // 2)
        assert not faults(before, search.applied(before, some))


def test_the_random_functions_need_every_kind_of_edit():
    found = Counter(reason for seed in SEEDS for change in searched(seed)[2] for reason in change.reasons)
    assert found.keys() >= KINDS


# Small functions, with a node for each tuple of its successors, its frequency and its sets.


def r(number, mode="SI"):
    return f"(reg:{mode} {number})"


def add(number, amount):
    return f"(set {r(number)} (plus:SI {r(number)} (const_int {amount})))"


def while_nonzero(number):
    return f"(set (pc) (if_then_else (ne {r(number)} (const_int 0)) (label_ref 1) (pc)))"


def line(text):
    if not isinstance(text, str):
        return text
    [block] = read(Source(text))
    return line_of(block.insns[0], block.insns[0].pattern)


def made(*nodes, usable=range(14)):
    nodes = [
        Node(tuple(map(line, sets)), to, times, 0 if to else lanes_of([0])) for to, times, *sets in nodes
    ]
    return Routine(tuple(nodes), True, frozenset(usable)), Flow([node.successors for node in nodes])


def improved(*nodes, inline_asm=False):
    before, flow = made(*nodes)
    after = search.applied(before, search.changes_of(before, flow, M68000, inline_asm))
    assert not faults(before, after)
    return after


def codes(node):
    return [x.code for each in node.lines if each.pattern for x in each.pattern.walk()]


def loop(*body, start=(), count="(const_int 100)"):
    return (
        ((1,), 1, *start, f"(set {r(1)} {count})"),
        ((1, 2), 100, *body, add(1, -1), while_nonzero(1)),
        ((), 1),
    )


def summing(x):
    return f"(set {r(0)} (plus:SI {r(0)} {x}))"


LOAD = f"(mem:SI {r(8)})"
CALL = kept_line(Insn("call_insn", Rtx("parallel", ops=((),))), 0, 0, 0)


def test_a_load_leaves_a_loop_that_stores_nothing():
    assert "mem" not in codes(improved(*loop(summing(LOAD))).nodes[1])


@pytest.mark.parametrize(
    "body",
    [
        [summing(LOAD), f"(set (mem:SI {r(9)}) {r(0)})"],
        [summing(LOAD), CALL],
        [summing(f"(mem/v:SI {r(8)})")],
    ],
    ids=["store", "call", "volatile"],
)
def test_a_load_stays_where_memory_may_change(body):
    assert "mem" not in codes(improved(*loop(*body)).nodes[0])


@pytest.mark.parametrize("risk", [LOAD, f"(udiv:SI {r(3)} {r(4)})"], ids=["load", "division"])
def test_what_may_trap_stays_behind_its_guard(risk):
    after = improved(
        ((1,), 1),
        ((3, 2), 100, while_nonzero(5)),
        ((3,), 90, f"(set {r(2)} {risk})", summing(r(2))),
        ((1, 4), 100, add(1, -1), while_nonzero(1)),
        ((), 1),
    )
    assert not {"mem", "udiv"} & {*codes(after.nodes[0]), *codes(after.nodes[1])}


@pytest.mark.parametrize(
    ("count", "inline_asm", "mode"),
    [
        ("(const_int 65536)", True, "HI"),
        ("(const_int 65537)", True, "SI"),
        ("(const_int 65537)", False, None),
        (r(2), True, "SI"),
        (r(2), False, None),
    ],
)
def test_dbra_counts_in_a_word_only_what_fits_one(count, inline_asm, mode):
    jump = improved(*loop(summing(r(3)), count=count), inline_asm=inline_asm).nodes[1].lines[-1].pattern
    assert (jump.code == "parallel" and next(x.mode for x in jump.walk() if x.code == "reg")) == (
        mode or False
    )


def test_dbra_needs_no_spare_register():
    before, flow = made(*loop(summing(r(3))), usable=[0, 1])
    [change] = search.changes_of(before, flow, M68000)
    assert [each.pattern.code for each in change.lines[1]] == ["set", "parallel"]


def test_an_index_becomes_a_stepped_pointer():
    store = f"(set (mem:QI (plus:SI {r(8)} {r(1)})) {r(0, 'QI')})"
    assert "pre_dec" in codes(improved(*loop(store)).nodes[1])


def test_a_register_is_cleared_once_in_the_place_of_a_mask_in_the_loop():
    load = f"(set {r(2, 'QI')} (mem:QI (post_inc:SI {r(8)})))"
    masked = f"(set {r(2)} (and:SI {r(2)} (const_int 255)))"
    body = improved(*loop(load, masked, summing(r(2))), inline_asm=True).nodes[1]
    assert [each.pattern[0].code for each in body.lines[:-1]] == ["strict_low_part", "reg"]


def test_near_globals_share_a_base():
    table = '(symbol_ref:SI ("table"))'
    stores = [f"(set (mem:SI (const:SI (plus:SI {table} (const_int {n})))) {r(1)})" for n in (4, 8, 20)]
    assert "symbol_ref" not in codes(improved(*loop(*stores)).nodes[1])


def slot(offset, mode="SI"):
    return f"(mem:{mode} (plus:SI {r(15)} (const_int {offset})))"


def with_frame(*nodes):
    before, flow = made(*nodes)
    return with_slots(before, flow, lambda mem: mem[0].code == "plus"), flow


def test_a_slot_is_found_again_after_a_push_that_is_kept():
    sp = lanes_of([15])
    push = kept_line(Insn("insn", Rtx("parallel", ops=((),)), notes=((ARGS_SIZE, "8"),)), sp, 0, sp)
    framed, _ = with_frame(((), 1, f"(set {slot(4)} {r(1)})", push, f"(set {r(0)} {slot(12)})"))
    assert framed.nodes[0].lines[0].pattern[0] == framed.nodes[0].lines[2].pattern[1] == reg("SI", 32)


def test_a_slot_that_is_also_read_in_pieces_stays_memory():
    framed, _ = with_frame(((), 1, f"(set {slot(4)} {r(1)})", f"(set {r(0, 'HI')} {slot(4, 'HI')})"))
    assert not framed.slots


def test_a_slot_that_is_pushed_can_move_to_a_register():
    push = f"(set (mem:SI (pre_dec:SI {r(15)})) {slot(4)})"
    framed, flow = with_frame(*loop(push, add(15, 4), start=[f"(set {slot(4)} (mem:SI {r(8)}))"]))
    [change] = search.changes_of(framed, flow, M68000)
    assert lowered(framed, flow, change.lines)[change.lines[1][0]][1].code == "reg"


def verdict(before, node, *sets):
    change = search.Change({node: tuple(map(line, sets))}, 0, (), 0, frozenset(), 0)
    return checked(before, [change])[0]


def test_verification_tells_proofs_from_tests_and_finds_faults():
    before, _ = made(((), 1, f"(set {r(2)} {r(3)})", CALL, summing(r(2))))
    assert verdict(before, 0, CALL, summing(r(3))).verdict == "proved"
    assert verdict(before, 0, CALL, summing(r(4))).verdict == "refuted"
    before, _ = made(((), 1, f"(set {r(2)} {LOAD})", CALL, summing(r(2))))
    assert verdict(before, 0, CALL, summing(LOAD)).verdict == "refuted"
    before, _ = made(*loop(summing(r(3)), count="(const_int 3)"))
    tested = verdict(before, 1, add(1, -1), summing(r(3)), while_nonzero(1))
    assert tested.verdict == "tested"
    assert "spans a loop" in tested.reason


def test_the_evaluator_sees_a_wrong_count():
    before, _ = made(*loop(summing(r(3)), count="(const_int 3)"))
    [first] = before.nodes[0].lines
    wrong = line_of(first.insn, first.pattern.with_ops(first.pattern[0], const_int(4)))
    assert faults(
        before, replace(before, nodes=(before.nodes[0]._replace(lines=(wrong,)), *before.nodes[1:]))
    )


@pytest.mark.parametrize(("mem", "steps_back"), [("mem:SI", True), ("mem/v:SI", False)])
def test_a_device_gets_the_high_word_of_a_long_first(mem, steps_back):
    after = improved(*loop(f"(set ({mem} (plus:SI {r(8)} {r(2)})) {r(0)})", add(2, -4)))
    assert ("pre_dec" in codes(after.nodes[1])) == steps_back
