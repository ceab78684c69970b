"""A region that is taken to be plain gains nothing by a search, and one that gains is not taken to be."""

import random

import pytest

from egraph.passes.search import regions
from egraph.search.prospects import is_plain
from extract.target.cost import Goal
from tests.egraph.isolating import code, function, through

SOURCES = "%d0", "%d1", "%d2", "%a0", "%a1", "(%a0)", "20(%a0)", "40(%a1)", "8(%sp)"


@pytest.fixture
def verdicts(monkeypatch):
    """What the test said of each region. All are searched none the less."""
    found = []
    monkeypatch.setattr(regions, "is_plain", lambda region: found.append(is_plain(region)))
    return found


def source(*lines):
    """What the lines compute is needed, on both ways of their branch."""
    use = "movem.l %d0-%d3/%a0-%a1,(%a3)"
    return function(*lines, use, "2:", use, "rts")


def random_lines(rng):
    def one():
        x, to = rng.choice(SOURCES), rng.choice(SOURCES[:5])
        return rng.choice([f"move.l {x},{to}", f"move.l {to},60(%a2)", f"add.l {x},{to}", "moveq #5,%d3"])

    test = rng.choice(["tst.l %d1", f"cmp.l {rng.choice(SOURCES)},%d2"])
    return *(one() for _ in range(rng.randrange(3))), test, "beq.s 2f"


@pytest.mark.parametrize(
    ("cpu", "goal"), [("68000", Goal.SPEED), ("68020", Goal.SPEED), ("68000", Goal.SIZE)]
)
def test_a_search_leaves_plain_regions_as_they_are(verdicts, cpu, goal):
    rng, plain = random.Random(1), 0
    for lines in (random_lines(rng) for _ in range(25)):
        verdicts.clear()
        found = code(through({"regions"}, source(*lines), cpu=cpu, goal=goal))
        if verdicts == [True]:
            plain += 1
            assert found == code(through(set(), source(*lines), cpu=cpu, goal=goal))
    assert plain > 8


@pytest.mark.parametrize("cpu", ["68000", "68020"])
@pytest.mark.parametrize("test", ["btst #4,%d1", "btst #9,%d1", "btst #2,20(%a0)"])
def test_a_test_of_one_bit_is_plain(verdicts, cpu, test):
    lines = source(test, "beq.s 2f")
    assert code(through({"regions"}, lines, cpu=cpu)) == code(through(set(), lines, cpu=cpu))
    assert verdicts == [True]


@pytest.mark.parametrize(
    "lines",
    [
        "addi.l #1,%d0",
        "clr.l %d0",
        "lea 4(%a0),%a0",
        "cmp.l #100,%a0; beq.s 2f",
        "tst.l (%a0); bmi.s 2f",
        "cmp.b #-128,%d1; bcc.s 2f",
        "btst #7,%d1; beq.s 2f",
        "move.b (%a2),%d1; moveq #-9,%d0; add.b (%a2),%d0",
        "subq.l #4,%a1; tst.l (%a1); bne.s 2f",
        "move.l (%a0),%d0; addq.l #4,%a0",
        "move.l (%a0),%d0; move.l (%a0),%d1",
        "move.l %d1,%d0; move.l %d2,%d0",
        "addq.l #1,%d0; addq.l #2,%d0",
        "moveq #0,%d0; cmp.l %d0,%d2; ble.s 2f",
    ],
)
def test_what_could_be_better_is_not_plain(verdicts, lines):
    through({"regions"}, source(*lines.split("; ")))
    assert verdicts == [False]
