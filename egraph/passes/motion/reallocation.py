"""Improves on the compiler's allocation.

Webs move to other locations, to drop copies, to get stack slots into registers and to spare saves.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from math import inf
from typing import NamedTuple

from egraph.passes.motion.analysis import Analysis
from egraph.passes.motion.proposal import Proposal
from rtl.expr import Rtx, reg
from rtl.flow.function import Insn, lanes, registers_in
from rtl.flow.live_ranges import Web
from rtl.registers import bank_of

_MOST_EVICTED = 12

Moves = dict[Web, int]


def saving(analysis: Analysis, web: Web, location: int) -> float:
    """An estimate of what a move of the web gains, without a proposal. It is minus infinity for no move."""
    known = analysis.recall(_savings, web.location, web.insns)
    key = location if web.neighbours & lanes(location) else bank_of(location)
    if key not in known:
        prices, total = analysis.prices, 0.0
        for insn in web.insns:
            if (saved := prices.saved_by_move(insn, web.location, location)) is None:
                total = -inf
                break
            total += prices.weight(saved, analysis.blocks[analysis.sites[insn].block].frequency)
        known[key] = total
    return known[key]


def _savings(analysis: Analysis, location: int, insns: tuple[Insn, ...]) -> dict[int | str, float]:
    """The table in which `saving` keeps those of one web, by location or by bank."""
    return {}


class Eviction(NamedTuple):
    """Moves that clear a location, and what they gain, which is mostly below zero."""

    saving: float
    moves: Moves


def eviction(
    analysis: Analysis, location: int, points: int, leaving: Web | None = None, worth: float = inf
) -> Eviction | None:
    """Other locations for the webs that are in the way of one more at these points, for less than `worth`."""
    points &= ~leaving.points if leaving and leaving.location == location else -1
    return _reassigned(analysis, analysis.webs.meeting(location, points, _MOST_EVICTED), leaving, worth)


def _reassigned(analysis: Analysis, webs: list[Web], leaving: Web | None, worth: float) -> Eviction | None:
    """Other locations for these webs. They share one now, so none is in the way of another."""
    if len(webs) > _MOST_EVICTED or any(web.is_pinned for web in webs):
        return None
    total, moves, taken = 0.0, Moves(), analysis.webs.taken
    if leaving and webs:
        taken = taken.copy()
        taken[leaving.location] &= ~leaving.points
    for web in webs:
        own, options = bank_of(web.location), []
        for bank in (own, *"dam".replace(own, "")):
            # Its own location is never free, since it is there itself.
            free = next((n for n in analysis.banks[bank] if not taken[n] & web.points), None)
            if free is not None and (saved := saving(analysis, web, free)) > -inf:
                save = 0 if free in moves.values() else analysis.save_cost(free)
                options.append((saved - save, free))
                if not save:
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
    """Moves each web to the location where it gains most, and others out of its way."""
    insns, webs = (site.insn for site in analysis.candidates if site.insn.pattern), analysis.webs.of
    ours = [webs[x, n] for x in insns for n in registers_in((x.reads | x.writes) & analysis.owned)]
    for web in (web for web in dict.fromkeys(ours) if not web.is_pinned):
        best, moves = 0.0, None
        for location in dict.fromkeys(_preferences(analysis, web)):
            gain = saving(analysis, web, location) - analysis.save_cost(location)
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
        if found := _reassigned(analysis, webs, None, worth):
            yield move(Proposal(analysis, "reallocate"), found.moves)


def _preferences(analysis: Analysis, web: Web) -> Iterable[int]:
    """Where it is copied from or to, and for one that may be in the wrong bank, the others."""
    own = bank_of(web.location)
    yield from analysis.recall(_partners, web.location, web.insns)
    if own == "m":
        yield from (*analysis.banks["d"], *analysis.banks["a"])
    elif own == "a":
        yield from analysis.banks["d"]


def _partners(analysis: Analysis, location: int, insns: tuple[Insn, ...]) -> list[int]:
    found = []
    for x in filter(None, (insn.single_set for insn in insns)):
        source = x[1] if x[1].code in ("reg", "mem") else next(x[1].children(), x[1])
        if x[0].code == source.code == "reg":
            found += [y.number for y in (x[0], source) if y.number != location]
    return [n for n in found if analysis.function.owns(n)]
