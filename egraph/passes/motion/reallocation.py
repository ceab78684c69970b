"""Improves on the compiler's allocation.

Webs move to other locations, to drop copies, to get stack slots into registers and to spare saves. An
`Auction` finds a register for the whole of a loop, and gives it to the edit that makes the most of it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from math import inf
from typing import NamedTuple

from egraph.passes.motion.analysis import Analysis
from egraph.passes.motion.proposal import Proposal
from rtl import registers
from rtl.expr import Rtx, reg
from rtl.flow.function import Insn, Lanes, lanes, registers_in
from rtl.flow.live_ranges import Web
from rtl.flow.loops import Loop

_MOST_EVICTED = 12

Moves = dict[Web, int]


def _in_bank(analysis: Analysis, bank: str) -> list[int]:
    """Those that have no toll come first."""
    if bank == "m":
        return [number for number, slot in analysis.prices.slots.items() if "SI" in slot.mems]
    own = filter(analysis.function.owns, registers.DATA if bank == "d" else registers.ADDRESS)
    return sorted(own, key=analysis.toll)


def in_bank(analysis: Analysis, bank: str) -> list[int]:
    if bank not in analysis.banks:
        analysis.banks[bank] = _in_bank(analysis, bank)
    return analysis.banks[bank]


def bank_of(analysis: Analysis, location: int) -> str:
    return analysis.function.bank(reg("SI", location))


def saving(analysis: Analysis, web: Web, location: int) -> float:
    """An estimate of what a move of the web gains, without a proposal. It is minus infinity for no move."""
    key = web, location if web.neighbours & lanes(location) else bank_of(analysis, location)
    if key not in analysis.savings:
        prices, total = analysis.prices, 0.0
        for insn in web.insns:
            if (saved := prices.saved_by_move(insn, web.location, location)) is None:
                total = -inf
                break
            total += prices.weight(saved, analysis.blocks[analysis.sites[insn].block].frequency)
        analysis.savings[key] = total
    return analysis.savings[key]


class Eviction(NamedTuple):
    saving: float
    moves: Moves


def eviction(
    analysis: Analysis, location: int, points: int, leaving: Web | None = None, worth: float = inf
) -> Eviction | None:
    """Other locations for the webs that are in the way of one more at these points, for less than `worth`."""
    blockers = [web for web in analysis.webs.at[location] if web.points & points and web is not leaving]
    return _rehoused(analysis, blockers, leaving, worth)


def _rehoused(analysis: Analysis, webs: list[Web], leaving: Web | None, worth: float) -> Eviction | None:
    """They share a location, so none is in the way of another."""
    if len(webs) > _MOST_EVICTED or any(web.is_pinned for web in webs):
        return None
    total, moves = 0.0, Moves()

    def is_free(other: int, web: Web) -> bool:
        vacated = leaving.points if leaving and leaving.location == other else 0
        return other != web.location and not analysis.webs.taken[other] & web.points & ~vacated

    for web in webs:
        own, options = bank_of(analysis, web.location), []
        for bank in (own, *"dam".replace(own, "")):
            free = next((n for n in in_bank(analysis, bank) if is_free(n, web)), None)
            if free is not None and (saved := saving(analysis, web, free)) > -inf:
                toll = 0 if free in moves.values() else analysis.toll(free)
                options.append((saved - toll, free))
                if not toll:
                    break
        if not options:
            return None
        saved, moves[web] = max(options)
        if (total := total + saved) <= -worth:
            return None
    return Eviction(total, moves)


def move(proposal: Proposal, moves: Moves) -> Proposal:
    names: dict[Insn, dict[int, Rtx]] = defaultdict(dict)
    for web, location in moves.items():
        for insn in web.insns:
            names[insn][web.location] = reg("SI", location)
    proposal.rename_all(names)
    return proposal


def renamings(analysis: Analysis) -> Iterator[Proposal]:
    touched = ((site.insn, site.insn.reads | site.insn.writes) for site in analysis.candidates())
    ours = (
        (insn, n) for insn, named in touched if insn.pattern for n in registers_in(named & analysis.owned)
    )
    for web in dict.fromkeys(analysis.webs.of[each] for each in ours):
        best, moves = 0.0, None
        for location in () if web.is_pinned else dict.fromkeys(_wishes(analysis, web)):
            gain = saving(analysis, web, location) - analysis.toll(location)
            if gain > best and (found := eviction(analysis, location, web.points, web, gain - best)):
                best, moves = gain + found.saving, {web: location, **found.moves}
        if moves:
            yield move(Proposal(analysis, "reallocate"), moves)


def spared_saves(analysis: Analysis) -> Iterator[Proposal]:
    """Moves all that a saved register holds to other locations."""
    restores = analysis.prices.saves.restores
    worth = -analysis.prices.of_saves(len(analysis.writers), -1) if analysis.writers else 0
    for number in analysis.writers:
        own = lanes(number)
        webs = [
            x for x in analysis.webs.at[number] if any(y.writes & own and y not in restores for y in x.insns)
        ]
        if found := _rehoused(analysis, webs, None, worth):
            yield move(Proposal(analysis, "reallocate"), found.moves)


def _wishes(analysis: Analysis, web: Web) -> Iterable[int]:
    """Where it is copied from or to, and for one that may be in the wrong bank, the others."""
    own, partners = bank_of(analysis, web.location), []
    for x in filter(None, (insn.single_set for insn in web.insns)):
        source = x[1] if x[1].code in ("reg", "mem") else next(x[1].children(), x[1])
        if x[0].code == source.code == "reg":
            partners += [y.number for y in (x[0], source) if y.number != web.location]
    yield from (n for n in partners if analysis.function.owns(n))
    if own == "m":
        yield from (*in_bank(analysis, "d"), *in_bank(analysis, "a"))
    elif own == "a":
        yield from in_bank(analysis, "d")


Edit = Callable[[Proposal, Rtx], None]
"""Fills in a proposal, given the register that it may use."""


class _Bid(NamedTuple):
    gain: float
    proposal: Proposal
    """As if the register were free."""
    edit: Edit
    register: Rtx
    moves: Moves


class Auction:
    def __init__(self, analysis: Analysis, loop: Loop) -> None:
        self.analysis, self.loop, self.span = (
            analysis,
            loop,
            analysis.span(loop) if analysis.function.is_allocated else 0,
        )
        self._spare: dict[tuple[str, Web | None], tuple[int, Eviction] | None] = {}
        self._best: dict[object, _Bid] = {}

    def _find(self, bank: str, web: Web | None) -> tuple[int, Eviction] | None:
        if (bank, web) not in self._spare:
            analysis, points = self.analysis, self.span | (web.points if web else 0)
            found = [(n, way) for n in in_bank(analysis, bank) if (way := eviction(analysis, n, points, web))]
            self._spare[bank, web] = max(
                found, key=lambda x: (x[1].saving - analysis.toll(x[0]), -len(x[1].moves)), default=None
            )
        return self._spare[bank, web]

    def has(self, bank: str) -> bool:
        return not self.analysis.function.is_allocated or bool(self._find(bank, None))

    def bid(
        self, reason: str, edit: Edit, mode: str = "SI", banks: str = "da", web: Web | None = None
    ) -> None:
        """With a web, the register takes its place everywhere."""
        analysis = self.analysis
        for bank in banks:
            if not analysis.function.is_allocated:
                register, way = analysis.pseudo(mode, bank), Eviction(0, {})
            elif found := self._find(bank, web):
                register, way = reg(mode, found[0]), found[1]
            else:
                continue
            edit(proposal := Proposal(analysis, reason), register)
            gain, rival = proposal.gain(), self._best.get(register.number)
            if gain > 0 and (gain := gain + way.saving) > (rival.gain if rival else 0):
                self._best[register.number] = _Bid(gain, proposal, edit, register, way.moves)

    def winners(self) -> Iterator[Proposal]:
        return (_with_moves(bid) if bid.moves else bid.proposal for bid in self._best.values())

    def defined_by(self, insn: Insn, location: int, part: Lanes = -1) -> Web | None:
        """The web whose `part` this insn alone sets, if no value of it is live where the loop is entered."""
        analysis, web = self.analysis, self.analysis.webs.of.get((insn, location))
        starts = [(self.loop.header, 0), *((entry, analysis.end(entry)) for entry in self.loop.entries)]
        if (
            not web
            or web.is_pinned
            or any(web.points & analysis.webs.points(block, at, at) for block, at in starts)
        ):
            return None
        return None if any(x.writes & lanes(location) & part for x in web.insns if x is not insn) else web

    def enter(self, proposal: Proposal, pattern: Rtx, near: Insn) -> None:
        for entry in self.loop.entries:
            proposal.append(entry, pattern, near)


def _with_moves(bid: _Bid) -> Proposal:
    """The edit names the register by a number of its own until the webs in its way have gone."""
    analysis, moves = bid.proposal.analysis, bid.moves
    proposal, own = Proposal(analysis, bid.proposal.reason), analysis.next_pseudo
    bid.edit(proposal, reg(bid.register.mode, own))
    move(proposal, moves)
    disturbed = lanes(*moves.values(), *(web.location for web in moves))
    for block, insns in proposal.last.items():
        here = analysis.webs.points(block, analysis.end(block), analysis.end(block))
        dead = ~analysis.live[block][analysis.end(block)]
        proposal.is_void |= any(insn.reads & dead & disturbed for insn in insns)
        names = {web.location: reg("SI", to) for web, to in moves.items() if web.points & here}
        proposal.rename_added(insns, names)
    proposal.rename_everywhere(own, bid.register)
    return proposal
