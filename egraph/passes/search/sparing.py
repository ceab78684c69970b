"""Searches the regions of a small function once more, now that it is known which saves each one causes.

    move.l d2,-(sp); move.l 8(sp),d0; move.l 12(sp),d1     move.l 4(sp),d0; move.l 8(sp),d1; sub.l 12(sp),d0
    move.l 16(sp),d2; sub.l 20(sp),d1; subx.l d2,d0        sub.l 16(sp),d1; bcc.s 1f; subq.l #1,d0; 1:
    move.l (sp)+,d2

The tiler takes a saved register to be free. Here it must do without, and the save counts for the new code.
"""

from collections.abc import Iterator, Sequence, Set
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from egraph.passes.offers import Offer, offer
from egraph.passes.search.regions import searched
from egraph.registers.saves import CALL_SAVED, price_of_saves, saves_of
from egraph.search.regions import Searcher
from extract.target.target import Target
from rtl.expr import reg
from rtl.flow.change import Change
from rtl.flow.function import Function
from rtl.flow.insn import Insn
from rtl.flow.lanes import lanes
from rtl.flow.liveness import liveness
from rtl.flow.patterns import renamed
from rtl.flow.stack import follow_stack
from rtl.region.cut import Cutter, PlacedRegion, untouched

_MOST_INSNS = 32
"""In a longer function, one save hardly counts."""


class _Try(NamedTuple):
    """A region that may not use some of the registers that are saved for it."""

    index_of_function: int
    cutter: Cutter
    region: PlacedRegion
    shared: frozenset[int]
    """The registers that are saved whatever becomes of the region."""


def spare_saves(functions: Sequence[Function], searcher: Searcher) -> list[list[Change]]:
    tries = [x for at, function in enumerate(functions) for x in _tries(at, function)]
    best: list[dict[tuple[int, int], Offer]] = [{} for _ in functions]
    for each, new in zip(tries, searched([(x.cutter, x.region) for x in tries], searcher), strict=True):
        region, offers = each.region, best[each.index_of_function]
        spared = _saves(each, region.insns, searcher.target) - _saves(each, new or (), searcher.target)
        if found := offer(each.cutter.function, region, new, searcher.target, spared):
            place = region.block, region.start
            offers[place] = max(offers.get(place, found), found, key=lambda x: x.gain)
    return [[x.change for x in offers.values()] for offers in best]


def _changed(insns: Sequence[Insn]) -> frozenset[int]:
    """The registers that a function must save for these insns."""
    return CALL_SAVED - untouched(CALL_SAVED, insns)


def _saves(each: _Try, insns: Sequence[Insn], target: Target) -> float:
    return target.goal.weight(price_of_saves(len(each.shared | _changed(insns)), target), 1)


def _tries(index: int, function: Function) -> Iterator[_Try]:
    insns = [*function.insns()]
    if function.is_rtl or len(insns) > _MOST_INSNS or any(x.is_call for x in insns):
        return
    if not (saves := saves_of(function, follow_stack(function))):
        return
    restores = {x for n, start, stop in saves.restores for x in function.blocks[n].insns[start:stop]}
    cutter = Cutter(function)
    for region in (x for n in range(len(function.blocks)) for x in cutter.regions(n)):
        shared = _changed([x for x in insns if x not in restores and x not in region.insns])
        live = liveness(function)[region.block]
        ends = live[region.start] | live[region.stop]
        shared |= {n for n in _changed(region.insns) if ends & lanes(n)}
        own = sorted(_changed(region.insns) - shared)
        for kept in {0, max(len(own) - 1, 0)}:
            yield _Try(
                index, cutter, _without(region, CALL_SAVED - shared - {*own[:kept]}, own[kept:]), shared
            )


def _without(region: PlacedRegion, barred: Set[int], named: Sequence[int]) -> PlacedRegion:
    """The `barred` registers keep their values. Those that the region changes become pseudos."""
    piece, pseudos = region.piece, count(region.piece.next_pseudo)
    names = {n: reg("SI", next(pseudos)) for n in named}
    insns = tuple(replace(x, pattern=x.pattern and renamed(x.pattern, names)) for x in piece.insns)
    piece = replace(piece, insns=insns, live_out=piece.live_out | barred, next_pseudo=next(pseudos))
    return replace(region, piece=piece, unsaved=frozenset())
