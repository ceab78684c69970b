"""The normal form of order, against the meaning of RTL on all bytes, and against Z3."""

from itertools import combinations

import pytest
import z3
from hypothesis import given, settings
from hypothesis import strategies as st

import egraph
from judges.optimizer import trial
from judges.optimizer.hardware import try_on_hardware
from rewrites.normal.order import congruences, intervals, lines
from rewrites.normal.order.bounds import by_one_test
from rewrites.normal.order.choices import EXTREMES, plain, select
from rewrites.normal.order.preimages import Preimages
from rewrites.normal.order.search import simpler, weight
from rewrites.term import Term, UndecidedError, applied, constant, shifted
from rtl.linear import LinearForm
from rtl.meaning import compute
from rtl.modes import INT_BITS, mask, signed
from rtl.operators import COMPARISONS
from rtl.semantics.symbolic import Formulas
from rtl.syntax.reader import parse_rtx
from tests.rewrites.normal.test_short_terms import value
from tests.rtl.facts.test_facts import covering

SEEDED = settings(max_examples=120, derandomize=True, deadline=None)
BITS = Formulas()
TESTS = sorted(COMPARISONS)
X, Y, Z = (Term("leaf", "QI", (), n) for n in range(3))
BYTES = st.one_of(st.sampled_from([0, 1, 2, 126, 127, 128, 129, 254, 255]), st.integers(0, 255))
BY_A_CONSTANT = [
    *("plus", "minus", "mult", "and", "ior", "xor", "us_plus", "us_minus", "ss_plus", "ss_minus"),
    *EXTREMES,
]


def formula(term):
    width = INT_BITS[term.mode]
    if not term.args:
        return BITS.variable(f"x{term.data}", width) if term.op == "leaf" else BITS.const(term.data, width)
    return compute(
        BITS, term.op, width, [formula(x) for x in term.args], [INT_BITS[x.mode] for x in term.args]
    )


def is_impossible(*claims):
    solver = z3.SolverFor("QF_BV")
    solver.add(*claims)
    return solver.check() == z3.unsat


def compared(operands, others):
    return st.builds(lambda op, a, b: Term(op, "QI", (a, b)), st.sampled_from(TESTS), operands, others)


def logic(tests):
    return st.recursive(
        tests, lambda x: st.builds(applied, st.sampled_from(["and", "ior", "xor"]), x, x), max_leaves=3
    )


def steps(parts):
    """One more operator, in which nothing else varies."""
    numbers = BYTES.map(lambda n: constant("QI", n))
    masks = st.sampled_from([1, 3, 15, 127, -2, -16, -128, 5, -3])
    shifts = st.sampled_from(["ashift", "lshiftrt", "ashiftrt", "rotate", "rotatert"])

    def widened(x, extend, op, k, narrow):
        return Term(narrow, "QI", (applied(op, Term(extend, "HI", (x,)), k),))

    return st.one_of(
        st.builds(applied, st.sampled_from(BY_A_CONSTANT), parts, BYTES),
        st.builds(applied, st.sampled_from(["minus", "us_minus"]), numbers, parts),
        st.builds(applied, st.sampled_from(["and", "ior", "mult", "div", "udiv"]), parts, masks),
        st.builds(applied, st.sampled_from(["neg", "not", "abs", "ss_abs", "bitreverse", "clrsb"]), parts),
        st.builds(shifted, shifts, parts, st.integers(0, 9)),
        st.builds(select, compared(parts, numbers), parts, numbers),
        st.builds(
            widened,
            parts,
            st.sampled_from(["zero_extend", "sign_extend"]),
            st.sampled_from(["plus", "mult", "div"]),
            st.integers(-9, 300).filter(bool),
            st.sampled_from(["truncate", "ss_truncate", "us_truncate"]),
        ),
    )


FUNCTIONS = st.one_of(steps(st.just(X)), steps(steps(st.just(X))))
RANGES = st.one_of(st.just([0, 127, 128, 255]), st.lists(BYTES, min_size=2, max_size=2, unique=True))


def inside(samples):
    facts = covering(samples, "QI")
    return ((X, facts),), list(intervals.members(intervals.allowed(facts, "QI")))


