"""The pass that replaces calls of libgcc's multiply and divide helpers, where the e-graph has cheaper code.

Each call is searched in a narrow region, from its pushes to its pop, and in a wide one, with what feeds it,
what uses it and the calls nearby. The regions that gain most together are taken.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

from egraph.passes.borrowing import search_with_room
from egraph.passes.regions import Offer, affordable, offer, with_saved_only
from egraph.search.regions import Searcher
from extract.emit.machine import statements, tiled
from extract.target.target import Target
from rtl import registers
from rtl.expr import Rtx, assignment
from rtl.flow.change import Change
from rtl.flow.function import Function, Insn, lanes
from rtl.flow.patterns import plus
from rtl.flow.stack import follow_stack
from rtl.region.calls import SP, Calls, InlinedCalls, is_tail_call
from rtl.region.cut import Cutter, untouched


class _Try(NamedTuple):
    span: range
    calls: tuple[int, ...]
    in_parts: bool = False


class _Site(NamedTuple):
    """A block that calls helpers."""

    index_of_function: int
    function: Function
    calls: Calls
    offers: dict[_Try, Offer | None]


def lift_helpers(functions: Sequence[Function], searcher: Searcher) -> list[list[Change]]:
    sites = [site for at, function in enumerate(functions) for site in _sites(at, function)]
    for tries in (_together, _each_alone, _in_parts):
        work = [(site, key, shown) for site in sites for key, shown in _fresh(site, tries(site))]
        regions = [(site.function, with_saved_only(x)) for site, _, shown in work for x in shown.parts]
        found = iter(search_with_room(regions, searcher))
        for site, key, shown in work:
            site.offers[key] = _offer(
                site.function, shown, [next(found) for _ in shown.parts], searcher.target
            )
    offers: list[list[Offer]] = [[] for _ in functions]
    for site in sites:
        offers[site.index_of_function] += _best(site)
    taken = (affordable(*pair, searcher.target)[0] for pair in zip(functions, offers, strict=True))
    return [[Change((each.edit,)) for each in row] for row in taken]


def _sites(index: int, function: Function) -> Iterator[_Site]:
    if numbers := [n for n, block in enumerate(function.blocks) if any(x.callee for x in block.insns)]:
        cutter, steps = Cutter(function), follow_stack(function)
        yield from (_Site(index, function, Calls(cutter, n, steps[n]), {}) for n in numbers)


def _together(site: _Site) -> Iterator[_Try]:
    calls = site.calls.positions
    for span in chain(*site.calls.spans(calls)):
        yield _Try(span, tuple(at for at in calls if at in span))


def _each_alone(site: _Site) -> Iterator[_Try]:
    """One call that is better left as it is must not keep the others."""
    return (_Try(span, (at,)) for at in _left(site) for span in chain(*site.calls.spans([at])))


def _in_parts(site: _Site) -> Iterator[_Try]:
    """That needs the fewest registers."""
    if site.function.is_allocated and not site.function.is_rtl:
        yield from (_Try(span, (at,), True) for at in _left(site) for span in site.calls.spans([at])[0])


def _left(site: _Site) -> list[int]:
    taken = [range(x.region.start, x.region.stop) for x in _best(site)]
    return [at for at in site.calls.positions if not any(at in span for span in taken)]


def _fresh(site: _Site, tries: Iterator[_Try]) -> Iterator[tuple[_Try, InlinedCalls]]:
    for each in tries:
        if each not in site.offers and (shown := site.calls.shown(*each)):
            site.offers[each] = None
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
    return found._replace(unsaved=unsaved - untouched(unsaved, new)) if found.gain > 0 else None


def _return(jump: Insn) -> Insn:
    """Its block's edge still has what the helper needed, so this says that d0 is."""
    reads = lanes(0, registers.STACK_POINTER)
    return replace(
        jump, patterns=(Rtx("return"),), reads=reads, code=statements("rts"), is_new=True, callee=""
    )


def _best(site: _Site) -> list[Offer]:
    """Of the offers, those that gain most and do not overlap."""
    ends: dict[int, tuple[float, list[Offer]]] = {0: (0, [])}
    for each in sorted(filter(None, site.offers.values()), key=lambda x: (x.region.stop, -x.region.start)):
        gain, taken = ends[max(stop for stop in ends if stop <= each.region.start)]
        if gain + each.gain > ends[max(ends)][0]:
            ends[each.region.stop] = gain + each.gain, [*taken, each]
    return ends[max(ends)][1]
