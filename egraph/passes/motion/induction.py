"""Values that a loop steps by a constant: addresses become `(An)+` or `-(An)`."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

from egraph.passes.motion.analysis import Analysis, InsnSite
from egraph.passes.motion.auction import Auction
from egraph.passes.motion.proposal import Proposal
from egraph.passes.motion.reuse import uses_of
from rtl import modes, registers
from rtl.expr import Rtx, assignment, reg
from rtl.flow.insn import Insn
from rtl.flow.lanes import lanes, registers_in
from rtl.flow.loops import Loop
from rtl.flow.patterns import stepping_once, substituted
from rtl.flow.values import Value, combined
from rtl.insn.liftable import may_step_back
from rtl.modes import signed

_MOST_WAYS = 8


class Induction:
    """The induction variables of a loop: locations whose phi at the header grows by a constant each turn."""

    def __init__(self, analysis: Analysis, loop: Loop) -> None:
        self.analysis, self.loop = analysis, loop
        points = analysis.ssa.points
        self.phis: dict[int, tuple[int, Value, int]] = {}
        """By atom: the location, the phi and the step."""
        for number in registers_in(analysis.written_in(loop) & analysis.live[loop.header][0]):
            if not (phi := points(loop.header)[0].held.get(number)):
                continue
            ends = {points(latch)[-1].value(reg(phi.mode, number)) for latch in loop.latches}
            if len(ends) == 1 and (end := ends.pop()) and end.terms == phi.terms:
                self.phis[phi.terms[0][0]] = number, phi, end.offset

    def step(self, value: Value) -> int:
        return signed(sum(c * self.phis[atom][2] for atom, c in value.terms if atom in self.phis), value.mode)

    def first(self, value: Value, entry: int) -> Value | None:
        """The value in the first turn. An atom that changes in another way stays, and no location has it."""
        point, parts = self.analysis.ssa.points(entry)[-1], [(Value(value.mode, (), value.offset), 1)]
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
        ways = analysis.ssa.points(entry)[analysis.end(entry)].sums(value)
        costs = {
            x: cost for x in islice(ways, _MOST_WAYS) if (cost := analysis.prices.of(assignment(place, x)))
        }
        return min(costs, key=lambda x: analysis.prices.weight(costs[x], 1), default=None)

    def retire(self, proposal: Proposal, value: Value) -> None:
        """Drop the additions to the locations in `value`, if nothing else needs them now."""
        analysis = self.analysis
        for number in (self.phis[atom][0] for atom, _ in value.terms if atom in self.phis):
            sites = [site for site in analysis.sites_in(self.loop) if site.insn.writes & lanes(number)]
            if not all(x.insn.is_pure for x in sites) or not analysis.function.owns(number):
                continue
            if any(analysis.live[block][0] & lanes(number) for block in self.loop.exits):
                continue
            uses = [uses_of(analysis, site) for site in sites]
            others = (x.insn for some in uses for x in some or () if x not in sites)
            now = filter(None, (proposal.replaced.get(insn, insn) for insn in others))
            if None not in uses and not any(insn.reads & lanes(number) for insn in now):
                for site in sites:
                    proposal.replace(site.insn, None)


def stepped(pattern: Rtx, mem: Rtx, pointer: Rtx, step: int) -> Rtx:
    """The set with `(An)+` or `-(An)` as the address of the mem."""
    stepping = mem.with_ops(Rtx("post_inc" if step > 0 else "pre_dec", "SI", (pointer,)), *mem.ops[1:])
    return stepping_once(substituted(pattern, {mem: stepping}.get))


def accesses(insn: Insn) -> list[Rtx]:
    """The mems of the insn that could step a pointer."""
    x = insn.single_set
    mems = [y for y in x.walk() if y.code == "mem"] if x else []
    if x and mems == [x[0]] * 2 and x[0] in x[1].children() and "v" not in x[0].flags:
        return mems[:1]  # It is changed in place.
    return [mem for mem in mems if mems.count(mem) == 1]


def pointers(induction: Induction, auction: Auction) -> Iterator[Proposal]:
    """Makes `(An)+` or `-(An)` of each address that moves by the size of its access."""
    analysis, loop = induction.analysis, induction.loop
    for site in analysis.sites_in(loop):
        for mem in accesses(site.insn):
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
    induction: Induction,
    site: InsnSite,
    mem: Rtx,
    address: Value,
    sources: dict[int, Rtx],
    proposal: Proposal,
    pointer: Rtx,
) -> None:
    assert site.insn.pattern
    proposal.replace(site.insn, stepped(site.insn.pattern, mem, pointer, induction.step(address)))
    induction.start(proposal, pointer, sources, site)
    induction.retire(proposal, address)


def _idle_base(induction: Induction, site: InsnSite, mem: Rtx) -> Rtx | None:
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
