"""Finds the conditions under which a miss is a right peephole, and proves it under them.

The proof takes each register for another one, and each variable for any value that keeps all constants in
their ranges. A peephole must therefore keep apart any two registers of which one is written. Two that are
only read may be the same, since the proof covers equal values.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from egraph.missed.cutting import LONGEST
from egraph.missed.gains import measure, patterns_of
from egraph.missed.ranking import Miss, UnfitError
from egraph.missed.template import LOW_MASK, Hole, Template, Values, class_of
from egraph.search.context import SearchContext
from extract.recog.reading import cursors_of
from extract.recog.recognizer import Recognizer
from extract.target.cost import Cost
from rewrites.proof.code.blocks import verify
from rewrites.proof.verdict import Verdict
from rtl import modes, registers
from rtl.expr import Rtx, const_int, reg
from rtl.flow.patterns import substituted
from rtl.modes import VOID
from rtl.program import Region, parts

Ranges = tuple[tuple[range, ...], ...]
"""For each hole, the values that it may have."""

_MOVEQ = range(-128, 128)


@dataclass(frozen=True)
class Peephole:
    """A template, and what it was proved under."""

    template: Template
    ranges: Ranges
    may_trap: bool
    """It may put a word at an odd address."""
    least: Cost
    """The fewest cycles, and the fewest bytes, that it saves."""


def peephole_for(miss: Miss, context: SearchContext, gcc: Recognizer | None) -> Peephole:
    """With the widest ranges that hold: those of all its sites, those of the best, or just its constants."""
    template = _fit(miss)
    sites = [*dict.fromkeys(site.values for site in miss.sites if site.is_adjacent)]
    exact = tuple((range(x.value(sites[0]), x.value(sites[0]) + 1),) for x in template.holes)
    wider = [x for x in dict.fromkeys(_classes(template, each) for each in (sites, sites[:1])) if x != exact]
    for ranges in wider:
        try:
            return _checked(template, ranges, sites[0], context, gcc)
        except UnfitError:
            continue
    return _checked(template, exact, sites[0], context, gcc)


def _fit(miss: Miss) -> Template:
    """The miss's template, if it is of a kind that a peephole can have."""
    if not (template := miss.template):
        raise UnfitError("it replaces the call of a helper, which is work for an expander")
    if not template.hard:
        raise UnfitError("a peephole runs after reload, and this has pseudos: take the pass peephole2")
    if not any(site.is_adjacent for site in miss.sites):
        raise UnfitError("other insns stand among its own, and a peephole sees only neighbours")
    if len(template.before) > LONGEST:
        raise UnfitError(f"it takes {len(template.before)} insns, and would match little else")
    for x in template.parts():
        if x.code == "mem" and "v" in x.flags:
            raise UnfitError("it has a volatile access")
        if x.mode not in ("QI", "HI", "SI", VOID) or (x.code == "reg" and x.number not in registers.GENERAL):
            raise UnfitError("it has operands that are not integers of one register")
    return template


def _classes(template: Template, sites: Sequence[Values]) -> Ranges:
    def merged(hole: Hole) -> Iterator[range]:
        own = sorted({class_of(hole.role, hole.value(x)) for x in sites}, key=lambda x: x.start)
        starts, stops = {x.start for x in own}, {x.stop for x in own}
        return map(range, sorted(starts - stops), sorted(stops - starts))

    return tuple(tuple(merged(hole)) for hole in template.holes)


def _checked(
    template: Template, ranges: Ranges, example: Values, context: SearchContext, gcc: Recognizer | None
) -> Peephole:
    savings = []
    for values in _corners(template, ranges, example):
        before, after = template.instance(values)
        old, new = (context.price(x).cost for x in (before, after))
        savings.append(saved := old.minus(new))
        if measure(saved, context.target.goal) <= 0:
            raise UnfitError("it gains only by what is known around it")
        if _undoes_gccs_own(before, after):
            raise UnfitError("it undoes a peephole of GCC's, and the two would take turns for ever")
        if gcc:
            _recognize(after, gcc)
    verdict = _proved(template, ranges, example, odd_traps=True)
    may_trap = verdict.verdict != "proved" and not context.target.has("TARGET_STRICT_ALIGNMENT")
    verdict = _proved(template, ranges, example, odd_traps=False) if may_trap else verdict
    if verdict.verdict != "proved":
        raise UnfitError(f"it is not proved for all operands that would match: {verdict.reason}")
    return Peephole(template, ranges, may_trap, Cost(*map(min, zip(*savings, strict=True))))


