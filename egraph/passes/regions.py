"""The pass that puts each region through the e-graph, and keeps what is cheaper than the code that it has."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from egraph.passes.flags import without_tests
from egraph.search.regions import Searcher
from extract.target.cost import Cost, Goal
from extract.target.price import price_insns, price_line
from extract.target.target import Target
from extract.tiling.pricing import price_patterns
from rtl import registers
from rtl.flow.change import Change, Edit
from rtl.flow.function import Function, Insn
from rtl.region.cut import Cutter, PlacedRegion, untouched

_SAVE = "move.l %d2,-(%sp); move.l (%sp)+,%d2"
_BYTES_FOR_A_CYCLE = 3
_IN_A_LOOP = 1.5
_SHORTEST_TO_HALVE = 8
_NODES = {False: 400, True: 2000}
"""The limit of an e-graph, outside loops and in them. The few that outgrow it would take most of the time."""


class Offer(NamedTuple):
    """Cheaper insns for a region."""

    region: PlacedRegion
    edit: Edit
    gain: float
    unsaved: frozenset[int]
    """The registers that it would have the function save."""


def improve_regions(functions: Sequence[Function], searcher: Searcher) -> list[list[Change]]:
    target = searcher.target
    cutters = [Cutter(function) for function in functions]
    work = [(at, region) for at, x in enumerate(cutters) for region in _worth_a_search(x, target.goal)]
    found: list[list[Change]] = [[] for _ in functions]
    while work:
        offers: list[list[Offer]] = [[] for _ in functions]
        for (at, _), own in zip(work, _offers([(cutters[at], x) for at, x in work], searcher), strict=True):
            offers[at] += own
        work = []
        for at, function in enumerate(functions):
            taken, refused = affordable(function, offers[at], target)
            found[at] += [Change((each.edit,)) for each in taken]
            work += [(at, with_saved_only(each.region)) for each in refused]
    return [sorted(changes, key=lambda change: change.edits[0][:2]) for changes in found]


def _worth_a_search(cutter: Cutter, goal: Goal) -> Iterator[PlacedRegion]:
    """Outside a loop, a register is hardly ever worth its save."""
    for number, block in enumerate(cutter.function.blocks):
        if block.frequency or goal is Goal.SIZE:
            may_save = goal is Goal.SPEED and block.frequency > _IN_A_LOOP
            yield from (x if may_save else with_saved_only(x) for x in cutter.regions(number))


def _offers(work: Sequence[tuple[Cutter, PlacedRegion]], searcher: Searcher) -> list[list[Offer]]:
    """For each region: one for the whole, or those for its halves if they gain more."""
    found: dict[int, tuple[Insn, ...] | None] = {}
    for in_a_loop, nodes in _NODES.items():
        some = {at: x for at, (cutter, x) in enumerate(work) if (x.block in cutter.in_loops) == in_a_loop}
        found.update(zip(some, searcher.within(nodes).search([*some.values()]), strict=True))
    whole = [offer(cutter.function, x, found[at], searcher.target) for at, (cutter, x) in enumerate(work)]
    offers = [[each] if each else [] for each in whole]
    cramped = [at for at, (cutter, x) in enumerate(work) if _is_cramped(cutter, x, found[at] is None)]
    halves = [(work[at][0], half) for at in cramped for half in _halves(*work[at])]
    parts = iter(_offers(halves, searcher) if halves else ())
    for at in cramped:
        offers[at] = max(offers[at], next(parts) + next(parts), key=lambda some: sum(x.gain for x in some))
    return offers


def _is_cramped(cutter: Cutter, region: PlacedRegion, has_failed: bool) -> bool:
    """Where the registers are too few for the best code of the whole, they may be enough for a part's."""
    free = set(registers.DATA) - region.piece.live_out
    is_long = len(region.insns) >= _SHORTEST_TO_HALVE * (1 if has_failed else 2)
    return cutter.function.is_allocated and is_long and (has_failed or len(free) < 2)


def _halves(cutter: Cutter, region: PlacedRegion) -> Iterator[PlacedRegion]:
    middle = (region.start + region.stop) // 2
    for ends in ((region.start, middle), (middle, region.stop)):
        half = cutter.region(region.block, *ends)
        yield half if region.unsaved else with_saved_only(half)


def with_saved_only(region: PlacedRegion) -> PlacedRegion:
    piece = replace(region.piece, live_out=region.piece.live_out | region.unsaved)
    return replace(region, piece=piece, unsaved=frozenset())


def offer(
    function: Function, region: PlacedRegion, new: Sequence[Insn] | None, target: Target
) -> Offer | None:
    """None unless the insns gain, with the tests that they and their neighbours then need."""
    if new is None:
        return None
    insns = function.blocks[region.block].insns
    before, after = insns[: region.start][-1:], insns[region.stop :][:1]
    known, steady = region.piece.known.items(), untouched(registers.DATA, before)
    constants = {n: x.umin for n, x in known if x.umin == x.umax and n in steady}
    old_cost, new_cost = (
        price_patterns(each, function.is_allocated, target)
        if function.is_rtl
        else price_insns(without_tests([*before, *each, *after], target), target, constants)
        for each in (region.insns, new)
    )
    saved = old_cost.minus(new_cost)
    if target.goal.score(new_cost) >= target.goal.score(old_cost) or not _pays_for_bytes(saved, target):
        return None
    gain = target.goal.weight(saved, region.frequency)
    return Offer(region, _trimmed(region, tuple(new)), gain, region.unsaved - untouched(region.unsaved, new))


def _pays_for_bytes(saved: Cost, target: Target) -> bool:
    """The tables assume that all code is in the cache, from which longer code drives other code out."""
    is_cached = target.goal is Goal.SPEED and target.has("TARGET_CACHE")
    return not is_cached or -saved.bytes <= _BYTES_FOR_A_CYCLE * saved.cycles


def _trimmed(region: PlacedRegion, new: tuple[Insn, ...]) -> Edit:
    """What stays as it is at either end keeps its text."""
    start, old = region.start, region.insns
    while old and new and _is_same(old[0], new[0]):
        start, old, new = start + 1, old[1:], new[1:]
    while old and new and _is_same(old[-1], new[-1]):
        old, new = old[:-1], new[:-1]
    return Edit(region.block, start, start + len(old), new)


def _is_same(old: Insn, new: Insn) -> bool:
    same_code = [x.instruction for x in old.code] == [x.instruction for x in new.code]
    return same_code and old.pattern == new.pattern and old.kills == new.kills


def affordable(
    function: Function, offers: Sequence[Offer], target: Target
) -> tuple[list[Offer], list[Offer]]:
    """Those that pay, together, for the registers that they have the function save; and the others."""
    toll = target.goal.weight(price_line(_SAVE, target), 1)
    unpaid = set(untouched(function.unsaved, function.insns()))
    for number in sorted(unpaid):
        # Each takes the lowest registers first, so those that want this one have had the others paid for.
        if sum(x.gain / len(x.unsaved & unpaid) for x in offers if number in x.unsaved) > toll:
            unpaid.remove(number)
    return [x for x in offers if not x.unsaved & unpaid], [x for x in offers if x.unsaved & unpaid]
