"""Runs jumps through tables, where the two versions may have tables of different kinds and lengths.

Entry n of a table of distances is taken to hold its own offset. So any jump shows the number of its case.
"""

from collections.abc import Sequence

from egraph.checks.assembly.machine import Emulator
from egraph.checks.assembly.program import Op, Program
from egraph.checks.assembly.world import SharedInputs, Sources, Value
from rtl.flow.function import JumpTable

_NEAR, _WORDS = 1 << 16, 1 << 32
_MOST_STEPS = (200, 50_000)
"""Between two stops, of the old version and of the new."""
_OWN_LENGTH = 4
"""Of `jmp 2(pc,d0.w)`, which counts from its own end."""


class TableEmulator(Emulator):
    def __init__(
        self, program: Program, start: int, world: SharedInputs, is_new: bool, tables: Sequence[int] = ()
    ) -> None:
        super().__init__(program, start, world, is_new)
        self.tables = tables
        """Their addresses."""
        self.chosen_by: Sources | None = None
        """Those of the place of an entry that awaits its jump: a distance, which nothing else may use."""
        self.detour: int | None = None
        """Where the last jump through a table goes, if that is no stop."""

    def copy(self) -> Emulator:
        other = super().copy()
        assert isinstance(other, TableEmulator)
        other.tables, other.chosen_by, other.detour = self.tables, self.chosen_by, self.detour
        return other

    def is_steered_by(self, index: Sources) -> bool:
        """Whether it is doubted. Unless the old version has come to a table too, the new one is lost."""
        return bool(index & self.doubted) and (not self.is_new or self._guide.kind == "computed jump")

    def _transfer(self, op: Op) -> None:
        if self.detour is None:
            return super()._transfer(op)
        self._at, self.detour, self._stop.steps = self.detour, None, self._stop.steps + 1
        if self.seen[1] & self.doubted or self._stop.steps > _MOST_STEPS[self.is_new]:
            self._stop.kind = "lost"

    def load(self, address: int, sources: Sources, size: int, index: int, is_low_first: bool) -> Value:
        for start in self.tables:
            if abs(address - start) <= _NEAR:
                self.chosen_by = sources
                return (address - start) % (1 << 8 * size), sources | self.junk
        return super().load(address, sources, size, index, is_low_first)


def by_case(op: Op, table: JumpTable, places: Sequence[int], nowhere: int) -> None:
    """Has the jump show its case. It is a stop only for the cases that are paired, which are its `cases`."""
    run, paired = op.run, len(op.cases) if op.kind == "computed jump" else 0

    def jump(machine: TableEmulator) -> None:
        assert run
        run(machine)
        (target, sources), start = machine.seen, machine.world.symbol(table.label)
        if table.entries and machine.chosen_by is not None:  # A steered index may have missed the table.
            sources, machine.chosen_by = machine.chosen_by, None
        offset = (target - (start if abs(target - start) <= _NEAR else _OWN_LENGTH)) % _WORDS
        case = len(places) if offset % table.step else min(offset // table.step, len(places))
        machine.seen = offset, sources | machine.junk * (case == len(places))
        is_steered = paired and (case in (*range(paired), len(places)) or machine.is_steered_by(sources))
        machine.detour = None if is_steered else (*places, nowhere)[case]

    op.run, op.kind, op.name, op.ways = jump, "computed jump", "", op.ways if paired else places
