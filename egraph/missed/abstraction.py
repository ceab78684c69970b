"""From a gain to its template: which registers must be dead, and which constants may be others.

Both are found by test runs. A constant is a variable if the two sides stay equal when it moves, perhaps with
other constants, or the edge of a mask, that move in step. `conditions.py` proves what a peephole takes
from this.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, count, product

from egraph.checks import net
from egraph.missed.gains import Gain, named, patterns_of
from egraph.missed.template import HOLE, Hole, Template, Values, class_of
from rtl import registers
from rtl.expr import Rtx, const_int, reg, register_numbers
from rtl.flow.patterns import substituted
from rtl.insn import dataflow
from rtl.modes import VOID
from rtl.operators import DIVISIONS, EXTRACTS, SHIFTS, operand_modes
from rtl.semantics.evaluate import difference
from rtl.well_formed import natural_mode

_SLOPES = (1, -1, 2, 4, 8)
_NEAR_OLD, _NEAR_NEW = 32, 4  # How far apart two constants may be, to be tried in step.
_MOST_CONSTANTS = 12
_TIMED = DIVISIONS | EXTRACTS | {"mult"}  # What these cost depends on the very constant.

Direction = Mapping[int, int]
"""For each hole that moves with a variable, how fast."""


def template_of(gain: Gain) -> tuple[Template, Values]:
    """With the values that its variables have in the gain."""
    template = _renamed(gain, keeps_sp=False)
    if net.difference(*template.instance(())):
        template = _renamed(gain, keeps_sp=True)
    for number in sorted(template.dead):
        looser = replace(template, dead=template.dead - {number})
        template = template if net.difference(*looser.instance(())) else looser
    return _with_variables(template)


def _renamed(gain: Gain, keeps_sp: bool) -> Template:
    """Where sp is only read, it counts as any address register."""
    region, sides = gain.before, (patterns_of(gain.before), patterns_of(gain.after))
    keeps_sp |= any(registers.STACK_POINTER in dataflow.summary(x.insns).writes for x in (region, gain.after))
    own, numbers = named((*sides[0], *sides[1])), dict[int, int]()
    keeps_sp |= not region.hard_only or {*registers.ADDRESS} <= {*own}
    data, address, pseudos = iter(registers.DATA), iter(registers.ADDRESS), count(registers.FIRST_NEW_PSEUDO)
    for n in own:
        if not region.hard_only:
            numbers[n] = n if n in registers.HARD else next(pseudos)
        elif n in registers.GENERAL and not (keeps_sp and n == registers.STACK_POINTER):
            numbers[n] = next(data if n in registers.DATA else address)
    pointers = region.pointers | gain.after.pointers

    def bare(x: Rtx) -> Rtx:
        if x.code == "reg":
            is_pointer = x.number in pointers and x.number not in registers.HARD
            return reg(x.mode, numbers.get(x.number, x.number), "f" * is_pointer)
        flags = "v" * (x.code == "mem" and "v" in x.flags)
        return Rtx(x.code, VOID if x.code == "label_ref" else x.mode, x.map(bare).ops, flags)

    dead = frozenset(numbers.get(n, n) for n in named(sides[0]) if n not in region.live_out)
    return Template(tuple(map(bare, sides[0])), tuple(map(bare, sides[1])), (), dead, region.hard_only)


def _with_holes(x: Rtx, holes: list[Hole], first: int, role: str = "value", mode: str = "SI") -> Rtx:
    """Each constant that might be another becomes a hole. Equal ones from `first` on share theirs."""
    if x.code == "const_int":
        if len(class_of(role, x.number)) == 1:
            return x
        hole = Hole(role, mode, x.number)
        holes += [hole] * (hole not in holes[first:])
        return Rtx(HOLE, VOID, (holes.index(hole, first),))
    written = [natural_mode(y) for y in x.children()]
    context = natural_mode(x[0]) if x.code == "set" else mode if x.mode == VOID else x.mode
    modes = operand_modes(x.code, "SI" if x.code == "mem" else context, written)
    roles = ["fixed" if x.code in _TIMED or role == "fixed" else "value"] * len(modes)
    if x.code == "mem":
        roles = [_role_in_address(x[0])]
    elif x.code == "set" and x[0].code == "mem" and x[0][0].code == "pre_dec":  # It may be a `pea`.
        roles = ["value", _role_in_address(x[1])]
    elif x.code == "plus" and "displacement" in role:
        roles = ["value", role]
    elif x.code in SHIFTS:
        roles = ["value", "count"]
    each = iter(zip(roles, modes, strict=True))
    return x.map(lambda y: _with_holes(y, holes, first, *next(each)))


def _role_in_address(x: Rtx) -> str:
    return (
        "value" if x.code != "plus" else "index displacement" if register_numbers(x)[1:] else "displacement"
    )


def _with_variables(exact: Template) -> tuple[Template, Values]:
    holes: list[Hole] = []
    before = tuple(_with_holes(x, holes, 0) for x in exact.before)
    old = len(holes)
    after = tuple(_with_holes(x, holes, old) for x in exact.after)
    if len(holes) > _MOST_CONSTANTS:
        return exact, ()
    open_ = replace(exact, before=before, after=after, holes=tuple(holes))
    values: list[int] = []
    for seed in range(old):
        free = [n for n in range(old) if not holes[n].slopes]
        if seed not in free:
            continue
        new = range(old, len(holes))
        linear = ((open_, each) for each in _directions(open_.holes, seed, free, new))
        tried = chain(linear, _with_a_mask(open_, seed, [n for n in new if not holes[n].slopes]))
        if found := next((each for each in tried if _holds_along(*each)), None):
            open_, direction = found
            holes = [x if x.slopes else y for x, y in zip(holes, open_.holes, strict=True)]
            value = open_.holes[seed].base
            for n, slope in direction.items():
                base, slopes = holes[n].base - slope * value, (*holes[n].slopes, (len(values), slope))
                holes[n] = holes[n]._replace(base=base, slopes=slopes)
            values.append(value)
    return _closed(open_, holes), tuple(values)


def _directions(holes: Sequence[Hole], seed: int, free: Sequence[int], new: range) -> Iterator[Direction]:
    """The ways in which other constants might follow this one, the likeliest first."""

    def near(among: Sequence[int], to: Sequence[int], reach: int) -> tuple[int, ...]:
        return tuple(n for n in among if any(abs(holes[n].base - holes[m].base) <= reach for m in to))

    for olds in dict.fromkeys([(seed,), near(free, [seed], 0), near(free, [seed], _NEAR_OLD)]):
        equal = near(new, olds, 0)
        alike = tuple(n for n in equal if any(holes[n].role == holes[m].role for m in olds))
        news = dict.fromkeys([alike, equal, near(new, olds, _NEAR_NEW), near(new, olds, _NEAR_OLD), ()])
        yield from (dict.fromkeys((*olds, *each), 1) for each in news)
        for each in dict.fromkeys([alike, ()]):
            others = [(n, slope) for n in new if n not in each for slope in _SLOPES]
            yield from (dict.fromkeys((*olds, *each), 1) | {n: slope} for n, slope in others)


def _with_a_mask(template: Template, seed: int, new: Sequence[int]) -> Iterator[tuple[Template, Direction]]:
    """How the edge of a new mask, and perhaps one more constant, might follow a shift's count."""
    holes = template.holes
    for n in new if 0 < holes[seed].base < 32 else ():
        others = [{}, *({m: slope} for m in new if m != n for slope in (1, -1))]
        for mask, slope, other in product(holes[n].as_masks(), (1, -1), others):
            yield replace(template, holes=(*holes[:n], mask, *holes[n + 1 :])), {seed: 1, n: slope} | other


