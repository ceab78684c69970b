"""The parts of the search for rules, apart from the optimizer."""

import re
from itertools import islice
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from egraph.saturation.egraph import EGraph
from judges.generators.instances import instances
from rewrites.pd.ruleset import read_forms
from rewrites.proof.code.blocks import verify
from rewrites.proof.rules.prover import prove
from rewrites.synthesis import printer, search
from rewrites.synthesis.cuts import Cut, as_rtx, cuts_of, operators
from rewrites.synthesis.enumeration import small_cuts
from rewrites.synthesis.generalize import generalized
from rewrites.synthesis.loosen import loosened
from rewrites.synthesis.vectors import computed, points, words
from rtl.meaning import MEANING, fold
from rtl.modes import INT_BITS, mask
from rtl.region.lift import lift
from rtl.semantics.evaluate import difference
from rtl.source import Source
from rtl.syntax.reader import parse_rtx
from tests.rtl.facts.test_facts import covering, signatures

NUMBERS = (
    st.integers(-2, 70) | st.integers(0, mask("DI")) | st.sampled_from([1 << n - 1 for n in (8, 16, 32, 64)])
)


def whole(text):
    """The cut that has all of the expression, in which x, y, z and n are registers."""
    text = re.sub(r"\b([xyzn]):SI", lambda name: f"(reg:SI {100 + 'xyzn'.index(name[1])})", text)
    return max(cuts_of(EGraph(lift(parse_rtx(text)))), key=lambda cut: len([*cut.term.parts()]))


@pytest.mark.parametrize("op", MEANING)
@settings(max_examples=15, derandomize=True, deadline=None)
@given(data=st.data())
def test_arrays_have_the_meaning_of_rtl(op, data):
    mode, modes = data.draw(st.sampled_from(signatures(op)))
    args = [data.draw(NUMBERS) & mask(each) for each in modes]
    value = fold(op, INT_BITS[mode], args, [INT_BITS[each] for each in modes])
    (ours,) = computed(op, mode, [words([x]) for x in args], modes).tolist()
    assert ours == value & mask(mode) if value is not None else ours <= mask(mode)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.sampled_from([*INT_BITS]), st.lists(NUMBERS, min_size=1, max_size=3))
def test_points_keep_to_what_is_known(mode, samples):
    facts = covering([x & mask(mode) for x in samples], mode)
    ((values,),) = points([mode], [[facts]], words([5])[None, :], 64)
    found = covering(values.tolist(), mode)
    assert found.zeros & facts.zeros == facts.zeros and found.ones & facts.ones == facts.ones
    assert facts.umin <= found.umin and found.umax <= facts.umax
    assert facts.smin <= found.smin and found.smax <= facts.smax


@pytest.mark.parametrize(
    ("text", "most"),
    [
        ("(ior:SI (and:SI (ior:SI x:SI y:SI) z:SI) x:SI)", 2),
        ("(minus:SI (mult:SI y:SI (plus:SI (udiv:SI x:SI y:SI) 1)) x:SI)", 2),
        ("(xor:SI (ashift:SI x:SI n:SI) (ashift:SI y:SI n:SI))", 2),
        ("(if_then_else:SI (lt x:SI 0) (neg:SI x:SI) x:SI)", 1),
        ("(ior:QI (eq:QI x:SI 0) (ltu:QI y:SI x:SI))", 2),
        ("(xor:SI (parity:SI x:SI) (parity:SI y:SI))", 2),
    ],
)
def test_a_shorter_equal_is_found(text, most):
    term = whole(text).term
    (first, *_) = search.equals(Cut.of(term), most)
    assert operators(first) < operators(term)
    assert difference(as_rtx(term), as_rtx(first)) is None


@pytest.mark.parametrize("text", ["(div:SI x:SI 8)", "(udiv:HI (reg:HI 100) 10)"])
def test_a_division_becomes_more_operators_that_are_cheaper(text):
    term = whole(text).term
    (first, *_) = (x for x in search.equals(Cut.of(term), 6) if all("div" not in y.op for y in x.parts()))
    assert verify(as_rtx(term), as_rtx(first)).verdict == "proved"


@pytest.mark.parametrize(
    ("example", "equal", "identity"),
    [
        ("(ior:SI (xor:SI x:SI 3) 31)", "(ior:SI x:SI 31)", "(x ^ c) | d = x | d, where (c & ~d) == 0"),
        (
            "(ior:SI (ashift:SI x:SI 5) (lshiftrt:SI x:SI 27))",
            "(rotate:SI x:SI 5)",
            "(x << n) | (x >>u m) = rotate (x, n)",
        ),
        ("(umod:SI (and:SI x:SI 7) 10)", "(and:SI x:SI 7)", "x %u c = x, where umax_value (x) < c"),
        ("(eq:QI (plus:SI x:SI 3) 10)", "(eq:QI x:SI 7)", "((x + c) == d) = (x == (d - c))"),
    ],
)
def test_an_example_becomes_a_rule_for_all_constants_and_modes(example, equal, identity):
    def form(candidate):
        return read_forms(Source(printer.simplify_of(candidate)))[0]

    candidate = generalized(
        *loosened(whole(example), whole(equal).term), lambda candidate: prove(form(candidate))
    )
    assert printer.identity_of(candidate).startswith(identity)
    assert candidate.in_any_mode and not candidate.is_coincidence
    pairs = [*islice(instances(form(candidate).rules, Random(0)), 5)]
    assert len(pairs) == 5
    assert [difference(*map(as_rtx, pair)) for pair in pairs] == [None] * 5


def test_listed_terms_are_all_different_and_small():
    cuts = [*islice(small_cuts(), 60)]
    assert len(set(cuts)) == 60
    assert {operators(cut.term) for cut in cuts} == {2, 3}
