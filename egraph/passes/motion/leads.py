"""Lets a pointer run ahead of its value or behind it, so that `(An)+` and `-(An)` replace its additions.

    move.b (a0),d0; bmi 1f; addq.l #1,a0; …           move.b (a0)+,d0; bmi 1f; …
    1: move.b 1(a0),d1; addq.l #2,a0                  1: move.b (a0)+,d1

The *lead* is what the register holds, less what it held before the edit. `extract.addressing` chooses leads
within a region, and this chooses them across blocks. Edges that share a start or an end must have one lead,
and make up a *bundle*. The search is dynamic programming over the blocks, with the leads of the open bundles.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from egraph.passes.motion.analysis import Analysis, InsnSite
from egraph.passes.motion.induction import accesses, stepped
from egraph.passes.motion.proposal import CAUTION, Proposal
from extract.target.cost import Cost
from rtl import modes
from rtl.connectivity import components, reachable
from rtl.expr import Rtx, assignment, base_and_offset, register_numbers
from rtl.flow.function import Function
from rtl.flow.insn import Insn
from rtl.flow.lanes import lanes
from rtl.flow.patterns import behind, plus
from rtl.flow.values import Point, Value
from rtl.insn.liftable import may_step_back

T = TypeVar("T")
_NEAR = 8  # No lead on an edge is greater.
_LEADS = 4  # So many are tried on an edge, besides 0.
_STATES = 24  # So many of the best partial plans are kept from one block to the next.
_MOST_BLOCKS = 200
_LEAST_GAIN = 0.1


class _Visit(NamedTuple):
    """What an insn has to do with the pointer."""

    insn: Insn
    adds: int | None
    """By how much it moves the pointer, if it does nothing else."""
    near: tuple[tuple[Rtx, int], ...]
    """Its accesses that could step the pointer, each with its distance from that."""


class _Plan(NamedTuple):
    weight: float = 0
    edits: tuple[tuple[Insn | tuple[int, bool], Rtx | None], ...] = ()
    """What replaces an insn; or what is added to a block, at its start or else at its end."""


def has_additions(function: Function) -> bool:
    """Whether it has several blocks, and sets an address register to another plus a little."""
    sets = (insn.patterns[0] for insn in function.insns() if insn.is_pure)
    sums = (base_and_offset(x[1]) for x in sets if function.bank(x[0]) == "a" and function.owns(x[0].number))
    return len(function.blocks) > 1 and any(base and 0 < abs(offset) <= _NEAR for base, offset in sums)


def leads(analysis: Analysis) -> Iterator[Proposal]:
    done = set[tuple[int, int]]()
    for site in analysis.candidates:
        if not site.insn.is_pure or (pointer := site.insn.patterns[0][0]).mode != "SI":
            continue
        is_pointer = analysis.function.bank(pointer) == "a" and analysis.function.owns(pointer.number)
        if not is_pointer or (site.block, pointer.number) in done:
            continue
        visit = analysis.recall(_visit, analysis.before(site), site.insn, pointer)
        if visit and visit.adds and abs(visit.adds) <= _NEAR:
            search = _Search(analysis, pointer, site)
            done.update((number, pointer.number) for number in search.blocks)
            yield from search.proposals()


def _addresses(analysis: Analysis, point: Point, insn: Insn) -> list[tuple[Rtx, Value]]:
    return [(mem, address) for mem in accesses(insn) if (address := point.value(mem[0]))]


def _visit(analysis: Analysis, point: Point, insn: Insn, pointer: Rtx) -> _Visit | None:
    own, adds, near = lanes(pointer.number), None, []
    if old := point.value(pointer):
        if not insn.writes & own:
            addresses = analysis.recall(_addresses, point, insn)
            near = [(mem, x.offset - old.offset) for mem, x in addresses if x.terms == old.terms]
        elif insn.is_pure and insn.patterns[0][0].mode == "SI":
            new = point.value(insn.patterns[0][1])
            adds = new.offset - old.offset if new and new.terms == old.terms else None
    near = [(mem, distance) for mem, distance in near if abs(distance) <= _NEAR]
    return _Visit(insn, adds, tuple(near)) if near or (insn.reads | insn.writes) & own else None


def _rewritings(
    visit: _Visit, pointer: Rtx, lead: int, wanted: Iterable[int]
) -> Iterator[tuple[int, Rtx | None]]:
    """What else the insn may be, each with the lead after it."""
    (insn, adds, near), own = visit, lanes(pointer.number)
    if not (x := insn.single_set):
        return
    if adds is not None:
        yield lead - adds, None
        for then in {lead, *wanted} - {lead - adds} - (set() if lead else {0}):
            yield then, assignment(pointer, plus(pointer, adds + then - lead))
        return
    if lead and insn.reads & own and not insn.writes & own:
        yield lead, behind(x, pointer.number, lead)
    elif lead and insn.reads & own and insn.is_pure:
        yield 0, assignment(x[0], behind(x[1], pointer.number, lead))
    for mem, distance in near:
        size = modes.size(mem.mode)
        step = size if lead == distance else -size if lead == distance + size and may_step_back(mem) else 0
        inside = register_numbers(mem).count(pointer.number) * [*x.walk()].count(mem)
        if step and inside == register_numbers(x).count(pointer.number):
            yield lead + step, stepped(x, mem, pointer, step)


def _ways(
    analysis: Analysis, visit: _Visit, pointer: Rtx, lead: int, wanted: tuple[int, ...]
) -> list[tuple[int, Rtx | None, Cost]]:
    """The rewritings that are possible, each with how much more it costs."""
    prices, found = analysis.prices, []
    for then, x in _rewritings(visit, pointer, lead, wanted):
        old, new = prices.of_insn(visit.insn), prices.of_candidate(x) if x else Cost()
        if old and new:
            found.append((then, x, new.minus(old)))
    return found


def _best(plans: Iterable[tuple[T, _Plan]], count: int) -> dict[T, _Plan]:
    """The lightest plan for each of the first so many keys."""
    found: dict[T, _Plan] = {}
    for key, plan in sorted(plans, key=lambda pair: (pair[1].weight, len(pair[1].edits))):
        if len(found) < count:
            found.setdefault(key, plan)
    return found


class _Search:
    """For one pointer, in the blocks to which it passes from that of an addition, or from which it comes.

    A lead of None says that the register holds nothing that may be relied on.
    """

    def __init__(self, analysis: Analysis, pointer: Rtx, addition: InsnSite) -> None:
        self._analysis, self._pointer, self._near = analysis, pointer, addition.insn
        self._own, self._flow = lanes(pointer.number), analysis.flow
        self._visits: dict[int, list[tuple[int, _Visit]]] = {}
        self._plans: dict[tuple[int, int | None], dict[int | None, _Plan]] = {}
        self.blocks = sorted(reachable([addition.block], self._neighbours), key=self._flow.rank.__getitem__)
        self._leads = self._likely_leads() if len(self.blocks) <= _MOST_BLOCKS else ()

    def _visits_in(self, number: int) -> list[tuple[int, _Visit]]:
        if number not in self._visits:
            analysis = self._analysis
            pairs = zip(analysis.ssa.points(number), analysis.blocks[number].insns, strict=False)
            found = (analysis.recall(_visit, point, insn, self._pointer) for point, insn in pairs)
            self._visits[number] = [(at, visit) for at, visit in enumerate(found) if visit]
        return self._visits[number]

    def _takes_over(self, number: int) -> bool:
        """Whether the pointer matters at its start: it is live, or is set from a copy that has moved on."""
        if self._analysis.live[number][0] & self._own:
            return True
        if len(earlier := self._flow.predecessors[number]) != 1 or number in self._flow.entries:
            return False
        is_known = any(live & self._own for live in self._analysis.live[earlier[0]])
        return is_known and any(visit.adds for _, visit in self._visits_in(number)[:1])

    def _neighbours(self, number: int) -> list[int]:
        earlier = self._flow.predecessors[number] if self._takes_over(number) else []
        return [*filter(self._takes_over, self._flow.successors[number]), *self._flow.rank.keys() & earlier]

    def _likely_leads(self) -> tuple[int, ...]:
        """Zero, and those that the busiest visits could use. None unless an access could step."""
        votes, may_step = Counter[int](), False
        for number in self.blocks:
            times = round(1000 * self._analysis.blocks[number].frequency) + 1
            for _, (_, adds, near) in self._visits_in(number):
                own = [distance + size for mem, distance in near for size in (0, modes.size(mem.mode))]
                for lead in (*own, *((adds, -adds) if adds else ())):
                    votes[lead] += times
                may_step |= bool(near)
        likely = [lead for lead, _ in votes.most_common() if 0 < abs(lead) <= _NEAR]
        return (0, *sorted(likely[:_LEADS])) if may_step else ()

    def proposals(self) -> Iterator[Proposal]:
        if not self._leads or not (plan := self._lightest()) or plan.weight > -_LEAST_GAIN:
            return
        proposal = Proposal(self._analysis, "step a pointer")
        for place, pattern in plan.edits:
            if isinstance(place, Insn):
                proposal.replace(place, pattern)
                proposal.relied_on.append((self._analysis.sites[place].block, self._pointer.number))
            elif pattern:
                (proposal.prepend if place[1] else proposal.append)(place[0], pattern, self._near)
        yield proposal

    def _lightest(self) -> _Plan | None:
        place = {number: at for at, number in enumerate(self.blocks)}
        edges = [(n, s) for n in place for s in self._flow.successors[n] if self._takes_over(s)]
        bundles = components(2 * len(place), ((2 * place[n] + 1, 2 * place[s]) for n, s in edges))
        last, sizes = {bundle: end // 2 for end, bundle in enumerate(bundles)}, Counter(bundles)
        states: dict[tuple[tuple[int, int | None], ...], _Plan] = {(): _Plan()}
        for at, number in enumerate(self.blocks):
            start, end, following = bundles[2 * at], bundles[2 * at + 1], []
            is_needed = self._analysis.blocks[number].needed & self._own
            ends = (0,) if is_needed else self._leads if sizes[end] > 1 else None
            for state, plan in states.items():
                known = dict(state)
                for lead in self._starts(number, known.get(start)):
                    for then, own in self._through(number, lead).items():
                        now = {**known, start: lead}
                        if (ends is None or then in ends) and now.setdefault(end, then) == then:
                            key = tuple(sorted(pair for pair in now.items() if last[pair[0]] > at))
                            following.append((key, _Plan(plan.weight + own.weight, plan.edits + own.edits)))
            states = _best(following, _STATES)
        return states.get(())

    def _starts(self, number: int, known: int | None) -> Sequence[int | None]:
        if not self._takes_over(number):
            return (None,)
        allowed = (0,) if number in self._flow.entries else self._leads
        return [lead for lead in allowed if known in (None, lead)]

    def _through(self, number: int, lead: int | None) -> dict[int | None, _Plan]:
        """The best plan of a block for each lead at its end."""
        if (number, lead) not in self._plans:
            end, visits = self._analysis.end(number), self._visits_in(number)
            plans = self._corrected({lead: _Plan()}, number, 0, True) if visits else {lead: _Plan()}
            for at, visit in (x for x in visits if x[0] < end):
                plans = _best(self._after(plans, number, at, visit), _STATES // 2)
            plans = self._corrected(plans, number, end, False)
            for at, visit in (x for x in visits if x[0] >= end):
                plans = _best(self._after(plans, number, at, visit), _STATES // 2)
            self._plans[number, lead] = plans
        return self._plans[number, lead]

    def _corrected(
        self, plans: dict[int | None, _Plan], number: int, at: int, is_first: bool
    ) -> dict[int | None, _Plan]:
        """With a new addition to the pointer, or without."""
        analysis, found = self._analysis, [*plans.items()]
        is_barred = number in self._flow.sealed or (is_first and number in self._flow.entries)
        if is_barred or analysis.has_live_flags(number, at) or not analysis.live[number][at] & self._own:
            return plans
        for lead, plan in plans.items():
            for then in self._leads:
                if lead is None or then == lead:
                    continue
                x, cost = analysis.recall(_addition, self._pointer, then - lead)
                weight = CAUTION * analysis.prices.weight(cost, analysis.blocks[number].frequency)
                found.append((then, _Plan(plan.weight + weight, (*plan.edits, ((number, is_first), x)))))
        return _best(found, _STATES // 2)

    def _after(
        self, plans: dict[int | None, _Plan], number: int, at: int, visit: _Visit
    ) -> Iterator[tuple[int | None, _Plan]]:
        analysis, insn = self._analysis, visit.insn
        for lead, plan in plans.items():
            if not insn.writes & self._own and (not lead or not insn.reads & self._own):
                yield lead, plan
            elif not lead or (insn.kills & self._own == self._own and not insn.reads & self._own):
                yield 0, plan
            if lead is not None and not analysis.has_live_flags(number, at + 1):
                for then, x, cost in analysis.recall(_ways, visit, self._pointer, lead, self._leads):
                    weight = analysis.prices.weight(cost, analysis.blocks[number].frequency)
                    yield then, _Plan(plan.weight + weight, (*plan.edits, (insn, x)))


def _addition(analysis: Analysis, pointer: Rtx, addend: int) -> tuple[Rtx, Cost]:
    cost = analysis.prices.of(x := assignment(pointer, plus(pointer, addend)))
    assert cost
    return x, cost
