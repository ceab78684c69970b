"""Short terms: the diagrams agree with the meaning of RTL, and what is found is equal by Z3."""

from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import egraph
from rewrites.normal.short_terms.diagrams import VARIABLES, Diagrams
from rewrites.normal.short_terms.samples import POINTS, SampleValues
from rewrites.normal.short_terms.search import shorter
from rewrites.proof.code.blocks import verify
from rewrites.term import Term, UndecidedError, applied, constant, shifted
from rtl.expr import Rtx, const_int, reg
from rtl.meaning import fold
from rtl.modes import INT_BITS, mask
from rtl.operators import COMPARISONS

BINARY = ["plus", "minus", "and", "ior", "xor", "smin", "smax", "umin", "umax", *sorted(COMPARISONS)]
SHIFTS = ["ashift", "lshiftrt", "ashiftrt", "rotate", "rotatert"]


def terms(mode):
    numbers = st.one_of(st.integers(-9, 9), st.integers(0, mask(mode))).map(lambda n: constant(mode, n))

    def grown(parts):
        low = parts.map(lambda x: Term("truncate", "QI", (x,)) if mode != "QI" else None)
        return st.one_of(
            st.builds(applied, st.sampled_from(["neg", "not", "abs", "bswap"]), parts),
            st.builds(applied, st.sampled_from(BINARY), parts, st.one_of(parts, numbers)),
            st.builds(applied, st.just("mult"), parts, st.integers(-15, 15)),
            st.builds(shifted, st.sampled_from(SHIFTS), parts, st.integers(0, 40)),
            st.builds(lambda *args: Term("if_then_else", mode, args), parts, parts, parts),
            *[
                low.map(lambda x, op=op: Term(op, mode, (x,)))
                for op in ("sign_extend", "zero_extend")
                if mode != "QI"
            ],
        )

    return st.recursive(st.sampled_from([Term("leaf", mode, (), n) for n in (0, 1)]), grown, max_leaves=4)


def value(term, point):
    if not term.args:
        return (point[term.data] if term.op == "leaf" else term.data) & mask(term.mode)
    operands, widths = [value(x, point) for x in term.args], [INT_BITS[x.mode] for x in term.args]
    return fold(term.op, INT_BITS[term.mode], operands, widths) & mask(term.mode)


def read(diagrams, word, point):
    def holds(diagram):
        while diagram > 1:
            place, *below = diagrams._nodes[diagram]
            diagram = below[point[place % VARIABLES] >> place // VARIABLES & 1]
        return diagram

    return sum(holds(bit) << n for n, bit in enumerate(word))


def as_rtl(term):
    if not term.args:
        return reg(term.mode, 100 + term.data) if term.op == "leaf" else const_int(term.data)
    return Rtx(term.op, term.mode, tuple(map(as_rtl, term.args)))


ANY = st.sampled_from(["QI", "HI", "SI"]).flatmap(terms)


@pytest.mark.parametrize("op", [*BINARY, "mult", *SHIFTS])
def test_each_operator_has_its_meaning_on_bytes(op):
    x, y = (Term("leaf", "QI", (), n) for n in (0, 1))
    diagrams = Diagrams(10**6)
    for other in range(0, 256, 5):
        is_varying = op in BINARY
        term = applied(op, x, y if is_varying else other)
        for point in product(range(0, 256, 3), [other]):
            assert read(diagrams, diagrams.of(term), point) == value(term, point)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(ANY)
def test_diagrams_and_samples_have_the_values_of_rtl(term):
    expected = tuple(value(term, point) for point in POINTS)
    assert SampleValues()[term] == expected
    diagrams = Diagrams(20_000)
    try:
        word = diagrams.of(term)
    except UndecidedError:
        return
    assert tuple(read(diagrams, word, point) for point in POINTS) == expected


@settings(max_examples=50, derandomize=True, deadline=None)
@given(ANY.filter(lambda term: term.size() > 2))
def test_what_is_found_is_shorter_and_equal(term):
    for found in shorter(term)[:2]:
        assert found.size() < term.size()
        assert verify(as_rtl(term), as_rtl(found)).verdict == "proved"


def test_a_guess_that_fails_at_one_value_is_not_taken():
    x = Term("leaf", "SI")
    term = applied("xor", x, applied("and", applied("eq", x, 0x12345678), 1))
    assert SampleValues()[term] == SampleValues()[x]
    assert not shorter(term)


def test_a_product_that_is_too_large_to_decide_is_left_alone():
    x = Term("leaf", "SI")
    term = applied("neg", applied("not", applied("not", applied("mult", x, 0x5DEECE6D))))
    assert not shorter(term)


@pytest.mark.parametrize(
    ("longer", "short"),
    [
        ("(neg (ior (neg x) x))", "(and (neg x) x)"),
        ("(minus:QI (abs:QI x) (minus:QI x (rotate:QI x 1)))", "(rotate:QI (umin:QI x -128) 1)"),
        ("(leu:QI (xor x (lshiftrt y 16)) 2147483647)", "(ge:QI x 0)"),
    ],
)
def test_it_is_a_named_step_of_optimize(longer, short):
    result, best = egraph.optimize(f"{longer}\n{short}", cpu="68000", verify=True)
    assert (result.verified, result.after) == ("proved", best.after)
    assert "short term" in [step.rule for step in result.inspect().steps]
