"""Finds the live ranges of the compiler's allocation, and joins those that are copies of each other."""

from collections import defaultdict
from collections.abc import Iterator, Set
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from egraph.registers.allocation.steps import MEMORY, Site, Step, Steps, bank_index
from rtl import modes
from rtl.expr import Rtx
from rtl.flow.lanes import bytes_of, lanes, registers_in
from rtl.flow.live_ranges import Run, joined
from rtl.operators import CONSTANTS

_MOST_CLASHES, _FARTHEST = 4, 24


class Move(NamedTuple):
    gap: int
    source: int
    place: int


class Placement(NamedTuple):
    """Where one variable lives."""

    occupied: tuple[tuple[int, int], ...]
    """Locations, each with the points at which it holds the variable."""
    locations: tuple[int, ...]
    """One for each of its sites."""
    moves: tuple[Move, ...]
    cost: float
    """Of its moves, or of its copies."""
    copies: tuple[tuple[int, ...], ...] = ()
    """If it keeps the compiler's copies, the locations of the sites of each."""


@dataclass(eq=False)
class Variable:
    """Live ranges that hold the same value wherever two of them are live."""

    occupied: dict[int, int]
    """As the compiler placed it."""
    sites: list[Site]
    blocks: set[int]
    needed: int
    """The mask of the bytes that count anywhere."""
    points: int = 0
    copies: list[Step] = field(default_factory=list)
    """Those between its live ranges, which have no `sites`."""
    constant: Rtx | None = None
    """The set that makes its only value."""

    @property
    def mode(self) -> str:
        return "SI" if self.needed > 0b11 else "HI" if self.needed > 0b1 else "QI"

    @property
    def size(self) -> int:
        """The bytes of a slot that its insns would reach."""
        named = ((x, site) for site in self.sites if site.step for x in site.step.insn.walk())
        own = (x.mode for x, site in named if x.code == "reg" and x.number == site.location)
        return max(map(modes.size, {self.mode, *own}))


def variables_of(steps: Steps) -> tuple[dict[Variable, Placement], list[Variable]]:
    """Those that may move, each with the compiler's placement, and those that are fixed."""
    variables, fixed = list[Variable](), list[Variable]()
    for web in _webs(steps):
        is_frame = any(site.step and site.step.insn in steps.copy.restores for site in web.sites)
        (fixed if is_frame or all(site.is_pinned for site in web.sites) else variables).append(web)
    return {x: _first_placement(x, steps) for x in _Coalescer(steps, variables).run()}, fixed


def _first_placement(variable: Variable, steps: Steps) -> Placement:
    variable.sites = sorted(
        (x for x in variable.sites if not (x.step and x.step.is_coalesced)), key=lambda x: x.first
    )
    sets = [
        x.step.insn.single_set if x.step and x.step.kind == "free" else None
        for x in variable.sites
        if x.writes
    ]
    values = {
        (x[0].mode, x[1]) if x and x[0].code == "reg" and x[1].code in CONSTANTS else None for x in sets
    }
    if len(values) == 1 and None not in values and sets[0]:
        variable.constant = sets[0]
        for site in variable.sites:
            site.constant = sets[0][1]
    locations = tuple(site.location for site in variable.sites)
    copies = tuple(tuple(site.location for site in step.sites) for step in variable.copies)
    cost = sum(map(steps.price, variable.copies))
    return Placement(tuple(variable.occupied.items()), locations, (), cost, copies)


def _runs(steps: Steps, number: int) -> Iterator[Run[Site]]:
    live, owned = steps.live[number], steps.function.owned
    first, last = steps.firsts[number], steps.firsts[number + 1] - 1
    going: dict[int, Run[Site]] = {n: Run(n, number, first, last) for n in registers_in(live[0] & owned)}
    for n, run in going.items() if number in steps.function.entries else ():
        run.uses.append(Site(None, n, number, first, first, False, True, True))
    for step, after in zip(steps.rows[number], live[1:], strict=True):
        for site in step.sites:
            n = site.location
            if not site.reads:
                going[n] = Run(n, number, site.first, last)
            going[n].uses.append(site)
            if not bytes_of(after, n) or (not site.writes and bytes_of(step.insn.kills, n)):
                going[n].last = site.last
                yield going.pop(n)
    for n in registers_in(steps.blocks[number].needed & owned):
        going[n].uses.append(Site(None, n, number, last, last, True, False, True))
    yield from going.values()


