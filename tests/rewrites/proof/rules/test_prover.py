"""The prover's verdicts."""

from pathlib import Path

import pytest

from rewrites.pd.ruleset import read_forms, shipped_forms, shipped_sources
from rewrites.proof.rules.batch import prove_files
from rewrites.proof.rules.prover import prove
from rewrites.proof.smt.integers import solver
from rtl.host.files import load
from rtl.source import Source


def forms_of(name):
    forms = read_forms(load(str(Path(__file__).with_name(name))))
    return pytest.mark.parametrize("form", forms, ids=lambda form: form.name)


def verdict_of(text):
    (form,) = read_forms(Source(text))
    return prove(form)


def test_every_shipped_rule_is_proved():
    verdicts = [verdict for _, verdict in prove_files(shipped_sources(), jobs=2, cached=False)]
    assert [verdict.name for verdict in verdicts] == [form.name for form in shipped_forms()]
    assert [str(verdict) for verdict in verdicts if not verdict.proved] == []


@forms_of("hard_rules.pd")
def test_products_and_quotients_are_proved(form):
    assert prove(form).verdict == "proved"


@forms_of("wrong_rules.pd")
def test_a_wrong_rule_is_refuted(form):
    verdict = prove(form)
    assert verdict.verdict == "refuted"
    pattern, result = verdict.counterexample["pattern"], verdict.counterexample["result"]
    assert pattern != result or pattern is None or "divides by zero" in verdict.reason


@pytest.mark.parametrize(
    "text",
    [
        "(simplify (udiv @x @x) (plus 1 (mult 0 (udiv @x @x))))",
        "(simplify (udiv @x @y) (if_then_else @y (udiv @x @y) 1))",
        "(simplify (udiv @x @y) (plus (udiv @x @y) (eq @y 0)))",
        "(simplify (mod @x @y) (if_then_else @y (mod @x @y) (div @x @y)))",
        "(simplify (ss_div @x @y) (if_then_else @y (ss_div @x @y) 1))",
        "(simplify (us_div @x @y) (if_then_else @y (us_div @x @y) 1))",
    ],
)
def test_a_rule_cannot_choose_the_value_of_a_division_by_zero(text):
    assert verdict_of(text).verdict == "refuted"


def test_a_remainder_may_become_a_quotient():
    assert verdict_of("(simplify (umod @x @y) (minus @x (mult (udiv @x @y) @y)))").proved


def test_a_counterexample_is_small_and_has_both_values():
    verdict = verdict_of("(simplify (div @x 2) (ashiftrt @x 1))")
    assert verdict.reason == "in QI with @x = -1, the pattern is 0 and the result is -1"
    assert verdict.counterexample == {
        "mode": "QI",
        "captures": {"@x": {"mode": "QI", "value": -1}},
        "pattern": 0,
        "result": -1,
    }


def test_a_counterexample_names_the_step_of_the_loop():
    assert "op = minus" in verdict_of("(for op (plus minus) (simplify (op 0 @x) @x))").reason


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("(simplify (plus @x INTEGER_CST@c) (if (@c > 3 && @c < 2) @x))", "can never hold"),
        ("(simplify (plus @x INTEGER_CST@c) (if (@c * @c == 2) @x))", "can never hold"),
        ("(simplify (neg @x) (if (umin_value (@x) > umax_value (@x)) @x))", "can never hold"),
        ("(simplify (neg @x) (if (FLOAT_TYPE_P (type)) @x))", "can never hold"),
        ("(simplify (div @x 0) (udiv @x 0))", "can never hold"),
        ("(simplify (zero_extend @x) @x)", "fits no mode"),
        ("(simplify (neg @x) (if (frobnicate (@x)) @x))", "`frobnicate` is not a known name"),
        ('(simplify (neg @x) (if (__import__ ("os")) @x))', "`__import__` is not a known name"),
        ("(simplify (neg @x) (with { while (1) ; } @x))", "a loop is outside"),
        ("(simplify (neg @x) (if (@x->code) @x))", "a member of a struct"),
        ("(simplify (neg @x) (if (as_a <int> (@x)) @x))", "C++"),
        ("(simplify (neg @x) (if (1.5) @x))", "not an integer"),
        ("(simplify (neg @x) (if (exact_log2 (1, 2)) @x))", "wrong kind or number"),
        ("(simplify (plus @x 0) (with { int n = type * 100000000000000; } @x))", "wrong kind or number"),
        ("(simplify (neg @x) (if (GET_CODE (@x) == PLUS) @x))", "only be compared with CONST_INT"),
        ("(simplify (neg @x) { type; })", "is a mode"),
        ("(simplify (neg @x) { })", "does not end in a value"),
        ("(simplify (neg (mem @x)) @x)", "`mem`"),
        ("(simplify (and @x 0) (and (mem @x) 0))", "`mem`"),
        ("(for op (neg sqrt) (simplify (op (op @x)) @x))", "`sqrt`"),
        ("(simplify (plus:SF @x 0) @x)", "`SF`"),
        ("(simplify (and @x 255) (zero_extend (truncate @x)))", "name one, as in `truncate:HI`"),
        ("(simplify (rdiv @0 real_onep) @0)", "no meaning on integers"),
    ],
)
def test_what_is_outside_the_subset_is_unsupported(text, reason):
    verdict = verdict_of(text)
    assert verdict.verdict == "unsupported"
    assert reason in verdict.reason


