"""Sums that start from another, or whose small terms are added as words."""

import random

import pytest

from tests.egraph.isolating import code, function, through
from tests.egraph.passes.search.test_crowded_regions import searched


def test_an_index_is_taken_from_its_successor():
    lines = "move.l %d0,%d1", "addq.l #1,%d1", "move.l %d1,(%a1)", "move.b %d2,(%a0,%d0.l)", "move.l %d1,%d0"
    assert any(x.startswith("move.b d2,-1(a0,d0") for x in searched(*lines, "moveq #0,%d1"))


def test_the_two_sums_of_a_checksum_are_made_in_words():
    step = "moveq #0,%d5", "move.b (%a0)+,%d5", "add.l %d5,%d0", "add.l %d0,%d1"
    saved = "%d2-%d7/%a2-%a4"
    loop = "1:", *step * 16, "cmp.l %a0,%a1", "bne 1b"
    text = function(f"movem.l {saved},-(%sp)", *loop, f"movem.l (%sp)+,{saved}", "rts")
    found = code(through({"regions"}, text))
    assert sum(x.startswith("add.l") for x in found) <= 8


@pytest.mark.parametrize("seed", range(8))
def test_random_sums_of_small_terms_keep_their_meaning(seed):
    """The masks let some sums just fit a word, signed or not, and others just not."""
    choose, lines = random.Random(seed).choice, []
    for _ in range(6):
        mask = choose([255, 8191, 16383])
        lines += ["move.w (%a0)+,%d5", f"and.l #{mask},%d5", f"{choose(['add', 'add', 'sub'])}.l %d5,%d0"]
        lines += choose([[], [], ["add.l %d0,%d1"], ["sub.l %d0,%d1"], ["addq.l #3,%d0"]])
    assert not any(
        "mulu" in x for x in searched(*lines, "mulu.w #4,%d3", saved="%d2-%d7/%a2-%a4", verify=False)
    )
