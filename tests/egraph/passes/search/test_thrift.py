"""The fast effort searches only the regions that are thick with bit work."""

import pytest

from egraph.jobs.assembly import AssemblyRequest, improve_assembly
from egraph.search.effort import Effort
from egraph.search.options import Options
from extract.target.cost import Goal
from rtl.asm.lift import Assumptions
from rtl.asm.syntax import read_assembly
from rtl.host.cache import Cache

BITS = "lsl.l #2,%d0\n lsl.l #3,%d0\n and.l #0xfff0,%d0\n and.l #0xff00,%d0\n move.l %d0,(%a0)+"
SUMS = "add.l #1000,%d0\n add.l #2000,%d0\n move.l %d0,(%a0)+"


@pytest.mark.parametrize(
    ("before", "inside", "goal", "is_searched"),
    [
        ("", BITS, Goal.SPEED, True),
        ("", SUMS, Goal.SPEED, False),
        (BITS, "", Goal.SPEED, False),
        ("", SUMS, Goal.SIZE, True),
    ],
)
def test_only_bit_work_in_the_hot_part_is_searched(before, inside, goal, is_searched):
    text = f".globl f\nf: {before}\n1: move.l (%a1)+,%d0\n {inside}\n dbra %d1,1b\n rts\n"

    def stages(effort):
        options, abi = Options(cpu="68000", goal=goal, effort=effort), Assumptions(gcc_abi=True)
        request = AssemblyRequest(options=options, assumptions=abi, cache=Cache(None))
        return {row.stage for row in improve_assembly(read_assembly(text.encode()), request).rows}

    assert "regions" in stages(Effort.NORMAL)
    assert ("regions" in stages(Effort.FAST)) == is_searched
