"""Constraints: the alternative that an insn's operands fit, or that needs the fewest of them reloaded."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import cache
from typing import NamedTuple

from extract.gcc_md import m68k
from extract.gcc_md.addresses import CONSTANTS, SYMBOLS, decompose, is_offsettable
from extract.recog.library import occupied
from extract.recog.machine import Machine
from extract.recog.matcher import Match
from rtl import registers
from rtl.c.parse import CError, UnsupportedError
from rtl.expr import Rtx

_MODIFIERS = "=+&%?!*^$"
_SEVERELY = 1000
_MEMORY = Rtx("mem", "SI", (Rtx("reg", "SI", (8,)),))
_BANKS = {"r": m68k.GENERAL, "d": registers.DATA, "a": m68k.CLASSES["ADDR_REGS"], "f": m68k.FLOAT}
_RANGES: dict[str, Callable[[int], bool]] = {
    "I": lambda n: 1 <= n <= 8,
    "J": lambda n: -0x8000 <= n < 0x8000,
    "K": lambda n: not -0x80 <= n < 0x80,
    "L": lambda n: -8 <= n < 0,
}
_CODES = {"i": CONSTANTS, "n": ("const_int", "const_wide_int"), "s": SYMBOLS, "m": ("mem",)}
_CODES |= dict.fromkeys("EF", ("const_double",))
_STEPS = {"<": ("pre_dec", "post_dec"), ">": ("pre_inc", "post_inc")}
STANDARD = frozenset({*_BANKS, *_RANGES, *_CODES, *_STEPS, *"oVgXp"})
"""The letters of every machine, and those of the m68k that old descriptions leave to C."""


class Choice(NamedTuple):
    alternative: int
    reloads: tuple[int, ...]
    """The operands that must first be moved to a place that the alternative allows."""
    operands: Mapping[int, Rtx]
    """After any exchange that `%` permits."""


def letters(constraint: str, defined: Collection[str]) -> tuple[str, ...]:
    """The names and operand numbers in one alternative's constraint, without its modifiers."""
    return _letters(constraint, tuple(name for name in defined if len(name) > 1))


@cache
def _letters(constraint: str, long_names: tuple[str, ...]) -> tuple[str, ...]:
    names = "|".join([*map(re.escape, sorted(long_names, key=len, reverse=True)), "[0-9]{1,9}", "."])
    return tuple(name for name in re.findall(names, constraint.partition("#")[0]) if name not in _MODIFIERS)


def meets(machine: Machine, letter: str, x: Rtx) -> bool:
    """A pseudo is in whichever class of registers is asked for."""
    if letter in machine.definitions.constraints:
        return machine.satisfies(letter, x)
    inner = x[0] if x.code == "subreg" else x
    if letter in _BANKS:
        is_free = inner.code == "scratch" or (inner.code == "reg" and inner.number not in registers.HARD)
        return is_free or (inner.code == "reg" and inner.number in _BANKS[letter])
    if letter in _RANGES:
        return x.code == "const_int" and _RANGES[letter](x.number)
    if letter in _CODES:
        return inner.code in _CODES[letter]
    if letter in _STEPS:
        return x.code == "mem" and x[0].code in _STEPS[letter]
    match letter:
        case "o" | "V":
            return x.code == "mem" and is_offsettable(x, machine.flags) == (letter == "o")
        case "g":
            return any(meets(machine, each, x) for each in "rmi")
        case "p":
            return bool(decompose(x, "QI", machine.flags))
        case "X":
            return True
    raise UnsupportedError(f"the constraint {letter} is not defined")


def _are_tied(a: Rtx, b: Rtx) -> bool:
    """A register is tied to its own low part, and `(An)` to `(An)+`."""
    if a.code == b.code == "mem":
        return a[0] == b[0] or any(
            x[0].code in ("post_inc", "pre_dec") and x[0][0] == y[0] for x, y in ((a, b), (b, a))
        )
    a, b = (x[0] if x.code == "subreg" else x for x in (a, b))
    if a.code == b.code == "reg":
        return registers.covered(a)[-1] == registers.covered(b)[-1]
    return a == b or "scratch" in (a.code, b.code)


