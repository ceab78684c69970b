"""A second look at single insns, which drops an extension that only other blocks or regions seemed to need.

    ext.l d2 ; … ; tst.l d2 ; bmi         `narrow_uses` makes that `tst.w`, which gains nothing by itself.
                                          Then `narrow_results` finds that nothing demands the high word.

Each insn is searched as a region by itself. Few have a shape that is new, so this costs little.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from egraph.passes.offers import offer
from egraph.saturation.engine import Limits
from egraph.search.regions import Searcher
from extract.target.cost import Goal
from rtl import registers
from rtl.expr import Rtx, const_int, place_of, reg
from rtl.flow.change import Change
from rtl.flow.facts import FactsByRegister, facts_of
from rtl.flow.function import Function
from rtl.flow.insn import Insn, insn_for
from rtl.flow.lanes import Lanes, lanes, lanes_of, widest
from rtl.flow.liveness import carried
from rtl.flow.patterns import in_sources, substituted
from rtl.modes import INT_BITS, mask
from rtl.operators import COMPARISONS, SHIFTS
from rtl.region.cut import Cutter, PlacedRegion

_LIMITS = Limits(nodes=400, iterations=6, head_start=2)
_DATA = lanes(*registers.DATA)
_EXTENSIONS = ("zero_extend", "sign_extend", "and", "const_int")
_TIE = 1e-6
"""What a narrower use is taken to gain, so that it wins a tie."""


def narrow_uses(functions: Sequence[Function], searcher: Searcher) -> list[list[Change]]:
    return _searched(functions, _wide_uses, searcher, _TIE)


def narrow_results(functions: Sequence[Function], searcher: Searcher) -> list[list[Change]]:
    return _searched(functions, _wide_results, searcher, 0)


def _searched(
    functions: Sequence[Function],
    regions: Callable[[Cutter], Iterator[PlacedRegion]],
    searcher: Searcher,
    bonus: float,
) -> list[list[Change]]:
    is_for_size, found = searcher.target.goal is Goal.SIZE, [list[Change]() for _ in functions]
    work = [
        (at, x)
        for at, each in enumerate(functions)
        for x in regions(Cutter(each))
        if x.frequency or is_for_size
    ]
    for (at, region), new in zip(work, searcher.within(_LIMITS).search([x for _, x in work]), strict=True):
        better = offer(functions[at], region, new, searcher.target, bonus)
        if better and better.edit.stop > better.edit.start:
            found[at].append(better.change)
    return found


def _alone(cutter: Cutter, block: int, at: int, pattern: Rtx) -> PlacedRegion:
    """It gets no facts and no free register, so that there are few shapes."""
    region = cutter.region(block, at, at + 1, [pattern])
    others = {n for n in registers.GENERAL if not region.insns[0].writes & lanes(n)}
    return replace(region, piece=replace(region.piece, known={}, live_out=region.piece.live_out | others))


def _wide_results(cutter: Cutter) -> Iterator[PlacedRegion]:
    for number, block in enumerate(cutter.function.blocks):
        for at, (insn, after) in enumerate(zip(block.insns, cutter.live[number][1:], strict=True)):
            if cutter.may_search(insn) and _gives_too_much(insn, after, cutter.function):
                yield _by_constant(cutter, number, at) or _alone(cutter, number, at, insn.patterns[0])


def _by_constant(cutter: Cutter, block: int, at: int) -> PlacedRegion | None:
    """For a shift by a register that holds a constant. A long region may outgrow its e-graph before that."""
    x = cutter.function.blocks[block].insns[at].patterns[0]
    if x[1].code not in SHIFTS or (by := x[1][1]).code != "reg":
        return None
    known = cutter.premises(block, at, at)[0]
    count = facts_of(reg("QI", by.number), "QI", known).constant
    if count is None or not 0 <= count < INT_BITS.get(x[1].mode, 0):
        return None
    region = _alone(cutter, block, at, x.with_ops(x[0], x[1].with_ops(x[1][0], const_int(count))))
    return replace(region, piece=replace(region.piece, known={by.number: known[by.number]}))


def _gives_too_much(insn: Insn, after: Lanes, function: Function) -> bool:
    x = insn.single_set
    if not x or insn.stores or (place := place_of(x)).code != "reg" or not function.owns(place.number):
        return False
    if not after & lanes_of(place):
        return True
    is_quick = x[1].code == "reg" or (x[1].code == "const_int" and -128 <= x[1].number < 128)
    is_wide = INT_BITS[widest(after, place.number)] < INT_BITS.get(place.mode, 0)
    return is_wide and not is_quick and place.number in registers.DATA


def _wide_uses(cutter: Cutter) -> Iterator[PlacedRegion]:
    """The insns that could read less, if that would leave an extension of the register without a use."""
    function, patterns = cutter.function, dict[Insn, tuple[int, int, Rtx]]()
    extending = [x for x in function.insns() if x.single_set and x.single_set[1].code in _EXTENSIONS]
    extended = lanes(*(n for n in registers.DATA if any(x.writes & lanes(n) for x in extending)))
    for number, block in enumerate(function.blocks):
        for at, insn in enumerate(block.insns):
            x = insn.single_set
            if x and insn.reads & extended and cutter.may_search(insn) and _may_read_less(x):
                narrow = _with_extensions(x, cutter.premises(number, at, at)[0])
                patterns |= {insn: (number, at, narrow)} if narrow != x else {}
    if not patterns:
        return
    rows = ([insn_for(patterns[x][2], x) if x in patterns else x for x in y.insns] for y in function.blocks)
    idle, watched = 0, set(extending)
    for block, olds, news in zip(
        function.blocks, carried(function), carried(function.with_insns(rows)), strict=True
    ):
        for insn, old, new in zip(block.insns, olds[1:], news[1:], strict=True):
            if insn in watched and old != new and _gives_too_much(insn, new, function):
                idle |= insn.writes & _DATA
    yield from (_alone(cutter, *each) for insn, each in patterns.items() if insn.reads & idle)


def _may_read_less(pattern: Rtx) -> bool:
    """Whether it compares, indexes, or adds to an address register, all of which take words."""
    is_pointer = pattern[0].code == "reg" and pattern[0].number in registers.ADDRESS
    return is_pointer or any(
        x.code in COMPARISONS or (x.code == "mem" and x[0].code == "plus") for x in pattern.walk()
    )


def _with_extensions(pattern: Rtx, known: FactsByRegister) -> Rtx:
    """With the extension of its low part for each data register of which that is known to be all."""

    def extended(x: Rtx, parts: Sequence[tuple[str, str]], others: Sequence[Rtx] = ()) -> Rtx | None:
        if x.code != "reg" or x.number not in registers.DATA:
            return None
        operands = [facts_of(y, x.mode, known) for y in (x, *others)]
        for code, mode in (each for each in parts if INT_BITS[each[1]] < INT_BITS.get(x.mode, 0)):
            top = mask(mode) >> (code == "sign_extend")
            if all(top - mask(mode) <= y.smin and y.smax <= top for y in operands):
                return Rtx(code, x.mode, (reg(mode, x.number),))
        return None

    def changed(x: Rtx) -> Rtx | None:
        if x.code not in COMPARISONS:
            return extended(x, [("sign_extend", "HI")])
        parts = [(code, mode) for mode in ("QI", "HI") for code in ("sign_extend", "zero_extend")]
        return x.map(lambda y: extended(y, parts, [*x.children()]) or substituted(y, changed))

    return in_sources(pattern, lambda x: substituted(x, changed))
