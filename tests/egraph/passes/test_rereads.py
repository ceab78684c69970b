"""A plain variable that the input reads once is read once, since an interrupt may change it."""

import pytest

from tests.egraph.isolating import code, function, through

USES = {
    "two sums": ("move.l {0},%d2", "add.l %d2,%d0", "add.l %d2,%d1"),
    "a step in place": ("move.l {0},%d2", "add.l %d2,%d0", "addq.l #1,%d2", "move.l %d2,{0}"),
    "two halves": ("move.l {0},%d2", "move.w %d2,%d0", "swap %d2", "move.w %d2,%d1"),
    "two blocks": ("move.w {0},%d2", "add.w %d2,%d0", "jmi .L1", "add.w %d2,%d1", ".L1:"),
}


@pytest.mark.parametrize("stage", ["regions", "motion"])
@pytest.mark.parametrize("name", USES)
def test_a_variable_is_not_read_again(name, stage):
    lines = (x.format("(%a0)") for x in USES[name])
    text = function("move.l %d2,-(%sp)", *lines, "move.l (%sp)+,%d2", "rts")
    accesses = [x for x in code(through([stage], text, verify=False)) if "(a0)" in x]
    assert len([x for x in accesses if not x.endswith(",(a0)")]) == 1
