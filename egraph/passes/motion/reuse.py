"""Uses a value that some location already holds, and drops a definition whose uses can do without it."""

from collections.abc import Iterator
from itertools import islice

from egraph.passes.motion.analysis import Analysis, InsnSite
from egraph.passes.motion.proposal import Proposal
from egraph.registers.prices import is_priced_by_tables
from rtl.expr import Rtx, assignment, base_and_offset, const_int, place_of, reg, register_numbers
from rtl.flow.insn import Insn
from rtl.flow.lanes import ALL_FLAGS, Lanes, lanes, lanes_of
from rtl.flow.patterns import in_sources, is_idle, plus, substituted
from rtl.flow.values import Point
from rtl.modes import INT_BITS, mask, signed
from rtl.operators import AUTO_INCREMENTS, COMPARISONS, EXTRACTS, SWAPPED, SYMBOLIC
from rtl.registers import ADDRESS, DATA, GENERAL, bank_of
from rtl.well_formed import modes_read

_MOST_USES = 8
_MOST_BLOCKS = 40
_MOST_SPELLINGS = 24
_REACH = 32_000
_UNSPELLED = {"pc", "label_ref", "subreg", *AUTO_INCREMENTS}
_UNDIVIDED = {"reg", "const_int", *SYMBOLIC, *EXTRACTS}


def reuses(analysis: Analysis) -> Iterator[Proposal]:
    """Takes a value, or a part of one, from a location that holds it already."""
    for site in analysis.candidates:
        if site.insn.pattern and (better := analysis.recall(_cheaper, analysis.before(site), site.insn)):
            proposal = Proposal(analysis, "reuse")
            proposal.replace(site.insn, better)
            yield proposal


def _cheaper(analysis: Analysis, point: Point, insn: Insn) -> Rtx | None:
    if not (x := insn.single_set) or _sets_fixed_register(analysis, x):
        return None
    if insn.is_pure and (value := point.value(x[1], x[0].mode)) and value == point.value(x[0]):
        return assignment(x[0], x[0])
    prices = analysis.prices
    if is_priced_by_tables(insn) and prices.worth(insn) <= prices.least:
        return None
    if not (options := _respelled(point, x)) or (worth := prices.worth(insn)) <= prices.least:
        return None
    best = min(options, key=prices.rank)
    return best if prices.rank(best) < worth else None


def _sets_fixed_register(analysis: Analysis, x: Rtx) -> bool:
    """The set is of a register with a job of its own, such as the stack pointer."""
    return x[0].code == "reg" and analysis.function.is_allocated and not analysis.function.owns(x[0].number)


def _respelled(point: Point, pattern: Rtx, avoided: int | None = None) -> list[Rtx]:
    """The set with one part of it taken from a location. With `avoided`, that part has all that reads it."""
    place, found = place_of(pattern), []
    in_place = avoided is not None and place.code == "mem" and mentions(place, avoided)
    if (place.mode in INT_BITS or place.code == "pc") and not in_place:
        for source in _variants(point, pattern[1], place.mode, True, avoided):
            found.append(assignment(pattern[0], source))
    if place.code == "mem" and (avoided is None or not mentions(pattern[1], avoided)):
        for address in _addresses(point, place[0], avoided):
            found.append(assignment(place.with_ops(address, *place.ops[1:]), pattern[1]))
    return found


def _variants(point: Point, x: Rtx, mode: str, is_whole: bool, avoided: int | None) -> list[Rtx]:
    """Only a whole source or address may become a sum."""
    if (code := x.code) in _UNSPELLED or (avoided is not None and not mentions(x, avoided)):
        return []
    if code == "if_then_else":
        return [x.with_ops(y, x[1], x[2]) for y in _variants(point, x[0], "QI", False, avoided)]
    found = []
    if code in COMPARISONS:
        is_equality = code in ("eq", "ne") and x[0].code in ("reg", "mem") and x[1].code == "const_int"
        for y, offset in point.holders(value) if is_equality and (value := point.value(x[0])) else ():
            if offset:
                found.append(x.with_ops(y, const_int(signed(x[1].number - offset, y.mode))))
        found += _narrowed(point, x)
    elif value := point.value(x, mode):
        for y in point.spellings(value):
            if (is_whole or y.code == "reg") and (y.code != code or y.ops != x.ops):
                found.append(y)
        if avoided is None and code == "reg" and x.number in GENERAL and point.table.function.is_allocated:
            # A slot is never cheaper than a register, nor is a register than another of its bank.
            return [y for y in found if y.code != "reg" or bank_of(y.number) not in ("m", bank_of(x.number))]
    if code == "mem":
        for y in _addresses(point, x[0], avoided):
            found.append(x.with_ops(y, *x.ops[1:]))
    elif code not in _UNDIVIDED:
        parts = x.children()
        for at, read_as in enumerate(modes_read(x, x.mode if x.mode in INT_BITS else mode)):
            if avoided is None and code != "plus" and _is_best(point, parts[at]):
                continue
            for y in _variants(point, parts[at], read_as, False, avoided):
                found.append(x.with_ops(*parts[:at], y, *parts[at + 1 :]))
    return found


