"""Cuts the gain of a run of insns down to the fewest insns that show it.

A *window* is some insns of the run, by their indexes, that could stand next to each other. Small windows are
tried first, and only where the run's own result differs from it. The search is a generator that yields
regions and is sent their gains, so that the windows of many runs share one e-graph.
"""

from collections import Counter
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import TypeVar

from egraph.missed.gains import Gain, Searches, measure, named, patterns_of
from extract.target.cost import Goal
from rtl import registers
from rtl.expr import Rtx, reg
from rtl.insn import dataflow
from rtl.program import Region
from rtl.region.pieces import live_after

LONGEST = 4
"""Insns in a window that is grown. A longer one comes only from trimming."""

T = TypeVar("T")
Window = tuple[int, ...]
Asking = Generator[Sequence[Region], Sequence[Gain | None], T]
Cuts = tuple[int, dict[Window, Gain]]
"""What the whole run gains, and windows that share no insn."""


def cut_down(runs: Sequence[Region], searches: Searches) -> list[Cuts]:
    """For each run, of which every insn is one `set`."""
    asking = {n: _Cutter(run, searches.context.target.goal).cuts() for n, run in enumerate(runs)}
    asked, done = {n: next(each) for n, each in asking.items()}, dict[int, Cuts]()
    while asked:
        answers = iter(searches.gains([region for each in asked.values() for region in each]))
        for n, regions in [*asked.items()]:
            try:
                asked[n] = asking[n].send([next(answers) for _ in regions])
            except StopIteration as end:
                done[n] = end.value
                del asked[n]
    return [done[n] for n in range(len(runs))]


def _outline(x: Rtx) -> Rtx:
    """An insn without the choice of its registers, but for their bank."""
    if x.code == "reg":
        return reg(x.mode, int(x.number in registers.ADDRESS))
    return Rtx(x.code, x.mode, x.map(_outline).ops)


def _gone(gain: Gain) -> set[int]:
    """The old insns of a kind of which the new code has fewer."""
    old, new = ([*map(_outline, patterns_of(side))] for side in (gain.before, gain.after))
    fewer = Counter(old) - Counter(new)
    return {at for at, x in enumerate(old) if x in fewer}


