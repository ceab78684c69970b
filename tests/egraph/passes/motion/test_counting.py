"""A loop that `dbra` counts runs as often as it did, near every place where its counter wraps round."""

from functools import cache
from random import Random

import pytest

from tests.egraph.isolating import code, function, through

SEEDS = range(48)
BITS = {"b": 8, "w": 16, "l": 32}
TOWARDS = {1: ("ne", "lt", "le", "cs", "ls"), -1: ("ne", "gt", "ge", "hi", "cc")}


@cache
def counted(seed, verify=False):
    """The checks that always run compare it with the input, whose result is the number of its turns."""
    random = Random(seed)
    size, sign, step = random.choice("bwwl"), random.choice((1, -1)), random.choice((1, 1, 2, 3, 4))
    whole = 1 << BITS[size]
    limit = random.choice((0, 40, whole // 2, whole // 2)) + random.randint(-5, 5)
    start = limit - sign * step * random.randint(0, 9) + random.choice((0, 0, 1, -1))
    varying = ["and.l #3,%d1", *["add.l %d1,%d1"] * (step // 2)] if seed % 2 else ["moveq #0,%d1"]
    lines = [
        *varying,
        f"add.{size} #{start % whole},%d1",
        "moveq #0,%d0",
        ".L1: addq.l #1,%d0",
        f"{'addq' if sign > 0 else 'subq'}.{size} #{step},%d1",
        f"cmp.{size} #{limit % whole},%d1",
        f"j{random.choice(TOWARDS[sign] * 3 + TOWARDS[-sign])} .L1",
        "moveq #0,%d1",
        "rts",
    ]
    return "; ".join(code(through(["motion"], function(*lines), verify=verify)))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_turns_stay_the_same(seed):
    assert "rts" in counted(seed)


def test_many_are_counted_by_dbra():
    assert sum("dbf" in counted(seed) for seed in SEEDS) >= len(SEEDS) // 4


@pytest.mark.parametrize("seed", [4, 6, 13, 28])
def test_a_count_of_any_width_is_proved(seed):
    assert "dbf" in counted(seed, verify=True)