@pytest.mark.parametrize("op", TESTS)
def test_a_comparison_with_a_constant_is_a_set(op):
    for bound in (0, 1, 100, 127, 128, 200, 255):
        true = [x for x in range(256) if value(applied(op, X, bound), [x])]
        assert list(intervals.members(intervals.satisfying(op, bound, "QI"))) == true


@SEEDED
@given(FUNCTIONS, st.lists(st.tuples(BYTES, BYTES), max_size=2), RANGES)
def test_a_preimage_has_just_the_values_that_lead_into_the_set(term, pieces, samples):
    (known, domain), wanted = inside(samples), intervals.joined(map(sorted, pieces))
    try:
        found = Preimages(X, known).of(term, wanted)
    except UndecidedError:
        return
    assert list(intervals.members(found)) == [
        x for x in domain if intervals.has(wanted, value(term, [x]), "QI")
    ]


@SEEDED
@given(logic(compared(st.one_of(st.just(X), FUNCTIONS), BYTES.map(lambda n: constant("QI", n)))), RANGES)
def test_a_test_of_a_part_holds_for_the_same_bytes(term, samples):
    known, domain = inside(samples)
    for found in by_one_test(term, known):
        assert [value(found, [x]) for x in domain] == [value(term, [x]) for x in domain]


BOUNDS = compared(st.sampled_from([X, X, X, Y]), BYTES.map(lambda n: constant("QI", n)))
ARMS = st.sampled_from([Y, Z, constant("QI", 3)])


@SEEDED
@given(
    st.one_of(logic(logic(BOUNDS)), st.builds(select, BOUNDS, ARMS, st.builds(select, BOUNDS, ARMS, ARMS)))
)
def test_bounds_in_a_chain_or_in_nested_selects_are_joined_rightly(term):
    for found in by_one_test(term, ()):
        assert is_impossible(formula(found) != formula(term))


@pytest.mark.parametrize("mode", INT_BITS)
@pytest.mark.parametrize("op", lines.RELATED)
def test_wide_words_have_no_arrangement_that_small_ones_lack(op, mode):
    a, b = (Term("leaf", mode, (), n) for n in (0, 1))
    term = applied(op, a) if op in ("neg", "not") else applied(op, a, b)
    places = [formula(x) for x in (term, a, b)][: 1 + lines.RELATED[op]]
    cases = [(x == 0, x > 0, x < 0) for x in places]
    cases += [(x == y, z3.UGT(x, y), z3.ULT(x, y)) for x, y in combinations(places, 2)]
    found = [
        z3.And(*[case[n] for case, n in zip(cases, each, strict=True)]) for each in lines.arrangements(op)
    ]
    assert is_impossible(z3.Not(z3.Or(*found)))


@SEEDED
@given(st.lists(BYTES, max_size=2, unique=True), st.lists(BYTES, min_size=3, max_size=3))
def test_the_order_of_any_three_bytes_is_listed(fixed, point):
    orders = lines.orders([*(constant("QI", n) for n in fixed), X, Y, Z], [], {})
    listed = {lines.arrangement([place + 1 for place in order], lines.middle("QI")) for order in orders}
    assert lines.arrangement([n + 1 for n in fixed + point], 128) in listed


def choosing():
    atoms = st.sampled_from([X, Y, X, Y, Z, *(constant("QI", n) for n in (0, -1, 5, 127))])
    binary = st.sampled_from([*EXTREMES, *EXTREMES, *BY_A_CONSTANT, "ashiftrt"])

    def grown(parts):
        tests = logic(compared(parts, atoms))
        return st.one_of(
            tests,
            st.builds(select, st.one_of(tests, atoms), parts, parts),
            st.builds(applied, binary, parts, parts),
            st.builds(applied, st.sampled_from(["neg", "not", "abs"]), parts),
            st.builds(shifted, st.sampled_from(["lshiftrt", "ashiftrt"]), parts, st.just(7)),
        )

    return grown(st.one_of(atoms, grown(atoms)))


