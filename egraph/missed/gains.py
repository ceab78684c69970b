"""Cheaper code for small regions, each of which is searched once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from egraph.checks import net
from egraph.search.context import SearchContext
from egraph.search.pipeline import optimize_tasks
from egraph.search.tasks import Optimized, Pseudos, Task
from extract.target.cost import Cost, Goal
from rtl import registers
from rtl.expr import Rtx
from rtl.program import Region
from rtl.region.key import Shape

_REMEMBERED = 50_000


@dataclass(frozen=True)
class Gain:
    """Insns, and cheaper ones that do the same."""

    before: Region
    after: Region
    old: Cost
    new: Cost
    rules: tuple[str, ...]
    """The rules, normal forms and steps that made the new insns."""

    @property
    def saved(self) -> Cost:
        return self.old.minus(self.new)


def measure(cost: Cost, goal: Goal) -> int:
    """The part of a cost that the goal counts first."""
    return cost.cycles if goal is Goal.SPEED else cost.bytes


def patterns_of(region: Region) -> tuple[Rtx, ...]:
    return tuple(insn.pattern for insn in region.insns if insn.executed and insn.pattern)


def named(patterns: Iterable[Rtx]) -> list[int]:
    """Their registers, as they come."""
    return [*dict.fromkeys(registers.occupied(*patterns))]


def shape_of(region: Region) -> Shape:
    return Shape(region, fixed={registers.STACK_POINTER})


class Searches:
    """Answers in the names of a region's shape, so regions that differ only in names have one answer."""

    def __init__(self, context: SearchContext) -> None:
        self.context = context
        self.known: dict[str, Gain | None] = {}

    def gains(self, regions: Sequence[Region]) -> list[Gain | None]:
        if len(self.known) > _REMEMBERED:
            self.known.clear()
        shapes = [(shape.key, shape) for shape in map(shape_of, regions)]
        new = {key: shape.block for key, shape in shapes if key not in self.known}
        tasks = [Task(region, Pseudos(region.next_pseudo)) for region in new.values()]
        self.known.update(zip(new, map(self._gain, optimize_tasks(tasks, self.context)), strict=True))
        return [self.known[key] for key, _ in shapes]

    def _gain(self, done: Optimized) -> Gain | None:
        old, new = done.written, done.best
        assert isinstance(old.code, Region) and isinstance(new.code, Region)
        target, before, after = self.context.target, old.code, replace(new.code, live_out=old.code.live_out)
        gain = Gain(before, after, old.cost, new.cost, new.origins)
        return gain if measure(gain.saved, target.goal) > 0 and not net.difference(before, after) else None
