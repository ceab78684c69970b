"""Random expressions in families, each of which leans on one part of GCC's simplifier."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from random import Random

from rtl import modes
from rtl.expr import Rtx, const_int, reg
from rtl.modes import INT_BITS, VOID
from rtl.operators import BIT_COUNTS, COMPARISONS, DIVISIONS, EXTRACTS, SHIFTS

_SUMS = "plus plus plus minus minus neg mult ashift "
_BITWISE = "and and ior ior xor xor not "
_SHIFTS = "ashift lshiftrt ashiftrt "
_WIDTHS = "sign_extend zero_extend subreg truncate "
_ALL = _SUMS + _BITWISE + _SHIFTS + _WIDTHS + "compare if_then_else div udiv mod umod smin smax umin umax "

FAMILIES = {
    "sums": _SUMS + "not",
    "addresses": "plus plus plus plus minus mult ashift ashift sign_extend mem",
    "bitwise": _BITWISE,
    "shifts": _SHIFTS * 2 + "rotate rotatert and ior xor neg not plus",
    "widths": _WIDTHS * 3 + _SHIFTS + "plus minus mult and ior neg",
    "comparisons": "compare " * 5 + "plus minus xor and ior not neg lshiftrt zero_extend sign_extend",
    "selects": "if_then_else " * 4 + "compare plus neg not and",
    "division": "div udiv mod umod mult mult neg plus and lshiftrt",
    "extremes": "smin smax umin umax abs neg and plus",
    "mixed": _ALL,
    "rare": _ALL + "abs bswap bswap ffs clz ctz popcount parity zero_extract sign_extract rotate rotatert",
}
"""The operators of each family. One that stands twice is drawn twice as often."""

HAZARDS = "hazards"
"""One more family, for the evaluator and not for GCC: side effects, unknown bits and wild shift counts."""
_HAZARDS = FAMILIES["rare"] + " volatile increment paradoxical wild_shift" * 3


def expressions(family: str, seed: int) -> Iterator[Rtx]:
    """An endless stream. Each has few registers and repeats its own parts, so that terms meet."""
    random = Random(f"{family} {seed}")
    while True:
        maker = _Maker(
            random, (_HAZARDS if family == HAZARDS else FAMILIES[family]).split(), random.randint(2, 4)
        )
        mode, depth = random.choice(["SI", "SI", "SI", "HI", "QI", "DI"]), random.randint(2, 4)
        if family == "addresses":
            yield Rtx("mem", mode, (maker.operation("SI", depth),))
        else:
            yield maker.operation(mode, depth)


@dataclass
class _Maker:
    random: Random
    codes: list[str]
    registers: int
    made: list[Rtx] = field(default_factory=list)

    def operand(self, mode: str, depth: int, constants: float = 0) -> Rtx:
        random = self.random
        if random.random() < constants:
            return self.constant(mode)
        earlier = [x for x in self.made if x.mode == mode]
        if earlier and random.random() < 0.12:
            return random.choice(earlier)
        x = self.leaf(mode) if depth == 0 or random.random() < 0.2 else self.operation(mode, depth)
        self.made.append(x)
        return x

    def leaf(self, mode: str) -> Rtx:
        chance, number = self.random.random(), self.random.randrange(self.registers)
        if chance < 0.08:
            address = self.operand("SI", 0)
            if chance < 0.03:
                address = Rtx("plus", "SI", (address, const_int(4 * self.random.randint(-2, 8))))
            return Rtx("mem", mode, (address,))
        if mode == "SI" and chance < (0.2 if "mem" in self.codes else 0.1):
            return Rtx("symbol_ref", mode, ("ab"[number % 2],))
        if mode == "SI" and chance < 0.3:
            return reg(mode, 200 + number % 2, "f")
        return reg(mode, 100 + 10 * list(INT_BITS).index(mode) + number)

    def constant(self, mode: str) -> Rtx:
        random, w = self.random, INT_BITS[mode]
        bit = 1 << random.randrange(w)
        edge = random.choice([1 << w - 1, (1 << w - 1) - 1, 255, 65535, -256])
        choices = [random.randint(-2, 2), random.randint(-2, 4), random.randint(-16, 16), bit, bit - 1, -bit]
        return const_int(modes.signed(random.choice([*choices, edge, random.getrandbits(w)]), mode))

    def operation(self, mode: str, depth: int) -> Rtx:
        random, w, depth = self.random, INT_BITS[mode], depth - 1
        code = random.choice(self.codes)
        if code in _WIDTHS.split():
            return self.resize(code, mode, depth)
        if code == "compare":
            return self.comparison(mode, depth)
        if code in ("volatile", "increment", "paradoxical", "wild_shift"):
            return self.hazard(code, mode, depth)
        if code == "mem":
            return Rtx(code, mode, (self.operand("SI", depth),))
        if code in BIT_COUNTS or code in ("neg", "not", "abs", "bswap"):
            return Rtx(code, mode, (self.operand(mode, depth),))
        if code == "if_then_else":
            condition = self.comparison(random.choice([VOID, VOID, mode]), depth)
            return Rtx(
                code, mode, (condition, self.operand(mode, depth, 0.3), self.operand(mode, depth, 0.3))
            )
        if code in EXTRACTS:
            size = random.randint(1, w - 1)
            place = const_int(size), const_int(random.randint(0, w - size))
            return Rtx(code, mode, (self.operand(mode, depth), *place))
        if code in SHIFTS:
            count = random.choice([random.randint(0, 3), random.randrange(w), random.choice([w // 2, w - 1])])
            second = const_int(count) if random.random() < 0.85 else self.operand("SI", min(depth, 1))
            return Rtx(code, mode, (self.operand(mode, depth, 0.05), second))
        constants = 0.6 if code == "mult" or code in DIVISIONS else 0.35
        return Rtx(code, mode, (self.operand(mode, depth, 0.12), self.operand(mode, depth, constants)))

    def hazard(self, kind: str, mode: str, depth: int) -> Rtx:
        if kind == "increment":
            step = Rtx(self.random.choice(["post_inc", "pre_dec"]), "SI", (reg("SI", 300, "f"),))
            return Rtx("mem", mode, (step,))
        if kind == "wild_shift":
            count = const_int(self.random.choice([-1, INT_BITS[mode], 63, 64, 65, 100]))
            return Rtx(self.random.choice(sorted(SHIFTS)), mode, (self.operand(mode, depth, 0.1), count))
        if kind == "paradoxical" and mode != "QI":
            narrower = self.random.choice([other for other in INT_BITS if INT_BITS[other] < INT_BITS[mode]])
            return Rtx("subreg", mode, (self.operand(narrower, depth), 0))
        return Rtx("mem", mode, (self.operand("SI", depth),), "v")

    def comparison(self, mode: str, depth: int) -> Rtx:
        random = self.random
        inner = mode if mode != VOID and random.random() < 0.7 else random.choice(list(INT_BITS))
        operands = [self.operand(inner, depth), self.operand(inner, depth, 0.5)]
        if random.random() < 0.2:
            operands.reverse()
        return Rtx(random.choice(["eq", "ne", *sorted(COMPARISONS)]), mode, tuple(operands))

    def resize(self, code: str, mode: str, depth: int) -> Rtx:
        wider = [other for other in INT_BITS if INT_BITS[other] > INT_BITS[mode]]
        narrower = [other for other in INT_BITS if INT_BITS[other] < INT_BITS[mode]]
        others = narrower if code.endswith("extend") else wider
        if not others:
            return self.operation(mode, depth + 1)
        x = self.operand(self.random.choice(others), depth)
        if code != "subreg":
            return Rtx(code, mode, (x,))
        high_word = x.mode == "DI" and self.random.random() < 0.2
        return Rtx(code, mode, (x, modes.size(x.mode) - modes.size(mode) - 4 * high_word))
