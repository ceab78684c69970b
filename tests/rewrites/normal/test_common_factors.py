"""A division that has lost a common factor has the same value on every byte."""

from hypothesis import given, settings
from hypothesis import strategies as st

from egraph.saturation.egraph import EGraph
from rewrites.normal.analysis import GraphAnalysis
from rewrites.normal.common_factors import common_factors
from rtl.meaning import fold
from rtl.region.lift import lift
from rtl.syntax.reader import parse_rtx

FACTORS = st.sampled_from([-128, -12, -6, 1, 2, 3, 4, 6, 9, 12, 30, 64])


def value(graph, eclass, x):
    node = next(node for node, made in graph.nodes.items() if made == eclass)
    if not node.args:
        return x if node.op == "leaf" else node.data
    return fold(node.op, 8, [value(graph, arg, x) for arg in node.args], [8] * len(node.args))


def pairs_of(op, inner, factor, divisor, shift):
    operand = f"({shift[0]}:QI (reg:QI 100) (const_int {shift[1]}))"
    graph = EGraph(
        lift(parse_rtx(f"({op}:QI ({inner}:QI {operand} (const_int {factor})) (const_int {divisor}))"))
    )
    return graph, list(common_factors(GraphAnalysis(graph)))


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.sampled_from(["div", "mod", "udiv", "umod"]),
    st.sampled_from(["mult", "mult", "ashift", "mod", "umod"]),
    FACTORS,
    FACTORS,
    st.tuples(st.sampled_from(["lshiftrt", "ashiftrt"]), st.integers(0, 6)),
)
def test_what_is_joined_is_equal(op, inner, factor, divisor, shift):
    graph, pairs = pairs_of(op, inner, factor, divisor, shift)
    for a, b in pairs:
        assert all(value(graph, a, x) == value(graph, b, x) for x in range(-128, 128))


def test_a_product_that_may_overflow_keeps_its_factor():
    assert pairs_of("div", "mult", 6, 4, ("ashiftrt", 3))[1]
    assert not pairs_of("div", "mult", 6, 4, ("ashiftrt", 2))[1]


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    st.sampled_from(["div", "mod", "udiv", "umod"]), FACTORS, FACTORS, st.integers(2, 6), st.integers(-3, 12)
)
def test_digits_are_taken_apart_rightly(op, factor, divisor, shift, offset):
    high = f"(mult:QI (lshiftrt:QI (reg:QI 100) (const_int {shift})) (const_int {factor}))"
    low = f"(plus:QI (and:QI (reg:QI 100) (const_int 3)) (const_int {offset}))"
    graph = EGraph(lift(parse_rtx(f"({op}:QI (plus:QI {high} {low}) (const_int {divisor}))")))
    for a, b in list(common_factors(GraphAnalysis(graph))):
        assert all(value(graph, a, x) == value(graph, b, x) for x in range(-128, 128))
