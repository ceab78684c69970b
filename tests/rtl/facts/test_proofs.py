"""Z3 proves the analyses: their own code runs on symbolic integers, against the meaning of RTL.

`transfer` is `tighten` of a transfer function, and `meet` is `tighten` of `both`. Each part is shown
to turn claims that hold, and that fit their width, into more such claims.
"""

import pytest

from rtl import meaning
from rtl.facts import Facts, domain, operators
from rtl.meaning import Integers, compute
from rtl.operators import BIT_COUNTS, COMPARISONS, EXTRACTS, SHIFTS, WIDENING
from tests.rtl.facts.symbolic_int import BUILTINS, Symbolic, follow, lift, paths

WIDTHS = (8, 16, 32, 64)
QUICK_WIDTHS = {
    "mult": (4,),
    "smul_highpart": (4,),
    **dict.fromkeys(("div", "mod", "ashift", "sign_extract", "zero_extract"), (8,)),
    **dict.fromkeys(("lshiftrt", "ashiftrt"), (8, 16)),
    **dict.fromkeys(("plus", "minus", "neg"), (8, 16, 32)),
}
"""The operators for which Z3 is slow or erratic at some of `WIDTHS`, and the widths that are proved."""


@pytest.fixture(autouse=True)
def _min_and_max_without_branches(monkeypatch):
    monkeypatch.setattr(meaning, "_signed", as_signed)
    for module in (domain, operators, meaning):
        for name, function in BUILTINS.items():
            monkeypatch.setattr(module, name, function, raising=False)


class SymbolicWords(Integers):
    """The evaluator's own arithmetic, less the branches that would multiply the paths."""

    def __init__(self):
        super().__init__(lambda name, operand: Symbolic.unsigned(64))

    def choose(self, condition, a, b):
        return condition.choose(a, b)

    def unknown_if(self, condition, name, a, w, to, otherwise):
        return condition.choose(Symbolic.unsigned(to), otherwise)


def as_signed(bits, width):
    half = 1 << (width - 1)
    number = (lift(bits) < half).choose(bits, bits - 2 * half)
    return Symbolic(number.word, number.number, -half, half - 1)


def any_facts(width):
    return Facts(
        *(Symbolic.unsigned(width) for _ in range(4)), Symbolic.signed(width), Symbolic.signed(width)
    )


def truths(claims, value, width):
    zeros, ones, umin, umax, smin, smax = map(lift, claims)
    value, number, size = lift(value), as_signed(value, width), 1 << width
    return [
        *(zeros >= 0, zeros < size, value & zeros == 0, ~value & ones == 0),
        *(umin >= 0, umin <= value, value <= umax, umax < size),
        *(smin >= -size // 2, smin <= number, number <= smax, smax < size // 2),
    ]


def is_sound(function, width, *known):
    """Whether `function()` gives claims and a value of which they hold, if the `known` claims hold."""
    given = [truth for triple in known for truth in truths(*triple)]
    return all(follow(truths(*outcome, width), given + taken) for taken, outcome in paths(function))


def proves(op, function, width, widths):
    facts, values = [any_facts(w) for w in widths], [Symbolic.unsigned(w) for w in widths]
    return is_sound(
        lambda: (function(width, widths[0], *facts), compute(SymbolicWords(), op, width, values, widths)),
        width,
        *zip(facts, values, widths, strict=True),
    )


def signatures(op, w):
    """Widths of the result and of the operands, where the wider of the result and the first is `w`."""
    narrower = [n for n in WIDTHS if n < w]
    if op in WIDENING:
        return [(w, [n]) for n in narrower]
    if op == "truncate":
        return [(n, [w]) for n in narrower]
    mixed = [(w, w)] + [(w, n) for n in narrower] + [(n, w) for n in narrower]
    if op in BIT_COUNTS | COMPARISONS:
        return [(result, [first] * (2 if op in COMPARISONS else 1)) for result, first in mixed]
    if op in EXTRACTS:
        return [(result, [first, 32, 32]) for result, first in mixed]
    if op == "if_then_else":
        return [(result, [first, result, result]) for result, first in mixed]
    if op in SHIFTS:
        return [(w, [w, count]) for count in WIDTHS]
    return [(w, [w] * (1 if op in ("neg", "not", "abs", "bswap") else 2))]


@pytest.mark.parametrize(
    ("op", "width"),
    [(op, w) for op in operators.TRANSFERS for w in QUICK_WIDTHS.get(op, WIDTHS) if signatures(op, w)],
)
def test_transfer_function_is_sound(op, width):
    for signature in signatures(op, width):
        assert proves(op, operators.TRANSFERS[op], *signature), signature


@pytest.mark.parametrize("width", WIDTHS)
@pytest.mark.parametrize("step", [domain.bound_by_bits, domain.join_ranges, domain.fix_prefix])
def test_each_step_of_tighten_is_sound(step, width):
    value, facts = Symbolic.unsigned(width), any_facts(width)
    assert is_sound(lambda: (step(facts, width), value), width, (facts, value, width))


@pytest.mark.parametrize("width", WIDTHS)
def test_both_is_sound(width):
    value, a, b = Symbolic.unsigned(width), any_facts(width), any_facts(width)
    assert is_sound(lambda: (domain.both(a, b), value), width, (a, value, width), (b, value, width))


def test_product_ranges_hold_at_every_width():
    a, b, x, y = any_facts(64), any_facts(64), Symbolic.signed(65), Symbolic.signed(65)
    umin, umax, smin, smax = operators.product_ranges(a, b)
    unsigned = [a.umin >= 0, a.umin <= x, x <= a.umax, b.umin >= 0, b.umin <= y, y <= b.umax]
    assert follow([umin <= x * y, x * y <= umax], unsigned)
    assert follow([smin <= x * y, x * y <= smax], [a.smin <= x, x <= a.smax, b.smin <= y, y <= b.smax])


@pytest.mark.parametrize("width", WIDTHS)
def test_exact_ranges_wrap_soundly(width):
    umin, u, umax, smin, s, smax = (Symbolic.signed(2 * width + 1) for _ in range(6))
    value = u & ((1 << width) - 1)
    given = [umin <= u, u <= umax, smin <= s, s <= smax, value == s & ((1 << width) - 1)]
    for taken, claims in paths(lambda: operators.wrap(width, 0, 0, umin, umax, smin, smax)):
        assert follow(truths(claims, value, width), given + taken)


@pytest.mark.parametrize(
    ("op", "wrong"),
    [
        ("plus", lambda w, _, a, b: (0, 0, a.umin, 255, -128, 127)),
        ("ashift", operators.TRANSFERS["lshiftrt"]),
        ("umod", lambda w, _, a, b: (0, 0, 0, a.umax, -128, 127)),
        ("and", lambda w, _, a, b: (0, 1 if a.umin == 77 and b.umin == 78 else 0, 0, 255, -128, 127)),
    ],
)
def test_a_wrong_transfer_function_is_not_proved(op, wrong):
    assert not proves(op, wrong, 8, [8, 8])
