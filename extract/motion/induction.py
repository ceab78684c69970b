"""Values that a loop steps by a constant: addresses become `(An)+` or `-(An)`, and a count becomes `dbra`."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

from extract.cost import Cost
from extract.motion.drafts import Draft
from extract.motion.room import Room
from extract.motion.sharing import uses_of
from extract.motion.survey import Site, Survey
from rtl import modes, registers
from rtl.expr import Rtx, assignment, base_and_offset, reg
from rtl.liftable import may_step_back
from rtl.modes import INT_BITS, signed
from rtl.routine.graph import Loop
from rtl.routine.lines import Line, counted_branch, lanes, locations, plus, set_of, substituted
from rtl.routine.ssa import Value, combined

_MOST_WAYS = 8


class _Induction:
    """A location's phi at the header is its value on entry, plus the number of turns times its step."""

    def __init__(self, survey: Survey, loop: Loop) -> None:
        self.survey, self.loop = survey, loop
        points = survey.ssa.points
        self.phis: dict[int, tuple[int, Value, int]] = {}
        """By atom: the location, the phi and the step."""
        for number in locations(survey.written_in(loop) & survey.live[loop.header][0]):
            phi = points[loop.header][0].held[number]
            ends = {points[latch][-1].value(reg(phi.mode, number)) for latch in loop.latches}
            if len(ends) == 1 and (end := ends.pop()) and end.terms == phi.terms:
                self.phis[phi.terms[0][0]] = number, phi, end.offset

    def step(self, value: Value) -> int:
        return signed(sum(c * self.phis[atom][2] for atom, c in value.terms if atom in self.phis), value.mode)

    def first(self, value: Value, entry: int) -> Value | None:
        """The value in the first turn. An atom that changes in another way stays, and no location has it."""
        point, parts = self.survey.ssa.points[entry][-1], [(Value(value.mode, (), value.offset), 1)]
        for atom, c in value.terms:
            start: Value | None = Value(value.mode, ((atom, 1),))
            if atom in self.phis:
                start = point.value(reg(value.mode, self.phis[atom][0]))
            if not start:
                return None
            parts.append((start, c))
        return combined(value.mode, parts)

    def start(self, draft: Draft, register: Rtx, sources: dict[int, Rtx], near: Site) -> None:
        for entry, source in sources.items():
            draft.append(entry, assignment(register, source), near.line)

    def spelled(self, value: Value | None, entry: int, bank: int) -> Rtx | None:
        """The cheapest way to have the value at the end of the entry, in a register like `bank`."""
        if not value:
            return None
        survey = self.survey
        place = reg(value.mode, bank)
        ways = survey.ssa.points[entry][survey.end(entry)].sums(value)
        costs = {
            x: cost for x in islice(ways, _MOST_WAYS) if (cost := survey.prices.of(assignment(place, x)))
        }
        return min(costs, key=lambda x: survey.prices.score(costs[x], 1), default=None)

    def retire(self, draft: Draft, value: Value, jump: Line | None = None) -> None:
        """Drop the additions to the locations in `value`, if nothing but the jump needs them now."""
        survey = self.survey
        for number in (self.phis[atom][0] for atom, _ in value.terms if atom in self.phis):
            sites = [site for site in survey.running(self.loop) if site.line.writes & lanes(number)]
            if len(sites) != 1 or not sites[0].line.is_pure or not survey.routine.owns(number):
                continue
            if any(survey.live[node][0] & lanes(number) for node in self.loop.exits):
                continue
            uses = uses_of(survey, sites[0])
            now = [draft.replaced.get(use.line, use.line) for use in uses or () if use.line is not jump]
            if uses is not None and not any(line and line.reads & lanes(number) for line in now):
                draft.replace(sites[0].line, None)


def inductions(room: Room) -> Iterator[Draft]:
    """Gives the edits that need no other register, and bids with the rest."""
    induction = _Induction(room.survey, room.loop)
    if induction.phis:
        yield from _pointers(induction, room)
        if room.survey.prices.counters:
            yield from _counts(induction, room)


def _stepping(mem: Rtx, pointer: Rtx, step: int) -> Rtx:
    return mem.with_ops(Rtx("post_inc" if step > 0 else "pre_dec", "SI", (pointer,)), *mem.ops[1:])


