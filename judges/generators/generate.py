"""Seeded random expressions and blocks, and random spellings of one value."""

from collections.abc import Sequence
from random import Random

from rtl.expr import Rtx, const_int, reg
from rtl.modes import INT_BITS, VOID, signed, size
from rtl.operators import COMPARISONS
from rtl.program import Region
from rtl.registers import STACK_POINTER
from rtl.text.typed import statement, typed_block

MODES = ("QI", "HI", "SI")

_PSEUDOS = {"SI": range(100, 104), "HI": range(120, 123), "QI": range(130, 133)}
_FLOATS = {"SF": (140, 141), "DF": (150, 151)}
_POINTERS = range(110, 113)
_WEIGHTS = {
    **{"plus": 14, "minus": 8, "mult": 8, "and": 7, "ior": 5, "xor": 5, "neg": 3, "not": 3},
    **{"ashift": 7, "lshiftrt": 4, "ashiftrt": 4, "rotate": 1, "rotatert": 1},
    **{
        "div": 1,
        "udiv": 1,
        "mod": 1,
        "umod": 1,
        "smin": 0.5,
        "smax": 0.5,
        "umin": 0.5,
        "umax": 0.5,
        "abs": 1,
    },
    **{"resize": 10, "comparison": 3, "if_then_else": 2, "extract": 1.5, "mem": 6},
}


def _op(code: str, mode: str, *operands: Rtx) -> Rtx:
    return Rtx(code, mode, operands)


def _set(destination: Rtx, source: Rtx) -> Rtx:
    return _op("set", VOID, destination, source)


def _low_part(mode: str, x: Rtx) -> Rtx:
    return Rtx("subreg", mode, (x, max(0, size(x.mode) - size(mode))))


def expression(seed: int, depth: int = 3, effects: bool = False) -> Rtx:
    """An expression over pseudos. With `effects`, loads may be volatile or auto-increment."""
    rng = Random(seed)
    maker = _Maker(rng, hard_share=0, effects=effects)
    maker.begin_insn()
    return maker.operation(rng.choice((*MODES, "SI")), rng.randint(min(2, depth), depth))


def block(seed: int, length: int = 8, kept: bool = False) -> Region:
    """A typed block of up to `length` steps, over pseudos, hard registers or both.

    With `kept`, some are insns that the optimizer can only keep: floats and unspecs, which may auto-increment
    a pointer or write a part of a register.
    """
    rng = Random(seed)
    maker = _Maker(rng, hard_share=rng.choice((0, 0, 0, 0.25, 1)), effects=True)
    patterns: list[Rtx] = []
    for _ in range(rng.randint(min(2, length), length)):
        patterns += [maker.kept()] if kept and maker.chance(0.35) else maker.step()
    if rng.random() < 0.2:
        patterns.append(maker.jump())
    written = list({x.number: x for x in maker.written}.values())
    closing = rng.sample(written, rng.randint(1, len(written))) if written and rng.random() < 0.7 else []
    return typed_block([statement(pattern) for pattern in patterns], closing, f"<seed {seed}>")


