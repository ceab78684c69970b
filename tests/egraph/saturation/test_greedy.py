"""One rule at a time, on plain terms: every step that is offered keeps the value."""

from random import Random

import pytest

from egraph.saturation.greedy import Stepper
from egraph.search.options import Options
from egraph.search.pipeline import segment_of
from egraph.search.tasks import Task
from extract.emit.tree import as_tree
from extract.tiling.fast.local_search import cheapest_cover
from judges.generators import generate
from rtl.semantics.evaluate import difference
from tests.egraph.isolating import code, function, through

SETTINGS = Options().context()


def walk(seed):
    """A random expression, what a few random steps make of it, and their names."""
    x, chance, names = generate.expression(seed, depth=2), Random(seed), []
    segment = segment_of(Task(x))
    stepper = Stepper(segment, SETTINGS.rules)
    state = stepper.start
    while len(names) < 4 and (offered := list(stepper.rewrites(state))):
        step = chance.choice(offered)
        assert step.before in stepper.terms(state)
        state = stepper.take(state, step)
        assert step.after in stepper.terms(state)
        names.append(step.name)
    return x, as_tree(cheapest_cover(segment, stepper.freeze(state), SETTINGS.target)), names


@pytest.mark.parametrize("first", range(0, 40, 10))
def test_any_walk_keeps_the_value(first):
    walks = [walk(seed) for seed in range(first, first + 10)]
    assert [names for before, after, names in walks if difference(before, after)] == []
    assert any(names for _, _, names in walks)


def test_a_register_may_be_known_to_hold_a_constant_that_the_region_has_too():
    """The two are one term from the start, so no step loses the register."""
    text = """moveq #1,%d0; tst.l %d1; jeq .L1; addq.l #1,(%a0); move.b (%a1),%d0; move.l %d0,4(%a0)
        move.l (%a0),%d1; add.l %d1,%d1; add.l %d1,%d1; .L1: rts"""
    done = through(["regions"], function(text), greedy=True)
    assert "move.b (a1),d0" in " ".join(code(done))