@SEEDED
@given(choosing(), RANGES)
def test_what_is_found_by_cases_is_equal_and_no_heavier(term, samples):
    known, _ = inside(samples)
    facts, x = known[0][1], formula(X)
    premises = [z3.UGE(x, facts.umin), z3.ULE(x, facts.umax), x >= facts.smin, x <= facts.smax]
    assert is_impossible(formula(plain(term)) != formula(term))
    for found in simpler(term, known) or ():
        assert weight(found) <= weight(term)
        assert is_impossible(*premises, formula(found) != formula(term))


@pytest.mark.parametrize("op", ["smin", "us_plus", "ss_plus"])
def test_nested_choices_are_not_written_out_without_end(op):
    term = X
    for n in range(14):
        term = applied(op, term, (Y, Z)[n % 2])
        assert plain(term).size() < 1000
    for point in ([1, 2, 3], [200, 100, 7], [127, 255, 128]):
        assert value(plain(term), point) == value(term, point)


@pytest.mark.parametrize("op", ["minus", "xor"])
def test_a_test_that_is_an_operand_too_stays_true_where_it_equals_a_variable(op):
    test = applied("le", Y, Z)
    differs = applied("ne", applied(op, X, test), 0)
    for term in (
        applied("and", differs, applied("and", applied("lt", X, 0), test)),
        select(applied("and", differs, applied("ne", X, 0)), applied("and", test, X), applied(op, X, test)),
    ):
        found = simpler(term, ())
        assert found is not None
        assert all(is_impossible(formula(each) != formula(term)) for each in found)


@SEEDED
@given(BYTES.filter(bool), st.integers(-6, 6), st.sampled_from(["eq", "ne"]), st.booleans())
def test_a_remainder_is_tested_rightly_on_all_bytes(divisor, rest, op, is_signed):
    term = applied(op, applied("mod" if is_signed else "umod", X, divisor), rest)
    for found in congruences.remainder_tests(op, "QI", X, signed(divisor, "QI"), rest, is_signed):
        assert all(value(found, [x]) == value(term, [x]) for x in range(256))


@SEEDED
@given(BYTES.filter(bool), st.sampled_from([0, 1, -1, 3]), BYTES, st.sampled_from(["eq", "ne"]))
def test_an_equation_is_solved_rightly(scale, ratio, offset, op):
    terms = tuple((n, signed(k, "QI")) for n, k in enumerate([scale, scale * ratio]) if k & mask("QI"))
    total = applied("plus", applied("mult", X, scale), applied("mult", Y, scale * ratio))
    for found in congruences.solved(op, "QI", LinearForm(terms, signed(offset, "QI")), "QI"):
        assert is_impossible(formula(found) != formula(applied(op, applied("plus", total, offset), 0)))


@pytest.mark.parametrize(
    ("step", "text"),
    [
        ("intervals", "(gt:QI (div x 10) 37)"),
        ("order", "(smax (smin x y) (smin x z))"),
        ("equation", "(eq:QI (umod x 12) 7)"),
    ],
)
def test_each_is_a_named_step(step, text):
    (result,) = egraph.optimize(text, cpu="68000")
    assert step in [each.rule for each in result.inspect().steps]


@pytest.mark.parametrize("cpu", ["68000", "5206"])
def test_saturating_operators_have_assembly_that_runs_rightly(cpu):
    texts = [
        f"({op}:{mode} (reg:{mode} 100){f' (reg:{mode} 101)' * (op[3:] in ('plus', 'minus'))})"
        for op in ("us_plus", "us_minus", "ss_plus", "ss_minus", "us_neg", "ss_neg", "ss_abs")
        for mode in INT_BITS
    ]
    texts += [
        f"({op}:{narrow} (reg:{wide} 100))"
        for op in ("us_truncate", "ss_truncate")
        for narrow, wide in combinations(INT_BITS, 2)
    ]
    texts += [
        f"({sign}_{op}:{mode} (reg:{mode} 100) (reg:{mode} 101))"
        for sign in ("us", "ss")
        for op in ("mult", "ashift")
        for mode in ("QI", "HI")
    ]
    jobs = list(map(parse_rtx, texts))
    results = trial.optimized(jobs, trial.settings_for([cpu])[0])
    assert [text for text, result in zip(texts, results, strict=True) if not result.asm] == []
    assert not try_on_hardware(jobs, results, cpu).faults
