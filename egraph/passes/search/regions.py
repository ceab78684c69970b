"""The pass that puts each region through the e-graph, and keeps what is cheaper than the code that it has."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from egraph.passes.offers import Offer, affordable, offer, with_saved_only
from egraph.passes.search.thrift import is_rich, may_be_rich
from egraph.saturation.engine import Limits
from egraph.search.effort import Effort
from egraph.search.options import Options
from egraph.search.prospects import is_plain
from egraph.search.regions import Searcher
from extract.target.cost import Cost, Goal
from rtl import registers
from rtl.flow.change import Change
from rtl.flow.function import Function
from rtl.flow.insn import Insn
from rtl.flow.lanes import registers_in
from rtl.region.cut import Cutter, PlacedRegion

_IN_A_LOOP = 1.5
_SHORTEST_TO_HALVE = 8
_TINY = 12
_MEAGRE = Cost(2, 1)
"""A crowded region that saves less for every four insns is tried in halves too."""
_LONG_EXPANSION = 16
_HOT, _ORDINARY = Limits(nodes=2000, iterations=9), Limits(nodes=400, iterations=6, head_start=2)
"""Of an e-graph, in loops and outside them. The few that outgrow these would take most of the time."""


def improve_regions(functions: Sequence[Function], searcher: Searcher) -> list[list[Change]]:
    target = searcher.target
    cutters = [Cutter(function) for function in functions]
    work = [(at, region) for at, x in enumerate(cutters) for region in _worth_a_search(x, searcher.options)]
    found: list[list[Change]] = [[] for _ in functions]
    while work:
        offers: list[list[Offer]] = [[] for _ in functions]
        for (at, _), own in zip(work, _offers([(cutters[at], x) for at, x in work], searcher), strict=True):
            offers[at] += own
        work = []
        for at, function in enumerate(functions):
            taken, refused = affordable(function, offers[at], target)
            found[at] += [each.change for each in taken]
            work += [(at, with_saved_only(each.region)) for each in refused]
    return [sorted(changes, key=lambda change: change.edits[0][:2]) for changes in found]


def _worth_a_search(cutter: Cutter, options: Options) -> Iterator[PlacedRegion]:
    """Those that run and may gain. Outside a loop they get no unsaved register, which would hardly pay."""
    goal = options.goal
    is_thorough = options.effort is Effort.MAX or options.rules or options.md  # These may know more.
    is_thrifty = options.effort is Effort.FAST and goal is Goal.SPEED
    for number, block in enumerate(cutter.function.blocks):
        if may_be_rich(cutter, number) if is_thrifty else block.frequency > 0 or goal is Goal.SIZE:
            may_save = goal is Goal.SPEED and block.frequency > _IN_A_LOOP
            settled = () if is_thorough or not cutter.is_aside(number) else _expansions(block.insns)
            rich = (x for x in cutter.regions(number, settled) if not is_thrifty or is_rich(cutter, x))
            regions = (x if may_save else with_saved_only(x) for x in rich)
            yield from (x for x in regions if is_thorough or not is_plain(x))


def _expansions(insns: Sequence[Insn]) -> set[Insn]:
    """The long runs that a search has already made of one instruction, such as the shifts for a multiply."""
    runs = ([*run] for _, run in groupby(insns, lambda x: x.origin))
    return {x for run in runs if len(run) >= _LONG_EXPANSION for x in run}


def searched(
    work: Sequence[tuple[Cutter, PlacedRegion]], searcher: Searcher
) -> list[tuple[Insn, ...] | None]:
    """The best insns for each region, within the limits that it is worth."""
    return searcher.search_each([(x, _limits_for(cutter, x)) for cutter, x in work])


def _offers(work: Sequence[tuple[Cutter, PlacedRegion]], searcher: Searcher) -> list[list[Offer]]:
    """For each region: one for the whole, or those for its halves if they gain more."""
    found = searched(work, searcher)
    whole = [offer(cutter.function, x, found[at], searcher.target) for at, (cutter, x) in enumerate(work)]
    offers = [[each] if each else [] for each in whole]
    goal = searcher.target.goal
    halved = [
        at
        for at, (cutter, x) in enumerate(work)
        if (found[at] is None or searcher.options.effort > Effort.FAST)
        and _lacks_registers(cutter, x, found[at] is None, whole[at], goal)
    ]
    halves = [(work[at][0], half) for at in halved for half in _halves(*work[at])]
    parts = iter(_offers(halves, searcher) if halves else ())
    for at in halved:
        offers[at] = max(offers[at], next(parts) + next(parts), key=lambda some: sum(x.gain for x in some))
    return offers


def _limits_for(cutter: Cutter, region: PlacedRegion) -> Limits:
    """A tiny function of one block that calls nothing is likely to be in a loop of its caller."""
    first, *others = cutter.function.blocks
    is_tiny = not others and len(first.insns) <= _TINY and not any(insn.is_call for insn in first.insns)
    return _HOT if is_tiny or region.block in cutter.in_loops else _ORDINARY


def _lacks_registers(
    cutter: Cutter, region: PlacedRegion, has_failed: bool, whole: Offer | None, goal: Goal
) -> bool:
    """Where the registers are too few for the best code of the whole, they may be enough for a part's."""
    free = set(registers.DATA) - region.piece.live_out
    is_long = len(region.insns) >= _SHORTEST_TO_HALVE * (1 if has_failed else 2)
    is_meagre = not whole or whole.gain < goal.weight(_MEAGRE, region.frequency) * len(region.insns) / 4
    return cutter.function.is_allocated and is_long and (has_failed or (len(free) < 2 and is_meagre))


def _halves(cutter: Cutter, region: PlacedRegion) -> Iterator[PlacedRegion]:
    """Cut near the middle, where fewest registers are live."""
    live, half, leeway = cutter.live[region.block], (region.start + region.stop) // 2, len(region.insns) // 6
    places = range(half - leeway, half + leeway + 1)
    middle = min(places, key=lambda at: (len(registers_in(live[at])), abs(at - half)))
    for ends in ((region.start, middle), (middle, region.stop)):
        part = cutter.region(region.block, *ends)
        yield part if region.unsaved else with_saved_only(part)
