"""Each shipped rule is tried on numbers, as a check on the prover that shares no solver with it."""

import random
from typing import NamedTuple

import pytest

from rewrites.pd.mode_groups import ModeGroups
from rewrites.pd.ruleset import shipped_forms
from rtl.facts import Facts, exactly, transfer, unknown
from rtl.meaning import Integers, compute
from rtl.modes import INT_BITS, mask
from rtl.operators import DIVISIONS
from tests.rtl.facts.test_facts import covering

TRIES, ENOUGH = 10_000, 16


class Term(NamedTuple):
    mode: str
    value: int
    facts: Facts


class Numbers:
    """`Terms` on one input. `traps` tells whether a division by zero has been built."""

    def __init__(self):
        self.terms, self.traps = [], False

    def add(self, mode, value, facts):
        self.terms.append(Term(mode, value & mask(mode), facts))
        return len(self.terms) - 1

    def mode(self, term):
        return self.terms[term].mode

    def facts(self, term):
        return self.terms[term].facts

    def constant(self, mode, value):
        return self.add(mode, value, exactly(value, mode))

    def node(self, op, mode, *args):
        modes, values, facts = zip(*(self.terms[arg] for arg in args), strict=True)
        self.traps |= op in DIVISIONS and values[1] == 0
        bits = Integers(lambda name, operand: random.Random(f"{name} {operand}").getrandbits(64))
        value = compute(bits, op, INT_BITS[mode], values, [INT_BITS[m] for m in modes])
        return self.add(mode, value, transfer(op, mode, facts, modes))


def edgy(rng, mode):
    """A number of a kind that guards ask about."""
    width = INT_BITS[mode]
    power = 1 << rng.choice([rng.randrange(width), width - 1, 7, 8, 15, 16])
    count = rng.choice([8, 16, 24, 32, 48, 56, 63, rng.randrange(width), rng.randrange(65)])
    kinds = [
        rng.randint(-2, 8),
        count,
        power,
        power - 1,
        rng.choice([-power, -power, ~(255 * power)]),
        rng.getrandbits(width),
        rng.randrange(power),
    ]
    return rng.choice(kinds) & mask(mode)


def operand(rng, numbers, mode):
    samples = rng.choice([[edgy(rng, mode), edgy(rng, mode)], [0, edgy(rng, mode)], [0, mask(mode)]])
    facts = covering(samples, mode) if rng.random() < 0.8 else unknown(mode)
    return numbers.add(mode, rng.choice(samples), facts)


def attempt(rng, rule, signature, modes):
    """The values of both sides on a random match, or None if the rule does not apply."""
    numbers, captures = Numbers(), {}

    def build(index):
        pattern, mode = signature.nodes[index], modes[signature.groups[index]]
        if pattern.op is None and pattern.capture in defined:
            index = defined[pattern.capture]
            pattern = signature.nodes[index]
        if pattern.capture in captures:
            return captures[pattern.capture]
        if pattern.op == "const_int":
            term = numbers.constant(mode, edgy(rng, mode) if pattern.value is None else pattern.value)
        elif pattern.op:
            term = numbers.node(pattern.op, mode, *map(build, signature.operands[index]))
        else:
            term = operand(rng, numbers, mode)
        if pattern.capture is not None:
            captures[pattern.capture] = term
        return term

    defined = {
        node.capture: i for i, node in enumerate(signature.nodes) if node.op and node.capture is not None
    }
    root = build(0)
    trapped, numbers.traps = numbers.traps, False
    result = rule.apply(numbers, root, [captures[n] for n in sorted(captures)])
    if result is None or (trapped and numbers.traps):
        return None
    assert not numbers.traps
    return numbers.terms[root][:2], numbers.terms[result][:2]


@pytest.mark.parametrize("form", shipped_forms(), ids=lambda form: form.name)
def test_both_sides_have_one_value(form):
    rng, applied = random.Random(form.name), 0
    rules = [(rule, s := ModeGroups(rule.pattern), list(s.assignments())) for rule in form.rules]
    for turn in range(20 * TRIES):
        if applied and turn >= TRIES:  # Only a guard that is seldom met gets the extra tries.
            break
        rule, signature, assignments = rules[turn % len(rules)]
        if sides := attempt(rng, rule, signature, rng.choice(assignments)):
            assert sides[0] == sides[1]
            if (applied := applied + 1) == ENOUGH * len(rules):
                break
    assert applied
