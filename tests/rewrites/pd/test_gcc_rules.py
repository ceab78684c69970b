"""GCC 12's own match.pd, as a user's file. `bench match_pd` gives every rule its verdict."""

import re
from itertools import islice

import pytest

from judges.toolchain import gcc
from rewrites.pd.ruleset import read_forms
from rewrites.proof.rules.prover import prove
from rtl.host.files import load
from tests.rewrites.term_store import results


@pytest.fixture(scope="module")
def source():
    return load(str(gcc.source("gcc/match.pd")))


@pytest.fixture(scope="module")
def forms(source):
    return read_forms(source)


def test_every_rule_is_read_but_the_one_for_generic_alone(source, forms):
    assert len(re.findall(r"\(simplify\b", source.text)) == 637
    assert len(forms) == 636
    lines = source.text.split("\n")
    assert all("(simplify" in lines[int(form.source.rpartition(":")[2]) - 1] for form in forms)


def test_at_least_150_are_proved(forms):
    simple = [
        form
        for form in forms
        if not re.search("(?i)div|mod|rotate|_p@|popcount|parity|clz|ctz|ffs|bswap", form.text)
    ]
    proved = (
        form
        for form in sorted(simple, key=lambda form: len(form.text) * len(form.variants))
        if prove(form).proved
    )
    assert len(list(islice(proved, 150))) == 150


def test_a_proved_rule_applies_to_rtl(forms):
    rules = [
        form.rules[index]
        for form in forms
        if re.search(r"\(abs \(neg", form.text)
        for index in prove(form).usable
    ]
    assert results(rules, "(abs:HI (neg:HI x:HI))") == {"(abs:HI x:HI)"}


def test_some_rules_need_undefined_overflow(forms):
    candidates = [
        form for form in forms if "TYPE_OVERFLOW_UNDEFINED" in form.text and "convert" not in form.text
    ]
    reasons = (prove(form).reason for form in candidates if not re.search("mult|div|mod", form.text))
    assert any(reason.startswith("it holds only because signed overflow is undefined") for reason in reasons)
