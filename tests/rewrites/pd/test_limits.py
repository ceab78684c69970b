"""A small rule file that stands for an immense one is refused."""

from functools import reduce

import pytest

from rewrites.pd.ruleset import read_forms
from rewrites.proof.rules import prover
from rewrites.proof.rules.prover import prove
from rewrites.proof.smt.integers import solver
from rtl.source import InputError, Source


def nested(count, outer, inner):
    """In `outer`, `_` is what is inside, `{0}` counts the levels, and `{1}` is one more."""
    return reduce(lambda inside, n: outer.format(n, n + 1).replace("_", inside), range(count), inner)


def repeated(count, text):
    return "".join(text.format(n, n + 1) for n in range(count))


def computing(start, step, count=40):
    steps = repeated(count, f"{start.split()[0]} a{{1}} = {step};")
    return f"(simplify (plus @x INTEGER_CST@c) (with {{ {start}; {steps} }} (if (a{count} == 5) @x)))"


BAD_INPUT = {
    "this result has more than": f"(simplify (plus @n0 0) {nested(40, '(plus@n{1} _ @n{0})', '@n0')})",
    "a list has more than": "(define_operator_list l0 plus)"
    + repeated(40, "(define_operator_list l{1} l{0} l{0})"),
    "## makes more than": f"#define P(x) x##x\n#define D(x) P(x)\n{nested(40, 'D(_)', 'a')}",
    "macros make more than": "#define R0 (simplify (plus @x 0) @x)\n"
    + repeated(11, "#define R{1} R{0} R{0}\n")
    + "R11",
}
TOO_LARGE = {
    "predicates": "(match p0 (plus @a @b))"
    + repeated(13, "(match p{1} (plus p{0} p{0}))")
    + "(simplify (plus p13@x 0) @x)",
    "cases that match nothing": "(match p0 (mem @a))"
    + repeated(15, "(match p{1} p{0})" * 4)
    + "(simplify (plus p15@x 0) @x)",
    "a chain of predicates": "(match p0 @a)" + repeated(900, "(match p{1} p{0})") + "(simplify (neg p900) 0)",
    "loops": nested(30, "(for o{0} (plus minus) _)", "(simplify (o0 @x 0) @x)"),
    "orders": f"(simplify {nested(30, '(lt:c _ @y{0})', '@x')} 0)",
    "commutative operators": f"(simplify {nested(20, '(plus _ @y{0})', '@x')} 0)",
    "options": f"(simplify {nested(10, '(neg{0}? (minus:C _ @y{0}))', '@x')} 0)",
    "signs": f"(simplify {nested(6, '(convert (minus:C _ @y{0}))', '@x')} 0)",
    "squares": computing("widest_int a0 = 3", "a{0} * a{0}"),
    "unknown squares": computing("unsigned a0 = @c", "a{0} * a{0}"),
    "unknown shifts": computing("unsigned a0 = @c", "a{0} ^ a{0} >> 1"),
    "squares in a pattern": f"(simplify {nested(8, '(mult@n{1} _ @n{0})', '@n0')} 0)",
}


@pytest.mark.parametrize("cause", BAD_INPUT)
def test_text_that_doubles_at_each_step_is_bad_input(cause):
    with pytest.raises(InputError, match=cause):
        read_forms(Source(BAD_INPUT[cause]))


@pytest.mark.parametrize("kind", TOO_LARGE)
def test_a_rule_that_doubles_at_each_step_is_unsupported(kind):
    (verdict,) = map(prove, read_forms(Source(TOO_LARGE[kind])))
    assert verdict.verdict == "unsupported"
    assert "more than" in verdict.reason or "too many" in verdict.reason


def test_the_rules_of_a_file_share_a_budget():
    forms = read_forms(Source(nested(10, "(for o{0} (plus minus) _)", "(simplify (o0 @x 0) @x)" * 100)))
    assert not forms[0].problem
    assert "its file" in forms[-1].problem


def test_paths_that_make_nothing_count_too(monkeypatch):
    monkeypatch.setattr(prover, "_STEPS", 20_000)
    tests = repeated(10, "if (@c & 1 << {0}) n++;")
    (form,) = read_forms(
        Source(f"(simplify (plus @x INTEGER_CST@c) (with {{ int n = 0; {tests} }} (if (n > 50) 0)))")
    )
    assert prove(form).verdict == "unknown"


def test_the_queries_of_a_rule_share_a_budget(monkeypatch):
    (form,) = read_forms(Source("(simplify (minus (ior @x @y) (and @x @y)) (xor @x @y))"))
    monkeypatch.setattr(solver, "QUICK", 10)
    assert prove(form).proved
    monkeypatch.setattr(solver, "MAX_RESOURCES", 100)
    assert prove(form).verdict == "unknown"
