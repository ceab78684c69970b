"""Analyses of a function that differs little from an earlier one."""

from dataclasses import replace
from random import Random

import pytest

from judges.generators.functions import random_function
from rtl.flow import facts
from rtl.flow.change import Change, Edit, applied
from rtl.flow.demand import demanded
from rtl.flow.function import Block, Edge, Function
from rtl.flow.insn import Insn, insn_for
from rtl.flow.lanes import lanes
from rtl.flow.liveness import carried, liveness
from rtl.flow.loops import ControlFlow
from rtl.flow.spills import private_slots, with_slots
from rtl.flow.ssa import Ssa
from rtl.flow.stack import follow_stack
from rtl.syntax.reader import parse_rtx


def slots_lifted(function):
    steps = follow_stack(function)
    lifted = with_slots(function, private_slots(function, steps), steps)
    return [(x.patterns, x.reads, x.writes, x.kills) for x in lifted.insns()]


ANALYSES = liveness, carried, demanded, facts.before_each, follow_stack, slots_lifted


@pytest.mark.parametrize("seed", range(8))
def test_what_was_found_of_earlier_versions_changes_no_result(seed):
    function, random = random_function(seed), Random(seed)
    for _ in range(4):
        strange = function.with_insns(map(replace, block.insns) for block in function.blocks)
        assert [x(function) for x in ANALYSES] == [x(strange) for x in ANALYSES]
        number = random.choice([n for n, block in enumerate(function.blocks) if block.end])
        at = random.randrange(function.blocks[number].end)
        function = applied(function, [Change((Edit(number, at, at + 1, ()),))])
        function = replace(function, usable=function.usable - {random.choice(sorted(function.usable))})


def test_the_blocks_that_a_change_leaves_alone_are_not_followed_again():
    old = random_function(0)
    new = applied(old, [Change((Edit(0, 0, 1, ()),))])
    pairs = zip(follow_stack(old), follow_stack(new), strict=True)
    assert [ours is theirs for ours, theirs in pairs] == [False] + [True] * (len(old.blocks) - 1)


@pytest.mark.parametrize("seed", range(16))
def test_the_blocks_of_a_loop_stand_together(seed):
    flow = ControlFlow(random_function(seed))
    order = flow.nested_order()
    assert sorted(order) == sorted(flow.order)
    for header, loop in flow.cycles.items():
        assert set(order[order.index(header) :][: len(loop.body)]) == loop.body


def test_facts_take_linear_time_where_the_bodies_of_loops_stand_last(monkeypatch):
    def step(text):
        return insn_for(parse_rtx(text), Insn((), 0, 0, 0, 0, 1))

    def visits(count):
        numbers = range(1, count + 1)
        test = "(set (pc) (if_then_else (reg:SI 1) (label_ref 1) (pc)))"
        heads = [
            Block((), (step(test),), (Edge("jump", count + n + 1), Edge("next", n + 1))) for n in numbers
        ]
        bodies = [
            Block((), (step(f"(set (reg:SI 0) (const_int {n}))"),), (Edge("jump", n),)) for n in numbers
        ]
        first = Block((), (step("(set (reg:SI 0) (const_int 0))"),), (Edge("next", 1),))
        last = Block((), (), (Edge("return", None, live=lanes(0)),))
        edges.clear()
        facts.on_entry(Function("f", 1, (first, *heads, last, *bodies), usable=frozenset({0, 1})))
        return len(edges)

    edges = []
    monkeypatch.setattr(facts, "along", lambda state, *edge: edges.append(edge) or state)
    assert visits(100) <= 11 * visits(10)


@pytest.mark.parametrize("seed", range(8))
def test_values_are_the_same_whichever_block_is_asked_for_first(seed):
    function = random_function(seed)
    flow = ControlFlow(function)
    found = []
    for order in flow.order, flow.order[::-1]:
        ssa = Ssa(function, flow)
        ssa.follow(function)
        rows = {number: ssa.points(number) for number in order}
        points = [point for number in flow.order for point in rows[number]]
        found.append([{n: x.holders(value) for n, value in x.held.items()} for x in points])
    assert found[0] == found[1]
