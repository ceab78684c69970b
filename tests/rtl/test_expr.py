"""Equality and hashing of expressions."""

import sys

import pytest

from rtl.expr import Rtx, const_int


def nested(depth, number, note=""):
    x = Rtx("mem", "SI", (const_int(number),), note=note)
    for _ in range(depth):
        x = Rtx("neg", "SI", (x,))
    return x


@pytest.mark.parametrize("depth", [0, 3, sys.getrecursionlimit()])
def test_all_but_the_note_counts_at_any_depth(depth):
    a, b, other = nested(depth, 1), nested(depth, 1, "[0 S4 A16]"), nested(depth, 2)
    assert (a == b, hash(a) == hash(b), a == other) == (True, True, False)
