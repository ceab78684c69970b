"""A gain with its registers numbered as they come, and with formulas in the place of its constants."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from egraph.missed.gains import named
from rtl import registers
from rtl.expr import Rtx, const_int
from rtl.flow.patterns import substituted
from rtl.program import Region, Repertoire
from rtl.text.typed import statement

HOLE = "match_operand"
"""The code that stands for a constant. Its number is an index into `Template.holes`."""
Values = tuple[int, ...]
"""One for each variable of a template."""

LOW_MASK, HIGH_MASK = MASKS = "low mask", "high mask"
"""The roles of the constants `(1 << n) - 1` and `-(1 << n)`. The formula of such a hole is that of n."""

_STEPS = (-(1 << 31), -32768, -256, -128, -8, 0, 1, 9, 128, 256, 32768, 65536, 1 << 31)
_BOUNDS = {
    "value": _STEPS,
    "count": (1, 9),
    **dict.fromkeys(MASKS, (1, 4, 8, 9, 16, 17, 32)),
    "displacement": (-(1 << 31), -32768, *range(32765, 32769), 1 << 31),
    "index displacement": (-(1 << 31), -32768, -128, *range(125, 129), 32765, 1 << 31),
}
"""For each role of a constant, the values at which the instructions that can hold it change.

GCC takes a displacement only if that of the access's last byte fits too.
"""


class Hole(NamedTuple):
    """A constant: `base`, plus a multiple of each of some variables, or a mask with its edge at that bit."""

    role: str
    mode: str
    base: int
    slopes: tuple[tuple[int, int], ...] = ()

    def value(self, values: Sequence[int]) -> int:
        return self.base + sum(slope * values[variable] for variable, slope in self.slopes)

    def constant(self, value: int) -> int:
        """What stands in the code where its formula has this value."""
        return {LOW_MASK: (1 << value) - 1, HIGH_MASK: -(1 << value)}[self.role] if self.is_mask else value

    @property
    def is_mask(self) -> bool:
        return self.role in MASKS

    def as_masks(self) -> Iterator["Hole"]:
        """The masks that a hole without variables is equal to."""
        bit = self.base.bit_length() - (self.base < 0)
        masks = (Hole(role, self.mode, bit) for role in MASKS if self.role == "value")
        return (x for x in masks if x.constant(bit) == self.base)

    def constant_text(self, formula: str = "", one: str = "1") -> str:
        """Its constant in C, such as `(1 << (32 - c1)) - 1`."""
        formula = formula or self.text()
        power = f"({one} << {f'({formula})' if ' ' in formula else formula})"
        return {LOW_MASK: f"{power} - 1", HIGH_MASK: f"-{power}"}.get(self.role, formula)

    def text(self, name: Callable[[int], str] = lambda n: f"c{n + 1}") -> str:
        """Its formula in C, such as `4 * c1 - 2`."""
        terms = [(k, name(n) if abs(k) == 1 else f"{abs(k)} * {name(n)}") for n, k in self.slopes]
        terms += [(self.base, str(abs(self.base)))] * bool(self.base)
        terms.sort(key=lambda term: term[0] < 0)
        text = " ".join(f"{'-' if sign < 0 else '+'} {term}" for sign, term in terms)
        return text[2:] if text[0] == "+" else "-" + text[2:]

    def negated(self) -> "Hole":
        return self._replace(base=-self.base, slopes=tuple((n, -k) for n, k in self.slopes))


def class_of(role: str, value: int) -> range:
    """The constants that fit the same instructions as this one."""
    bounds = _BOUNDS.get(role, ())
    classes = map(range, bounds, bounds[1:])
    return next((each for each in classes if value in each), range(value, value + 1))


@dataclass(frozen=True)
class Template:
    """Equal for all the sites of one miss."""

    before: tuple[Rtx, ...]
    after: tuple[Rtx, ...]
    holes: tuple[Hole, ...]
    dead: frozenset[int]
    """The registers of `before` that must not be needed afterwards."""
    hard: bool
    """It is from after reload."""

    @property
    def scratches(self) -> list[int]:
        """The registers that only the new code has."""
        return [n for n in named(self.after) if n not in named(self.before)]

    def parts(self) -> Iterator[Rtx]:
        return (y for x in (*self.before, *self.after) for y in x.walk())

    def instance(self, values: Values) -> tuple[Region, Region]:
        return self.filled([const_int(hole.constant(hole.value(values))) for hole in self.holes])

    def filled(self, holes: Sequence[Rtx] | Mapping[int, Rtx]) -> tuple[Region, Region]:
        """The old and the new code, with these in their holes."""
        own = frozenset(named((*self.before, *self.after)))
        live = (registers.HARD if self.hard else own) - self.dead - {*self.scratches}

        def region(patterns: Sequence[Rtx]) -> Region:
            whole = [substituted(x, lambda y: holes[y.number] if y.code == HOLE else None) for x in patterns]
            return Region(
                "",
                tuple(map(statement, whole)),
                live | {registers.STACK_POINTER},
                Repertoire.GCC if self.hard else Repertoire.RTL,
                self.hard,
                next_pseudo=max(registers.FIRST_NEW_PSEUDO, max(own, default=0) + 1),
                pointers=registers.pointers_in((*self.before, *self.after)),
            )

        return region(self.before), region(self.after)
