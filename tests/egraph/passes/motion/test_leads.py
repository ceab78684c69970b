"""Pointers that step across blocks, loads that a register mirrors, and comparisons of extensions."""

from functools import cache
from random import Random

import pytest

from egraph.passes.motion.search import move_values, step_pointers
from rtl.flow.change import applied
from tests.egraph.isolating import code, function, through
from tests.egraph.passes.motion.test_search import M68000, add, faults, made, r, summing, while_nonzero

SEEDS = range(40)


def at(base, offset, mode):
    return f"(mem:{mode} {f'(plus:SI {r(base)} (const_int {offset}))' if offset else r(base)})"


def random_walk(seed):
    """Branches and a loop, in which two pointers move, copy each other, and reach memory."""
    random = Random(seed)
    mode, size = random.choice([("QI", 1), ("HI", 2), ("SI", 4)])
    part = r(2) if size == 4 else f"(strict_low_part {r(2, mode)})"

    def statement():
        one, other = random.sample([8, 9], 2, counts=[5, 1])
        step, place = (
            size * random.choice([1, 1, 1, -1, 2]),
            at(one, size * random.choice([0, 0, 1, -1]), mode),
        )
        ways = (
            [add(one, step)],
            [f"(set {part} {place})", summing(r(2))],
            [f"(set {place} {r(2, mode)})"],
            [f"(set {r(17 - one)} (plus:SI {r(one)} (const_int {step})))"],
            [summing(r(other))],
        )
        return random.choices(ways, [4, 4, 3, 1, 0.5])[0]

    def body(most):
        return [x for _ in range(random.randint(0, most)) for x in statement()]

    def branch():
        tested = r(random.choice([0, 2]), "QI")
        return f"(set (pc) (if_then_else (lt {tested} (const_int 0)) (label_ref 1) (pc)))"

    return made(
        ((1,), 1, f"(set {r(1)} (const_int 3))", *body(2)),
        ((3, 2), 9, *body(2), branch()),
        ((random.choice([4, 5]), 3), 5, *body(2), branch()),
        ((4,), 6, *body(2)),
        ((1, 5), 8, *body(1), add(1, -1), while_nonzero(1)),
        ((), 1, *body(2)),
        is_rtl=False,
    )


@cache
def searched(seed, run):
    before = random_walk(seed)
    return before, run(before, M68000)


@pytest.mark.parametrize("run", [step_pointers, move_values])
@pytest.mark.parametrize("seed", SEEDS)
def test_each_change_of_a_random_walk_is_right(seed, run):
    before, changes = searched(seed, run)
    for some in (changes, *([x] for x in changes if len(changes) > 1)):
        assert not faults(before, applied(before, some))


def test_many_random_walks_gain():
    assert sum(bool(searched(seed, step_pointers)[1]) for seed in SEEDS) > len(SEEDS) / 4


def improved(name, text, verify=True):
    return "; ".join(code(through([name], function(*text.replace(": ", ":; ").split("; ")), verify=verify)))


TWO_STEPS = {
    "an addition sinks into the stores of both arms": (
        ".L1: addq.l #2,%a0; add.w %d1,%d0; jmi .L2; move.w %d0,-2(%a0); jra .L3; "
        ".L2: move.w %d1,-2(%a0); .L3: cmp.l %a1,%a0; jcs .L1; rts"
    ),
    "the other arm allows for the step": (
        ".L1: move.b (%a0),%d0; jmi .L2; addq.l #1,%a0; jra .L3; "
        ".L2: add.b 1(%a0),%d0; addq.l #2,%a0; .L3: add.b %d0,%d1; cmp.l %a1,%a0; jcs .L1; rts"
    ),
    "sums in memory step the pointer": (
        ".L1: add.l %d0,(%a0); add.l %d1,4(%a0); jmi .L2; neg.l %d0; "
        ".L2: addq.l #8,%a0; cmp.l %a1,%a0; jcs .L1; rts"
    ),
}


@pytest.mark.parametrize("name", TWO_STEPS)
def test_two_accesses_take_the_place_of_the_additions(name):
    found = improved("steps", TWO_STEPS[name])
    assert found.count("(a0)+") == 2
    assert "addq" not in found


def test_an_access_through_a_copy_steps_the_pointer():
    found = improved(
        "steps", ".L1: move.l %a0,%a1; addq.l #1,%a0; cmp.b (%a1),%d0; jne .L1; move.l %a1,%d0; rts"
    )
    assert "cmp.b (a0)+,d0" in found


@pytest.mark.parametrize(
    ("store", "stays"), [("clr.w 4(%a0)", False), ("clr.w 2(%a0)", True), ("clr.w (%a1)", True)]
)
def test_a_loop_does_not_load_what_it_has_stored(store, stays):
    found = improved(
        "motion",
        f"move.l %d0,(%a0); .L1: add.l (%a0),%d1; eor.l %d1,%d0; move.l %d0,(%a0); "
        f"{store}; tst.b %d1; jne .L1; rts",
    )
    assert ("add.l (a0)" in found) == stays


@pytest.mark.parametrize(("limit", "stays"), [(100, False), (200, True)])
def test_a_byte_is_compared_without_its_extension(limit, stays):
    found = improved(
        "motion",
        f"move.b (%a0),%d0; move.b %d0,%d1; ext.w %d1; move.w %d1,%a1; cmp.w #{limit},%a1; jgt .L1; "
        "clr.b (%a0); .L1: moveq #0,%d1; rts",
    )
    assert ("ext.w" in found) == stays


@pytest.mark.parametrize(
    ("first", "stays"),
    [
        ("moveq #14,%d1", False),
        ("moveq #14,%d0", True),
        ("moveq #-14,%d1", True),
        ("move.l (%a0),%d0", True),
    ],
)
def test_a_byte_is_loaded_without_a_clear_where_its_register_has_only_zeros_above_it(first, stays):
    tested = first[-3:]
    found = improved(
        "motion",
        f"{first}; cmp.l (%a1),{tested}; jcs .L1; moveq #0,%d1; move.b (%a0),%d1; add.l %d1,4(%a1); "
        ".L1: moveq #2,%d0; moveq #2,%d1; rts",
    )
    assert ("moveq #0" in found) == stays