def test_a_variable_hides_a_built_in_name():
    assert verdict_of(
        "(simplify (plus @x INTEGER_CST@c) (with { long abs = @c; } (if (abs == 0) @x)))"
    ).proved


def test_a_step_that_never_applies_is_named_and_not_counted():
    verdict = verdict_of("(for op (plus udiv) (simplify (op @x 0) (if (op == PLUS) @x (udiv 5 0))))")
    assert (
        verdict.reason == "holds in 4 cases of operators, modes and guards; it never applies with op = udiv"
    )


@pytest.mark.parametrize(
    ("first", "name"),
    [
        ("(simplify (plus @x 0) (if (TYPE_UNSIGNED (type)) @x))", "TYPE_UNSIGNED"),
        ("(simplify (negate (negate @x)) @x)", "negate"),
    ],
)
def test_a_failure_in_gimple_names_what_made_the_file_gimple(first, name):
    good, bad = map(prove, read_forms(Source(first + "(simplify (lt @x 0) (le @x -1))")))
    assert "GIMPLE" not in good.reason
    assert bad.reason.endswith(f"; `{name}` makes this file GIMPLE")


def test_c_that_is_never_reached_does_not_count():
    assert verdict_of("(simplify (plus @x 0) (if (!FLOAT_TYPE_P (type) || frobnicate (@x)) @x))").proved


def test_a_rule_that_the_solver_gives_up_on_is_unknown(monkeypatch):
    for budget in ("QUICK", "STEADY", "PATIENT"):
        monkeypatch.setattr(solver, budget, 10)
    verdict = verdict_of("(simplify (plus (and @x @y) (ior @x @y)) (plus @x @y))")
    assert (verdict.verdict, verdict.usable) == ("unknown", ())


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (
            "(simplify (lt (plus @0 @2) (plus @1 @2))"
            " (if (TYPE_OVERFLOW_UNDEFINED (TREE_TYPE (@0))) (lt @0 @1)))",
            "it holds only because signed overflow is undefined",
        ),
        (
            "(simplify (lt (negate @0) (negate @1)) (if (!TYPE_UNSIGNED (TREE_TYPE (@0))) (gt @0 @1)))",
            "it holds only because signed overflow is undefined",
        ),
        ("(simplify (trunc_mod @0 @0) { 0; })", "it holds only because division by zero is undefined"),
        (
            "(simplify (ne (lshift integer_onep @0) integer_zerop) { 1; })",
            "it holds only because a shift count",
        ),
    ],
)
def test_gimple_that_needs_undefined_behaviour_is_reported_as_that(text, reason):
    verdict = verdict_of(text)
    assert verdict.verdict == "refuted"
    assert verdict.reason.startswith(reason)


@pytest.mark.parametrize(
    ("text", "sign"),
    [
        ("(simplify (trunc_div @0 2) (rshift @0 1))", "(signed"),
        ("(simplify (rshift integer_all_onesp@0 @1) @0)", "unsigned"),
        ("(simplify (lt (negate @0) (negate @1)) (gt @0 @1))", "unsigned"),
    ],
)
def test_gimple_must_hold_both_signed_and_unsigned(text, sign):
    verdict = verdict_of(text)
    assert verdict.verdict == "refuted"
    assert sign in verdict.reason
    assert "undefined" not in verdict.reason
