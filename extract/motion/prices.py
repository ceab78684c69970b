"""What lines cost: each as the tiler prices it, with no register to spare."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

from extract import template
from extract.cost import Cost, Goal
from extract.cover import cheapest_cover, fits_free_registers
from extract.listing import is_listed, price_line
from extract.placement import Placed, Program
from extract.target import Target
from rtl import modes, registers
from rtl.expr import Rtx, const_int, reg
from rtl.graph import FrozenGraph
from rtl.lift import lift
from rtl.operators import AUTO_INCREMENTS, EXTRACTS
from rtl.program import Block, Insn
from rtl.routine.lines import Line, Routine, is_understood, plus, set_of, substituted

_OTHER_MEASURE = 1 / 64  # What a byte counts against a cycle, or the other way round.
_DBRA = "dbra %d0,.L1"
_FIRST = {"d": registers.DATA.start, "a": registers.ADDRESS.start}
_STACK = reg("SI", registers.STACK_POINTER)


def alone(insn: Insn, reloaded: bool, pointers: frozenset[int] = frozenset()) -> Block:
    """A block of the one insn, which may change nothing but what it says."""
    assert insn.pattern
    named = [x.number for x in insn.pattern.walk() if x.code == "reg"]
    stepped = [x[0].number for x in insn.pattern.walk() if x.code in AUTO_INCREMENTS]
    written = [x.number for x in insn.pattern[0].walk() if x.code == "reg" and insn.pattern[0].code != "mem"]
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
    for entry in cover.code if cover else ():
        for tile in entry.step.parts if isinstance(entry, Placed) else ():
            pattern = tile.variant and tile.variant.pattern
            if pattern and (pattern.clobbers or pattern.output == template.UNKNOWN):
                return None
    return cover


@lru_cache(1 << 15)
def _price_of_shape(pattern: Rtx, reloaded: bool, target: Target) -> Cost | None:
    if not is_understood(pattern) or not _is_legal(pattern):
        return None
    pointers = frozenset(x.number for x in pattern.walk() if x.code == "reg" and "f" in x.flags)
    insn = Insn("jump_insn" if pattern[0].code == "pc" else "insn", pattern)
    cover = cover_of(alone(insn, reloaded, pointers), target)
    return cover and cover.cost


def _is_legal(pattern: Rtx) -> bool:
    """What the tiler would read in one way, and GCC or the CPU in another."""
    named = [x.number for x in pattern.walk() if x.code == "reg"]
    for x in pattern.walk():
        if x.code in AUTO_INCREMENTS and named.count(x[0].number) > 1:
            return False
        if x.code == "strict_low_part" and x[0].code == "reg" and x[0].number in registers.ADDRESS:
            return False
        if x.code == "subreg" and x[0].code != "reg":
            return False
    return True


class Prices:
    def __init__(self, routine: Routine, target: Target) -> None:
        self.routine, self.target = routine, target
        self.has_dbra = is_listed(_DBRA, target)
        self._known: dict[Rtx, Cost | None] = {}
        self._test = price_line("tst.l %d0", target)

    def of(self, pattern: Rtx) -> Cost | None:
        if pattern not in self._known:
            if pattern.code == "parallel":
                return price_line(_DBRA, self.target)
            shape = self._shape(pattern)
            self._known[pattern] = shape and _price_of_shape(shape, self.routine.reloaded, self.target)
        return self._known[pattern]

    def plain(self, pattern: Rtx) -> Cost | None:
        """Of a pattern over hard registers."""
        return _price_of_shape(pattern, True, self.target)

    def score(self, cost: Cost, frequency: float) -> float:
        if self.target.goal is Goal.SIZE:
            return cost.bytes + min(frequency, 4) * cost.cycles * _OTHER_MEASURE
        return cost.cycles * frequency + cost.bytes * _OTHER_MEASURE

    def rank(self, pattern: Rtx) -> float:
        """Its score if it runs once."""
        cost = self.of(pattern)
        return self.score(cost, 1) if cost else float("inf")

    def spared_test(self, lines: Sequence[Line]) -> Cost:
        """GCC leaves out the `tst` of a branch where the insn before it has set the flags."""
        for line, jump in pairwise(lines[-2:]):
            x, y = set_of(line), set_of(jump)
            if not (x and y and jump.is_jump and y[1][0].ops[1:] == (const_int(0),)):
                continue
            tested = y[1][0][0]
            sets_flags = x[0].code == "mem" or (x[0].code == "reg" and self.routine.bank(x[0]) != "a")
            if sets_flags and tested.code == "reg" and any(z.ops == tested.ops for z in (x[0], x[1])):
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
                    names[x.number] = Rtx("mem", "SI", (plus(_STACK, 64 + 4 * taken[bank]),))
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
            return None

        return substituted(pattern, plain)
