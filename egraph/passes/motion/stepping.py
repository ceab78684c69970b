"""Steps a register in place, where a copy of it was stepped because its old value is read later.

move.l  %a1,%a0                 move.w  (%a1)+,%d2
move.w  (%a0)+,%d2              move.w  (%a1),%d0
move.w  2(%a1),%d0
move.l  %a0,%a1
"""

from collections import defaultdict
from collections.abc import Iterator

from egraph.passes.motion.analysis import Analysis, InsnSite
from egraph.passes.motion.proposal import Proposal
from egraph.passes.motion.reuse import mentions
from rtl.expr import Rtx, base_and_offset, reg
from rtl.flow.insn import Insn
from rtl.flow.lanes import lanes
from rtl.flow.live_ranges import Web
from rtl.flow.patterns import behind, in_sources, renamed
from rtl.operators import AUTO_INCREMENTS, EXTRACTS

_MOST_BLOCKS = 40


def steppings(analysis: Analysis) -> Iterator[Proposal]:
    for site, x in analysis.definitions:
        old, offset = base_and_offset(x[1])
        if not (old and old.code == "reg" and old.mode == "SI" and old.number != x[0].number):
            continue
        if not analysis.live[site.block][site.at + 1] & analysis.owned & lanes(old.number):
            continue
        web = analysis.webs.of(site.block, site.insn, x[0].number)
        if not web or web.is_pinned or not (leads := _leads(analysis, site, old.number, web, offset)):
            continue
        if not _is_clear(analysis, site, old.number, web, leads):
            continue
        proposal = Proposal(analysis, "step in place")
        for insn in dict.fromkeys([*web.insns, *(y for y in leads if y.reads & lanes(old.number))]):
            if not (pattern := insn.pattern and _with_lead(insn.pattern, old.number, leads.get(insn, 0))):
                break
            proposal.replace(insn, renamed(pattern, {web.location: old}) if insn in web.insns else pattern)
        else:
            yield proposal


def _leads(analysis: Analysis, site: InsnSite, old: int, web: Web, lead: int) -> dict[Insn, int] | None:
    """For each insn before which the old value is live, by how much the web is ahead of it."""
    found, own, flow = dict[Insn, int](), lanes(old), analysis.flow
    arrivals: dict[int, dict[int, int]] = defaultdict(dict)
    work = [(site.block, site.at + 1, lead)]
    for number, start, lead in work:
        if len(work) > _MOST_BLOCKS:
            return None
        block, live = analysis.blocks[number], analysis.live[number]
        for at, insn in enumerate(block.insns[start:], start):
            found[insn] = lead
            if insn is site.insn or (insn.reads & own and not insn.named & own):
                return None
            if insn.writes & own and insn.kills & own != own:
                return None
            if insn.writes & own or not live[at + 1] & own:
                break
            if insn.writes & lanes(web.location) and insn in web.insns:
                point = analysis.ssa.points(number)[at + 1]
                ahead, behind = (point.value(reg("SI", n)) for n in (web.location, old))
                if not (ahead and behind and ahead.terms == behind.terms):
                    return None
                lead = ahead.offset - behind.offset
        else:
            if block.needed & own:
                return None
            for later in (n for n in flow.successors[number] if analysis.live[n][0] & own):
                work += [] if later in arrivals else [(later, 0, lead)]
                arrivals[later][number] = lead
    is_closed = all(
        n not in flow.entries and x.keys() == {*flow.predecessors[n]} and len({*x.values()}) == 1
        for n, x in arrivals.items()
    )
    return found if is_closed else None


def _is_clear(analysis: Analysis, site: InsnSite, old: int, web: Web, leads: dict[Insn, int]) -> bool:
    """Whether the web meets no other value of the old location."""
    webs = analysis.webs
    others = (x for other in webs.meeting(old, web.points) for x in other.insns)
    for block, at, insn in map(analysis.sites.__getitem__, (*web.insns, *others)):
        is_in_web = insn.writes & lanes(web.location) and insn in web.insns
        if insn.writes & lanes(old) and (is_in_web or web.points & webs.points(block, at + 1, at + 1)):
            return False
        if is_in_web and analysis.live[block][at + 1] & lanes(old) and insn not in (site.insn, *leads):
            return False
    return True


def _with_lead(pattern: Rtx, number: int, lead: int) -> Rtx | None:
    """The set for when the register is ahead by so much. None where no sum can stand for the register."""
    if not lead or not mentions(pattern, number):
        return pattern
    parts = (x for x in pattern.walk() if x.code in (*AUTO_INCREMENTS, *EXTRACTS, "subreg"))
    if pattern.code != "set" or any(x[0].code == "reg" and x[0].number == number for x in parts):
        return None
    return in_sources(pattern, lambda x: behind(x, number, lead))