def _holds_along(template: Template, direction: Direction) -> bool:
    """At the nearest and the farthest steps that keep each constant in its class."""
    low, high = -(1 << 32), 1 << 32
    for n, slope in direction.items():
        hole = template.holes[n]
        own = class_of(hole.role, hole.base)
        down, up = (hole.base - own[0]) // abs(slope), (own[-1] - hole.base) // abs(slope)
        low, high = (max(low, -down), min(high, up)) if slope > 0 else (max(low, -up), min(high, down))
    steps = dict.fromkeys(filter(None, (max(low, -1) or min(high, 1), high, low)))
    holes = [*enumerate(template.holes)]
    moved = ([x.constant(x.base + step * direction.get(n, 0)) for n, x in holes] for step in steps)
    return bool(steps) and not any(difference(*template.filled([*map(const_int, x)])) for x in moved)


def _closed(template: Template, holes: Sequence[Hole]) -> Template:
    """With these holes, of which those that do not move are constants again."""
    kept = [*dict.fromkeys(hole for hole in holes if hole.slopes)]

    def closed(x: Rtx) -> Rtx | None:
        if x.code != HOLE:
            return None
        hole = holes[x.number]
        return x.with_ops(kept.index(hole)) if hole.slopes else const_int(hole.base)

    before, after = (
        tuple(substituted(x, closed) for x in side) for side in (template.before, template.after)
    )
    return replace(template, before=before, after=after, holes=tuple(kept))
