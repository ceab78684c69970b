"""Runs jumps through tables, where the two versions may have tables of different kinds and lengths.

Entry n of a table of distances is taken to hold its own offset. So any jump shows the number of its case.
"""

from collections.abc import Sequence

from egraph.checks.assembly.machine import Emulator
from egraph.checks.assembly.program import Op
from egraph.checks.assembly.world import Sources, Value
from rtl.flow.function import JumpTable

_NEAR, _WORDS = 1 << 16, 1 << 32
_OWN_LENGTH = 4
"""Of `jmp 2(pc,d0.w)`, which counts from its own end."""


class TableEmulator(Emulator):
    tables: Sequence[int] = ()
    """Their addresses."""

    def load(self, address: int, sources: Sources, size: int, index: int, is_low_first: bool) -> Value:
        for start in self.tables:
            if abs(address - start) <= _NEAR:
                return (address - start) % (1 << 8 * size), sources
        return super().load(address, sources, size, index, is_low_first)


def by_case(op: Op, table: JumpTable, places: Sequence[int], nowhere: int) -> None:
    """Has the jump show its case. One that is not paired also goes to that case's place."""
    run, is_free = op.run, op.kind != "computed jump"

    def jump(machine: Emulator) -> None:
        assert run
        run(machine)
        (target, sources), start = machine.seen, machine.world.symbol(table.label)
        offset = (target - (start if abs(target - start) <= _NEAR else _OWN_LENGTH)) % _WORDS
        is_entry = not offset % table.step and offset // table.step < len(places)
        machine.seen = offset, sources | machine.junk * (not is_entry)
        if is_free:
            op.ways = [places[offset // table.step] if is_entry else nowhere] * 2

    op.run = jump
    if is_free:
        op.kind, op.is_free, op.ways = "inner", True, places
