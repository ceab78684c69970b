"""After reload: moves webs to other locations, to drop copies and to get slots into registers."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from math import inf
from typing import NamedTuple

from extract.motion.drafts import Draft
from extract.motion.survey import Survey
from rtl import registers
from rtl.expr import Rtx, reg
from rtl.routine.lines import Line, lanes, locations, set_of
from rtl.routine.webs import Web

_MOST_EVICTED = 12

Moves = dict[Web, int]


def in_bank(survey: Survey, bank: str) -> list[int]:
    routine = survey.routine
    if bank == "m":
        return [number for number, slot in routine.slots.items() if "SI" in slot.mems]
    return [n for n in (registers.DATA if bank == "d" else registers.ADDRESS) if n in routine.usable]


def bank_of(survey: Survey, location: int) -> str:
    return survey.routine.bank(reg("SI", location))


def saving(survey: Survey, web: Web, location: int) -> float:
    """An estimate of what a move of the web gains, without a draft. It is minus infinity for no move."""
    key = web, location if web.neighbours & lanes(location) else bank_of(survey, location)
    if key not in survey.savings:
        prices, total = survey.prices, 0.0
        for line in web.lines:
            if (saved := prices.saved_by_move(line, web.location, location)) is None:
                total = -inf
                break
            total += prices.score(saved, survey.nodes[survey.sites[line].node].frequency)
        survey.savings[key] = total
    return survey.savings[key]


class Eviction(NamedTuple):
    saving: float
    moves: Moves


def eviction(
    survey: Survey, location: int, points: int, leaving: Web | None = None, worth: float = inf
) -> Eviction | None:
    """Other locations for the webs that are in the way of one more at these points, for less than `worth`."""
    webs = survey.webs
    blockers = [web for web in webs.at[location] if web.points & points and web is not leaving]
    if len(blockers) > _MOST_EVICTED or any(web.is_pinned for web in blockers):
        return None
    own, total, moves = bank_of(survey, location), 0.0, {}

    def is_free(other: int, web: Web) -> bool:
        vacated = leaving.points if leaving and leaving.location == other else 0
        return other != location and not webs.taken[other] & web.points & ~vacated

    for web in blockers:  # They share a location, so none is in the way of another.
        for bank in (own, *"dam".replace(own, "")):
            free = next((n for n in in_bank(survey, bank) if is_free(n, web)), None)
            if free is not None and (saved := saving(survey, web, free)) > -inf:
                total, moves[web] = total + saved, free
                break
        if web not in moves or total <= -worth:
            return None
    return Eviction(total, moves)


def move(draft: Draft, moves: Moves) -> Draft:
    names: dict[Line, dict[int, Rtx]] = defaultdict(dict)
    for web, location in moves.items():
        for line in web.lines:
            names[line][web.location] = reg("SI", location)
    draft.rename_all(names)
    return draft


def renamings(survey: Survey) -> Iterator[Draft]:
    touched = ((site.line, site.line.reads | site.line.writes) for site in survey.candidates())
    ours = ((line, n) for line, named in touched if line.pattern for n in locations(named & survey.owned))
    for web in dict.fromkeys(survey.webs.of[each] for each in ours):
        best, moves = 0.0, None
        for location in () if web.is_pinned else dict.fromkeys(_wishes(survey, web)):
            gain = saving(survey, web, location)
            if gain > best and (room := eviction(survey, location, web.points, web, gain - best)):
                best, moves = gain + room.saving, {web: location, **room.moves}
        if moves:
            yield move(Draft(survey, "reallocate"), moves)


def _wishes(survey: Survey, web: Web) -> Iterable[int]:
    """Where it is copied from or to, and for one that may be in the wrong bank, the others."""
    own, partners = bank_of(survey, web.location), []
    for x in filter(None, map(set_of, web.lines)):
        source = x[1] if x[1].code in ("reg", "mem") else next(x[1].children(), x[1])
        if x[0].code == source.code == "reg":
            partners += [y.number for y in (x[0], source) if y.number != web.location]
    yield from (n for n in partners if survey.routine.owns(n))
    if own == "m":
        yield from (*in_bank(survey, "d"), *in_bank(survey, "a"))
    elif own == "a":
        yield from in_bank(survey, "d")
