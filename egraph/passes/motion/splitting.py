"""Keeps a stack slot in a register for a run of accesses in one block, if none is free for its web."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from egraph.passes.motion.analysis import Analysis, InsnSite
from egraph.passes.motion.proposal import Proposal
from rtl.expr import Rtx, assignment, reg
from rtl.flow.function import Lanes, lanes, registers_in, widest

_REASON = "keep in a register"


def splittings(analysis: Analysis) -> Iterator[Proposal]:
    """One for each block, since its runs would otherwise clash over their registers."""
    slots = lanes(*analysis.prices.slots)
    accesses: dict[int, dict[int, list[InsnSite]]] = defaultdict(lambda: defaultdict(list))
    for site in analysis.candidates if slots else ():
        for slot in registers_in((site.insn.reads | site.insn.writes) & slots):
            accesses[site.block][slot].append(site)
    for by_slot in accesses.values():
        splitter = _Splitter(analysis)
        for slot, sites in by_slot.items():
            while len(sites) > 1:
                sites = sites[splitter.take(slot, sites) :]
        if splitter.proposal.replaced:
            yield splitter.proposal


def load_and_store(slot: int, number: int, live: Lanes) -> tuple[Rtx, Rtx]:
    """The copies of a slot's live bytes to a register, and back."""
    memory, register = (reg(widest(live, slot), each) for each in (slot, number))
    return assignment(register, memory), assignment(memory, register)


class _Splitter:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self.proposal = analysis, Proposal(analysis, _REASON)
        self._taken: Counter[int] = Counter()
        """The points at which its own runs occupy each register."""

    def take(self, slot: int, sites: Sequence[InsnSite]) -> int:
        """Adds the best run from the first site on, if one gains. Gives the number of sites that are done."""
        best, chosen = 0.0, None
        for bank in "da":
            runs = ((self._run(slot, sites, n), n) for n in self._analysis.banks[bank])
            run, number = max(runs, key=lambda pair: len(pair[0]), default=((), 0))
            if len(run) > 1:
                self._keep(alone := Proposal(self._analysis, _REASON), slot, run, number)
                if (gain := alone.gain()) > best:
                    best, chosen = gain, (run, number)
        if not chosen:
            return 1
        self._keep(self.proposal, slot, *chosen)
        self._taken[chosen[1]] |= self._points(slot, chosen[0][0], chosen[0][-1])
        return len(chosen[0])

    def _run(self, slot: int, sites: Sequence[InsnSite], number: int) -> Sequence[InsnSite]:
        """As many as the register is free for."""
        taken = self._analysis.webs.taken[number] | self._taken[number]
        for count, site in enumerate(sites):
            is_fixed = not site.insn.named & lanes(slot) or site.insn in self.proposal.replaced
            if is_fixed or taken & self._points(slot, sites[0], site):
                return sites[:count]
        return sites

    def _points(self, slot: int, first: InsnSite, last: InsnSite) -> int:
        own, live = lanes(slot), self._analysis.live[first.block]
        start, stop = first.at + (not live[first.at] & own), last.at + bool(last.insn.writes & own)
        return self._analysis.webs.points(first.block, start, stop)

    def _keep(self, proposal: Proposal, slot: int, run: Sequence[InsnSite], number: int) -> None:
        own, live = lanes(slot), self._analysis.live[run[0].block]
        writers = [site.insn for site in run if site.insn.writes & own]
        proposal.rename((site.insn for site in run), slot, reg("SI", number))
        if (before := live[run[0].at]) & own:
            proposal.insert(load_and_store(slot, number, before)[0], run[0].insn)
        if writers and (after := live[run[-1].at + 1]) & own:
            proposal.follow(load_and_store(slot, number, after)[1], writers[-1])
