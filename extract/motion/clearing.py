"""After reload: clears a register before its low part is written, and as seldom as possible."""

from collections.abc import Iterator

from extract.motion.drafts import Draft
from extract.motion.room import Room
from extract.motion.survey import Site, Survey
from rtl import registers
from rtl.expr import Rtx, assignment, const_int, place_of, reg
from rtl.modes import INT_BITS, mask
from rtl.routine.lines import Lanes, Line, lanes, low_part, renamed, set_of, zero_extended
from rtl.routine.webs import Web

_ZERO = const_int(0)
_MOST_NODES = 12
_MOST_STEPS = 4  # The block's e-graph makes more of a long computation while its high bits are free.


def clearings(survey: Survey) -> Iterator[Draft]:
    for site in survey.candidates():
        if register := _data_register(survey, site.line):
            narrow = _extended(site.line)
            if narrow and narrow.code == "reg" and narrow.number == register.number:
                yield from _before_instead(survey, site, narrow)
            elif (low := _overwritten(survey, site)) and survey.before(site).is_clear_above(low):
                draft = Draft(survey, "clear once")
                draft.replace(site.line, assignment(register, register))
                yield draft


def clear_outside(room: Room) -> None:
    """A register is cleared before the loop, which writes only its low part."""
    for site in room.survey.running(room.loop) if room.survey.routine.reloaded else ():
        if register := _data_register(room.survey, site.line):
            _outside(room, site, register)


def _data_register(survey: Survey, line: Line) -> Rtx | None:
    """The one of ours that the line sets."""
    x = set_of(line)
    is_data = x and x[0].code == "reg" and x[0].number in registers.DATA
    return x[0] if x and is_data and survey.routine.owns(x[0].number) else None


def _above(low: Rtx) -> Lanes:
    return lanes(low.number) & ~lanes(low.number, INT_BITS[low.mode])


def _extended(line: Line) -> Rtx | None:
    """What the line zero-extends into its register."""
    x = set_of(line)
    return zero_extended(x[1]) if x and x[0].code == "reg" else None


def _overwritten(survey: Survey, site: Site) -> Rtx | None:
    """If the line clears a register, the low part of it that nothing reads."""
    x = set_of(site.line)
    if not (x and x[1] == _ZERO):
        return None
    number, after = x[0].number, survey.live[site.node][site.at + 1]
    return next((reg(m, number) for m in ("HI", "QI") if not after & lanes(number, INT_BITS[m])), None)


def _writers(survey: Survey, site: Site, number: int) -> list[Site] | None:
    """The last lines to write the location on the ways to the site."""
    found, seen, work = [], set[int](), [(site.node, site.at)]
    while work:
        node, end = work.pop()
        lines = survey.nodes[node].lines[:end]
        if last := next((line for line in reversed(lines) if line.writes & lanes(number)), None):
            found.append(survey.sites[last])
            continue
        if node == 0 or len(seen) > _MOST_NODES:
            return None
        fresh = [p for p in survey.flow.predecessors[node] if p not in seen and p in survey.flow.rank]
        seen.update(fresh)
        work += [(p, len(survey.nodes[p].lines)) for p in fresh]
    return found


def _before_instead(survey: Survey, masking: Site, low: Rtx) -> Iterator[Draft]:
    """`moveq #0` before the lines that make a byte or a word, in the place of a mask after them."""
    draft, whole = Draft(survey, "clear first"), reg("SI", low.number)
    draft.replace(masking.line, assignment(whole, whole))
    work = [masking]
    for reader in work:
        if len(work) > _MOST_STEPS or (writers := _writers(survey, reader, low.number)) is None:
            return
        for site in (site for site in writers if site.line not in draft.replaced):
            if survey.ssa.points[site.node][site.at + 1].is_clear_above(low):
                continue
            x = set_of(site.line)
            if not x or survey.live[site.node][site.at + 1] & _above(low):
                return
            place, source = place_of(x), x[1]
            if place.code != "reg" or place.number != low.number or INT_BITS[place.mode] < INT_BITS[low.mode]:
                return
            if source.code == "const_int":
                draft.replace(site.line, assignment(whole, const_int(source.number & mask(low.mode))))
                continue
            if source.code == "reg":
                source = reg(low.mode, source.number)
            if source.mode != low.mode:
                return
            if site.line.reads & lanes(low.number) and source.code != "mem":
                work.append(site)
            else:
                if site.line.reads & lanes(low.number):  # As an index, which moves out of the way.
                    if not (spare := _spare(survey, site)):
                        return
                    draft.insert(assignment(spare, whole), site.line)
                    source = renamed(source, {low.number: spare})
                draft.insert(assignment(whole, _ZERO), site.line)
            draft.replace(site.line, assignment(low_part(low, low.mode), source))
    yield draft


def _spare(survey: Survey, site: Site) -> Rtx | None:
    live = survey.live[site.node][site.at]
    return next((reg("SI", n) for n in sorted(survey.routine.usable) if not live & lanes(n)), None)


def _outside(room: Room, site: Site, register: Rtx) -> None:
    line, narrow = site.line, _extended(site.line)
    web: Web | None = None
    if narrow and not line.reads & lanes(register.number):
        web = room.defined_by(line, register.number)
    elif low := _overwritten(room.survey, site):
        web = room.defined_by(line, register.number, _above(low))

    def edit(draft: Draft, new: Rtx) -> None:
        assert web
        draft.replace(line, narrow and assignment(low_part(register, narrow.mode), narrow))
        draft.rename(web.lines, web.location, new)
        room.enter(draft, assignment(new, _ZERO), line)

    if web:
        room.bid("clear once", edit, banks="d", web=web)