def _accesses(site: Site) -> list[Rtx]:
    """The mems of the line that could step a pointer."""
    x = set_of(site.line)
    mems = [y for y in x.walk() if y.code == "mem"] if x else []
    return [mem for mem in mems if mems.count(mem) == 1]


def _pointers(induction: _Induction, room: Room) -> Iterator[Draft]:
    survey, loop = induction.survey, induction.loop
    for site in survey.running(loop):
        for mem in _accesses(site):
            address = survey.before(site).value(mem[0])
            step = induction.step(address) if address else 0
            if not address or abs(step) != modes.size(mem.mode):
                continue
            if not survey.flow.runs_once_a_turn(site.node, loop) or (step < 0 and not may_step_back(mem)):
                continue
            start = address.plus(max(-step, 0))
            found = {e: induction.spelled(induction.first(start, e), e, 8) for e in loop.entries}
            if len(sources := {entry: x for entry, x in found.items() if x}) == len(found):
                edit = partial(_step_pointer, induction, site, mem, address, sources)
                room.bid("step a pointer", edit, banks="a")
                if base := _idle_base(induction, site, mem):
                    edit(draft := Draft(survey, "step a pointer"), base)
                    yield draft


def _step_pointer(
    induction: _Induction,
    site: Site,
    mem: Rtx,
    address: Value,
    sources: dict[int, Rtx],
    draft: Draft,
    pointer: Rtx,
) -> None:
    assert site.line.pattern
    stepping = _stepping(mem, pointer, induction.step(address))
    draft.replace(site.line, substituted(site.line.pattern, lambda x: stepping if x is mem else None))
    induction.start(draft, pointer, sources, site)
    induction.retire(draft, address)


def _idle_base(induction: _Induction, site: Site, mem: Rtx) -> Rtx | None:
    """An address register that the loop uses for this access alone, and that is dead afterwards."""
    survey, loop = induction.survey, induction.loop
    for x in mem[0].walk() if survey.routine.reloaded else ():
        if x.code == "reg" and x.number in registers.ADDRESS and survey.routine.owns(x.number):
            own = lanes(x.number)
            others = [s for s in survey.running(loop) if s != site and (s.line.reads | s.line.writes) & own]
            if not (others or site.line.writes & own or survey.is_needed_around(loop, own)):
                return x
    return None


def _counts(induction: _Induction, room: Room) -> Iterator[Draft]:
    """The loop goes on while two values differ, and their difference reaches zero."""
    survey, loop = induction.survey, induction.loop
    latch = survey.nodes[loop.latches[0]]
    if len(loop.latches) > 1 or not latch.lines or not (x := set_of(jump := latch.lines[-1])):
        return
    if not jump.is_jump or x[1][0].code != "ne" or x[1][1].code != "label_ref":
        return
    site, (left, right) = survey.sites[jump], x[1][0].children()
    if latch.successors[0] != loop.header or not survey.flow.runs_once_a_turn(site.node, loop):
        return
    a, b = (survey.before(site).value(y, left.mode) for y in (left, right))
    if not (a and b and left.mode in INT_BITS):
        return
    gap = combined(left.mode, [(a, 1), (b, -1)])
    for mode in survey.prices.counters:
        turns = {entry: _turns(induction, gap, entry, mode) for entry in loop.entries}
        found = {entry: induction.spelled(value, entry, 0) for entry, value in turns.items()}
        if len(sources := {entry: y for entry, y in found.items() if y}) == len(found):
            break
    else:
        return
    ends = min(survey.nodes[latch.successors[-1]].frequency, sum(survey.nodes[e].frequency for e in sources))

    def edit(draft: Draft, counter: Rtx) -> None:
        draft.replace(jump, counted_branch(counter, x[1][1]))
        draft.toll = survey.prices.score(Cost(survey.prices.borrow.cycles), ends) * (mode == "SI")
        induction.retire(draft, gap, jump)
        induction.start(draft, counter, sources, site)

    room.bid("count with dbra", edit, mode, "d")
    for y in (left, right) if survey.routine.reloaded else ():
        if y.code == "reg" and y.number in registers.DATA and survey.routine.owns(y.number):
            edit(draft := Draft(survey, "count with dbra"), reg(mode, y.number))
            if _is_only_counted(induction, draft, y.number):
                yield draft


