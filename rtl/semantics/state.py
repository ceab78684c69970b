"""Seeded starting states: a value for every register, symbol and byte of memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum, auto
from functools import lru_cache
from hashlib import blake2b

ADDRESS_LINES = 24
"""Memory starts out repeating every 16 MB, so that an emulated 68000 can see the same contents."""

_CORNER_BYTES = (0x00, 0x00, 0x00, 0xFF, 0xFF, 0x80, 0x7F, 0x01)


class Style(IntEnum):
    """How values are drawn."""

    RANDOM = auto()
    CORNERS = auto()
    SMALL = auto()
    NEAR_CONSTANTS = auto()
    EQUAL = auto()
    ALIASING = auto()
    MIXED = auto()


_STYLES = tuple(Style)


def digest(*key: object) -> int:
    """512 bits that depend on `key` alone, in every process."""
    return int.from_bytes(blake2b(repr(key).encode()).digest())


@lru_cache(1 << 12)
def _byte(seed: int, style: Style, renewals: int, address: int) -> int:
    chance = digest(seed, renewals, address)
    if style in (Style.CORNERS, Style.SMALL):
        return _CORNER_BYTES[chance % (3 if style is Style.SMALL and address % 4 != 3 else 8)]
    return chance % 256


@dataclass(frozen=True)
class State:
    """The registers, symbols and memory that a run starts from, all drawn from one seed."""

    seed: int = 0
    style: Style = Style.RANDOM
    registers: Mapping[int, int] = field(default_factory=dict)
    """Values to use in the place of seeded ones."""
    symbols: Mapping[str, int] = field(default_factory=dict)
    constants: Sequence[int] = (0,)
    """The constants of the code under test. Values near them, and that far apart, find more faults."""

    _drawn: dict[tuple[int, int], int] = field(default_factory=dict, init=False, compare=False, repr=False)

    def register(self, number: int, renewals: int = 0) -> int:
        """64 bits, of which a narrower register has the low ones. Each call gives it others."""
        if number in self.registers and not renewals:
            return self.registers[number] % (1 << 64)
        if (key := (number, renewals)) not in self._drawn:
            self._drawn[key] = self.draw("reg", *key[: 2 if renewals else 1]) % (1 << 64)
        return self._drawn[key]

    def symbol(self, name: str) -> int:
        return (self.symbols[name] if name in self.symbols else self.draw("symbol", name)) % (1 << 32)

    def byte(self, address: int, renewals: int = 0) -> int:
        """The contents of memory, after calls have renewed it that many times."""
        return _byte(self.seed, self.style, renewals, address % (1 << ADDRESS_LINES))

    def draw(self, *key: object) -> int:
        """A value in this state's style."""
        chance = digest(self.seed, *key)
        if self.style is Style.RANDOM:
            return chance

        def pick(options: Sequence[int]) -> int:
            nonlocal chance
            chance, index = divmod(chance, len(options))
            return options[index]

        style = _STYLES[pick(range(len(_STYLES)))] if self.style is Style.MIXED else self.style
        match style:
            case Style.CORNERS:
                width = pick((8, 16, 32, 32, 64))
                above = pick((0, 0, chance >> 256)) << width
                corner = pick((0, 0, 1 << (width - 1), -1 << (width - 1), 1 << width))
                return above + corner + pick((-1, 0, 0, 1))
            case Style.SMALL:
                return pick((pick(range(-2, 5)), pick(range(66))))
            case Style.NEAR_CONSTANTS:
                return pick((1, 1, -1)) * pick(self.constants) + pick((-1, 0, 0, 1))
            case Style.EQUAL:
                return digest(self.seed)
            case Style.ALIASING:
                apart = pick((0, pick(self.constants) - pick(self.constants), -pick(self.constants)))
                return digest(self.seed) + apart + pick((0, pick(range(-3, 4))))
        return chance
