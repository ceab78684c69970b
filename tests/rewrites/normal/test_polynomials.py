"""Products of variables: a factoring has the value of its polynomial, and joins its other spellings."""

from math import prod

from hypothesis import given, settings
from hypothesis import strategies as st

import egraph
from rewrites.normal.polynomials import collected, factored

MONOMIALS = st.lists(st.integers(0, 3), max_size=4).map(sorted).map(tuple)
TERMS = st.lists(st.tuples(MONOMIALS, st.one_of(st.integers(-2, 2), st.integers(0, 65535))), max_size=8)


def total(terms, point):
    return sum(k * prod(point[x] for x in monomial) for monomial, k in terms)


def computed(value, point):
    return total(value.linear, point) + sum(total(a, point) * computed(b, point) for a, b in value.products)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(TERMS, st.lists(st.integers(0, 65535), min_size=4, max_size=4))
def test_a_factoring_has_the_value_of_its_terms(terms, point):
    assert (computed(factored(collected(terms, "HI"), "HI"), point) - total(terms, point)) % 65536 == 0


def test_it_is_a_named_step():
    (result,) = egraph.optimize("(minus (mult x x) (mult y y))", cpu="68000")
    assert "polynomial" in [step.rule for step in result.inspect().steps]