def _is_best(point: Point, x: Rtx) -> bool:
    """Whether it is a data register that holds no constant. Only a sum may have a cheaper operand."""
    held = point.held.get(x.number) if x.code == "reg" and x.number in DATA else None
    return bool(held and held.terms) and point.table.function.is_allocated


def _addresses(point: Point, x: Rtx, avoided: int | None) -> list[Rtx]:
    """The variants of an address. Only `(An)` is cheaper than `d16(An)`, and none is cheaper than that."""
    base, offset = base_and_offset(x)
    is_near = base and base.code == "reg" and base.number in ADDRESS and abs(offset) < _REACH
    if avoided is not None or not (is_near and point.table.function.is_allocated):
        return _variants(point, x, "SI", True, avoided)
    value = point.value(x) if offset else None
    return [y for y in point.spellings(value) if y.code == "reg"] if value else []


def _narrowed(point: Point, x: Rtx) -> Iterator[Rtx]:
    """A comparison of an extension with a constant, as one of the byte or the word that was extended."""
    mode = next((y.mode for y in x.children() if y.mode in INT_BITS), "SI")
    code, value, other = x.code, point.value(x[0], mode), point.value(x[1], mode)
    if value and not value.terms:
        code, value, other = SWAPPED[code], other, value
    if not value or not other or other.terms:
        return
    number = other.offset
    while found := point.table.extension(value):
        extension, value = found
        narrow = signed(number, value.mode)
        if number != (narrow if extension == "sign_extend" else narrow & mask(value.mode)):
            return
        code += "u" * (extension == "zero_extend" and code in ("lt", "le", "gt", "ge"))
        number = narrow
        holders = (y for y, offset in point.holders(value) if not offset)
        yield from (Rtx(code, x.mode, (y, const_int(number))) for y in holders)


def dead_values(analysis: Analysis) -> Iterator[Proposal]:
    """Drops what nothing reads: in cold blocks too, since one may be all that a register is saved for."""
    for block, at, insn in analysis.sites.values():
        if not insn.writes & analysis.live[block][at + 1] and analysis.is_definition(insn):
            proposal = Proposal(analysis, "dead value")
            proposal.replace(insn, None)
            yield proposal


def forwardings(analysis: Analysis) -> Iterator[Proposal]:
    """Drops a definition. Each use takes the value from another location, or computes it in its own insn."""
    for site, _ in analysis.definitions:
        if (uses := uses_of(analysis, site)) is None:
            continue
        patterns = {}
        for use in uses:
            if not (pattern := analysis.recall(_without, analysis.before(use), use.insn, site.insn)):
                break
            patterns[use.insn] = pattern
        else:
            proposal = Proposal(analysis, "forward" if uses else "dead value")
            for insn, pattern in patterns.items():
                proposal.replace(insn, pattern)
            proposal.replace(site.insn, None)
            if not analysis.rereads(site, [(use.block, patterns[use.insn]) for use in uses]):
                yield proposal


def loads_for_tests(analysis: Analysis) -> Iterator[Proposal]:
    """Makes a load of the test of a slot, if the next block needs the value in a register anyway.

    tst.w 8(sp); beq 1f; moveq #-1,d0; add.w 8(sp),d0          move.w 8(sp),d0; beq 1f; subq.w #1,d0
    """
    for number, at, jump in analysis.candidates:
        test = analysis.blocks[number].condition() if jump.is_branch else None
        if not (test and test[0].code == "reg" and test[0].number in analysis.prices.slots):
            continue
        for later in analysis.flow.successors[number]:
            if len(analysis.flow.predecessors[later]) > 1 or later in analysis.flow.entries:
                continue
            for insns, own, offset in _loads(analysis, later, test[0], analysis.live[number][at]):
                proposal = Proposal(analysis, "reuse")
                proposal.insert(assignment(own, test[0]), jump)
                proposal.replace(jump, substituted(jump.patterns[0], {test[0]: own}.get))
                for insn in insns:
                    proposal.replace(insn, assignment(own, plus(own, offset)) if insn is insns[-1] else None)
                yield proposal