def _corners(template: Template, ranges: Ranges, example: Values) -> list[Values]:
    """The example, and each variable at every end of a range, where instructions and their costs change."""
    found = [example]
    for hole, own in zip(template.holes, ranges, strict=True):
        inner = (class_of(hole.role, end) for each in own for end in (each[0], each[-1]))
        for end in sorted({x for each in (*own, *inner) for x in (each[0], each[-1])}):
            for n, slope in hole.slopes:
                step = int((end - hole.value(example)) / slope)
                found.append((*example[:n], example[n] + step, *example[n + 1 :]))
    pairs = [*zip(template.holes, ranges, strict=True)]
    return [x for x in dict.fromkeys(found) if all(any(h.value(x) in r for r in own) for h, own in pairs)]


def _undoes_gccs_own(before: Region, after: Region) -> bool:
    """GCC stores a small constant through a register, and tests against 2**n - 1 by a shift or a swap."""
    new = [x for x in patterns_of(after) if x not in patterns_of(before)]
    stored = (x[1] for x in new if (x[0].code, x[0].mode, x[1].code) == ("mem", "SI", "const_int"))
    if any(x.number and x.number in _MOVEQ for x in stored):
        return True
    tests = (x[1][0] for x in new if x[0].code == "pc" and x[1][0].code in ("gtu", "leu", "gt", "le"))
    shifts = any(x.code in ("lshiftrt", "rotate") for x in parts(before))
    return shifts and any(x[1].code == "const_int" and (x[1].number + 1).bit_count() == 1 for x in tests)


def _recognize(code: Region, gcc: Recognizer) -> None:
    for found in (gcc.recognize(*each) for each in cursors_of(code)):
        if not found.pattern or found.reloads or any("clobbers" in x or "no alt" in x for x in found.notes):
            raise UnfitError(f"after reload, the machine description has no insn for {found.input}")
        if again := next((x for x in found.replacements if x.kind == "peephole2" and not x.note), None):
            raise UnfitError(f"the peephole at {again.source} rewrites its result")


def _proved(template: Template, ranges: Ranges, example: Values, odd_traps: bool) -> Verdict:
    """Each variable is a pseudo. Where the ranges do not hold, it has the value of the example."""
    pseudos = [reg("SI", registers.FIRST_NEW_PSEUDO + n) for n in range(len(example))]

    def proof(variables: Sequence[Rtx]) -> Verdict:
        holes = [_low_part(_constant(hole, variables), hole.mode) for hole in template.holes]
        before, after = map(_without_consts, template.filled(holes))
        return verify(before, after, odd_traps=odd_traps)

    if all(len(own) == len(own[0]) == 1 for own in ranges):
        return verify(*template.instance(example), odd_traps=odd_traps)
    if (unguarded := proof(pseudos)).verdict == "proved":
        return unguarded
    tests = (
        _joined("ior", "QI", [_within(_formula(hole, pseudos), each) for each in own])
        for hole, own in zip(template.holes, ranges, strict=True)
    )
    guard = Rtx("ne", VOID, (_joined("and", "QI", [*tests]), const_int(0)))
    pairs = zip(pseudos, example, strict=True)
    return proof([Rtx("if_then_else", "SI", (guard, x, const_int(value))) for x, value in pairs])


def _joined(code: str, mode: str, operands: Sequence[Rtx]) -> Rtx:
    return reduce(lambda a, b: Rtx(code, mode, (a, b)), operands)


def _formula(hole: Hole, variables: Sequence[Rtx]) -> Rtx:
    terms = [
        variables[n] if k == 1 else Rtx("mult", "SI", (variables[n], const_int(k))) for n, k in hole.slopes
    ]
    return _joined("plus", "SI", [*terms, const_int(modes.signed(hole.base, "SI"))])


def _constant(hole: Hole, variables: Sequence[Rtx]) -> Rtx:
    if not hole.is_mask:
        return _formula(hole, variables)
    high = Rtx("ashift", "SI", (const_int(-1), _formula(hole, variables)))
    return Rtx("not", "SI", (high,)) if hole.role == LOW_MASK else high


def _within(x: Rtx, values: range) -> Rtx:
    low, span = (const_int(modes.signed(n, "SI")) for n in (values.start, len(values) - 1))
    return Rtx("leu", "QI", (Rtx("minus", "SI", (x, low)), span))


def _low_part(x: Rtx, mode: str) -> Rtx:
    return x if mode == "SI" else Rtx("truncate", mode, (x,))


def _without_consts(code: Region) -> Region:
    """A `const` may hold no register."""

    def opened(x: Rtx) -> Rtx:
        return substituted(x, lambda y: y[0] if y.code == "const" else None)

    return replace(code, insns=tuple(replace(x, pattern=x.pattern and opened(x.pattern)) for x in code.insns))
