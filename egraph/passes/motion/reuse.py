"""Uses a value that some location already holds, and drops a definition whose uses can do without it."""

from collections.abc import Iterator
from itertools import islice

from egraph.passes.motion.analysis import Analysis, InsnSite
from egraph.passes.motion.proposal import Proposal
from rtl.expr import Rtx, assignment, place_of
from rtl.flow.function import Insn, lanes
from rtl.flow.patterns import in_sources, is_idle, substituted
from rtl.flow.values import Point
from rtl.modes import INT_BITS
from rtl.operators import AUTO_INCREMENTS, COMPARISONS, EXTRACTS, SYMBOLIC, operand_modes
from rtl.well_formed import natural_mode

_MOST_USES = 8
_MOST_BLOCKS = 40
_MOST_SPELLINGS = 24


def reuses(analysis: Analysis) -> Iterator[Proposal]:
    for site in analysis.candidates():
        if not (x := site.insn.single_set) or _is_out_of_bounds(analysis, x):
            continue
        point, proposal = analysis.before(site), Proposal(analysis, "reuse")
        value = point.value(x[1], x[0].mode) if site.insn.is_pure else None
        if value and value == point.value(x[0]):
            proposal.replace(site.insn, assignment(x[0], x[0]))
            yield proposal
            continue
        if (worth := analysis.prices.worth(site.insn)) <= analysis.prices.least:
            continue
        best = min(_respelled(point, x), key=analysis.prices.rank, default=None)
        if best and analysis.prices.rank(best) < worth:
            proposal.replace(site.insn, best)
            yield proposal


def _is_out_of_bounds(analysis: Analysis, x: Rtx) -> bool:
    """The set is of a register with a job of its own, such as the stack pointer."""
    return x[0].code == "reg" and analysis.function.is_allocated and not analysis.function.owns(x[0].number)


def _respelled(point: Point, pattern: Rtx, avoided: int | None = None) -> Iterator[Rtx]:
    """The set with one part of it taken from a location. With `avoided`, that is a part which reads it."""
    place = place_of(pattern)
    if place.mode in INT_BITS or place.code == "pc":
        for source in _variants(point, pattern[1], place.mode, True, avoided):
            yield assignment(pattern[0], source)
    if place.code == "mem":
        for address in _variants(point, place[0], "SI", True, avoided):
            yield assignment(place.with_ops(address, *place.ops[1:]), pattern[1])


def _variants(point: Point, x: Rtx, mode: str, is_whole: bool, avoided: int | None) -> Iterator[Rtx]:
    """Only a whole source or address may become a sum."""
    if x.code in AUTO_INCREMENTS or x.code in ("pc", "label_ref", "subreg"):
        return
    if avoided is not None and not _names(x, avoided):
        return
    if x.code == "if_then_else":
        yield from (x.with_ops(y, x[1], x[2]) for y in _variants(point, x[0], "QI", False, avoided))
        return
    if x.code not in COMPARISONS and (value := point.value(x, mode)):
        for y in point.spellings(value):
            if (is_whole or y.code == "reg") and (y.code != x.code or y.ops != x.ops):
                yield y
    if x.code == "mem":
        yield from (x.with_ops(y, *x.ops[1:]) for y in _variants(point, x[0], "SI", True, avoided))
    elif x.code not in ("reg", "const_int", *SYMBOLIC, *EXTRACTS):
        parts = list(x.children())
        own = x.mode if x.mode in INT_BITS else mode
        for at, read_as in enumerate(operand_modes(x.code, own, [natural_mode(y) for y in parts])):
            for y in _variants(point, parts[at], read_as, False, avoided):
                yield x.with_ops(*parts[:at], y, *parts[at + 1 :])


def _is_definition(analysis: Analysis, insn: Insn) -> bool:
    """Whether it does nothing but set a location of ours."""
    return insn.is_pure and analysis.function.owns(insn.patterns[0][0].number)


def _definitions(analysis: Analysis) -> Iterator[tuple[InsnSite, Rtx]]:
    """Each with its set."""
    return ((x, x.insn.patterns[0]) for x in analysis.candidates() if _is_definition(analysis, x.insn))


def dead_values(analysis: Analysis) -> Iterator[Proposal]:
    """In cold blocks too, since one may be all that a register is saved for."""
    for block, at, insn in analysis.sites.values():
        if not insn.writes & analysis.live[block][at + 1] and _is_definition(analysis, insn):
            proposal = Proposal(analysis, "dead value")
            proposal.replace(insn, None)
            yield proposal


def dissolutions(analysis: Analysis) -> Iterator[Proposal]:
    """Each use takes the value from another location, or computes it anew as part of its own insn."""
    for site, x in _definitions(analysis):
        if (uses := uses_of(analysis, site)) is None:
            continue
        proposal = Proposal(analysis, "forward" if uses else "dead value")
        for use in uses:
            if not (pattern := _without(analysis, use, x)):
                break
            proposal.replace(use.insn, pattern)
        else:
            proposal.replace(site.insn, None)
            yield proposal


def uses_of(analysis: Analysis, site: InsnSite) -> list[InsnSite] | None:
    """The other insns that may read what the insn sets. None if they are many, or the caller is one."""
    assert site.insn.pattern
    found: dict[InsnSite, None] = {}
    seen: dict[int, int] = {}
    work = [(site.block, site.at + 1, lanes(site.insn.pattern[0].number))]
    while work:
        number, start, wanted = work.pop()
        block, live = analysis.blocks[number], analysis.live[number]
        for at in range(start, len(block.insns)):
            if not (wanted := wanted & live[at]):
                break
            insn = block.insns[at]
            if insn.reads & wanted and insn is not site.insn:
                found[InsnSite(number, at, insn)] = None
            wanted &= ~insn.kills
        if wanted & block.needed or len(found) > _MOST_USES or len(seen) > _MOST_BLOCKS:
            return None
        for successor in analysis.flow.successors[number]:
            if wanted & analysis.live[successor][0] & ~seen.get(successor, 0):
                seen[successor] = wanted | seen.get(successor, 0)
                work.append((successor, 0, wanted))
    return list(found)