class _Alternative:
    def __init__(self, match: Match, index: int, operands: Mapping[int, Rtx]) -> None:
        self.machine, self.operands = match.machine, operands
        self.columns = match.definition.constraints
        self.written = {n: column[index] for n, column in self.columns.items() if n in operands}
        defined = self.machine.definitions.constraints
        self.letters = {n: letters(constraint, defined) for n, constraint in self.written.items()}

    def misfits(self) -> Iterator[int]:
        for n, allowed in self.letters.items():
            if (allowed and not any(self._meets(letter, n) for letter in allowed)) or self._is_overwritten(n):
                yield n

    def _meets(self, letter: str, n: int) -> bool:
        if letter.isdecimal():
            return int(letter) not in self.operands or _are_tied(self.operands[int(letter)], self.operands[n])
        try:
            return meets(self.machine, letter, self.operands[n])
        except CError:
            return False

    def _is_overwritten(self, n: int) -> bool:
        """An output with `&` shares a register with an input that is not tied to it."""
        if "&" not in self.written[n] or self.operands[n].code == "mem":
            return False
        return any(
            occupied(self.operands[n]) & occupied(self.operands[other])
            for other, allowed in self.letters.items()
            if other != n
            and str(n) not in allowed
            and (not self.columns[other][0].startswith("=") or self.operands[other].code == "mem")
        )

    def can_reload(self, n: int, depth: int = 0) -> bool:
        """Anything can be moved to a register. Only a constant or a pseudo can be given a place in memory."""
        x = self.operands[n][0] if self.operands[n].code == "subreg" else self.operands[n]
        is_placed = x.code == "mem" or (x.code == "reg" and x.number in registers.HARD)
        probes = [Rtx("scratch", self.operands[n].mode), *[_MEMORY] * (not is_placed)]
        for letter in self.letters.get(n, ()):
            if letter.isdecimal():
                if depth < len(self.letters) and self.can_reload(int(letter), depth + 1):
                    return True
                continue
            try:
                if any(meets(self.machine, letter, probe) for probe in probes):
                    return True
            except CError:
                continue
        return False

    def penalty(self, misfits: tuple[int, ...]) -> int:
        text = "".join(self.written.values())
        # A tied operand can be copied only into a register.
        copies = sum(
            1 + any(x.isdecimal() and self._is_in_memory(int(x)) for x in self.letters[n]) for n in misfits
        )
        # An output that is moved out of its register must be stored, and loaded again.
        copies += sum(
            self.operands[n].code != "mem" and self.columns[n][0].startswith(("=", "+")) for n in misfits
        )
        return copies + text.count("?") + _SEVERELY * text.count("!") if misfits else 0

    def _is_in_memory(self, n: int) -> bool:
        return n in self.operands and self.operands[n].code == "mem"


def choose(match: Match, is_enabled: Callable[[int], bool]) -> Choice | None:
    """The first alternative that fits as it is, or else the cheapest to make fit. None if none can be."""
    orders = [match.operands]
    for n, column in match.definition.constraints.items():
        if "%" in column[0] and {n, n + 1} <= match.operands.keys():
            orders.append(match.operands | {n: match.operands[n + 1], n + 1: match.operands[n]})
    best: tuple[int, Choice] | None = None
    for operands in orders:
        for index in filter(is_enabled, range(match.definition.alternatives)):
            alternative = _Alternative(match, index, operands)
            misfits = tuple(alternative.misfits())
            if not misfits:
                return Choice(index, (), operands)
            penalty = alternative.penalty(misfits)
            if (best is None or penalty < best[0]) and all(map(alternative.can_reload, misfits)):
                best = penalty, Choice(index, misfits, operands)
    return best[1] if best else None