def _webs(steps: Steps) -> list[Variable]:
    """Each has the definitions and uses of one location that reach each other."""
    runs = [run for number in range(len(steps.blocks)) for run in _runs(steps, number)]
    webs: dict[int, Variable] = {}
    for run, number in zip(runs, joined(runs, steps.firsts, steps.successors), strict=True):
        if (web := webs.get(number)) is None:
            web = webs[number] = Variable({}, [], set(), 0)
        web.occupied[run.location] = web.points = web.points | run.points
        web.sites += run.uses
        web.blocks.add(run.block)
        live, first = steps.live[run.block], steps.firsts[run.block]
        afters = (site.step.point + 2 for site in run.uses if site.step)
        for point in (*[first] * (run.first == first), *(at for at in afters if at <= run.last)):
            web.needed |= bytes_of(live[(point - first) // 2], run.location)
    return [*webs.values()]


class _Coalescer:
    """Two variables may be one unless one is written, other than from the other, while that is live."""

    def __init__(self, steps: Steps, webs: list[Variable]) -> None:
        self.steps = steps
        self.owners = {site: web for web in webs for site in web.sites}
        self.variables = dict.fromkeys(webs)
        self.writes = {x: sum(1 << site.last for site in x.sites if site.writes) for x in webs}
        self.inputs = {
            x: sum(1 << site.first for site in x.sites if site.reads or site.first < site.last) for x in webs
        }
        """Two operands of one insn stay apart, since not every instruction can name a register twice."""
        self.slots = {
            x: {y.location for y in x.sites if y.is_pinned and bank_index(y.location) == MEMORY} for x in webs
        }
        self.copies: dict[Variable, list[Step]] = defaultdict(list)

    def run(self) -> list[Variable]:
        steps = self.steps
        copies = [step for row in steps.rows for step in row if step.is_copy]
        copies = [step for step in copies if all(site in self.owners for site in step.sites)]
        for step in copies:
            for site in step.sites:
                self.copies[self.owners[site]].append(step)
        for step in sorted(copies, key=lambda step: -steps.blocks[step.block].frequency):
            first, second = sorted((self.owners[site] for site in step.sites), key=lambda x: -len(x.sites))
            if not step.is_coalesced:
                self._join(first, second)
        return [*self.variables]

    def _are_harmless(self, clashes: int, both: Set[Variable]) -> bool:
        """Whether one is written there only with the value that the other has just been given."""
        if not clashes or clashes.bit_count() > _MOST_CLASHES:
            return not clashes
        sites = (x for variable in both for x in variable.sites if x.writes and clashes >> x.last & 1)
        return all(x.step and x.step.is_copy and self._repeats(x.step, self.owners[x], both) for x in sites)

    def _repeats(self, copy: Step, written: Variable, both: Set[Variable]) -> bool:
        """Whether a copy of the same source is surely the last write of either before this one."""
        source = copy.insn.patterns[0][1]
        for step in islice(self.steps.earlier(copy), _FARTHEST):
            if (step.insn.writes | step.insn.kills) & lanes(source.number):
                return False
            if owners := {self.owners.get(site) for site in step.sites if site.writes} & both:
                if not step.is_copy:
                    return False
                x = step.insn.patterns[0]
                is_whole = x[0].mode == source.mode == "SI" and x[1].number == source.number
                return is_whole and owners != {written}
        return False

    def _join(self, kept: Variable, other: Variable) -> None:
        both = {kept, other}
        between = [x for x in dict.fromkeys(self.copies[other]) if set(map(self.owners.get, x.sites)) == both]
        between = [step for step in between if not step.is_coalesced]
        if kept is not other:
            inner = sum(2 << step.point for step in between)
            clashes = self.writes[kept] & other.points | self.writes[other] & kept.points
            if self.inputs[kept] & self.inputs[other] or not self._are_harmless(clashes & ~inner, both):
                return
            if len(self.slots[kept] | self.slots[other]) > 1:
                return
            self.writes[kept] = (self.writes[kept] | self.writes[other]) & ~inner
            self.inputs[kept] |= self.inputs[other]
            self.slots[kept] |= self.slots[other]
            self.copies[kept] += self.copies[other]
            self.owners.update(dict.fromkeys(other.sites, kept))
            del self.variables[other]
            _absorb(kept, other)
        for step in between:
            step.is_coalesced = True
        kept.copies += between


def _absorb(kept: Variable, other: Variable) -> None:
    for location, points in other.occupied.items():
        kept.occupied[location] = kept.occupied.get(location, 0) | points
    kept.sites += other.sites
    kept.copies += other.copies
    kept.blocks |= other.blocks
    kept.needed |= other.needed
    kept.points |= other.points