class _Cutter:
    def __init__(self, run: Region, goal: Goal) -> None:
        self.run, self.goal, self.patterns = run, goal, patterns_of(run)
        self.uses, self.live = [*map(dataflow.access, run.insns)], live_after(run)
        self.mems = [[y for y in x.walk() if y.code == "mem"] for x in self.patterns]
        self.chosen: dict[Window, Gain] = {}

    def worth(self, gain: Gain | None) -> int:
        return measure(gain.saved, self.goal) if gain else 0

    def cuts(self) -> Asking[Cuts]:
        (whole,) = yield [self.run]
        if not whole:
            return 0, {}
        total, gone = self.worth(whole), _gone(whole) or set(range(len(self.patterns)))
        grown = [[*self._grown(last)] for last in range(len(self.patterns))]
        for size in range(1, LONGEST + 1):
            left = total - self._taken()
            windows = [x for each in grown for x in each if len(x) == size and gone.intersection(x)]
            found = yield from self._ask([x for x in windows if left > 0 and left >= self._taken(x)])
            for window in sorted(found, key=lambda x: -self.worth(found[x])):
                self._choose(window, found[window])
        for gap in self._gaps() if 2 * self._taken() < total else ():
            found = {gap: whole} if not self.chosen else (yield from self._ask([gap]))
            if found:
                self._choose(*(yield from self._trimmed(gap, found[gap])))
        cuts = {}
        for window, gain in sorted(self.chosen.items()):
            window, gain = yield from self._without_bystanders(window, gain)
            cuts[window] = yield from self._without_scratch(window, gain)
        return total, cuts

    def _taken(self, window: Window | None = None) -> int:
        """What the chosen windows gain: all, or those that overlap this one."""
        return sum(self.worth(y) for x, y in self.chosen.items() if not window or set(x) & set(window))

    def _choose(self, window: Window, gain: Gain) -> None:
        """It takes the place of smaller ones only if they show no more than half of its gain."""
        if self.worth(gain) >= 2 * self._taken(window):
            self.chosen = {x: y for x, y in self.chosen.items() if not set(x) & set(window)} | {window: gain}

    def _gaps(self) -> list[Window]:
        """The stretches between chosen windows, where they are too long to have been tried."""
        taken = {at for window in self.chosen for at in window}
        gaps = [
            tuple(gap) for used, gap in groupby(range(len(self.patterns)), taken.__contains__) if not used
        ]
        return [gap for gap in gaps if len(gap) > LONGEST or not taken]

    def _ask(self, windows: Sequence[Window], scratch: bool = True) -> Asking[Mapping[Window, Gain]]:
        regions = {x: region for x in windows if x and (region := self._region(x, scratch))}
        gains = (yield [*regions.values()]) if regions else ()
        return {window: gain for window, gain in zip(regions, gains, strict=True) if gain}

    def _trimmed(self, window: Window, gain: Gain) -> Asking[tuple[Window, Gain]]:
        """Without as much of each end as leaves half of the gain, again and again."""
        step = len(window) // 2
        while step:
            found = yield from self._ask([window[step:], window[:-step]])
            kept = [x for x in found if 2 * self.worth(found[x]) >= self.worth(gain)]
            if kept:
                window, gain = kept[0], found[kept[0]]
            step = min(step, len(window) // 2) if kept else step // 2
        return window, gain

    def _without_bystanders(self, window: Window, gain: Gain) -> Asking[tuple[Window, Gain]]:
        """Without those insns that stay, and that the gain does not need."""
        gone = _gone(gain)
        for at in [at for n, at in enumerate(window) if n not in gone]:
            smaller = tuple(x for x in window if x != at)
            found = yield from self._ask([smaller])
            if self.worth(found.get(smaller)) >= self.worth(gain):
                window, gain = smaller, found[smaller]
        return window, gain

    def _without_scratch(self, window: Window, gain: Gain) -> Asking[Gain]:
        if not self.run.hard_only or {*named(patterns_of(gain.after))} <= {*named(patterns_of(gain.before))}:
            return gain
        found = yield from self._ask([window], scratch=False)
        return found[window] if self.worth(found.get(window)) >= self.worth(gain) else gain

    def _grown(self, last: int) -> Iterator[Window]:
        """Ever larger windows that end there. Each adds the nearest earlier insn that bears on it."""
        window: Window = (last,)
        yield window
        for at in reversed(range(last)):
            if len(window) < LONGEST and self._bears_on(at, window):
                yield (window := (at, *window))

    def _bears_on(self, at: int, window: Window) -> bool:
        """It sets a register that the window reads, or is a neighbour with a register or a source alike."""
        own, reads = self.uses[at], frozenset[int]().union(*(self.uses[n].reads for n in window))
        is_alike = own.reads & reads or any(self.patterns[at][1] == self.patterns[n][1] for n in window)
        return bool(own.writes & reads or (is_alike and at + 2 >= window[0]))

    def _must_follow(self, early: int, late: int) -> bool:
        a, b = self.uses[early], self.uses[late]
        if a.writes & (b.reads | b.writes) or a.reads & b.writes or self.patterns[late][0].code == "pc":
            return True
        stores = any(self.patterns[at][0].code == "mem" for at in (early, late))
        volatile = all(any("v" in x.flags for x in self.mems[at]) for at in (early, late))
        return bool(self.mems[early] and self.mems[late]) and (stores or volatile)

    def _region(self, window: Window, scratch: bool) -> Region | None:
        """None unless each insn among its own can go before or after it."""
        later: list[int] = []
        for at in range(window[0], window[-1] + 1):
            if at in window:
                if any(self._must_follow(x, at) for x in later):
                    return None
            elif any(self._must_follow(x, at) for x in (*window, *later) if x < at):
                later.append(at)
        live = self.live[window[-1]]
        for at in reversed(later):
            live = live - self.uses[at].kills | self.uses[at].reads
        if self.run.hard_only:  # Fewer free registers make more windows alike.
            own = {*named(self.patterns[at] for at in window)}
            free = ([n for n in bank if n not in live | own] for bank in (registers.DATA, registers.ADDRESS))
            live |= registers.HARD - own - {each[0] for each in free if each and scratch}
        return replace(
            self.run, insns=tuple(self.run.insns[at] for at in window), live_out=live, constants={}
        )
