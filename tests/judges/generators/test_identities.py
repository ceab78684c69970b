"""The generator of identities, whose values must be those of RTL."""

from itertools import islice

from judges.generators.identities import FAMILIES, identities, rtl_of, size
from rtl.semantics.evaluate import difference


def test_each_family_gives_true_identities_that_shrink():
    found = list(islice(identities(1), 2 * len(FAMILIES)))
    assert {each.family for each in found} == set(FAMILIES)
    for _, mode, larger, smaller in found:
        assert size(smaller) <= 2 < size(larger) <= 4
        assert not difference(rtl_of(larger, mode), rtl_of(smaller, mode))


def test_a_seed_fixes_the_identities():
    first, again, other = (list(islice(identities(seed, ["logic"]), 3)) for seed in (5, 5, 6))
    assert first == again != other