def _loads(analysis: Analysis, number: int, slot: Rtx, busy: Lanes) -> Iterator[tuple[list[Insn], Rtx, int]]:
    """The block's first insns with some data register, where they only set it to the slot plus an offset."""
    points, insns = analysis.ssa.points(number), analysis.blocks[number].insns
    wanted = points[0].value(slot)
    for own in (reg(slot.mode, n) for n in DATA if not busy & lanes(n) and analysis.function.owns(n)):
        whole = lanes(own.number)
        places = [at for at, x in enumerate(insns) if (x.reads | x.writes | x.kills) & whole][:2]
        for count, at in enumerate(places, 1):
            if not insns[at].is_pure or insns[at].writes & ~ALL_FLAGS != whole:
                break
            found = points[at + 1].value(own)
            is_all = not analysis.live[number][at + 1] & whole & ~lanes_of(own)
            if is_all and wanted and found and found.terms == wanted.terms:
                yield [insns[n] for n in places[:count]], own, found.offset - wanted.offset


def uses_of(analysis: Analysis, site: InsnSite) -> list[InsnSite] | None:
    """The other insns that may read what the insn sets. None if they are many, or the caller is one."""
    assert site.insn.pattern
    found: dict[Insn, None] = {}
    seen: dict[int, int] = {}
    blocks, lives, successors = analysis.blocks, analysis.live, analysis.flow.successors
    work = [(site.block, site.at + 1, lanes(site.insn.pattern[0].number))]
    while work:
        number, start, wanted = work.pop()
        insns, live = blocks[number].insns, lives[number]
        is_touched = analysis.effects[number].touched & (wanted := wanted & live[start])
        for at in range(start, len(insns)) if is_touched else ():
            if not (wanted := wanted & live[at]):
                break
            insn = insns[at]
            if insn.reads & wanted and insn is not site.insn:
                found[insn] = None
                if len(found) > _MOST_USES:
                    return None
            if insn.kills & wanted:
                wanted &= ~insn.kills
        if len(seen) > _MOST_BLOCKS or (wanted and wanted & blocks[number].needed):
            return None
        for successor in successors[number] if wanted else ():
            if wanted & lives[successor][0] & ~seen.get(successor, 0):
                seen[successor] = wanted | seen.get(successor, 0)
                work.append((successor, 0, wanted))
    return [analysis.sites[insn] for insn in found]


def _without(analysis: Analysis, point: Point, use: Insn, setter: Insn) -> Rtx | None:
    """The cheapest pattern for the use that does not read the location that the other insn sets."""
    definition = setter.patterns[0]
    x, number = use.single_set, definition[0].number
    if not x or _sets_fixed_register(analysis, x):
        return None
    if x[0].code not in ("reg", "mem", "pc") and mentions(x[0], number):
        return None
    parts = x[1].walk() if x[0].code == "reg" else x[1].walk() + x[0].walk()
    if not (named := [y for y in parts if y.code == "reg" and y.number == number]):
        return None
    if not use.is_pure and any(y.code in AUTO_INCREMENTS and y[0].number == number for y in parts):
        return None
    value = point.value(named[0])
    # Without another way to the value, only a whole around it may be at hand, and `reuses` finds that.
    is_alone = value and not point.table.extension(value) and len(point.spellings(value)) < 2
    found = (y for y in ([] if is_alone else _respelled(point, x, number)) if not _reads(y, number))
    options = [*islice(filter(analysis.prices.is_candidate, found), _MOST_SPELLINGS)]
    if len({y.mode for y in named}) == 1 and value:
        sources = [y for y in point.spellings(value) if y.code == "reg" or y.code in SYMBOLIC]
        is_whole = named[0].mode == definition[0].mode
        if is_whole and may_move(analysis, definition[1]) and point.value(definition[1], value.mode) == value:
            sources.append(definition[1])
        options += filter(None, (_with(x, number, y) for y in sources if not mentions(y, number)))
    best = min(options, key=analysis.prices.rank, default=None)
    return best if best and (is_idle(best) or analysis.prices.of_candidate(best)) else None


def may_move(analysis: Analysis, source: Rtx) -> bool:
    """Before allocation, a hard register that lives longer may leave reload without one."""
    function = analysis.function
    return function.is_allocated or all(function.owns(y.number) for y in source.walk() if y.code == "reg")


def _with(pattern: Rtx, number: int, source: Rtx) -> Rtx | None:
    """The set with `source` for the location. None where that would lose a mode, or read a mem as bits."""
    for x in pattern.walk():
        is_inside = any(y.code == "reg" and y.number == number for y in x.children())
        if is_inside and source.code != "reg" and x.code in (*EXTRACTS, "subreg"):
            return None
        if is_inside and source.code == "const_int" and x.code != "set":
            is_second = len(x.ops) == 2 and x[0].mode in INT_BITS and not mentions(x[0], number)
            if not is_second:
                return None
    registers = {y: source for y in pattern.walk() if y.code == "reg" and y.number == number}
    return in_sources(pattern, lambda x: substituted(x, registers.get))


def mentions(x: Rtx, number: int) -> bool:
    return x.number == number if x.code == "reg" else number in register_numbers(x)


def _reads(pattern: Rtx, number: int) -> bool:
    return mentions(pattern[1], number) or (pattern[0].code != "reg" and mentions(pattern[0], number))
