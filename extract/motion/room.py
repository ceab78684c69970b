"""Finds a register for the whole of a loop, and gives it to the edit that makes the most of it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from extract.motion.drafts import Draft
from extract.motion.renaming import Eviction, Moves, eviction, in_bank, move
from extract.motion.survey import Survey
from rtl.expr import Rtx, reg
from rtl.routine.graph import Loop
from rtl.routine.lines import Lanes, Line, lanes, lanes_of
from rtl.routine.slots import FIRST_SLOT
from rtl.routine.webs import Web

Edit = Callable[[Draft, Rtx], None]
"""Fills in a draft, given the register that it may use."""


class _Bid(NamedTuple):
    gain: float
    draft: Draft
    """As if the register were free."""
    edit: Edit
    register: Rtx
    moves: Moves


class Room:
    def __init__(self, survey: Survey, loop: Loop) -> None:
        self.survey, self.loop, self.span = survey, loop, survey.span(loop) if survey.routine.reloaded else 0
        self._spare: dict[tuple[str, Web | None], tuple[int, Eviction] | None] = {}
        self._best: dict[object, _Bid] = {}

    def _find(self, bank: str, web: Web | None) -> tuple[int, Eviction] | None:
        if (bank, web) not in self._spare:
            survey, points = self.survey, self.span | (web.points if web else 0)
            found = [(n, room) for n in in_bank(survey, bank) if (room := eviction(survey, n, points, web))]
            self._spare[bank, web] = max(found, key=lambda x: (x[1].saving, -len(x[1].moves)), default=None)
        return self._spare[bank, web]

    def has(self, bank: str) -> bool:
        return not self.survey.routine.reloaded or bool(self._find(bank, None))

    def bid(
        self, reason: str, edit: Edit, mode: str = "SI", banks: str = "da", web: Web | None = None
    ) -> None:
        """With a web, the register takes its place everywhere."""
        survey = self.survey
        for bank in banks:
            if not survey.routine.reloaded:
                register, room = survey.pseudo(mode, bank), Eviction(0, {})
            elif found := self._find(bank, web):
                register, room = reg(mode, found[0]), found[1]
            else:
                continue
            edit(draft := Draft(survey, reason), register)
            gain, rival = draft.gain(), self._best.get(register.number)
            if gain > 0 and (gain := gain + room.saving) > (rival.gain if rival else 0):
                self._best[register.number] = _Bid(gain, draft, edit, register, room.moves)

    def winners(self) -> Iterator[Draft]:
        return (_with_room(bid) if bid.moves else bid.draft for bid in self._best.values())

    def defined_by(self, line: Line, location: int, part: Lanes = -1) -> Web | None:
        """The web whose `part` this line alone sets, if no value of it is live where the loop is entered."""
        survey, web = self.survey, self.survey.webs.of[line, location]
        starts = [(self.loop.header, 0), *((entry, survey.end(entry)) for entry in self.loop.entries)]
        if web.is_pinned or any(web.points & survey.webs.points(node, at, at) for node, at in starts):
            return None
        return None if any(x.writes & lanes(location) & part for x in web.lines if x is not line) else web

    def enter(self, draft: Draft, pattern: Rtx, near: Line) -> None:
        for entry in self.loop.entries:
            draft.append(entry, pattern, near)


def _with_room(bid: _Bid) -> Draft:
    """The edit names the register by a number of its own until the webs in its way have gone."""
    survey, moves = bid.draft.survey, bid.moves
    draft, own = Draft(survey, bid.draft.reason), max([FIRST_SLOT, *survey.routine.slots]) + 1
    bid.edit(draft, reg(bid.register.mode, own))
    move(draft, moves)
    disturbed = lanes_of(n for web, to in moves.items() for n in (web.location, to))
    for node, lines in draft.last.items():
        here = survey.webs.points(node, survey.end(node), survey.end(node))
        dead = ~survey.live[node][survey.end(node)]
        draft.is_void |= any(line.reads & dead & disturbed for line in lines)
        names = {web.location: reg("SI", to) for web, to in moves.items() if web.points & here}
        draft.rename_added(lines, names)
    draft.rename_everywhere(own, bid.register)
    return draft
