"""A shift by a constant in a register costs what it takes on the emulator, in the input and in the output."""

import pytest

from egraph.search.options import Options
from extract.target.cost import Goal
from judges.optimizer.counts import try_counts


@pytest.mark.parametrize(("goal", "seeds"), [(Goal.SPEED, range(40)), (Goal.SIZE, range(60, 80))])
def test_claimed_cycles_are_the_emulators(goal, seeds):
    for found in try_counts(seeds, Options(cpu="68000", goal=goal, asm=True)).values():
        assert (found.faults, found.mistimed, found.refused) == ([], [], 0)
        assert len(found.fixed_time) > 2 * len(seeds)
