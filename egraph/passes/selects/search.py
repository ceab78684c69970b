"""The pass: it searches each hammock, and weighs what it finds by how often each path runs."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from math import fsum, prod
from typing import NamedTuple

from egraph.passes.flags import without_tests
from egraph.passes.offers import pays_for_bytes, with_saved_only
from egraph.passes.selects.hammocks import Hammock, Hammocks, Path, Point, condition_of
from egraph.passes.selects.values import as_selects
from egraph.saturation.engine import Limits
from egraph.search.regions import Searcher
from extract.target.cost import Cost, Goal
from extract.target.function_price import branch_cycles, skipped_cycles
from extract.target.price import price_insns
from extract.target.target import Target
from rtl.asm.reshape import GraphEditor
from rtl.asm.reshape.branches import outward
from rtl.expr import register_numbers
from rtl.flow.change import Change
from rtl.flow.function import Function
from rtl.flow.insn import Insn
from rtl.flow.lanes import Lanes, lanes, registers_in
from rtl.flow.loops import ControlFlow
from rtl.flow.patterns import is_understood
from rtl.region.cut import Cutter, PlacedRegion, untouched
from rtl.registers import ADDRESS

_LIMITS = Limits(nodes=2400, iterations=9)
_COLD_LIMITS = Limits(nodes=300, iterations=6, head_start=2)
_SELDOM = 0.5
"""Outside loops, a hammock that runs less often is cold."""
_MOST_FEEDERS = 8
_ADDRESS = lanes(*ADDRESS)


class _Try(NamedTuple):
    """A hammock as a region, which starts with the insns of its head that compute what is tested."""

    index_of_function: int
    cutter: Cutter
    hammock: Hammock
    region: PlacedRegion

    def limits(self, goal: Goal) -> Limits:
        cutter, head = self.cutter, self.hammock.head
        is_rare = self.region.frequency < _SELDOM and head not in cutter.in_loops and goal is Goal.SPEED
        return _COLD_LIMITS if is_rare or cutter.is_aside(head) else _LIMITS


def convert_branches(functions: Sequence[Function], searcher: Searcher) -> list[list[Change]]:
    target = searcher.target
    tries = [x for at, function in enumerate(functions) for x in _tries(at, function, target.goal)]
    found = zip(tries, searcher.search_each([(x.region, x.limits(target.goal)) for x in tries]), strict=True)
    hopeful = [(x, new) for x, new in found if new is not None and _gain(x, x.region.insns, new, target) > 0]
    # What the head would gain by itself is no reason.
    heads = [(_head(x), x.limits(target.goal)) for x, _ in hopeful]
    offers = [
        (min(_gain(x, old, new, target) for old in (x.region.insns, head or x.region.insns)), x, new)
        for (x, new), head in zip(hopeful, searcher.search_each(heads), strict=True)
    ]
    best: list[list[tuple[_Try, Sequence[Insn]]]] = [[] for _ in functions]
    for gain, x, new in sorted(offers, key=lambda offer: -offer[0]):
        best[x.index_of_function] += [(x, new)] * (gain > 0)
    graphs = (GraphEditor(function) if own else None for function, own in zip(functions, best, strict=True))
    return [x.changes(_steps(x, own)) if x else [] for x, own in zip(graphs, best, strict=True)]


def _head(each: _Try) -> PlacedRegion:
    return with_saved_only(each.cutter.region(each.hammock.head, each.region.start, each.region.stop))


def _steps(graph: GraphEditor, offers: Sequence[tuple[_Try, Sequence[Insn]]]) -> Iterator[str]:
    """Takes them in turn. None may edit a block whose code or facts another counts on."""
    function, edited, relied = graph.function, set[int](), set[int]()
    for (_, _, hammock, region), new in offers:
        number, at = hammock.join
        edits = {hammock.head, number} if at else {hammock.head}
        passed = hammock.arms | hammock.copies
        if not (edits.isdisjoint(relied) and edited.isdisjoint(edits | passed)):
            continue
        edited, relied = edited | edits, relied | edits | passed
        head, join = graph.blocks[hammock.head], graph.blocks[number]
        join = graph.split(join, at) if at else join
        for path in hammock.paths:
            runs = head.frequency * prod(_shares(function, path))
            for block in (graph.blocks[n] for n in path.blocks - {hammock.head} | {path.end.block}):
                block.frequency = max(block.frequency - runs, 0)
            join.frequency += runs * (not at or path.end.block != number)
        for n in passed - {hammock.head}:
            graph.unpair(graph.blocks[n])
        if at and number in hammock.copies:  # The split has given it the block's branch.
            graph.unpair(join)
        head.insns[region.start :] = new
        graph.end(head, None, [join])
        yield "select"


def _shares(function: Function, path: Path) -> list[float]:
    """The odds that each of its branches goes its way."""
    return [1 - function.blocks[n].taken if way else function.blocks[n].taken for n, way in path.ways]


def _tries(index: int, function: Function, goal: Goal) -> Iterator[_Try]:
    if not function.is_flexible:
        return
    cutter, hammocks = Cutter(function), Hammocks(function)
    for number, block in enumerate(function.blocks):
        for sizes in hammocks.at(number) if block.frequency or goal is Goal.SIZE else ():
            regions = {x.join: _region(cutter, x) for x in sizes[:1]}
            for x in sizes[1:3]:
                if _ends_related(cutter, x) or not any(regions.values()):
                    regions[x.join] = _region(cutter, x)
            yield from (_Try(index, cutter, x, region) for x in sizes if (region := regions.get(x.join)))


def _ends_related(cutter: Cutter, hammock: Hammock) -> bool:
    """Whether the last insn, which all paths have, may gain with the select.

    It may shift the bit out that was tested. Or it takes a result from an address register, where that is
    always a long, and needs less.
    """
    path, (block, at) = hammock.paths[0], hammock.join
    last = next(x for x in reversed(path.insns) if x.pattern)
    results = lanes(
        *(n for each in hammock.paths for x in each.insns for n in registers_in(x.writes & _ADDRESS))
    )
    if results & last.reads & ~cutter.live[block][at]:
        return True
    return not last.is_branch and bool(last.writes & last.reads & path.insns[0].reads & ~_ADDRESS)


def _region(cutter: Cutter, hammock: Hammock) -> PlacedRegion | None:
    function, (block, at) = cutter.function, hammock.join
    insns, inside = function.blocks[hammock.head].insns, [x for path in hammock.paths for x in path.insns]
    if not cutter.may_search(insns[-1]) or any(x.call_site != insns[-1].call_site for x in inside):
        return None
    if hammock.copies and not ControlFlow(function).loops.keys().isdisjoint(hammock.copies - {hammock.head}):
        return None  # A proof needs the head of each loop to run as often as it did.
    start = stop = len(insns) - 1
    needed = lanes(*(n for x in inside for n in registers_in(x.reads)))
    for n in reversed(range(max(stop - _MOST_FEEDERS, 0), stop)):
        x = insns[n]
        is_plain = x.pattern and is_understood(x.pattern) and not x.stores
        if not (is_plain and cutter.may_search(x) and x.call_site == insns[-1].call_site):
            break
        if x.writes & needed:
            start, needed = n, needed | lanes(*registers_in(x.reads))
    if not as_selects(function, hammock, cutter.live[block][at], {}):
        return None
    known = cutter.premises(hammock.head, stop, stop)[0]
    steady = untouched(known, insns[-1:])  # The test may step a pointer.
    constants = {n: x for n, x in known.items() if x.facts.constant is not None and n in steady}
    if (
        start == stop
        and _only_copies(hammock)
        and not any((x.reads | x.writes) & lanes(*constants) for x in inside)
    ):
        return None
    feeders = [x.pattern for x in insns[start:stop] if x.pattern]
    selects = as_selects(function, hammock, cutter.live[block][at], constants) or []
    region = cutter.region(hammock.head, start, stop + 1, [*feeders, *selects])
    after = cutter.region(block, at, at, []).piece
    named = {n for x in (*feeders, *selects) for n in register_numbers(x)}
    live = after.live_out - _idle_constants(cutter, hammock, constants.keys() - named)
    piece = replace(region.piece, live_out=live, demanded=after.demanded)
    return with_saved_only(replace(region, piece=piece)) if selects else None


def _only_copies(hammock: Hammock) -> bool:
    """Whether all that it does is to skip one copy. Unless a value is known, a branch does that best."""
    sets = [x.single_set for path in hammock.paths for x in path.insns[1:] if x.single_set]
    return len(sets) == 1 and sets[0][0].code == "reg" and sets[0][1].code in ("reg", "mem")


def _idle_constants(cutter: Cutter, hammock: Hammock, constants: Iterable[int]) -> set[int]:
    """Those of these registers that nothing reads once the hammock has gone."""
    function, own = cutter.function, _own_insns(cutter.function, hammock)

    def is_read(register: Lanes) -> bool:
        work = [hammock.join]
        for number, at in work:
            block = function.blocks[number]
            for n, insn in enumerate(block.insns[at:], at):
                if not cutter.live[number][n] & register:
                    break
                if insn not in own and (insn.reads & register or insn.opaque):
                    return True
            else:
                if block.needed & register:
                    return True
                work += [Point(n, 0) for n in block.successors if (n, 0) not in work]
        return False

    return {n for n in constants if function.owns(n) and not is_read(lanes(n))}


def _private(function: Function, hammock: Hammock) -> set[int]:
    """The head, and the arms that no other way leads to."""
    earlier, found = function.predecessors(), {hammock.head}
    arms = hammock.arms.difference(function.entries)
    while more := {n for n in arms - found if found.issuperset(earlier[n])}:
        found |= more
    return found


def _own_insns(function: Function, hammock: Hammock) -> set[Insn]:
    """Those that go with it: its branch, and those of its private arms."""
    private = {x for n in _private(function, hammock) for x in function.blocks[n].insns}
    return private.intersection(x for path in hammock.paths for x in path.insns)


def _gain(each: _Try, head: Sequence[Insn], new: Sequence[Insn], target: Target) -> float:
    """By the goal's own measure alone, for one call. `head` stands for the region's insns."""
    hammock, function = each.hammock, each.cutter.function
    before = function.blocks[hammock.head].insns[: each.region.start][-1:]
    head, new = [*before, *head], without_tests([*before, *new], target)
    private, between = _private(function, hammock), range(hammock.head + 1, hammock.join.block)
    jumps = hammock.join.block <= hammock.head or not (private | hammock.copies).issuperset(between)
    own = _own_insns(function, hammock)
    arms = ([x for x in function.blocks[n].insns if x in own] for n in private - {hammock.head})
    old = [x for row in (head, *arms) for x in without_tests(row, target)]
    branches = sum(bool(outward(x)) for x in old)  # Each is priced as a word too long.
    size = price_insns(old, target).bytes - price_insns(new, target).bytes - 2 * (branches + jumps)
    if target.goal is Goal.SIZE:
        return size
    cycles = _cycles_saved(each, head, new, target) - jumps * branch_cycles(target).jump
    return cycles * each.region.frequency * pays_for_bytes(Cost(int(cycles), size), target)


def _cycles_saved(each: _Try, head: Sequence[Insn], new: Sequence[Insn], target: Target) -> float:
    branch, paths = branch_cycles(target), each.hammock.paths
    shares = [_shares(each.cutter.function, path) for path in paths]
    olds = [
        price_insns(without_tests([*head, *path.insns[1:]], target), target).cycles
        - sum(way for _, way in path.ways) * (branch.taken - branch.short_not_taken)
        for path in paths
    ]
    expected = sum(prod(odds) * cycles for odds, cycles in zip(shares, olds, strict=True))
    # Which of the old branches a new one stands for is not known, so it gets the worst odds of them.
    least, whole = min(map(min, shares)), price_insns(new, target).cycles
    news = [whole - sum(skipped_cycles(x, odds, target) for x in new) for odds in (least, 1 - least)]
    join = each.cutter.function.blocks[each.hammock.join.block]
    if each.hammock.head in join.successors and condition_of(join):
        # The loop becomes one block, which may get a `dbra`. That is worth a branch the other way round.
        return expected - fsum(news) / len(news) + branch.taken - branch.short_not_taken
    # The odds are guesses, and the quickest way may be the usual one.
    return (expected + min(olds)) / 2 - max(news)
