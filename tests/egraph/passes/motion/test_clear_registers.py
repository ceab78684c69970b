"""A clear stays where no register keeps its zeros. `through` checks each change."""

import pytest

from tests.egraph.isolating import code, function, through


@pytest.mark.parametrize(
    "loop",
    [
        "moveq #-29,%d1; 1: move.l %d1,(%a0)+; moveq #0,%d1; move.b (%a1)+,%d1",
        "1: moveq #0,%d1; move.b (%a1)+,%d1; add.l (%a1),%d1; move.l %d1,(%a0)+",
    ],
)
def test_a_value_does_not_move_into_a_clear_register_that_its_own_insns_would_fill(loop):
    start = ("move.l 4(%sp),%a0", "move.l 8(%sp),%a1", "moveq #0,%d0", "move.b (%a1),%d0", "move.l %d0,(%a0)")
    end = ("tst.b (%a1)", "jne 1b", "moveq #0,%d0", "moveq #0,%d1", "rts")
    lines = code(through({"motion"}, function(*start, *loop.split("; "), *end), cpu="68020", verify=False))
    before = lines[next(at for at, x in enumerate(lines) if x.startswith("move.b (a1)+")) - 1]
    assert before.removeprefix("1: ").startswith(("moveq #0", "clr.l"))
