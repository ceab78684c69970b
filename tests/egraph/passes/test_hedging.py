"""Which blocks are worth a search."""

from dataclasses import replace

import pytest

from egraph.passes.hedging import warm_blocks
from extract.target.cost import Goal
from tests.egraph.editing import prepared
from tests.egraph.isolating import function

ASIDE = "tst.l %d0", "jeq .L1", "neg.l %d1"
LOOP = ".L1: tst.l (%a0)+", "jeq .L2", "not.l %d1", ".L2: cmp.l %a0,%a1", "jhi .L1"


def warm(rare, goal):
    """The mnemonics of the warm blocks, if those of the `neg` and the `not` run so often."""
    given = prepared(function(*ASIDE, *LOOP, "rts"))[1]["f"]
    names = [{x.code[-1].instruction.mnemonic for x in block.insns} for block in given.blocks]
    pairs = zip(given.blocks, names, strict=True)
    blocks = [replace(x, frequency=rare if own & {"neg", "not"} else 10) for x, own in pairs]
    return set().union(*(names[n] for n in warm_blocks(replace(given, blocks=tuple(blocks)), goal)))


@pytest.mark.parametrize(
    ("rare", "goal", "kept"),
    [
        (0.5, Goal.SPEED, {"neg", "not"}),
        (0.01, Goal.SPEED, {"not"}),
        (0, Goal.SPEED, set()),
        (0, Goal.SIZE, {"neg", "not"}),
    ],
)
def test_rare_code_is_left_out_only_for_speed_and_sooner_outside_loops(rare, goal, kept):
    assert warm(rare, goal) & {"neg", "not"} == kept
