"""What lines cost: each as the tiler prices it, with no register to spare."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

from extract.cost import Cost, Goal
from extract.cover import cheapest_cover, fits_free_registers
from extract.listing import is_listed, price_line
from extract.motion.forms import is_one_insn
from extract.placement import Program
from extract.target import Target
from rtl import modes, registers
from rtl.expr import Rtx, const_int, place_of, reg, register_numbers
from rtl.graph import FrozenGraph
from rtl.lift import lift
from rtl.operators import AUTO_INCREMENTS, COMPARISONS, EXTRACTS
from rtl.program import Block, Insn
from rtl.routine.lines import (
    Line,
    Routine,
    counter_of,
    is_idle,
    is_understood,
    lanes,
    plus,
    renamed,
    set_of,
    substituted,
)

_OTHER_MEASURE = 1 / 64  # What a byte counts against a cycle, or the other way round.
_DBRA = "dbra %d0,.L1"
BORROW = "clr.w %0;subq.l #1,%0;bcc.s %l"
"""What follows the `dbra` of a long counter."""
_FIRST = {"d": registers.DATA.start, "a": registers.ADDRESS.start}
_ALIKE = {"eq": "ne", "ge": "lt", "gt": "le", "geu": "ltu", "gtu": "leu"}
_FRAME = reg("SI", registers.FRAME_POINTER)
_SIZES = ((8, 5), (127, 100), (32767, 1000), (1 << 63, 100_003))
"""Up to each bound, a constant costs as much to add or compare as the example does."""


def alone(insn: Insn, reloaded: bool, pointers: frozenset[int] = frozenset()) -> Block:
    """A block of the one insn, which may change nothing but what it says."""
    assert insn.pattern
    named = register_numbers(insn.pattern)
    stepped = [x[0].number for x in insn.pattern.walk() if x.code in AUTO_INCREMENTS]
    written = [] if insn.pattern[0].code == "mem" else register_numbers(insn.pattern[0])
    return Block(
        "",
        (insn,),
        registers.HARD if reloaded else frozenset({*written, *stepped, registers.STACK_POINTER}),
        typed=False,
        reloaded=reloaded,
        next_pseudo=max([registers.FIRST_NEW_PSEUDO, *(number + 1 for number in named)]),
        pointers=pointers,
    )


def cover_of(block: Block, target: Target) -> Program | None:
    """None if its insn needs a spare register after reload, a helper, or a pattern that we lack."""
    segment = lift(block, as_written=True)
    check = fits_free_registers if block.reloaded else None
    cover = cheapest_cover(segment, FrozenGraph.of(segment.nodes), target, check)
    return cover if cover and cover.is_inline() else None


@lru_cache(1 << 15)
def _price_of_shape(pattern: Rtx, reloaded: bool, inline_asm: bool, target: Target) -> Cost | None:
    if not is_understood(pattern) or not _is_legal(pattern):
        return None
    pointers = frozenset(x.number for x in pattern.walk() if x.code == "reg" and "f" in x.flags)
    insn = Insn("jump_insn" if pattern[0].code == "pc" else "insn", pattern)
    cover = cover_of(replace(alone(insn, reloaded, pointers), inline_asm=inline_asm), target)
    return cover.cost if cover else None


def _is_legal(pattern: Rtx) -> bool:
    """What the tiler would read in one way, and GCC or the CPU in another."""
    named = register_numbers(pattern)
    for x in pattern.walk():
        if x.code in AUTO_INCREMENTS and named.count(x[0].number) > 1:
            return False
        if x.code == "strict_low_part" and x[0].code == "reg" and x[0].number in registers.ADDRESS:
            return False
        if x.code == "subreg" and x[0].code != "reg":
            return False
    return True


class Prices:
    def __init__(self, routine: Routine, target: Target, inline_asm: bool = False) -> None:
        self.routine, self.target, self.inline_asm = routine, target, inline_asm
        self.counters = ("HI", "SI")[: 1 + inline_asm] if is_listed(_DBRA, target) else ()
        """The modes in which `dbra` can count."""
        self.borrow = price_line(BORROW.replace("%0", "%d0").replace("%l", ".L1"), target)
        self._lines: dict[Line, Cost | None] = {}
        self._moves: dict[tuple[Line, int, int | str], Cost | None] = {}
        self._known: dict[Rtx, Cost | None] = {}
        self._test = price_line("tst.l %d0", target)

    def of(self, pattern: Rtx) -> Cost | None:
        if pattern not in self._known:
            if pattern.code == "parallel":
                is_long = counter_of(pattern).mode == "SI"
                return price_line(_DBRA, self.target).plus((0, self.borrow.bytes * is_long))
            shape = self._shape(pattern)
            self._known[pattern] = (
                _price_of_shape(shape, self.routine.reloaded, self.inline_asm, self.target) if shape else None
            )
        return self._known[pattern]

    def of_line(self, line: Line) -> Cost | None:
        if line not in self._lines:
            self._lines[line] = self.of(line.pattern) if line.pattern else None
        return self._lines[line]

    def is_candidate(self, pattern: Rtx) -> bool:
        """Tiling is slow, and most of what takes several insns would save nothing."""
        return not self.routine.reloaded or is_one_insn(pattern, self.routine)

    def of_candidate(self, pattern: Rtx) -> Cost | None:
        return self.of(pattern) if self.is_candidate(pattern) else None

    def saved_by_move(self, line: Line, old: int, new: int) -> Cost | None:
        """After reload, if the line had one location in the place of another."""
        was, bank = (self.routine.bank(reg("SI", number)) for number in (old, new))
        meets = (line.reads | line.writes) & lanes(new)
        if was == bank != "m" and not meets:
            return Cost()
        key = line, old, new if meets else bank
        if key not in self._moves:
            assert line.pattern
            pattern = renamed(line.pattern, {old: reg("SI", new)})
            after = Cost() if is_idle(pattern) else self.of_candidate(pattern)
            before = after and self.of_line(line)
            self._moves[key] = after and before and before.minus(after)
        return self._moves[key]

    def plain(self, pattern: Rtx) -> Cost | None:
        """Of a pattern over hard registers."""
        return _price_of_shape(pattern, True, False, self.target)

    def score(self, cost: Cost, frequency: float) -> float:
        if self.target.goal is Goal.SIZE:
            return cost.bytes + min(frequency, 4) * cost.cycles * _OTHER_MEASURE
        return cost.cycles * frequency + cost.bytes * _OTHER_MEASURE

    def rank(self, pattern: Rtx) -> float:
        """The score of a candidate, if it runs once."""
        cost = self.of_candidate(pattern)
        return self.score(cost, 1) if cost else float("inf")

    def worth(self, line: Line) -> float:
        """The rank that a candidate must beat."""
        cost = self.of_line(line)
        return self.score(cost, 1) if cost else 0

    def spared_test(self, lines: Sequence[Line]) -> Cost:
        """GCC leaves out the `tst` of a branch where the insn before it has set the flags."""
        for line, jump in pairwise(lines[-2:]):
            x, y = set_of(line), set_of(jump)
            if not (x and y and jump.is_jump and y[1][0].ops[1:] == (const_int(0),)):
                continue
            tested, place = y[1][0][0], place_of(x)
            sets_flags = place.code == "mem" or (place.code == "reg" and self.routine.bank(place) != "a")
            if sets_flags and tested.code == "reg" and any(z.ops == tested.ops for z in (place, x[1])):
                return self._test
        return Cost()

    def _shape(self, pattern: Rtx) -> Rtx | None:
        """A pattern that costs the same, of few that stand for many."""
        routine, names = self.routine, dict[int, Rtx]()
        taken = dict.fromkeys("dam", 0)
        for x in pattern.walk():
            if x.code in (*EXTRACTS, "subreg") and x[0].code == "reg" and x[0].number in routine.slots:
                return None
            slot = routine.slots.get(x.number) if x.code == "reg" else None
            if slot and modes.size(x.mode) > max(map(modes.size, slot.mems)):
                return None

        def name(x: Rtx) -> Rtx:
            bank = routine.bank(x)
            if x.number not in names:
                if x.number == registers.STACK_POINTER or (
                    x.number in registers.HARD and not routine.reloaded
                ):
                    names[x.number] = x
                elif bank == "m":
                    names[x.number] = Rtx("mem", "SI", (plus(_FRAME, 64 + 4 * taken[bank]),))
                elif routine.reloaded:
                    names[x.number] = reg("SI", _FIRST[bank] + taken[bank])
                else:
                    names[x.number] = reg("SI", registers.FIRST_NEW_PSEUDO + len(names), "f" * (bank == "a"))
                taken[bank] += 1
            return Rtx(names[x.number].code, x.mode, names[x.number].ops, names[x.number].flags)

        displacements: dict[int, int] = {}

        def plain(x: Rtx) -> Rtx | None:
            match x.code:
                case "reg":
                    return name(x)
                case "strict_low_part" if x[0].code == "reg" and routine.bank(x[0]) == "m":
                    return name(x[0])
                case "symbol_ref" | "label_ref":
                    return Rtx(x.code, x.mode, ("s" if x.code == "symbol_ref" else 1,))
                case "mem" if x[0].code == "plus" and x[0][1].code == "const_int":
                    base, offset = substituted(x[0][0], plain), x[0][1].number
                    if 0 < abs(offset) < (32_000 if base.code == "reg" else 120):
                        offset = displacements.setdefault(offset, 4 + 4 * len(displacements))
                    return Rtx("mem", x.mode, (plus(base, offset),), "v" * ("v" in x.flags))
                case code if (code == "plus" or code in COMPARISONS) and x[1].code == "const_int":
                    if x[0].code in ("reg", "mem") and (number := x[1].number):
                        example = next(example for bound, example in _SIZES if abs(number) <= bound)
                        example = min(example, modes.mask(x[0].mode) // 2) * (1 if number > 0 else -1)
                        return Rtx(
                            _ALIKE.get(code, code), x.mode, (substituted(x[0], plain), const_int(example))
                        )
            return None

        return substituted(pattern, plain)
