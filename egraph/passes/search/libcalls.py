"""The pass that replaces calls of libgcc's multiply and divide helpers, where the e-graph has cheaper code.

Each call is searched in a narrow region, from its pushes to its pop, and in a wide one, with what feeds it,
what uses it and the calls nearby. The regions that gain most together are taken.

Narrow regions are mostly alike and share their searches, while each wide one is dear. So where a function has
loops and many calls, one outside the loops that has gained in its narrow region gets no wide one. At the
fast effort, that holds for every call.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from math import inf
from typing import NamedTuple

from egraph.passes.offers import Offer, affordable, offer, with_saved_only
from egraph.passes.search.borrowing import search_borrowing
from egraph.search.effort import Effort
from egraph.search.options import Options
from egraph.search.regions import Searcher
from extract.emit.machine import statements, tiled
from extract.target.cost import Goal
from extract.target.function_price import price_function
from extract.target.price import price_insns
from extract.target.target import Target
from rtl import registers
from rtl.expr import Rtx, assignment
from rtl.flow.callees import results_of
from rtl.flow.change import Change
from rtl.flow.function import Function
from rtl.flow.insn import Insn
from rtl.flow.lanes import lanes
from rtl.flow.patterns import plus
from rtl.flow.stack import follow_stack
from rtl.region.calls import SP, Calls, InlinedCalls, is_tail_call
from rtl.region.cut import Cutter, untouched

_FEW_CALLS = {Effort.FAST: 0, Effort.NORMAL: 8, Effort.MAX: inf}
"""In a function with no more, each call gets its wide region."""


class _Try(NamedTuple):
    """One way to cut a region round some calls: the positions of its insns, and of those calls."""

    span: range
    calls: tuple[int, ...]
    in_parts: bool = False


class _Caller(NamedTuple):
    """A block that calls helpers."""

    index_of_function: int
    function: Function
    calls: Calls
    offers: dict[_Try, Offer | None]
    is_thorough: bool
    """All its wide regions are worth a search."""


def lift_helpers(functions: Sequence[Function], searcher: Searcher) -> list[list[Change]]:
    callers = [x for at, function in enumerate(functions) for x in _callers(at, function, searcher.options)]
    for tries in (_together, _widened, _each_alone, _in_parts):
        work = [(caller, key, shown) for caller in callers for key, shown in _fresh(caller, tries(caller))]
        regions = [(caller.function, with_saved_only(x)) for caller, _, shown in work for x in shown.parts]
        found = iter(search_borrowing(regions, searcher))
        for caller, key, shown in work:
            caller.offers[key] = _offer(
                caller.function, shown, [next(found) for _ in shown.parts], searcher.target
            )
    offers: list[list[Offer]] = [[] for _ in functions]
    for caller in callers:
        offers[caller.index_of_function] += _best(caller)
    taken = (affordable(*pair, searcher.target)[0] for pair in zip(functions, offers, strict=True))
    return [[each.change for each in row] for row in taken]


def _callers(index: int, function: Function, options: Options) -> Iterator[_Caller]:
    if numbers := [n for n, block in enumerate(function.blocks) if any(x.callee for x in block.insns)]:
        cutter, steps = Cutter(function), follow_stack(function)
        has_few = sum(bool(x.callee) for x in function.insns()) <= _FEW_CALLS[options.effort]
        for n in numbers:
            is_hot = options.effort > Effort.FAST and not cutter.is_aside(n)
            is_thorough = has_few or is_hot or options.goal is Goal.SIZE
            yield _Caller(index, function, Calls(cutter, n, steps[n]), {}, is_thorough)


def _together(caller: _Caller) -> Iterator[_Try]:
    calls = caller.calls.positions
    narrow, wide = caller.calls.spans(calls)
    return (
        _Try(span, tuple(at for at in calls if at in span)) for span in narrow + wide * caller.is_thorough
    )


def _widened(caller: _Caller) -> Iterator[_Try]:
    """The wide regions that were put off, if they have a call that has not gained yet, or is on 64 bits."""
    calls = caller.calls.positions
    wanted = {*_remaining(caller), *(at for at in calls if caller.calls.helper(at).mode != "SI")}
    for span in () if caller.is_thorough else caller.calls.spans(calls)[1]:
        if not wanted.isdisjoint(span):
            yield _Try(span, tuple(at for at in calls if at in span))


def _each_alone(caller: _Caller) -> Iterator[_Try]:
    """A region for each call, so that one which is better left as it is does not hold back the others."""
    return (_Try(span, (at,)) for at in _remaining(caller) for span in chain(*caller.calls.spans([at])))


def _in_parts(caller: _Caller) -> Iterator[_Try]:
    """Each call cut into several regions, which needs the fewest registers."""
    if caller.function.is_allocated and not caller.function.is_rtl:
        longs = (at for at in _remaining(caller) if caller.calls.helper(at).mode == "SI")
        yield from (_Try(span, (at,), True) for at in longs for span in caller.calls.spans([at])[0])


def _remaining(caller: _Caller) -> list[int]:
    """The calls that none of the best offers so far replaces."""
    taken = [range(x.region.start, x.region.stop) for x in _best(caller)]
    return [at for at in caller.calls.positions if not any(at in span for span in taken)]


def _fresh(caller: _Caller, tries: Iterator[_Try]) -> Iterator[tuple[_Try, InlinedCalls]]:
    for each in tries:
        if each not in caller.offers and (shown := caller.calls.shown(*each)):
            caller.offers[each] = None
            yield each, shown


def _offer(
    function: Function, shown: InlinedCalls, parts: Sequence[Sequence[Insn] | None], target: Target
) -> Offer | None:
    last = shown.region.insns[-1]
    pop = tiled(assignment(SP, plus(SP, shown.pop)), last, target) if shown.pop else ()
    if None in parts or pop is None:
        return None
    new = [*chain(*filter(None, parts)), *pop, *[_return(last)] * is_tail_call(last)]
    if not (found := offer(function, shown.region, new, target)):
        return None
    unsaved = untouched(function.unsaved, function.insns())
    if not function.is_rtl:
        saved = price_insns(shown.region.insns, target).minus(price_insns(new, target))
        density = price_function(function, target).density
        if saved.bytes < 0 and target.goal.weight(saved, shown.region.frequency, density) <= 0:
            return None
    return found._replace(unsaved=unsaved - untouched(unsaved, new)) if found.gain > 0 else None


def _return(jump: Insn) -> Insn:
    """The `rts` for a tail call. It reads the result, since its edge has only what the helper needed."""
    reads = results_of(jump) | lanes(registers.STACK_POINTER)
    return replace(
        jump, patterns=(Rtx("return"),), reads=reads, code=statements("rts"), is_new=True, callee=""
    )


def _best(caller: _Caller) -> list[Offer]:
    """Of the offers, those that gain most and do not overlap."""
    ends: dict[int, tuple[float, list[Offer]]] = {0: (0, [])}
    for each in sorted(filter(None, caller.offers.values()), key=lambda x: (x.region.stop, -x.region.start)):
        gain, taken = ends[max(stop for stop in ends if stop <= each.region.start)]
        if gain + each.gain > ends[max(ends)][0]:
            ends[each.region.stop] = gain + each.gain, [*taken, each]
    return ends[max(ends)][1]
