"""After reload: moves webs to other locations, to drop copies and to get slots into registers."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from extract.motion.drafts import Draft
from extract.motion.survey import Survey
from rtl import registers
from rtl.expr import Rtx, reg
from rtl.routine.lines import Line, set_of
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


def eviction(survey: Survey, location: int, points: int, leaving: Web | None = None) -> Moves | None:
    """Other locations for the webs that are in the way of one more at these points."""
    webs = survey.webs
    if not webs.taken[location] & points:
        return {}
    blockers = [web for web in webs.at[location] if web.points & points and web is not leaving]
    if len(blockers) > _MOST_EVICTED or any(web.is_pinned for web in blockers):
        return None
    own = bank_of(survey, location)
    others = [n for bank in (own, *"dam".replace(own, "")) for n in in_bank(survey, bank) if n != location]
    taken = {n: webs.taken[n] for n in others}
    if leaving and leaving.location in taken:
        taken[leaving.location] &= ~leaving.points
    moves = {}
    for web in blockers:  # They share a location, so none is in the way of another.
        if (free := next((n for n in others if not taken[n] & web.points), None)) is None:
            return None
        moves[web] = free
    return moves


def move(draft: Draft, moves: Moves) -> Draft:
    names: dict[Line, dict[int, Rtx]] = defaultdict(dict)
    for web, location in moves.items():
        for line in web.lines:
            names[line][web.location] = reg("SI", location)
    draft.rename_all(names)
    return draft


def renamings(survey: Survey) -> Iterator[Draft]:
    for web in [web for webs in survey.webs.at.values() for web in webs if not web.is_pinned]:
        drafts = [
            move(Draft(survey, "reallocate"), {web: location, **moves})
            for location in dict.fromkeys(_wishes(survey, web))
            if (moves := eviction(survey, location, web.points, web)) is not None
        ]
        yield from sorted(drafts, key=Draft.gain)[-1:]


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
        yield from [n for n in in_bank(survey, "d") if not survey.webs.taken[n] & web.points][:1]