class _Maker:
    def __init__(self, rng: Random, hard_share: float, effects: bool) -> None:
        self.rng, self.hard_share, self.effects = rng, hard_share, effects
        self.written: list[Rtx] = []
        self.made: list[Rtx] = []
        self.stepped: Rtx | None = None
        self.reserved: Rtx | None = None

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def begin_insn(self) -> None:
        """RTL lets an auto-incremented register appear only once in its insn, so set one aside."""
        self.reserved = None
        self.reserved = self.stepped = self.pointer() if self.effects and self.chance(0.3) else None

    def pointer(self) -> Rtx:
        numbers = range(8, 12) if self.chance(self.hard_share) else _POINTERS
        return self.rng.choice([x for n in numbers if (x := reg("SI", n, "f")) != self.reserved])

    def register(self, mode: str) -> Rtx:
        recent = [x for x in self.written[-3:] if x.mode == mode and x != self.reserved]
        if recent and self.chance(0.5):
            return self.rng.choice(recent)
        return reg(mode, self.rng.choice(range(5) if self.chance(self.hard_share) else _PSEUDOS[mode]))

    def constant(self, mode: str) -> Rtx:
        rng, bits = self.rng, INT_BITS[mode]
        power = 1 << rng.randrange(bits)
        choices = (
            rng.randint(-2, 9),
            rng.randint(-130, 260),
            power,
            power - 1,
            -power,
            rng.getrandbits(bits),
        )
        return const_int(signed(rng.choices(choices, (5, 2, 2, 2, 1, 1))[0], mode))

    def value(self, mode: str, depth: int) -> Rtx:
        """Never a constant, so it has a mode."""
        again = [x for x in self.made if x.mode == mode and self.reserved not in [*x.walk()]]
        if again and depth > 0 and self.chance(0.12):
            return self.rng.choice(again)
        return self.register(mode) if depth <= 0 or self.chance(0.2) else self.operation(mode, depth)

    def operand(self, mode: str, depth: int, constant_share: float = 0.45) -> Rtx:
        return self.constant(mode) if self.chance(constant_share) else self.value(mode, depth)

    def operation(self, mode: str, depth: int) -> Rtx:
        x = self._operation(self.rng.choices(list(_WEIGHTS), list(_WEIGHTS.values()))[0], mode, depth - 1)
        if not any(part.code.startswith(("pre_", "post_")) for part in x.walk()):
            self.made = [*self.made[-3:], x] if depth < 3 and len(list(x.walk())) < 12 else self.made
        return x

    def _operation(self, code: str, mode: str, depth: int) -> Rtx:
        rng = self.rng
        match code:
            case "neg" | "not" | "abs":
                return _op(code, mode, self.value(mode, depth))
            case "ashift" | "lshiftrt" | "ashiftrt" | "rotate" | "rotatert":
                fixed = const_int(rng.choice((rng.randint(1, 3), rng.randrange(INT_BITS[mode]))))
                count = self.value(rng.choice(MODES), min(depth, 1)) if self.chance(0.15) else fixed
                return _op(code, mode, self.value(mode, depth), count)
            case "resize":
                return self._resize(mode, depth)
            case "comparison":
                return self.comparison(mode, depth)
            case "if_then_else":
                return _op(
                    code,
                    mode,
                    self.comparison(VOID, depth),
                    self.value(mode, depth),
                    self.operand(mode, depth),
                )
            case "extract":
                width = rng.randint(1, INT_BITS[mode])
                field = const_int(width), const_int(rng.randint(0, INT_BITS[mode] - width))
                return _op(rng.choice(("zero_extract", "sign_extract")), mode, self.register(mode), *field)
            case "mem":
                return self.mem(mode, depth)
        operands = [self.value(mode, depth), self.operand(mode, depth, 0.7 if code == "mult" else 0.45)]
        return _op(code, mode, *(reversed(operands) if self.chance(0.15) else operands))

    def _resize(self, mode: str, depth: int) -> Rtx:
        x = self.value(self.rng.choice([other for other in MODES if other != mode]), depth)
        if size(x.mode) > size(mode):
            return _low_part(mode, x) if self.chance(0.6) else _op("truncate", mode, x)
        if x.code == "reg" and self.chance(0.1):
            return _low_part(mode, x)
        return _op(self.rng.choice(("sign_extend", "zero_extend")), mode, x)

    def comparison(self, mode: str, depth: int) -> Rtx:
        compared = self.rng.choice(MODES)
        code = self.rng.choice(sorted(COMPARISONS))
        return _op(code, mode, self.value(compared, depth), self.operand(compared, depth))

    def mem(self, mode: str, depth: int) -> Rtx:
        rng = self.rng
        flags = "v" if self.effects and self.chance(0.1) else ""
        if self.stepped:
            address, self.stepped = _op(rng.choice(("post_inc", "pre_dec")), "SI", self.stepped), None
            return Rtx("mem", mode, (address,), flags)
        address = Rtx("symbol_ref", "SI", (rng.choice("gh"),)) if self.chance(0.1) else self.pointer()
        if self.chance(0.35):
            index = _op("mult", "SI", self.value("SI", depth - 1), const_int(rng.choice((2, 4, 8))))
            address = _op("plus", "SI", index if self.chance(0.7) else index[0], address)
        if self.chance(0.6):
            offset = (
                rng.choice((126, 128, 32766, 40000)) if self.chance(0.15) else rng.randint(-2, 6) * size(mode)
            )
            address = _op("plus", "SI", address, const_int(offset))
        return Rtx("mem", mode, (address,), flags)

    def step(self) -> list[Rtx]:
        """The patterns of one statement of a block."""
        self.begin_insn()
        mode, depth = self.rng.choice((*MODES, "SI", "SI")), self.rng.randint(1, 2)
        kind = self.rng.choices(("set", "store", "pointer", "part", "parallel", "call"), (10, 5, 3, 2, 1, 1))[
            0
        ]
        match kind:
            case "store":
                return [_set(self.mem(mode, 1), self.operand(mode, depth - 1, 0.2))]
            case "pointer":
                return [self.assign(self.pointer(), _op("plus", "SI", self.pointer(), self.operand("SI", 1)))]
            case "part":
                narrow, source = self.rng.choice(("QI", "HI")), self.register("SI")
                part = _low_part(narrow, source)
                pattern = _set(
                    _op("strict_low_part", VOID, part) if self.chance(0.7) else part, self.value(narrow, 1)
                )
                self.written.append(source)
                return [pattern]
            case "parallel":
                a, b = self.register(mode), self.register(mode)
                sets = [self.assign(a, self.value(mode, 1)), self.assign(b, a)]
                return [Rtx("parallel", VOID, (tuple(sets),)) if a != b else sets[0]]
            case "call":
                return self._call()
        source = self.constant(mode) if self.chance(0.1) else self.value(mode, depth)
        return [self.assign(self.register(mode), source)]

    def kept(self) -> Rtx:
        rng, self.reserved = self.rng, None
        self.reserved = self.stepped = self.pointer() if self.chance(0.6) else None
        real = rng.choice(("SF", "DF"))
        match rng.choice(("load", "store", "float", "whole", "low part", "field")):
            case "load":
                return self.assign(self._float(real), _op("plus", real, self._float(real), self.mem(real, 1)))
            case "store":
                return _set(self.mem(real, 1), self._float(real))
            case "float":
                return self.assign(self._float(real), _op("float", real, self.value("SI", 1)))
            case "whole":
                return self.assign(self.register("SI"), self._opaque("SI", real))
            case "low part":
                narrow, whole = rng.choice(("QI", "HI")), self.register("SI")
                place, source = (
                    _op("strict_low_part", VOID, _low_part(narrow, whole)),
                    self._opaque(narrow, real),
                )
            case _:
                whole, source = self.register("SI"), self._opaque("SI", real)
                place = _op("zero_extract", "SI", whole, const_int(8), const_int(rng.randint(0, 24)))
        self.written.append(whole)
        return _set(place, source)

    def _float(self, mode: str) -> Rtx:
        """Without an FPU, a float is in one data register or in two."""
        hard = self.chance(self.hard_share)
        return reg(mode, self.rng.choice((0, 2, 16, 17) if hard else _FLOATS[mode]))

    def _opaque(self, mode: str, real: str) -> Rtx:
        if self.chance(0.5):
            return _op("fix", mode, self.mem(real, 1) if self.stepped else self._float(real))
        return Rtx("unspec", mode, ((self.mem(mode, 1), self.register("SI")), 1))

    def assign(self, destination: Rtx, source: Rtx) -> Rtx:
        self.written.append(destination)
        return _set(destination, source)

    def _call(self) -> list[Rtx]:
        sp, d0 = reg("SI", STACK_POINTER, "f"), reg("SI", 0)
        callee = _op("mem", "QI", Rtx("symbol_ref", "SI", ("f",)))
        return [
            _set(_op("mem", "SI", _op("pre_dec", "SI", sp)), self.value("SI", 1)),
            _set(d0, _op("call", VOID, callee, const_int(4))),
            _set(sp, _op("plus", "SI", sp, const_int(4))),
            self.assign(self.register("SI"), d0),
        ]

    def jump(self) -> Rtx:
        self.begin_insn()
        label, pc = Rtx("label_ref", VOID, (7,)), Rtx("pc")
        return _set(pc, _op("if_then_else", VOID, self.comparison(VOID, 1), label, pc))