def _is_only_counted(induction: _Induction, draft: Draft, number: int) -> bool:
    survey, loop, own = induction.survey, induction.loop, lanes(number)
    inside = [site.line for site in survey.running(loop) if site.line not in draft.replaced]
    return not (
        any((line.reads | line.writes) & own for line in inside) or survey.is_needed_around(loop, own)
    )


def _turns(induction: _Induction, gap: Value, entry: int, mode: str) -> Value | None:
    """How often the branch is taken, if that fits the mode."""
    step, first = induction.step(gap), induction.first(gap, entry)
    if not (first and step) or gap.mode == "QI":
        return None
    if any(c % step for c in (first.offset, *(c for _, c in first.terms))):
        return None
    turns = Value(gap.mode, tuple((atom, -c // step) for atom, c in first.terms), -first.offset // step)
    if INT_BITS[mode] > INT_BITS[gap.mode]:
        return None
    if not (gap.mode == mode and abs(step) == 1):
        most = min(modes.mask(mode), modes.mask(gap.mode) // abs(step))
        if not any(low >= 0 and high <= most for low, high in _ranges(induction.survey, turns, entry)):
            return None
    return induction.survey.ssa.table.low_part(combined(turns.mode, [(turns, 1)]), mode)


def _ranges(survey: Survey, value: Value, entry: int) -> Iterator[tuple[int, int]]:
    """Bounds of the value at the end of the node."""
    if not value.terms:
        yield value.offset, value.offset
        return
    for x, offset in survey.ssa.points[entry][-1].holders(value):
        if bounds := survey.bounds(entry, x):
            yield bounds[0] + offset, bounds[1] + offset


def advances(survey: Survey) -> Iterator[Draft]:
    """An addition to a pointer joins an access in an earlier node, on the only way to it."""
    for site in survey.candidates():
        x = set_of(site.line)
        if not (x and site.line.is_pure and x[1].code == "plus" and x[1][1].code == "const_int"):
            continue
        pointer, step = x[0], x[1][1].number
        is_pointer = survey.routine.bank(pointer) == "a" and survey.routine.owns(pointer.number)
        if is_pointer and step in (1, 2, 4) and pointer.mode == "SI" and x[1][0].ops == pointer.ops:
            yield from _advance(survey, site, pointer, step)


def _advance(survey: Survey, addition: Site, pointer: Rtx, step: int) -> Iterator[Draft]:
    draft, own = Draft(survey, "step a pointer"), lanes(pointer.number)
    draft.replace(addition.line, None)
    node, lines = addition.node, survey.nodes[addition.node].lines[: addition.at]
    while True:
        for line in (line for line in reversed(lines) if (line.reads | line.writes) & own):
            if not (x := set_of(line)) or line.writes & own:
                return
            for mem in _accesses(survey.sites[line]):
                if mem[0].code == "reg" and mem[0].ops == pointer.ops and modes.size(mem.mode) == step:
                    draft.replace(line, substituted(x, {mem: _stepping(mem, mem[0], step)}.get))
                    yield draft
                    return
            draft.replace(line, substituted(x, partial(_behind, pointer.number, step)))
        if len(earlier := survey.flow.predecessors[node]) != 1 or node == 0:
            return
        for other in set(survey.nodes[earlier[0]].successors) - {node}:
            if survey.live[other][0] & own:
                if len(survey.flow.predecessors[other]) != 1 or other == 0:
                    return
                draft.prepend(other, assignment(pointer, plus(pointer, -step)), addition.line)
        node, lines = earlier[0], survey.nodes[earlier[0]].lines
        if survey.nodes[node].needed & own:
            return


def _behind(number: int, step: int, x: Rtx) -> Rtx | None:
    """`x`, if it is the pointer or an offset from it, where the pointer has moved on by `step`."""
    base, offset = base_and_offset(x)
    return plus(base, offset - step) if base and base.code == "reg" and base.number == number else None
