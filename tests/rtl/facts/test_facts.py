"""The analyses on plain integers: never wrong, and as sharp as the rules' guards need."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtl.facts import Facts, exactly, meet, transfer, unknown
from rtl.facts.domain import tighten
from rtl.meaning import MEANING, Integers, compute
from rtl.modes import INT_BITS, mask, signed
from rtl.operators import BIT_COUNTS, COMPARISONS, EXTRACTS, NARROWING, SHIFTS, WIDENING

MODES = list(INT_BITS)
UNARY = (
    BIT_COUNTS
    | WIDENING
    | NARROWING
    | {"neg", "not", "abs", "bswap", "bitreverse", "ss_neg", "us_neg", "ss_abs"}
)


def holds(facts, value, mode):
    in_ranges = facts.umin <= value <= facts.umax and facts.smin <= signed(value, mode) <= facts.smax
    return in_ranges and not value & facts.zeros and not ~value & facts.ones


def values(mode):
    half = 1 << (INT_BITS[mode] - 1)
    near = st.one_of(st.integers(-3, 66), st.integers(half - 3, half + 3), st.integers(0, mask(mode)))
    return near.map(lambda value: value & mask(mode))


def covering(samples, mode):
    """The sharpest facts that hold of every sample."""
    zeros = ones = mask(mode)
    for value in samples:
        zeros, ones = zeros & ~value, ones & value
    as_signed = [signed(value, mode) for value in samples]
    return tighten((zeros, ones, min(samples), max(samples), min(as_signed), max(as_signed)), INT_BITS[mode])


def signatures(op):
    """Each mode of the result, with the modes of the operands."""
    pairs = [(mode, other) for mode in MODES for other in MODES]
    if op in WIDENING | NARROWING:
        return [(m, [o]) for m, o in pairs if m != o and (INT_BITS[m] > INT_BITS[o]) == (op in WIDENING)]
    if op in BIT_COUNTS | COMPARISONS:
        return [(m, [o] * (1 if op in UNARY else 2)) for m, o in pairs]
    if op in SHIFTS:
        return [(m, [m, o]) for m, o in pairs]
    if op in EXTRACTS:
        return [(m, [o, "SI", "SI"]) for m, o in pairs]
    if op == "if_then_else":
        return [(m, [o, m, m]) for m, o in pairs]
    return [(m, [m] * (1 if op in UNARY else 2)) for m in MODES]


@pytest.mark.parametrize("op", MEANING)
@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_transfer_holds_of_the_value(op, data):
    mode, modes = data.draw(st.sampled_from(signatures(op)))
    samples = [data.draw(st.lists(values(m), min_size=1, max_size=3)) for m in modes]
    junk = data.draw(values("DI"))
    widths = [INT_BITS[m] for m in modes]
    value = compute(Integers(lambda *_: junk), op, INT_BITS[mode], [s[0] for s in samples], widths)
    facts = [covering(s, m) for s, m in zip(samples, modes, strict=True)]
    assert holds(transfer(op, mode, facts, modes), value, mode)


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(data=st.data(), mode=st.sampled_from(MODES))
def test_meet_holds_of_a_common_value_and_forgets_nothing(data, mode):
    value = data.draw(values(mode))
    a, b = (covering([value, *data.draw(st.lists(values(mode), max_size=2))], mode) for _ in "ab")
    met = meet(a, b, mode)
    assert holds(met, value, mode)
    assert meet(met, a, mode) == meet(met, b, mode) == met


def between(low, high, mode="SI"):
    return tighten((0, 0, 0, mask(mode), low, high), INT_BITS[mode])


ANY, BYTE = unknown("SI"), between(0, 255)


@pytest.mark.parametrize(
    ("op", "args", "low", "high"),
    [
        ("plus", [BYTE, exactly(-128, "SI")], -128, 127),
        ("mult", [between(-128, 127), BYTE], -32640, 32385),
        ("and", [ANY, exactly(511, "SI")], 0, 511),
        ("xor", [between(-128, 127), between(-4, 3)], -128, 127),
        ("ashift", [BYTE, exactly(66, "SI")], 0, 1020),
        ("ashiftrt", [ANY, exactly(16, "SI")], -32768, 32767),
        ("umod", [ANY, exactly(10, "SI")], 0, 9),
        ("div", [between(-100, 50), exactly(-7, "SI")], -7, 14),
        ("ltu", [BYTE, exactly(256, "SI")], -1, -1),
        ("zero_extract", [ANY, exactly(5, "SI"), ANY], 0, 31),
    ],
)
def test_ranges_are_sharp(op, args, low, high):
    facts = transfer(op, "SI", args, ["SI"] * len(args))
    assert (facts.smin, facts.smax) == (low, high)


@pytest.mark.parametrize("op", ["div", "udiv", "mod", "umod"])
def test_nothing_is_known_where_the_divisor_may_be_zero(op):
    assert transfer(op, "SI", [exactly(0, "SI"), BYTE], ["SI", "SI"]) == ANY


def test_the_high_bits_of_a_paradoxical_subreg_are_unknown():
    facts = transfer("paradoxical", "SI", [exactly(5, "QI")], ["QI"])
    assert (facts.zeros, facts.ones) == (250, 5)


def test_bits_and_a_range_together_pin_a_value():
    multiple_of_8 = Facts(7, 0, *ANY[2:])
    assert meet(multiple_of_8, between(9, 23), "SI") == exactly(16, "SI")