Term = tuple[Rtx | None, int]
"""An atom and its coefficient. Without an atom, a constant."""


def address_spellings(seed: int, count: int = 8) -> list[Rtx]:
    """Loads from one `base + index * scale + displacement`, each spelt in its own way."""
    rng = Random(seed)
    scale = rng.choice((1, 2, 4, 8))
    displacement = scale * rng.choice(
        (0, rng.randint(-15, 15), rng.randint(-4000, 4000), rng.randint(1, 99_999))
    )
    terms: list[Term] = [(reg("SI", 100, "f"), 1), (reg("SI", 101), scale), (None, displacement)]
    mode = rng.choice(MODES)
    return [_op("mem", mode, _spell(rng, _disguise(rng, terms, "SI"), "SI")) for _ in range(count)]


def sum_spellings(seed: int, count: int = 8, most_terms: int = 14) -> list[Rtx]:
    """Spellings of one sum of multiples of registers and a constant."""
    rng = Random(seed)
    mode = rng.choice((*MODES, "SI", "SI"))
    coefficients = (1, 1, 1, 1, -1, -1, 2, 3, 4, -2, 5, 8, 10)
    terms: list[Term] = [
        (reg(mode, 100 + n), rng.choice(coefficients)) for n in range(rng.randint(2, most_terms))
    ]
    if rng.random() < 0.6:
        terms[-1] = None, rng.randint(-100, 100)
    return [_spell(rng, _disguise(rng, terms, mode), mode) for _ in range(count)]