def _without(analysis: Analysis, use: InsnSite, definition: Rtx) -> Rtx | None:
    """The cheapest pattern for the use that does not read the location that the definition sets."""
    x, number = use.insn.single_set, definition[0].number
    if not x or _is_out_of_bounds(analysis, x):
        return None
    if x[0].code not in ("reg", "mem", "pc") and _names(x[0], number):
        return None
    point = analysis.before(use)
    parts = [*x[1].walk(), *(x[0].walk() if x[0].code != "reg" else ())]
    named = [y for y in parts if y.code == "reg" and y.number == number]
    if any(y.code in AUTO_INCREMENTS and y[0].number == number for y in parts):
        return None
    found = (y for y in _respelled(point, x, number) if not _reads(y, number))
    options = [*islice(filter(analysis.prices.is_candidate, found), _MOST_SPELLINGS)]
    if len({y.mode for y in named}) == 1 and (value := point.value(named[0])):
        sources = [y for y in point.spellings(value) if y.code == "reg" or y.code in SYMBOLIC]
        is_whole = named[0].mode == definition[0].mode
        if (
            is_whole
            and _may_move(analysis, definition[1])
            and point.value(definition[1], value.mode) == value
        ):
            sources.append(definition[1])
        options += filter(None, (_with(x, number, y) for y in sources if not _names(y, number)))
    best = min(options, key=analysis.prices.rank, default=None)
    return best if best and (is_idle(best) or analysis.prices.of_candidate(best)) else None


def _may_move(analysis: Analysis, source: Rtx) -> bool:
    """Before allocation, a hard register that lives longer may leave reload without one."""
    function = analysis.function
    return function.is_allocated or all(function.owns(y.number) for y in source.walk() if y.code == "reg")


def _with(pattern: Rtx, number: int, source: Rtx) -> Rtx | None:
    """None where a constant would lose its mode, or a mem would be read as a bit field."""
    for x in pattern.walk():
        is_inside = any(y.code == "reg" and y.number == number for y in x.children())
        if is_inside and source.code != "reg" and x.code in (*EXTRACTS, "subreg"):
            return None
        if is_inside and source.code == "const_int" and x.code != "set":
            is_second = len(x.ops) == 2 and x[0].mode in INT_BITS and not _names(x[0], number)
            if not is_second:
                return None
    return in_sources(
        pattern,
        lambda x: substituted(x, lambda y: source if y.code == "reg" and y.number == number else None),
    )


def _names(x: Rtx, number: int) -> bool:
    if x.code == "reg":
        return x.number == number
    return any(_names(y, number) for y in x.ops if isinstance(y, Rtx))


def _reads(pattern: Rtx, number: int) -> bool:
    return _names(pattern[1], number) or (pattern[0].code != "reg" and _names(pattern[0], number))


def sinkings(analysis: Analysis) -> Iterator[Proposal]:
    """Computes a value only on the ways that need it."""
    for site, x in _definitions(analysis):
        own, block = lanes(x[0].number), analysis.blocks[site.block]
        if any((insn.reads | insn.writes) & own for insn in block.insns[site.at + 1 :]) or block.needed & own:
            continue
        may_sink = analysis.live[site.block][-1] & own and _may_move(analysis, x[1])
        if may_sink and (found := _Sinker(analysis, x, site).below(site.block)):
            proposal = Proposal(analysis, "sink")
            proposal.replace(site.insn, None)
            for number, pattern in found[1].items():
                proposal.prepend(number, pattern, site.insn)
            yield proposal


_Placement = tuple[float, dict[int, Rtx]]


class _Sinker:
    def __init__(self, analysis: Analysis, definition: Rtx, site: InsnSite) -> None:
        self.analysis, self.definition, self.insn = analysis, definition, site.insn
        self.value = analysis.ssa.points[site.block][site.at + 1].value(definition[0])
        self.own = lanes(definition[0].number)
        self.known: dict[int, _Placement | None] = {site.block: None}

    def below(self, block: int) -> _Placement | None:
        """The cheapest blocks to start with the definition, if it is missing at the end of `block`."""
        score, places = 0.0, dict[int, Rtx]()
        for successor in self.analysis.flow.successors[block]:
            if self.analysis.live[successor][0] & self.own:
                if successor not in self.known:
                    self.known[successor] = None
                    self.known[successor] = self._from(successor) if len(self.known) < _MOST_BLOCKS else None
                if not (found := self.known[successor]):
                    return None
                score, places = score + found[0], places | found[1]
        return score, places

    def _from(self, number: int) -> _Placement | None:
        analysis, (place, source) = self.analysis, self.definition.children()
        block, point = analysis.blocks[number], analysis.ssa.points[number][0]
        if not self.value or point.value(place) != self.value:
            return None
        sources = [*point.spellings(self.value), *[source] * (point.value(source, place.mode) == self.value)]
        options: list[_Placement] = []
        for pattern in (assignment(place, y) for y in sources if not _names(y, place.number)):
            if (
                cost := analysis.prices.of_insn(self.insn)
                if pattern == self.definition
                else analysis.prices.of_candidate(pattern)
            ):
                options.append((analysis.prices.weight(cost, block.frequency), {number: pattern}))
        if not block.needed & self.own and not any((x.reads | x.writes) & self.own for x in block.insns):
            options += filter(None, [self.below(number)])
        return min(options, key=lambda option: option[0], default=None)
