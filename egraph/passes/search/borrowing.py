"""Finds more data registers for a region that has too few: it takes some that the function does not save yet,
or parks the values of some in free address registers.

Either costs two moves, where a long multiply or divide that needs the registers saves hundreds of cycles.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from egraph.search.regions import Searcher
from extract.emit.machine import tiled
from rtl import registers
from rtl.expr import Rtx, assignment, reg
from rtl.flow.function import Function
from rtl.flow.insn import Insn, insn_for
from rtl.flow.lanes import lanes
from rtl.flow.liveness import live_before
from rtl.flow.patterns import renamed
from rtl.operators import AUTO_INCREMENTS
from rtl.program import parts
from rtl.region.cut import PlacedRegion, untouched
from rtl.region.key import MORE_FOR_HALVES

_MOST = 3
_TRIES: tuple[tuple[int, Callable[[Rtx], bool]], ...] = (
    (_MOST, lambda x: True),
    (1, lambda x: x.code == "mult" and x.mode == "SI"),  # That leaves it an address register for its tests.
    (_MOST + MORE_FOR_HALVES, lambda x: x.mode == "DI"),
)
"""How many registers to borrow, each with the part of a region that may want so many."""
_PARKINGS_FOR_A_SAVE = 3


class _Loan(NamedTuple):
    region: PlacedRegion
    """The borrowed registers are free in it, and their parking places are not."""
    places: dict[int, int]
    """For each data register that is parked, its address register."""


def search_borrowing(
    work: Sequence[tuple[Function, PlacedRegion]], searcher: Searcher
) -> list[tuple[Insn, ...] | None]:
    """As `Searcher.search`, but a region for which it finds nothing is tried again with more registers."""
    found = searcher.search([region for _, region in work])
    for most, helps in _TRIES:
        failed = [at for at, insns in enumerate(found) if insns is None and not work[at][0].is_rtl]
        failed = [at for at in failed if any(map(helps, parts(work[at][1].piece)))]
        loans = {at: loan for at in failed if (loan := _loan(*work[at], most))}
        for at, insns in zip(loans, searcher.search([x.region for x in loans.values()]), strict=True):
            found[at] = _parked(insns, loans[at], searcher) if insns else None
    return found


def _loan(function: Function, region: PlacedRegion, most: int) -> _Loan | None:
    piece, unsaved = region.piece, untouched(function.unsaved, function.insns())
    named = {x.number for x in parts(piece) if x.code == "reg"}
    held = [n for n in registers.DATA if n in piece.live_out and n not in named | region.fixed]
    places = dict(zip([n for n in held if n not in unsaved], _parking(region, unsaved), strict=False))
    offered = [[*places], [n for n in held if n in unsaved]]
    first, second = offered[::-1] if region.frequency > _PARKINGS_FOR_A_SAVE else offered
    if not (taken := [*first, *second][:most]):
        return None
    places = {n: place for n, place in places.items() if n in taken}
    pseudos = count(piece.next_pseudo)
    names = {n: reg("SI", next(pseudos)) for n in places.values() if n in named}
    piece = replace(
        piece,
        insns=tuple(replace(x, pattern=x.pattern and renamed(x.pattern, names)) for x in piece.insns),
        live_out=piece.live_out.difference(taken).union(places.values()),
        next_pseudo=next(pseudos),
    )
    return _Loan(replace(region, piece=piece, unsaved=region.unsaved.union(taken)), places)


def _parking(region: PlacedRegion, unsaved: frozenset[int]) -> list[int]:
    """The address registers that hold nothing at either end of it."""
    if region.insns[-1].is_branch:
        return []
    stepped = {x[0].number for x in parts(region.piece) if x.code in AUTO_INCREMENTS}
    insns = [insn_for(x.pattern, region.insns[0]) for x in region.piece.insns if x.pattern]
    inputs = live_before(insns, 0)[0]
    busy = region.piece.live_out | stepped | unsaved
    return [n for n in registers.ADDRESS if n not in busy and not inputs & lanes(n)]


def _parked(insns: tuple[Insn, ...], loan: _Loan, searcher: Searcher) -> tuple[Insn, ...]:
    def copy(to: int, source: int, like: Insn) -> tuple[Insn, ...]:
        found = tiled(assignment(reg("SI", to), reg("SI", source)), like, searcher.target)
        assert found
        return found

    for number in sorted(loan.places.keys() - untouched(loan.places, insns)):
        place = loan.places[number]
        insns = (*copy(place, number, insns[0]), *insns, *copy(number, place, insns[-1]))
    return insns
