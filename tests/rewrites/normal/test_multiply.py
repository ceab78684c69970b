"""Chains of shifts and adds make their factor from earlier links."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rewrites.normal import multiply

SHIFTERS = [multiply.SERIAL_LONG, multiply.SERIAL_WORD, multiply.BARREL, multiply.EVEN]


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(-(1 << 63), 1 << 63).filter(bool), st.sampled_from(SHIFTERS))
def test_every_link_is_right(factor, weights):
    made = [1]
    for multiple, op, operands in multiply.chain(factor, weights):
        assert set(operands) <= set(made)
        a, b = operands[0], operands[-1]
        shifted = a << multiply.twos(multiple // a) if op == "ashift" else None
        assert multiple == {"plus": a + b, "minus": a - b, "neg": -a, "ashift": shifted}[op]
        made.append(multiple)
    assert made[-1] == factor


@pytest.mark.parametrize(("factor", "cycles"), [(5, 24), (-7, 26), (1000, 62), (65537, 20), (0x01010101, 56)])
def test_the_serial_shifters_work_is_half_the_cycles_of_a_68000(factor, cycles):
    assert 2 * multiply.work(factor, multiply.SERIAL_LONG) == cycles
