"""What insns cost: each as the tiler prices it, with no register to spare."""

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

from egraph.registers.saves import price_of_saves, saves_of
from egraph.registers.working_copy import WorkingCopy
from extract.target.cost import Cost, Goal
from extract.target.function_price import branch_cycles
from extract.target.price import both_ways, is_listed, price_insns, price_line
from extract.target.target import Target
from extract.tiling.covers.spared_test import flagged_register
from extract.tiling.patterns.one_insn import is_one_insn
from extract.tiling.pricing import alone, cover_of
from rtl import modes, registers
from rtl.expr import Rtx, assignment, const_int, reg, register_numbers, symbol_ref
from rtl.flow.function import Function, bank_in
from rtl.flow.insn import Insn, renamed_insn
from rtl.flow.lanes import Lanes, lanes
from rtl.flow.patterns import (
    before_step,
    counter_of,
    is_idle,
    is_stepped_in_place,
    is_understood,
    plus,
    renamed,
    substituted,
)
from rtl.flow.spills import Spill
from rtl.instruction import Instruction, Memory, Register
from rtl.operators import AUTO_INCREMENTS, COMPARISONS, EXTRACTS
from rtl.program import Repertoire
from rtl.region.cut import repertoire_for

_DOUBTED = 0.12
"""The cycles for each insn that a call runs, or about 1%, by which a new save must pay."""
_GUESSED_TURNS = 12
"""A block that runs more often is in nested loops, or in one whose count is known."""
_DBRA = "dbra %d0,.L1"
_LABEL = Memory(displacement=symbol_ref(".L1"))
_BORROW = "clr.w %d0;subq.l #1,%d0;bcc.s .L1"
"""What follows the `dbra` of a long counter."""
_FIRST = {"d": registers.DATA.start, "a": registers.ADDRESS.start}
_REAL = {n: n % len(registers.GENERAL) for n in registers.SHADOWS}
_ALIKE = {"eq": "ne", "ge": "lt", "gt": "le", "geu": "ltu", "gtu": "leu"}
_FRAME = reg("SI", registers.FRAME_POINTER)
_GENERAL = lanes(*registers.GENERAL)
_PLAIN = {"move", "moveq", "clr", "lea", "pea", "add", "addq", "sub", "subq", "and", "or", "eor", "ext"}
_PARTS = {*EXTRACTS, "subreg"}
_SIZES = ((8, 5), (127, 100), (32767, 1000), (1 << 63, 100_003))
"""Up to each bound, a constant costs as much to add or compare as the example does."""


class ConditionalSaves(NamedTuple):
    """The saves of a function that come and go with the edits."""

    registers: Lanes
    """Those that the function saves if, and only if, it changes them."""
    restores: frozenset[Insn]


@lru_cache(1 << 15)
def _price_alone(pattern: Rtx, hard_only: bool, repertoire: Repertoire, target: Target) -> Cost | None:
    is_legal = _is_legal(pattern) or (repertoire is Repertoire.CPU and is_stepped_in_place(pattern))
    if not is_understood(pattern) or not is_legal:
        return None
    cover = cover_of(alone(pattern, hard_only, repertoire), target)
    return cover.cost if cover else None


def _is_legal(pattern: Rtx) -> bool:
    """False for what the tiler would read in one way, and GCC or the CPU in another."""
    named = register_numbers(pattern)
    for x in pattern.walk():
        if x.code in AUTO_INCREMENTS and named.count(x[0].number) > 1:
            return False
        if x.code == "strict_low_part" and x[0].code == "reg" and x[0].number in registers.ADDRESS:
            return False
        if x.code == "subreg" and x[0].code != "reg":
            return False
    return True


