"""Clears a register for a loop, by moving the webs that are in the way to other locations."""

from collections import defaultdict
from math import inf
from typing import NamedTuple

from egraph.passes.motion.analysis import Analysis
from egraph.passes.motion.proposal import Proposal
from rtl.expr import Rtx, reg
from rtl.flow.function import Insn, lanes
from rtl.flow.live_ranges import Web
from rtl.registers import bank_of

_MOST_EVICTED = 12

Moves = dict[Web, int]


def _saving(analysis: Analysis, web: Web, location: int) -> float:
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
    """The table in which `_saving` keeps those of one web, by location or by bank."""
    return {}


class Eviction(NamedTuple):
    """Moves that clear a location, and what they gain, which is mostly below zero."""

    saving: float
    moves: Moves


def eviction(analysis: Analysis, location: int, points: int, leaving: Web | None = None) -> Eviction | None:
    """Other locations for the webs that are in the way of one more at these points.

    They share one now, so none is in the way of another.
    """
    points &= ~leaving.points if leaving and leaving.location == location else -1
    webs = analysis.webs.meeting(location, points, _MOST_EVICTED)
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
            if free is not None and (saved := _saving(analysis, web, free)) > -inf:
                save = 0 if free in moves.values() else analysis.save_cost(free)
                options.append((saved - save, free))
                if not save:
                    break
        if not options:
            return None
        saved, moves[web] = max(options)
        total += saved
    return Eviction(total, moves)


def move(proposal: Proposal, moves: Moves) -> Proposal:
    names: dict[Insn, dict[int, Rtx]] = defaultdict(dict)
    for web, location in moves.items():
        for insn in web.insns:
            names[insn][web.location] = reg("SI", location)
    proposal.rename_all(names)
    return proposal
