"""Cheaper code for small regions, each of which is searched once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from egraph.checks import net
from egraph.search.context import SearchContext
from egraph.search.pipeline import optimize_tasks
from egraph.search.tasks import Optimized, Pseudos, Task
from extract.emit.machine import statements
from extract.target.cost import Cost, Goal
from extract.target.price import price_code
from extract.target.target import Target
from rtl import registers
from rtl.expr import Rtx, const_int, place_of
from rtl.insn.liftable import is_branch
from rtl.program import Region
from rtl.region.key import Shape

_REMEMBERED = 50_000
_BY_SIGN_OR_ZERO = ("eq", "ne", "lt", "ge")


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


def elided_test(code: Region, target: Target) -> Cost:
    """The `tst` in the price of a closing branch, if GCC leaves it out since the flags are set."""
    *_, setter, branch = (None, None, *patterns_of(code))
    if (
        not (code.hard_only and setter and branch and is_branch(branch))
        or branch[1][0].code not in _BY_SIGN_OR_ZERO
    ):
        return Cost()
    tested, against = branch[1][0].children()
    is_data = tested.code == "reg" and tested.number in registers.DATA
    is_set = place_of(setter) == tested or (setter[0].code == "mem" and setter[1] == tested)
    return (
        price_code([statements("tst.l %d0")], target)
        if is_data and is_set and against == const_int(0)
        else Cost()
    )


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
        costs = old.cost.minus(elided_test(before, target)), new.cost.minus(elided_test(after, target))
        gain = Gain(before, after, *costs, new.origins)
        return gain if measure(gain.saved, target.goal) > 0 and not net.difference(before, after) else None
