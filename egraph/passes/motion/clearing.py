"""After allocation: clears a register before its low part is written, and as seldom as possible."""

from collections.abc import Iterator

from egraph.passes.motion.analysis import Analysis, InsnSite
from egraph.passes.motion.auction import Auction
from egraph.passes.motion.proposal import Proposal
from rtl import registers
from rtl.expr import Rtx, assignment, const_int, place_of, reg
from rtl.flow.insn import Insn
from rtl.flow.lanes import Lanes, lanes, lanes_of
from rtl.flow.live_ranges import Web
from rtl.flow.patterns import low_part, renamed, zero_extended
from rtl.modes import INT_BITS, mask

_ZERO = const_int(0)
_MOST_BLOCKS = 12
_MOST_STEPS = 4  # The block's e-graph makes more of a long computation while its high bits are free.


def clearings(analysis: Analysis) -> Iterator[Proposal]:
    """Puts a clear before a narrow value in place of a mask after it, and drops needless clears."""
    for site in analysis.candidates:
        if register := _data_register(analysis, site.insn):
            narrow = _extended(site.insn)
            if narrow and narrow.code == "reg" and narrow.number == register.number:
                yield from _before_instead(analysis, site, narrow)
            elif (low := narrow or _overwritten(analysis, site)) and analysis.before(site).is_clear_above(
                reg(low.mode, register.number)
            ):
                proposal = Proposal(analysis, "clear once")
                proposal.replace(site.insn, _without_clear(site.insn, register))
                proposal.relied_on.append((site.block, register.number))
                yield proposal


def _without_clear(insn: Insn, register: Rtx) -> Rtx | None:
    """What is left of a clear or a zero extension."""
    narrow = _extended(insn)
    return narrow and assignment(low_part(register, narrow.mode), narrow)


def clear_outside(auction: Auction) -> None:
    """A register is cleared before the loop, which writes only its low part."""
    for site in auction.analysis.sites_in(auction.loop) if auction.analysis.function.is_allocated else ():
        if register := _data_register(auction.analysis, site.insn):
            _outside(auction, site, register)


def _data_register(analysis: Analysis, insn: Insn) -> Rtx | None:
    """The one of ours that the insn sets."""
    x = insn.single_set
    is_data = x and x[0].code == "reg" and x[0].number in registers.DATA
    return x[0] if x and is_data and analysis.function.owns(x[0].number) else None


def _above(low: Rtx) -> Lanes:
    return lanes(low.number) & ~lanes_of(low)


def _extended(insn: Insn) -> Rtx | None:
    """What the insn zero-extends into its register."""
    x = insn.single_set
    return zero_extended(x[1]) if x and x[0].code == "reg" else None


def _overwritten(analysis: Analysis, site: InsnSite) -> Rtx | None:
    """If the insn clears a register, the low part of it that nothing reads."""
    x = site.insn.single_set
    if not (x and x[1] == _ZERO):
        return None
    number, after = x[0].number, analysis.live[site.block][site.at + 1]
    return next((reg(m, number) for m in ("HI", "QI") if not after & lanes_of(reg(m, number))), None)


def _writers(analysis: Analysis, site: InsnSite, number: int) -> list[InsnSite] | None:
    """The last insns to write the location on the ways to the site."""
    found, seen, work = [], set[int](), [(site.block, site.at)]
    while work:
        block, end = work.pop()
        insns = analysis.blocks[block].insns[:end]
        if last := next((insn for insn in reversed(insns) if insn.writes & lanes(number)), None):
            found.append(analysis.sites[last])
            continue
        if block in analysis.flow.entries or len(seen) > _MOST_BLOCKS:
            return None
        fresh = [p for p in analysis.flow.predecessors[block] if p not in seen and p in analysis.flow.rank]
        seen.update(fresh)
        work += [(p, len(analysis.blocks[p].insns)) for p in fresh]
    return found


def _before_instead(analysis: Analysis, masking: InsnSite, low: Rtx) -> Iterator[Proposal]:
    """`moveq #0` before the insns that make a byte or a word, in the place of a mask after them."""
    proposal, whole = Proposal(analysis, "clear first"), reg("SI", low.number)
    proposal.replace(masking.insn, assignment(whole, whole))
    work = [masking]
    for reader in work:
        if len(work) > _MOST_STEPS or (writers := _writers(analysis, reader, low.number)) is None:
            return
        for site in (site for site in writers if site.insn not in proposal.replaced):
            if analysis.ssa.points(site.block)[site.at + 1].is_clear_above(low):
                continue
            x = site.insn.single_set
            if not x or analysis.live[site.block][site.at + 1] & _above(low):
                return
            place, source = place_of(x), x[1]
            if place.code != "reg" or place.number != low.number or INT_BITS[place.mode] < INT_BITS[low.mode]:
                return
            if source.code == "const_int":
                proposal.replace(site.insn, assignment(whole, const_int(source.number & mask(low.mode))))
                continue
            if source.code == "reg":
                source = reg(low.mode, source.number)
            if source.mode != low.mode:
                return
            if site.insn.reads & lanes(low.number) and source.code != "mem":
                work.append(site)
            else:
                if site.insn.reads & lanes(low.number):  # As an index, which moves out of the way.
                    if not (spare := _spare(analysis, site)):
                        return
                    proposal.insert(assignment(spare, whole), site.insn)
                    source = renamed(source, {low.number: spare})
                proposal.insert(assignment(whole, _ZERO), site.insn)
            proposal.replace(site.insn, assignment(low_part(low, low.mode), source))
    yield proposal


def _spare(analysis: Analysis, site: InsnSite) -> Rtx | None:
    live = analysis.live[site.block][site.at]
    free = (n for n in sorted(analysis.function.usable or ()) if not live & lanes(n))
    number = min(free, key=analysis.save_cost, default=None)
    return None if number is None else reg("SI", number)


def _outside(auction: Auction, site: InsnSite, register: Rtx) -> None:
    insn, narrow = site.insn, _extended(site.insn)
    web: Web | None = None
    if narrow and not insn.reads & lanes(register.number):
        web = auction.defined_by(insn, register.number)
    elif low := _overwritten(auction.analysis, site):
        web = auction.defined_by(insn, register.number, _above(low))

    def edit(proposal: Proposal, new: Rtx) -> None:
        assert web
        proposal.replace(insn, _without_clear(insn, register))
        proposal.rename(web.insns, web.location, new)
        auction.enter(proposal, assignment(new, _ZERO), insn)

    if web:
        auction.bid("clear once", edit, banks="d", web=web)
