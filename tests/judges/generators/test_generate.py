"""Random input repeats, and the spellings of one value are equal."""

import pytest

from judges.generators import generate
from rtl.semantics.evaluate import difference


def test_a_seed_gives_one_block():
    assert generate.block(7) == generate.block(7) != generate.block(8)


@pytest.mark.parametrize("family", [generate.address_spellings, generate.sum_spellings])
def test_spellings_differ_and_their_values_do_not(family):
    for seed in range(20):
        first, *others = family(seed)
        assert set(others) - {first}
        assert [difference(first, other, seed, count=2) for other in others] == [None] * len(others)
