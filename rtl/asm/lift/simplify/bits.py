"""Says where each bit of a term comes from, and so finds the bit fields in the table's masks and shifts."""

from typing import NamedTuple, TypeAlias

from rtl.expr import Rtx, assignment, const_int, reg
from rtl.modes import INT_BITS, signed
from rtl.registers import ADDRESS

Bit: TypeAlias = int
"""The xor of some bits of leaves, as a set. 0 and 1 are the constants."""
_SPACING = 65
"""The distance between the leaves in a `Bit`, so that no run of bits goes from one to the next."""


class Field(NamedTuple):
    """Neighbouring bits of a leaf, from bit `low` up."""

    leaf: Rtx
    low: int
    width: int

    def extract(self, code: str = "zero_extract") -> Rtx:
        position = INT_BITS[self.leaf.mode] - self.low - self.width
        return Rtx(code, "SI", (self.leaf, const_int(self.width), const_int(position)))


class BitSources:
    """Traces the bits of terms back to their leaves. Only the `Bit`s of one object can be compared."""

    def __init__(self) -> None:
        self._leaves: dict[Rtx, int] = {}

    def of(self, x: Rtx, mode: str) -> list[Bit]:
        """The bits of `x`, from the lowest."""
        width = INT_BITS[mode]
        match x.code, x.ops:
            case "const_int", _:
                return [x.number >> n & 1 for n in range(width)]
            case "truncate" | "zero_extend" | "sign_extend", _ if x[0].mode in INT_BITS:
                bits = self.of(x[0], x[0].mode)
                return (bits + [bits[-1] * (x.code == "sign_extend")] * width)[:width]
            case "ashift" | "lshiftrt" | "ashiftrt" | "rotate" | "rotatert", (_, Rtx("const_int")):
                return _shifted(x.code, self.of(x[0], mode), x[1].number & 63)
            case "plus", _ if x[0] == x[1]:
                return _shifted("ashift", self.of(x[0], mode), 1)
            case "minus", (_, Rtx("const_int")):
                return self.of(Rtx("plus", mode, (x[0], const_int(signed(-x[1].number, mode)))), mode)
            case "plus", (_, Rtx("const_int", _, (0,))):
                return self.of(x[0], mode)
            case "plus", (Rtx("plus" | "minus", _, (y, Rtx("const_int") as step)), Rtx("const_int")):
                offset = x[1].number + (step.number if x[0].code == "plus" else -step.number)
                return self.of(x.with_ops(y, const_int(signed(offset, mode))), mode)
            case "and" | "ior" | "xor", _:
                pairs = [*zip(self.of(x[0], mode), self.of(x[1], mode), strict=True)]
                if x.code == "xor":
                    return [a ^ b for a, b in pairs]
                if all(min(pair) <= 1 for pair in pairs):
                    return [a * b if x.code == "and" else 1 if 1 in (a, b) else a | b for a, b in pairs]
        leaf = reg("SI", x.number) if x.code == "reg" and x.number < ADDRESS.stop else x
        start = 1 + _SPACING * self._leaves.setdefault(leaf, len(self._leaves))
        return [1 << start + n for n in range(width)]

    def field(self, bits: list[Bit]) -> Field | None:
        """The field that these bits are, if they are neighbours in one leaf."""
        if not bits or bits[0] <= 1 or bits[0].bit_count() > 1:
            return None
        if any(bit != bits[0] << n for n, bit in enumerate(bits)):
            return None
        index, low = divmod(bits[0].bit_length() - 2, _SPACING)
        return Field([*self._leaves][index], low, len(bits))


def _shifted(code: str, bits: list[Bit], count: int) -> list[Bit]:
    width = len(bits)
    if code in ("rotate", "rotatert"):
        count = (count if code == "rotatert" else -count) % width
        return bits[count:] + bits[:count]
    if code == "ashift":
        return ([0] * count + bits)[:width]
    return (bits + [bits[-1] * (code == "ashiftrt")] * count)[count:]


def tested_field(x: Rtx, sign_only: bool) -> Rtx | None:
    """A `zero_extract` that is zero where `x` is, or where its sign bit is."""
    source = BitSources()
    bits = source.of(x, x.mode)
    field = source.field(bits[-1:] if sign_only else [bit for bit in bits if bit])
    return field and field.extract()


def field_set(place: Rtx, x: Rtx) -> Rtx | None:
    """The set of a long register to `x`, as an extraction, an insertion or a change by a mask."""
    source = BitSources()
    own, bits = source.of(place, "SI"), source.of(x, "SI")
    width = next((n for n in range(1, 32) if bits[n] != bits[0] << n), 32)
    if field := source.field(bits[:width]):
        for code, fill in (("zero_extract", 0), ("sign_extract", bits[width - 1])):
            if all(bit == fill for bit in bits[width:]):
                return assignment(place, field.leaf if width == 32 else field.extract(code))
    changed = [n for n in range(32) if bits[n] != own[n]]
    mask = sum(1 << n for n in changed)
    for code, constant, wanted in (
        ("and", ~mask, [0] * 32),
        ("ior", mask, [1] * 32),
        ("xor", mask, [bit ^ 1 for bit in own]),
    ):
        if all(bits[n] == wanted[n] for n in changed):
            return assignment(place, Rtx(code, "SI", (place, const_int(signed(constant, "SI")))))
    field = source.field(bits[changed[0] : changed[-1] + 1])
    if not field or field.low or field.leaf.code != "reg":
        return None
    return assignment(Field(place, changed[0], field.width).extract(), field.leaf)