def _disguise(rng: Random, terms: Sequence[Term], mode: str) -> list[Term]:
    """The same sum, shuffled, with some terms split in two and perhaps a pair that cancels."""
    result: list[Term] = []
    for atom, factor in terms:
        part = rng.choice((factor // 2, 1, -1, 4)) if rng.random() < 0.2 else 0
        result += [(atom, piece) for piece in (part, factor - part) if piece]
    if rng.random() < 0.25:
        stranger = reg(mode, 199)
        result += (stranger, 1), (stranger, -1)
    rng.shuffle(result)
    return result


def _spell(rng: Random, terms: Sequence[Term], mode: str) -> Rtx:
    if len(terms) == 1:
        atom, factor = terms[0]
        return _times(rng, atom, factor, mode) if atom else const_int(signed(factor, mode))
    shared = [k for k in (2, 3, 4, 8, -1) if all(factor % k == 0 for _, factor in terms)]
    if shared and rng.random() < (0.7 if len(shared) > 1 else 0.1):
        k = rng.choice(shared)
        return _times(rng, _spell(rng, [(atom, factor // k) for atom, factor in terms], mode), k, mode)
    cut = rng.randrange(1, len(terms))
    left, right = terms[:cut], terms[cut:]
    if rng.random() < (0.7 if right[0][1] < 0 else 0.1):
        negated = [(atom, -factor) for atom, factor in right]
        return _op("minus", mode, _spell(rng, left, mode), _spell(rng, negated, mode))
    return _op("plus", mode, _spell(rng, left, mode), _spell(rng, right, mode))


def _times(rng: Random, x: Rtx, factor: int, mode: str) -> Rtx:
    if factor == 1:
        return x
    ways = [_op("mult", mode, x, const_int(factor)), _op("mult", mode, const_int(factor), x)]
    if factor < 0:
        ways += [_op("neg", mode, _times(rng, x, -factor, mode))] * 2
    elif factor.bit_count() == 1:
        ways += [_op("ashift", mode, x, const_int(factor.bit_length() - 1))] * 2
    if factor in (2, 4) and x.code == "reg":
        half = _times(rng, x, factor // 2, mode)
        ways.append(_op("plus", mode, half, half))
    return rng.choice(ways)