class InsnPrices:
    """The costs of insns in one function. None is the cost of what no instructions can do."""

    def __init__(
        self, function: Function, slots: Mapping[int, Spill], saves: ConditionalSaves, target: Target
    ) -> None:
        self.function, self.slots, self.saves, self.target = function, slots, saves, target
        self.weight = target.goal.weight
        self.counters = ("HI", "SI")[: 2 - function.is_rtl] if is_listed(_DBRA, target) else ()
        """The modes in which `dbra` can count."""
        self._borrow = price_line(_BORROW, target)
        self._setting = function.is_allocated, repertoire_for(function), target
        self._insns: dict[Insn, Cost | None] = {}
        self._moves: dict[tuple[Insn, int, int | str], Cost | None] = {}
        self.least = self.weight(price_line("moveq #0,%d0", target), 1)
        """No insn weighs less."""
        self._test = price_line("tst.l %d0", target)

    def of(self, pattern: Rtx) -> Cost | None:
        if pattern.code == "parallel":
            is_long = counter_of(pattern).mode == "SI"
            return price_line(_DBRA, self.target).plus((0, self._borrow.bytes * is_long))
        return _price(pattern, *self._setting) if self._fits_slots(pattern) else None

    def of_last_count(self, mode: str) -> Cost:
        """How much longer `dbra` takes to leave a loop than its price, and than a short branch would."""
        taken, expired = both_ways(Instruction("dbf", "", (Register(0), _LABEL)), self.target)
        branch = branch_cycles(self.target)
        late = (expired or taken or 0) - (taken or 0) + branch.taken - branch.short_not_taken
        return Cost(late + self._borrow.cycles * (mode == "SI"))

    def of_insn(self, insn: Insn) -> Cost | None:
        if insn not in self._insns and is_priced_by_tables(insn):
            self._insns[insn] = price_insns([insn], self.target)
        elif insn not in self._insns:
            costs = [self.of(insn.pattern) if insn.pattern else None]
            if len(insn.code) > 1 and not insn.is_branch:  # With a spare register, it may beat the tiler.
                costs.append(price_insns([renamed_insn(insn, _REAL)], self.target))
            self._insns[insn] = min(filter(None, costs), key=self.target.goal.score, default=None)
        return self._insns[insn]

    def of_all_saves(self, count: int) -> float:
        return self.weight(price_of_saves(count, self.target), 1)

    def of_saves(self, saved: int, more: int) -> float:
        """The weight of saving so many more registers, or fewer.

        A save is certain, and the turns of the loop that it serves are a guess. So a new one counts up to
        twice, where the loop is so long that it gains next to nothing even if the guess is right.
        """
        if not more:
            return 0
        weight = self.of_all_saves(saved + more) - self.of_all_saves(saved)
        return weight + min(weight, self._doubt * more) if more > 0 else weight

    @cached_property
    def _doubt(self) -> float:
        runs = sum(block.frequency * len(block.insns) for block in self.function.blocks)
        is_guess = max(block.frequency for block in self.function.blocks) < _GUESSED_TURNS
        return _DOUBTED * runs if is_guess and self.target.goal is Goal.SPEED else 0

    def is_candidate(self, pattern: Rtx) -> bool:
        """Whether a new pattern is worth pricing. Tiling is slow, and several insns seldom save."""
        return not self.function.is_allocated or is_one_insn(pattern, self.target)

    def of_candidate(self, pattern: Rtx) -> Cost | None:
        return self.of(pattern) if self.is_candidate(pattern) else None

    def saved_by_move(self, insn: Insn, old: int, new: int) -> Cost | None:
        """After allocation, if the insn had one location in the place of another."""
        was, bank = registers.bank_of(old), registers.bank_of(new)
        meets = (insn.reads | insn.writes) & lanes(new)
        if was == bank != "m" and not meets:
            return Cost()
        key = insn, old, new if meets else bank
        if key not in self._moves:
            assert insn.pattern
            pattern = renamed(insn.pattern, {old: reg("SI", new)})
            after = Cost() if is_idle(pattern) else self.of_candidate(pattern)
            before = after and self.of_insn(insn)
            self._moves[key] = after and before and before.minus(after)
        return self._moves[key]

    def plain(self, pattern: Rtx) -> Cost | None:
        """The cost of a pattern over hard registers, even before allocation."""
        return _price_alone(pattern, True, Repertoire.GCC, self.target)

    def rank(self, pattern: Rtx) -> float:
        """The weight of a candidate, if it runs once."""
        cost = self.of_candidate(pattern)
        return self.weight(cost, 1) if cost else float("inf")

    def worth(self, insn: Insn) -> float:
        """The rank that a candidate must beat."""
        cost = self.of_insn(insn)
        return self.weight(cost, 1) if cost else 0

    def spared_test(self, insns: Sequence[Insn]) -> Cost:
        """A branch needs no `tst` where the insn before it has set the flags."""
        *_, x, y = (None, None, *(insn.single_set for insn in insns[-2:]))
        return self._test if x and y and flagged_register(x, y, self.function.is_allocated) else Cost()

    def _fits_slots(self, pattern: Rtx) -> bool:
        """Whether it takes no slot for more than it is, or for a register with parts."""
        for x in pattern.walk() if self.slots else ():
            if x.code in _PARTS and x[0].code == "reg" and x[0].number in self.slots:
                return False
            slot = self.slots.get(x.number) if x.code == "reg" else None
            if slot and modes.size(x.mode) > max(map(modes.size, slot.mems)):
                return False
        return True


