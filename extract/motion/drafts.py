"""One proposed edit of a routine: what it gains, and what it relies on."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from extract.cost import Cost, summed
from extract.motion.survey import Survey
from rtl import registers
from rtl.expr import Rtx, assignment, reg
from rtl.routine.graph import live_before
from rtl.routine.lines import Lanes, Line, is_idle, lanes, lanes_of, line_of, locations, plus, renamed

_CAUTION = 1.25  # Frequencies are guesses, so what a node loses counts for more than what another gains.
_REGISTERS = {"d": 8, "a": 6}
_SCRATCH = 2  # Of each bank, so many registers need no saving.
_SLOT = Rtx("mem", "SI", (plus(reg("SI", registers.STACK_POINTER), 8),))


class Claim(NamedTuple):
    """For each node, the locations whose values an edit needs there, and those that it writes."""

    needs: dict[int, Lanes]
    writes: dict[int, Lanes]

    def clashes(self, other: "Claim") -> bool:
        return any(found & other.writes.get(node, 0) for node, found in self.needs.items()) or any(
            found & other.needs.get(node, 0) for node, found in self.writes.items()
        )

    def add(self, other: "Claim") -> None:
        for mine, theirs in zip(self, other, strict=True):
            for node, found in theirs.items():
                mine[node] = mine.get(node, 0) | found


class Draft:
    def __init__(self, survey: Survey, reason: str) -> None:
        self.survey, self.reason = survey, reason
        self.replaced: dict[Line, Line | None] = {}
        self.first: dict[int, list[Line]] = defaultdict(list)
        self.last: dict[int, list[Line]] = defaultdict(list)
        self.before: dict[Line, list[Line]] = {}
        """For some of the lines that are replaced, more to go in front."""
        self.toll = 0.0
        """What it costs besides its lines."""
        self.is_void = False
        self.relied_on: list[tuple[int, int]] = []
        """Nodes, each with a location that must hold there what it does, although no new line reads it."""

    def pattern(self, line: Line) -> Rtx | None:
        """What the line has become so far."""
        now = self.replaced.get(line, line)
        return now.pattern if now else None

    def replace(self, line: Line, pattern: Rtx | None) -> None:
        """A copy of a location to itself is dropped."""
        if pattern and is_idle(pattern):
            self.relied_on.append((self.survey.sites[line].node, pattern[1].number))
            pattern = None
        self.replaced[line] = line_of(line.insn, pattern, is_new=True) if pattern else None

    def rename(self, lines: Iterable[Line], old: int, new: Rtx) -> None:
        self.rename_all({line: {old: new} for line in lines})

    def rename_all(self, names: dict[Line, dict[int, Rtx]]) -> None:
        for line, new in names.items():
            if pattern := self.pattern(line):
                self.replace(line, renamed(pattern, new))

    def rename_added(self, lines: list[Line], names: dict[int, Rtx]) -> None:
        lines[:] = [line_of(x.insn, renamed(x.pattern, names), is_new=True) for x in lines if x.pattern]

    def rename_everywhere(self, old: int, new: Rtx) -> None:
        """In the lines that are new."""
        self.rename(list(self.replaced), old, new)
        self.relied_on = [(node, new.number if n == old else n) for node, n in self.relied_on]
        for lines in (*self.first.values(), *self.last.values()):
            self.rename_added(lines, {old: new})

    def insert(self, pattern: Rtx, replaced: Line) -> None:
        self.before.setdefault(replaced, []).append(line_of(replaced.insn, pattern, is_new=True))

    def prepend(self, node: int, pattern: Rtx, near: Line) -> None:
        self.first[node].append(line_of(near.insn, pattern, is_new=True))

    def append(self, node: int, pattern: Rtx, near: Line) -> None:
        if is_idle(pattern):
            self.relied_on.append((node, pattern[1].number))
        else:
            self.last[node].append(line_of(near.insn, pattern, is_new=True))

    def nodes(self) -> set[int]:
        return {*self.first, *self.last, *(self.survey.sites[line].node for line in self.replaced)}

    def applied(self, node: int, lines: Sequence[Line]) -> tuple[Line, ...]:
        kept = [new for line in lines for new in self._in_place_of(line)]
        end = len(kept) - (bool(kept) and kept[-1].is_jump)
        return (*self.first.get(node, ()), *kept[:end], *self.last.get(node, ()), *kept[end:])

    def _in_place_of(self, line: Line) -> Sequence[Line]:
        if line not in self.replaced:
            return (line,)
        return [*self.before.get(line, ()), *filter(None, [self.replaced[line]])]

    def _lines(self) -> tuple[dict[int, list[Line]], dict[int, list[Line]]]:
        """By node, those that go and those that come."""
        gone: dict[int, list[Line]] = defaultdict(list)
        come = {node: [*self.first.get(node, ()), *self.last.get(node, ())] for node in self.nodes()}
        for line in self.replaced:
            gone[node := self.survey.sites[line].node].append(line)
            come[node] += self._in_place_of(line)
        return gone, come

    def gain(self) -> float:
        """In the goal's measure for each call of the function; below zero if a new line is not possible."""
        survey, prices, total = self.survey, self.survey.prices, -self.toll
        if self.is_void:
            return -1
        gone, come = self._lines()
        for number, lines in come.items():
            old, new = ([*map(prices.of_line, some)] for some in (gone[number], lines))
            if None in new or (None in old and new):
                return -1
            node = survey.nodes[number]
            before = summed([*filter(None, old), prices.spared_test(self.applied(number, node.lines))])
            after = summed([*filter(None, new), prices.spared_test(node.lines)])
            saved = prices.score(before, node.frequency) - prices.score(after, node.frequency)
            total += saved if saved > 0 else saved * _CAUTION
        return total - self._crowding() if total > 0 and not survey.routine.reloaded else total

    def _crowding(self) -> float:
        """Before reload: a spill for each register too many, or else a longer `movem`."""
        survey, prices, total = self.survey, self.survey.prices, 0.0
        load = prices.plain(assignment(reg("SI", 0), _SLOT)) or Cost()
        for bank, capacity in _REGISTERS.items():
            needs, saves = self._needs(self._lines()[1], edited=True), False
            for number, found in needs.items():
                node, live = survey.nodes[number], survey.live[number]
                after = live[-1]
                for successor in node.successors:
                    after |= needs.get(successor, 0) & found
                was = max(self._count(each, bank) for each in live)
                lines = self.applied(number, node.lines)
                now = max(self._count(each, bank) for each in live_before(lines, after))
                has_call = any(line.insn.kind == "call_insn" for line in lines)
                spills = now - max(was, capacity - _SCRATCH * has_call)
                total += max(spills, 0) * prices.score(load, node.frequency)
                saves |= now > was and (has_call or now > _SCRATCH)
            total += saves * prices.score(load, 1)
        return total

    def _count(self, live: Lanes, bank: str) -> int:
        routine = self.survey.routine
        pointers = routine.pointers | self.survey.new_pointers
        return sum(routine.owns(n) and (n in pointers) == (bank == "a") for n in locations(live))

    def claim(self) -> Claim:
        gone, come = self._lines()
        claim = Claim(self._needs(come, edited=True), {})
        claim.add(Claim(self._needs(gone, edited=False), {}))
        for node, lines in (*gone.items(), *come.items()):
            for line in lines:
                claim.writes[node] = claim.writes.get(node, 0) | lanes_of(locations(line.writes))
        return claim

    def _needs(self, readers: dict[int, list[Line]], edited: bool) -> dict[int, Lanes]:
        """The nodes through which the values that these lines read come to them."""
        survey = self.survey
        needs: dict[int, Lanes] = defaultdict(int)
        work: list[tuple[int, Lanes]] = []

        def lines_of(node: int) -> Sequence[Line]:
            lines = survey.nodes[node].lines
            return self.applied(node, lines) if edited and node in readers else lines

        for node, some in readers.items():
            wanted = 0
            for line in reversed(lines_of(node)):
                wanted &= ~line.kills
                if line in some:
                    wanted |= line.reads & survey.owned
                    needs[node] |= wanted
            work += [(earlier, wanted) for earlier in survey.flow.predecessors[node]]
        for node, number in self.relied_on if edited else ():
            needs[node] |= lanes(number)
            work += [(earlier, lanes(number)) for earlier in survey.flow.predecessors[node]]
        at_end: dict[int, Lanes] = defaultdict(int)
        while work:
            node, wanted = work.pop()
            if wanted := wanted & ~at_end[node]:
                at_end[node] |= wanted
                needs[node] |= wanted
                for line in lines_of(node):
                    wanted &= ~line.kills
                work += [(earlier, wanted) for earlier in survey.flow.predecessors[node] if wanted]
        return needs
