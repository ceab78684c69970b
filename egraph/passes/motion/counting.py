"""Makes `dbra` of a branch that stays in a loop for a number of turns that is known on entry.

    and.l #65535,d0; addq.l #1,d0; add.l d0,d0; add.l a0,d0
    1: move.w (a0)+,(a1); cmp.l a0,d0; bne 1b                   1: move.w (a0)+,(a1); dbra d0,1b

The *count* is how often the branch is taken. If it may not fit a word, `dbra` counts a long, with an outer
turn for each borrow from the high word.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import islice
from typing import NamedTuple

from egraph.passes.motion.analysis import InsnSite
from egraph.passes.motion.auction import Auction
from egraph.passes.motion.bounds import ValueBounds
from egraph.passes.motion.induction import Induction
from egraph.passes.motion.proposal import Proposal
from extract.target.cost import summed
from rtl import modes, registers
from rtl.expr import Rtx, assignment, const_int, reg
from rtl.flow.insn import Insn
from rtl.flow.lanes import ALL_FLAGS, Lanes, lanes, registers_in
from rtl.flow.patterns import counted_branch, low_part, plus, renamed
from rtl.flow.stack import mems
from rtl.flow.values import Point, Value, combined
from rtl.modes import INT_BITS
from rtl.operators import COMPARISONS, SWAPPED

_MOST_WAYS, _MOST_SPARED = 8, 8
_WORD, _LONGEST_STEP = 1 << 15, 64
_MOST_LONG_COUNTS = 2
"""Of one loop. Each has an outer turn, which takes bytes."""
_STAND_IN = 1 << 24
"""The number of the counter until it has a register."""


class _Count(NamedTuple):
    """How often a branch is taken."""

    most: int
    forms: Sequence[tuple[Value, int]]
    """It is each of these values, as an unsigned number, shifted right by so many bits."""


class _Start(NamedTuple):
    """How one way into the loop sets the counter."""

    sources: Sequence[tuple[str, Rtx]]
    """The mode and the source of each of its sets."""
    spared: Sequence[Insn]
    """They served only the old test."""


class _Test(NamedTuple):
    """The loop goes on while `moving`, which grows by `step` a turn, is in relation `code` to `limit`."""

    code: str
    moving: Value
    limit: Value
    step: int


def counts(induction: Induction, auction: Auction) -> Iterator[Proposal]:
    """Gives the edits that need no other register, and bids with the rest.

    GCC often gives each arm of a branch its own copy of the loop's end. Those share one counter.
    """
    analysis, loop = induction.analysis, induction.loop
    copies: dict[_Test, list[InsnSite]] = {}
    for number in sorted(loop.body) if analysis.prices.counters else ():
        block = analysis.blocks[number]
        stays = [edge.block in loop.body for edge in block.edges] == [True, False]
        if stays and (test := _test(induction, site := analysis.sites[block.insns[-1]])):
            if analysis.flow.runs_once_a_turn(number, loop):
                yield from _counted(induction, auction, [site], test)
            elif block.edges[0].block == loop.header:
                copies.setdefault(test, []).append(site)
    for test, sites in copies.items():
        if {x.block for x in sites} == set(loop.latches):
            yield from _counted(induction, auction, sites, test)


def _test(induction: Induction, site: InsnSite) -> _Test | None:
    x = site.insn.single_set
    if not (x and site.insn.is_branch and x[1][0].code in COMPARISONS and x[1][1].code == "label_ref"):
        return None
    code, (left, right) = x[1][0].code, x[1][0].children()
    a, b = (induction.analysis.before(site).value(y, left.mode) for y in (left, right))
    if not (a and b and left.mode in INT_BITS) or code == "eq":
        return None
    if not induction.step(a):
        code, a, b = SWAPPED[code], b, a
    step = induction.step(combined(a.mode, [(a, 1), (b, -1)]))
    return _Test(code, a, b, step) if step and (code == "ne" or not induction.step(b)) else None


def _count(induction: Induction, test: _Test, entry: int) -> _Count | None:
    moving, limit = (induction.first(x, entry) for x in (test.moving, test.limit))
    if not (moving and limit):
        return None
    bounds = ValueBounds(induction.analysis, entry, induction.loop.header)
    mode, size, sign = moving.mode, abs(test.step), 1 if test.step > 0 else -1
    distance = combined(mode, [(limit, sign), (moving, -sign)])
    if test.code != "ne":
        if not _meets(test, moving, limit, bounds) or (distance.terms and size.bit_count() > 1):
            return None
        offset = (distance.offset + (test.code[1] == "e")) & modes.mask(mode)
        distance = Value(mode, distance.terms).plus(offset + -offset % size)
    offset = distance.offset if distance.terms else distance.offset & modes.mask(mode)
    if any(c % size for c in (offset, *(c for _, c in distance.terms))):
        return None
    turns = Value(mode, tuple((atom, c // size) for atom, c in distance.terms)).plus(offset // size)
    shift = size.bit_length() - 1
    shifted = [(distance, shift)] * (size == 1 << shift > 1)
    if (most := bounds.of(turns)[1]) <= modes.mask(mode) // size:
        return _Count(most, [(turns, 0), *shifted])
    # The distance may have wrapped round, and lost the high bits of the quotient.
    return _Count(bounds.of(distance)[1] >> shift, shifted) if shifted else None


def _meets(test: _Test, moving: Value, limit: Value, bounds: ValueBounds) -> bool:
    """Whether the value starts less than a step past its limit, and passes that without wrapping round."""
    is_signed, sign = not test.code.endswith("u"), 1 if test.step > 0 else -1
    whole = -(modes.mask(moving.mode) + 1) // 2 * is_signed, modes.mask(moving.mode) >> is_signed
    ranges = bounds.of(moving, is_signed), bounds.of(limit, is_signed), whole
    (_, start), (near, far), (_, end) = (sorted(sign * x for x in ends) for ends in ranges)
    size, at_limit = abs(test.step), test.code[1] == "e"
    slack = size - 1 if size.bit_count() == 1 else 0  # Only then does a negative distance round up to zero.
    is_towards = (test.code[0] == "l") == (sign > 0)
    return is_towards and start <= near + at_limit + slack and far + at_limit + size - 1 <= end


def _counted(
    induction: Induction, auction: Auction, sites: Sequence[InsnSite], test: _Test
) -> Iterator[Proposal]:
    analysis, loop, jumps = induction.analysis, induction.loop, [x.insn for x in sites]
    trial = Proposal(analysis, "")
    for number, _, jump in sites:
        trial.replace(jump, None)
        needed = analysis.live[number][-1] | ~analysis.owned & ~ALL_FLAGS
        for insn in analysis.blocks[number].insns[-2:-1]:  # It may only load the limit.
            if insn.is_pure and not insn.writes & needed:
                trial.replace(insn, None)
    induction.retire(trial, combined(test.moving.mode, [(test.moving, 1), (test.limit, -1)]))
    tested = registers_in(jumps[0].reads & analysis.owned)
    unread = lanes(*(n for n in tested if _is_unread(induction, trial, n)))
    if not (unread & lanes(*registers.DATA) or auction.has("d")):
        return
    found = {entry: x for entry in loop.entries if (x := _count(induction, test, entry))}
    most = max((x.most for x in found.values()), default=0)
    mode = next((x for x in analysis.prices.counters if most <= modes.mask(x)), None)
    if not mode or len(found) < len(loop.entries) or (mode == "SI" and len(sites) > _MOST_LONG_COUNTS):
        return
    for insn, pattern in _in_words(induction, trial, most):
        trial.replace(insn, pattern)
    starts = {n: start for n, x in found.items() if (start := _start(induction, n, x, mode, unread))}
    if len(starts) < len(found):
        return
    ends = sum(analysis.blocks[entry].frequency for entry in starts)
    following = {analysis.blocks[x.block].edges[1].block for x in sites}
    ends = min(ends, sum(ends if n is None else analysis.blocks[n].frequency for n in following))

    def edit(proposal: Proposal, counter: Rtx) -> None:
        proposal.replaced |= trial.replaced
        for jump in jumps:
            proposal.replace(jump, counted_branch(counter, jump.patterns[0][1][1]))
        proposal.overhead = analysis.prices.weight(analysis.prices.of_last_count(mode), ends)
        for entry, (sources, spared) in starts.items():
            for insn in spared:
                proposal.replace(insn, None)
            for pattern in _sets(sources, counter):
                proposal.append(entry, pattern, jumps[0])

    auction.bid("count with dbra", edit, mode, "d")
    for number in registers_in(unread & lanes(*registers.DATA)) if analysis.function.is_allocated else ():
        if not any(x.writes & lanes(number) for x in _others(induction, trial)):
            edit(proposal := Proposal(analysis, "count with dbra"), reg(mode, number))
            yield proposal


def _in_words(induction: Induction, proposal: Proposal, most: int) -> Iterator[tuple[Insn, Rtx]]:
    """The steps of the longs that stay small, as steps of words. Without the old test, only that shows it."""
    analysis, loop = induction.analysis, induction.loop
    sites = analysis.sites_in(loop) if analysis.function.is_allocated else []
    addresses = (analysis.before(x).value(y[0]) for x in sites for y in mems(x.insn.patterns))
    indices = {atom for x in addresses if x and abs(induction.step(x)) in (1, 2, 4) for atom, _ in x.terms}
    for atom, (number, phi, step) in induction.phis.items():
        insns = [x.insn for x in sites if x.insn.writes & lanes(number)]
        addition = assignment(reg("SI", number), plus(reg("SI", number), step))
        is_plain = [x.pattern for x in insns] == [addition] and insns[0] not in proposal.replaced
        if is_plain and number in registers.DATA and 0 < step <= _LONGEST_STEP and atom not in indices:
            firsts = ((entry, induction.first(phi, entry)) for entry in loop.entries)
            highs = (ValueBounds(analysis, n, loop.header).of(x)[1] if x else _WORD for n, x in firsts)
            if analysis.function.owns(number) and max(highs) + step * (most + 1) < _WORD:
                word = reg("HI", number)
                yield insns[0], assignment(low_part(word, "HI"), plus(word, step))


def _others(induction: Induction, proposal: Proposal) -> Iterator[Insn]:
    """The insns of the loop after the edit."""
    insns = (x.insn for x in induction.analysis.sites_in(induction.loop))
    return filter(None, (proposal.replaced.get(insn, insn) for insn in insns))


def _is_unread(induction: Induction, proposal: Proposal, number: int) -> bool:
    """Whether nothing needs the location any more, in the loop or after it."""
    is_read = any(insn.reads & lanes(number) for insn in _others(induction, proposal))
    return not (is_read or induction.analysis.is_needed_around(induction.loop, lanes(number)))


def _start(induction: Induction, entry: int, count: _Count, mode: str, unread: Lanes) -> _Start | None:
    """The cheapest. The count is often at hand on the way to the old limit, which is then left unfinished."""
    analysis, prices = induction.analysis, induction.analysis.prices
    insns, dead = analysis.blocks[entry].insns[: analysis.end(entry)], _dead(induction, entry, unread)
    best: tuple[float, _Start] | None = None
    for kept in range(len(dead) + 1):
        spared = dead[kept:]
        first = insns.index(spared[0]) if spared else len(insns)
        rest = (insn for insn in insns[first:] if insn not in spared)
        point = reduce(Point.after, rest, analysis.ssa.points(entry)[first])
        saved = summed(filter(None, map(prices.of_insn, spared)))
        for sources in _sources(point, count, mode):
            is_at_hand = sources[0][1].code == "reg" and sources[0][1].number in registers.DATA
            costs = [*map(prices.of, _sets(sources[is_at_hand:], reg(mode, 0)))]
            weight = prices.weight(summed(filter(None, costs)).minus(saved), 1)
            if None not in costs and (not best or weight < best[0]):
                best = weight, _Start(sources, spared)
    return best[1] if best else None


def _dead(induction: Induction, entry: int, unread: Lanes) -> list[Insn]:
    """The last insns of the block that serve only the `unread` locations, in order."""
    analysis, found = induction.analysis, list[Insn]()
    live = analysis.live[entry][analysis.end(entry)] & ~unread
    for insn in reversed(analysis.blocks[entry].insns[: analysis.end(entry)]):
        is_ours = insn.is_pure and not insn.writes & ~(analysis.owned | ALL_FLAGS)
        if is_ours and not insn.writes & live and len(found) < _MOST_SPARED:
            found.append(insn)
        else:
            live = live & ~insn.kills | insn.reads
    return found[::-1]


def _sources(point: Point, count: _Count, mode: str) -> Iterator[Sequence[tuple[str, Rtx]]]:
    """The ways to set a counter of this mode."""
    for value, shift in count.forms:
        own = mode if count.most << shift <= modes.mask(mode) else "SI"
        if own != mode and not point.table.function.is_allocated:
            continue  # A pseudo has one mode.
        if not value.terms:
            yield [(mode, const_int(modes.signed((value.offset & modes.mask(value.mode)) >> shift, mode)))]
        elif INT_BITS[value.mode] >= INT_BITS[own]:
            shifts = [(own, Rtx("lshiftrt", own, (reg(own, _STAND_IN), const_int(shift))))] if shift else []
            ways = islice(point.sums(point.table.low_part(value, own)), _MOST_WAYS)
            yield from ([(own, x), *shifts] for x in ways)
        elif not shift:
            extended = Rtx("zero_extend", mode, (reg(value.mode, _STAND_IN),))
            holders = ((x.number, offset) for x, offset in point.holders(value) if x.number in registers.DATA)
            yield from ([(mode, plus(reg(mode, n), offset)), (mode, extended)] for n, offset in holders)


def _sets(sources: Sequence[tuple[str, Rtx]], counter: Rtx) -> list[Rtx]:
    named = {_STAND_IN: counter}
    return [assignment(reg(mode, counter.number, counter.flags), renamed(x, named)) for mode, x in sources]