def is_priced_by_tables(insn: Insn) -> bool:
    """Whether it is one instruction, without a slot, that the tiler would price as the tables do."""
    x = insn.code[0].instruction if len(insn.code) == 1 and insn.single_set else None
    return x is not None and x.mnemonic in _PLAIN and not insn.named & ~_GENERAL


def prices_in(function: Function, copy: WorkingCopy, target: Target) -> InsnPrices:
    """Those of the function's working copy."""
    return InsnPrices(copy.function, copy.slots, _saves(function, copy), target)


def _saves(function: Function, copy: WorkingCopy) -> ConditionalSaves:
    """The saves that edits can add or spare."""
    if function.is_rtl or not function.is_allocated or not (saves := saves_of(function, copy.steps)):
        return ConditionalSaves(0, copy.restores)
    own = filter(function.owns, saves.registers | function.unsaved)
    return ConditionalSaves(lanes(*own), copy.restores)


@lru_cache(1 << 15)
def _price(pattern: Rtx, is_allocated: bool, repertoire: Repertoire, target: Target) -> Cost | None:
    return _price_alone(_representative(pattern, is_allocated), is_allocated, repertoire, target)


def _is_variable(x: Rtx) -> bool:
    return x.code in ("reg", "mem") and x.mode in ("QI", "HI", "SI")


def _representative(pattern: Rtx, is_allocated: bool) -> Rtx:
    """A pattern that costs the same, so that few are tiled.

    Unlike `rtl.region.key.Shape` it cannot be turned back: slots become mems, and constants typical ones.
    """
    names, taken = dict[int, Rtx](), dict.fromkeys("dam", 0)

    def name(x: Rtx) -> Rtx:
        bank = bank_in(x, is_allocated)
        if x.number not in names:
            is_fixed = x.number in registers.HARD and not is_allocated
            if is_fixed or x.number == registers.STACK_POINTER:
                names[x.number] = x
            elif bank == "m":
                names[x.number] = Rtx("mem", "SI", (plus(_FRAME, 64 + 4 * taken[bank]),))
            elif is_allocated:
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
            case "strict_low_part" if x[0].code == "reg" and bank_in(x[0], is_allocated) == "m":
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
                    operands = substituted(x[0], plain), const_int(example)
                    return Rtx(_ALIKE.get(code, code), x.mode, operands)
            case code if code in COMPARISONS and all(_is_variable(y) for y in x.children()):
                return Rtx("ne", x.mode, (substituted(x[0], plain), substituted(x[1], plain)))
            case "set" if x[1].code == "const_int" and 8 < abs(number := x[1].number) < 128:
                return assignment(substituted(x[0], plain), const_int(100 if number > 0 else -100))
        return None

    found = substituted(pattern, plain)
    if is_stepped_in_place(pattern):  # Its displacement must stay that of the step.
        old, new = before_step(pattern[0]), before_step(found[0])
        sources = zip(pattern[1].children(), found[1].children(), strict=True)
        return assignment(found[0], found[1].with_ops(*(new if x == old else y for x, y in sources)))
    return found
