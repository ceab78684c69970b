"""Values that a loop steps by a constant: addresses become `(An)+` or `-(An)`, and a count becomes `dbra`."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

from egraph.passes.motion.analysis import Analysis, InsnSite
from egraph.passes.motion.auction import Auction
from egraph.passes.motion.proposal import Proposal
from egraph.passes.motion.reuse import uses_of
from extract.target.cost import Cost
from rtl import modes, registers
from rtl.expr import Rtx, assignment, base_and_offset, reg
from rtl.flow.function import Insn, lanes, registers_in
from rtl.flow.loops import Loop
from rtl.flow.patterns import counted_branch, plus, substituted
from rtl.flow.values import Value, combined
from rtl.insn.liftable import may_step_back
from rtl.modes import INT_BITS, signed

_MOST_WAYS = 8


class _Induction:
    """The induction variables of a loop: locations whose phi at the header grows by a constant each turn."""

    def __init__(self, analysis: Analysis, loop: Loop) -> None:
        self.analysis, self.loop = analysis, loop
        points = analysis.ssa.points
        self.phis: dict[int, tuple[int, Value, int]] = {}
        """By atom: the location, the phi and the step."""
        for number in registers_in(analysis.written_in(loop) & analysis.live[loop.header][0]):
            if not (phi := points[loop.header][0].held.get(number)):
                continue
            ends = {points[latch][-1].value(reg(phi.mode, number)) for latch in loop.latches}
            if len(ends) == 1 and (end := ends.pop()) and end.terms == phi.terms:
                self.phis[phi.terms[0][0]] = number, phi, end.offset

    def step(self, value: Value) -> int:
        return signed(sum(c * self.phis[atom][2] for atom, c in value.terms if atom in self.phis), value.mode)

    def first(self, value: Value, entry: int) -> Value | None:
        """The value in the first turn. An atom that changes in another way stays, and no location has it."""
        point, parts = self.analysis.ssa.points[entry][-1], [(Value(value.mode, (), value.offset), 1)]
        for atom, c in value.terms:
            start: Value | None = Value(value.mode, ((atom, 1),))
            if atom in self.phis:
                start = point.value(reg(value.mode, self.phis[atom][0]))
            if not start:
                return None
            parts.append((start, c))
        return combined(value.mode, parts)

    def start(self, proposal: Proposal, register: Rtx, sources: dict[int, Rtx], near: InsnSite) -> None:
        for entry, source in sources.items():
            proposal.append(entry, assignment(register, source), near.insn)

    def source_for(self, value: Value | None, entry: int, bank: int) -> Rtx | None:
        """The cheapest way to have the value at the end of the entry, in a register like `bank`."""
        if not value:
            return None
        analysis = self.analysis
        place = reg(value.mode, bank)
        ways = analysis.ssa.points[entry][analysis.end(entry)].sums(value)
        costs = {
            x: cost for x in islice(ways, _MOST_WAYS) if (cost := analysis.prices.of(assignment(place, x)))
        }
        return min(costs, key=lambda x: analysis.prices.weight(costs[x], 1), default=None)

    def retire(self, proposal: Proposal, value: Value, jump: Insn | None = None) -> None:
        """Drop the additions to the locations in `value`, if nothing but the jump needs them now."""
        analysis = self.analysis
        for number in (self.phis[atom][0] for atom, _ in value.terms if atom in self.phis):
            sites = [site for site in analysis.sites_in(self.loop) if site.insn.writes & lanes(number)]
            if len(sites) != 1 or not sites[0].insn.is_pure or not analysis.function.owns(number):
                continue
            if any(analysis.live[block][0] & lanes(number) for block in self.loop.exits):
                continue
            uses = uses_of(analysis, sites[0])
            now = [proposal.replaced.get(use.insn, use.insn) for use in uses or () if use.insn is not jump]
            if uses is not None and not any(insn and insn.reads & lanes(number) for insn in now):
                proposal.replace(sites[0].insn, None)


def inductions(auction: Auction) -> Iterator[Proposal]:
    """Gives the edits that need no other register, and bids with the rest."""
    induction = _Induction(auction.analysis, auction.loop)
    if induction.phis:
        yield from _pointers(induction, auction)
        if auction.analysis.prices.counters:
            yield from _counts(induction, auction)


def _stepping(mem: Rtx, pointer: Rtx, step: int) -> Rtx:
    return mem.with_ops(Rtx("post_inc" if step > 0 else "pre_dec", "SI", (pointer,)), *mem.ops[1:])


def _accesses(site: InsnSite) -> list[Rtx]:
    """The mems of the insn that could step a pointer."""
    x = site.insn.single_set
    mems = [y for y in x.walk() if y.code == "mem"] if x else []
    return [mem for mem in mems if mems.count(mem) == 1]


def _pointers(induction: _Induction, auction: Auction) -> Iterator[Proposal]:
    """Makes `(An)+` or `-(An)` of each address that moves by the size of its access."""
    analysis, loop = induction.analysis, induction.loop
    for site in analysis.sites_in(loop):
        for mem in _accesses(site):
            address = analysis.before(site).value(mem[0])
            step = induction.step(address) if address else 0
            if not address or abs(step) != modes.size(mem.mode):
                continue
            if not analysis.flow.runs_once_a_turn(site.block, loop) or (step < 0 and not may_step_back(mem)):
                continue
            start = address.plus(max(-step, 0))
            found = {e: induction.source_for(induction.first(start, e), e, 8) for e in loop.entries}
            if len(sources := {entry: x for entry, x in found.items() if x}) == len(found):
                edit = partial(_step_pointer, induction, site, mem, address, sources)
                auction.bid("step a pointer", edit, banks="a")
                if base := _idle_base(induction, site, mem):
                    edit(proposal := Proposal(analysis, "step a pointer"), base)
                    yield proposal


def _step_pointer(
    induction: _Induction,
    site: InsnSite,
    mem: Rtx,
    address: Value,
    sources: dict[int, Rtx],
    proposal: Proposal,
    pointer: Rtx,
) -> None:
    assert site.insn.pattern
    stepping = _stepping(mem, pointer, induction.step(address))
    proposal.replace(site.insn, substituted(site.insn.pattern, lambda x: stepping if x is mem else None))
    induction.start(proposal, pointer, sources, site)
    induction.retire(proposal, address)


def _idle_base(induction: _Induction, site: InsnSite, mem: Rtx) -> Rtx | None:
    """An address register that the loop uses for this access alone, and that is dead afterwards."""
    analysis, loop = induction.analysis, induction.loop
    for x in mem[0].walk() if analysis.function.is_allocated else ():
        if x.code == "reg" and x.number in registers.ADDRESS and analysis.function.owns(x.number):
            own = lanes(x.number)
            others = [
                s for s in analysis.sites_in(loop) if s != site and (s.insn.reads | s.insn.writes) & own
            ]
            if not (others or site.insn.writes & own or analysis.is_needed_around(loop, own)):
                return x
    return None


def _counts(induction: _Induction, auction: Auction) -> Iterator[Proposal]:
    """Makes `dbra` of a loop that goes on while two values differ, if their difference reaches zero."""
    analysis, loop = induction.analysis, induction.loop
    latch = analysis.blocks[loop.latches[0]]
    if len(loop.latches) > 1 or not latch.insns or not (x := (jump := latch.insns[-1]).single_set):
        return
    if not jump.is_branch or x[1][0].code != "ne" or x[1][1].code != "label_ref":
        return
    site, (left, right) = analysis.sites[jump], x[1][0].children()
    if latch.edges[0].block != loop.header or not analysis.flow.runs_once_a_turn(site.block, loop):
        return
    a, b = (analysis.before(site).value(y, left.mode) for y in (left, right))
    if not (a and b and left.mode in INT_BITS):
        return
    gap = combined(left.mode, [(a, 1), (b, -1)])
    for mode in analysis.prices.counters:
        turns = {entry: _turns(induction, gap, entry, mode) for entry in loop.entries}
        found = {entry: induction.source_for(value, entry, 0) for entry, value in turns.items()}
        if len(sources := {entry: y for entry, y in found.items() if y}) == len(found):
            break
    else:
        return
    ends = sum(analysis.blocks[entry].frequency for entry in sources)
    if (following := latch.edges[-1].block) is not None:
        ends = min(ends, analysis.blocks[following].frequency)

    def edit(proposal: Proposal, counter: Rtx) -> None:
        proposal.replace(jump, counted_branch(counter, x[1][1]))
        proposal.overhead = analysis.prices.weight(Cost(analysis.prices.borrow.cycles), ends) * (mode == "SI")
        induction.retire(proposal, gap, jump)
        induction.start(proposal, counter, sources, site)

    auction.bid("count with dbra", edit, mode, "d")
    for y in (left, right) if analysis.function.is_allocated else ():
        if y.code == "reg" and y.number in registers.DATA and analysis.function.owns(y.number):
            edit(proposal := Proposal(analysis, "count with dbra"), reg(mode, y.number))
            if _is_only_counted(induction, proposal, y.number):
                yield proposal


def _is_only_counted(induction: _Induction, proposal: Proposal, number: int) -> bool:
    analysis, loop, own = induction.analysis, induction.loop, lanes(number)
    inside = [site.insn for site in analysis.sites_in(loop) if site.insn not in proposal.replaced]
    return not (
        any((insn.reads | insn.writes) & own for insn in inside) or analysis.is_needed_around(loop, own)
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
        if not any(low >= 0 and high <= most for low, high in _ranges(induction.analysis, turns, entry)):
            return None
    return induction.analysis.ssa.table.low_part(combined(turns.mode, [(turns, 1)]), mode)


def _ranges(analysis: Analysis, value: Value, entry: int) -> Iterator[tuple[int, int]]:
    """Bounds of the value at the end of the block."""
    if not value.terms:
        yield value.offset, value.offset
        return
    for x, offset in analysis.ssa.points[entry][-1].holders(value):
        if bounds := analysis.bounds(entry, x):
            yield bounds[0] + offset, bounds[1] + offset


def post_increments(analysis: Analysis) -> Iterator[Proposal]:
    """An addition to a pointer joins an access in an earlier block, on the only way to it."""
    for site in analysis.candidates:
        x = site.insn.single_set
        if not (x and site.insn.is_pure and x[1].code == "plus" and x[1][1].code == "const_int"):
            continue
        pointer, step = x[0], x[1][1].number
        is_pointer = analysis.function.bank(pointer) == "a" and analysis.function.owns(pointer.number)
        if is_pointer and step in (1, 2, 4) and pointer.mode == "SI" and x[1][0].ops == pointer.ops:
            yield from _post_increment(analysis, site, pointer, step)


def _post_increment(analysis: Analysis, addition: InsnSite, pointer: Rtx, step: int) -> Iterator[Proposal]:
    proposal, own = Proposal(analysis, "step a pointer"), lanes(pointer.number)
    proposal.replace(addition.insn, None)
    block, insns = addition.block, analysis.blocks[addition.block].insns[: addition.at]
    while True:
        for insn in (insn for insn in reversed(insns) if (insn.reads | insn.writes) & own):
            if not (x := insn.single_set) or insn.writes & own:
                return
            for mem in _accesses(analysis.sites[insn]):
                if mem[0].code == "reg" and mem[0].ops == pointer.ops and modes.size(mem.mode) == step:
                    proposal.replace(insn, substituted(x, {mem: _stepping(mem, mem[0], step)}.get))
                    yield proposal
                    return
            proposal.replace(insn, substituted(x, partial(_behind, pointer.number, step)))
        if len(earlier := analysis.flow.predecessors[block]) != 1 or block in analysis.flow.entries:
            return
        for other in set(analysis.flow.successors[earlier[0]]) - {block}:
            if analysis.live[other][0] & own:
                if len(analysis.flow.predecessors[other]) != 1:
                    return
                proposal.prepend(other, assignment(pointer, plus(pointer, -step)), addition.insn)
        block, insns = earlier[0], analysis.blocks[earlier[0]].insns
        if analysis.blocks[block].needed & own:
            return


def _behind(number: int, step: int, x: Rtx) -> Rtx | None:
    """`x`, if it is the pointer or an offset from it, where the pointer has moved on by `step`."""
    base, offset = base_and_offset(x)
    return plus(base, offset - step) if base and base.code == "reg" and base.number == number else None
