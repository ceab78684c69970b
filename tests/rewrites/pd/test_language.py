"""Each construct of the rule language, and the errors of malformed files."""

import pickle
import random
import re
from pathlib import Path

import pytest

from rewrites.pd.ruleset import read_forms, shipped_rules, shipped_sources
from rewrites.proof.rules.prover import prove
from rtl.source import InputError, Source
from tests.rewrites.term_store import TermStore, read_rules, results

_CASES = [
    case.partition("\n") for case in Path(__file__).with_name("language.txt").read_text().split("\n== ")[1:]
]
RULES = {title: re.sub(r"(?m)^[>=] .*\n?", "", text) for title, _, text in _CASES}
TERMS = [
    pytest.param(title, term, set(re.findall(r"= (.*)", made)), id=f"{title}: {term}")
    for title, _, text in _CASES
    for term, made in re.findall(r"(?m)^> (.*)\n((?:= .*\n)*)", text)
]


@pytest.mark.parametrize(("title", "term", "expected"), TERMS)
def test_what_a_rule_makes(title, term, expected):
    assert results(RULES[title], term) == expected


@pytest.mark.parametrize("title", RULES)
def test_the_cases_are_proved(title):
    verdicts = [prove(form) for form in read_forms(Source(RULES[title]))]
    assert verdicts
    assert [str(verdict) for verdict in verdicts if not verdict.proved] == []


def test_a_comment_names_a_rule_else_its_place_does():
    rule = "(simplify (neg (neg @x)) @x)"
    text = (
        f"/* Header: of the file. */\n\n/* Just a remark. */\n{rule}\n"
        f"/* first-one: why. */ {rule}\n"
        f"/* name: second */ {rule}\n"
        f"// loop: over one\n(for op (not)\n{rule}\n/* inner: its own. */ {rule})\n"
        f"{rule}"
    )
    forms = read_forms(Source(text, "a.pd"))
    assert [form.name for form in forms] == ["a.pd:4", "first-one", "second", "loop", "inner", "a.pd:11"]
    assert [form.source for form in forms] == [f"a.pd:{line}" for line in (4, 5, 6, 9, 10, 11)]


@pytest.mark.parametrize(
    ("comments", "name"),
    [
        ("/* TODO: check. */", "a.pd:1"),
        ("/* twice: why. */ /* Note: more. */", "twice"),
        ("/* name: note */", "note"),
        ("/* note-taken: why. */", "note-taken"),
    ],
)
def test_a_remark_names_no_rule(comments, name):
    (form,) = read_forms(Source(f"{comments} (simplify (neg (neg @x)) @x)", "a.pd"))
    assert form.name == name


@pytest.mark.parametrize(
    ("guard", "expected"),
    [
        ("@c > 0", False),
        ("TYPE_PRECISION (TREE_TYPE (@x)) > 8 && nonzero_bits (@c) == 1", False),
        ("nonzero_bits (@x) == 1", True),
        ("integer_zerop (@x)", True),
    ],
)
def test_a_rule_says_whether_it_reads_facts(guard, expected):
    (rule,) = read_rules(Source(f"(simplify (plus @x INTEGER_CST@c) (if ({guard}) @x))"))
    assert rule.reads_facts is expected


def test_nothing_is_built_when_the_last_piece_of_c_has_no_value():
    (rule,) = read_rules(Source("(simplify (plus @x INTEGER_CST@c) (plus (neg @x) { 1 / @c; }))"))
    store = TermStore()
    root = store.read("(plus:SI x:SI 0:SI)")
    assert rule.apply(store, root, [0, 1]) is None
    assert len(store.nodes) == 3


