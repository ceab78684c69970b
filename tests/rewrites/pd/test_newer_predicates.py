"""The predicates that GCC's match.pd has gained since GCC 12."""

import pytest

from rewrites.pd.ruleset import read_forms
from rewrites.proof.rules.gate import admit
from rewrites.proof.rules.prover import prove
from rtl.source import Source
from tests.rewrites.term_store import results

INVERTED = "(with {{ bool cmp; }} (if (bitwise_inverted_equal_p (@0, @1, cmp){}) {}))"


@pytest.mark.parametrize(
    ("rule", "right", "wrong"),
    [
        ("(bit_xor (bit_ior @0 @1) @2) (if (bitwise_equal_p (@0, @2)) (bit_and % @1))", "(bit_not @0)", "@0"),
        ("(mult zero_one_valued_p@0 @1) (bit_and % @1)", "(negate @0)", "@0"),
        ("(umin zero_one_valued_p@0 zero_one_valued_p@1) (% @0 @1)", "and", "ior"),
        ("(ashiftrt truth_valued_p@0 @1) %", "@0", "(neg @0)"),
        ("(bit_and @0 @1) " + INVERTED.format("", "%"), "{ 0; }", "@0"),
        ("(plus @0 @1) " + INVERTED.format("", "%"), "-1", "0"),
        ("(plus @0 (bit_not @1)) (if (bitwise_equal_p (@0, @1)) %)", "{ -1; }", "{ 0; }"),
        ("(plus (nop_convert? (negate @0)) @1) (minus %)", "@1 (view_convert @0)", "(view_convert @0) @1"),
        (
            "(and with_possible_nonzero_bits@0 INTEGER_CST@1) (if ((get_nonzero_bits (@0) & @1) == 0) %)",
            "0",
            "@0",
        ),
        (
            "(and with_known_nonzero_bits@0 INTEGER_CST@1) (if ((~get_known_nonzero_bits (@0) & @1) == 0) %)",
            "@1",
            "@0",
        ),
    ],
)
def test_a_rule_with_one_is_judged(rule, right, wrong):
    forms = read_forms(Source("".join(f"(simplify {rule.replace('%', part)})" for part in (right, wrong))))
    assert [prove(form).verdict for form in forms] == ["proved", "refuted"]


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("(plus:SI x:SI (not:SI x:SI))", {"-1:SI"}),
        ("(plus:SI (ltu:SI x:HI y:HI) (geu:SI x:HI y:HI))", {"-1:SI"}),
        ("(plus:SI (lt:SI x:HI y:HI) (geu:SI x:HI y:HI))", set()),
        ("(plus:SI x:SI (not:SI y:SI))", set()),
    ],
)
def test_inverses_are_found_in_the_operands(term, expected, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    rules = admit([Source(f"(simplify (plus @0 @1) {INVERTED.format('', -1)})")], only_proved=False).rules
    assert results(rules, term) == expected