def test_shipped_patterns_keep_the_engines_contract():
    assert shipped_rules()
    for rule in shipped_rules():
        captures = {node.capture for node in rule.pattern.walk()} - {None}
        assert rule.pattern.op
        assert captures == set(range(len(captures)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("(simplify (plus @x 0) @x", "1:1: this ( is never closed"),
        ("(simplify (plus @x 0) @x))", "1:26: expected (, found ')'"),
        ("\n (simplfy (plus @x 0) @x)", "2:3: expected simplify"),
        ("(simplify (plus @x 0))", "1:22: expected a result"),
        ("(simplify (plus @x 0) @x @x)", "1:26: expected )"),
        ("(simplify (plsu @x 0) @x)", "1:12: unknown operator plsu"),
        ("(simplify (plus @x 0) (pluss @x 0))", "did you mean plus?"),
        ("(simplify (plus x 0) 0)", "1:17: unknown predicate x"),
        ("(simplify (plus @x) @x)", "1:12: plus takes 2 operands, not 1"),
        ("(simplify (neg @x) (not @x @x))", "1:21: not takes 1 operand, not 2"),
        ("(simplify (plus @x 0) @y)", "1:23: @y is not captured"),
        ("(simplify (plus @x 0) (if (@z) @x))", "1:28: @z is not captured"),
        ("(simplify (minus:c @x 0) @x)", "1:12: minus is not commutative"),
        ("(simplify (plus? @x 0) @x)", "1:12: only an operator with one operand"),
        ("(simplify (neg @x) (neg? @x))", "1:21: a result cannot have an optional"),
        ("(simplify (plus @x 0) (if (1 +* / 2) @x))", "cannot parse the C"),
        ("(simplify (plus @x 0) (if () @x))", "1:27: the condition is empty"),
        ("(simplify (plus @x 0) { 1; )", "1:23: this { is never closed"),
        ("(simplify (plus @x 1.5) @x)", "1:21: expected a pattern"),
        ("(for a (plus minus mult) b (and ior) (simplify (a @x @y) (b @x @y)))", "differ in length"),
        ("(match (p @0) (neg @0)) (simplify (not (p @x @y)) @x)", "p takes 1 operand"),
        ("(for type (plus) (simplify (type @x 0) @x))", "1:6: type is the pattern's mode"),
        ("(match (p @a) (neg @b))", "1:11: @a is not captured"),
        ("/* open", "1:1: this comment never ends"),
        ("#if GIMPLE\n", "1:2: this #if has no #endif"),
        ("#endif", "#endif without #if"),
        ("#if 1 +\n#endif", "bad #if"),
        ('#include "other.pd"', "#include is not followed"),
        ("#define F(a) a\nF (1, 2)", "2:1: F takes 1 argument"),
        ("(simplify " + "(neg " * 500, "nested more than 64 deep"),
        ("#define F(a) a\n" + "F (" * 2000 + ")" * 2000, "nested more than"),
        ("#define D(a) a a\n" + "D (" * 30 + "x" + ")" * 30, "macros expand to more than"),
    ],
    ids=lambda value: value[:40],
)
def test_malformed_text_is_an_error_with_its_place(text, message):
    with pytest.raises(InputError) as raised:
        read_forms(Source(text, "bad.pd"))
    assert str(raised.value).startswith("bad.pd:")
    assert message in str(raised.value)


def test_damaged_rules_get_a_verdict_or_an_input_error():
    rng, outcomes = random.Random(1), set()
    texts = [re.findall(r"@?\w+|\s+|\S", text) for text in RULES.values()]
    for _ in range(400):
        tokens = list(rng.choice(texts))
        tokens[rng.randrange(len(tokens))] = rng.choice(["", rng.choice(rng.choice(texts))])
        try:
            outcomes |= {prove(form).verdict for form in read_forms(Source("".join(tokens)))[:1]}
        except InputError:
            outcomes.add("error")
    assert outcomes >= {"error", "proved", "refuted", "unsupported"}


def test_the_shipped_files_pass_the_checks_of_users_files():
    names = [form.name for source in shipped_sources() for form in read_forms(source)]
    assert len(names) == len(set(names)) >= 200


def test_a_rule_from_the_cache_can_be_pickled_again():
    [form] = read_forms(Source("(simplify (neg (neg @x)) @x)"))
    again = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(form.rule(0)))))
    assert [*again.capture_names.values()] == ["@x"]
