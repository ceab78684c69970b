"""Constraints: the alternative that an insn's operands fit, or that needs the fewest of them reloaded."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from extract.gcc_md.letters import letters, meets_standard
from extract.recog.backend import Backend
from extract.recog.library import occupied
from extract.recog.matcher import InsnMatch
from rtl import registers
from rtl.c.parse import CError
from rtl.expr import Rtx

_SEVERELY = 1000
_MEMORY = Rtx("mem", "SI", (Rtx("reg", "SI", (8,)),))


class ChosenAlternative(NamedTuple):
    alternative: int
    reloads: tuple[int, ...]
    """The operands that must first be moved to a place that the alternative allows."""
    operands: Mapping[int, Rtx]
    """After any exchange that `%` permits."""


def meets(backend: Backend, letter: str, x: Rtx) -> bool:
    if letter in backend.definitions.constraints:
        return backend.satisfies(letter, x)
    if letter == "g":
        return any(meets(backend, each, x) for each in "rmi")
    return meets_standard(letter, x, backend.flags)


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
    def __init__(self, match: InsnMatch, index: int, operands: Mapping[int, Rtx]) -> None:
        self.backend, self.operands = match.backend, operands
        self.columns = match.definition.constraints
        self.written = {n: column[index] for n, column in self.columns.items() if n in operands}
        defined = self.backend.definitions.constraints
        self.letters = {n: letters(constraint, defined) for n, constraint in self.written.items()}

    def misfits(self) -> Iterator[int]:
        for n, allowed in self.letters.items():
            if (allowed and not any(self._meets(letter, n) for letter in allowed)) or self._is_overwritten(n):
                yield n

    def _meets(self, letter: str, n: int) -> bool:
        if letter.isdecimal():
            return int(letter) not in self.operands or _are_tied(self.operands[int(letter)], self.operands[n])
        try:
            return meets(self.backend, letter, self.operands[n])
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
                if any(meets(self.backend, letter, probe) for probe in probes):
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


def choose(match: InsnMatch, is_enabled: Callable[[int], bool]) -> ChosenAlternative | None:
    """The first alternative that fits as it is, or else the cheapest to make fit. None if none can be."""
    orders = [match.operands]
    for n, column in match.definition.constraints.items():
        if "%" in column[0] and {n, n + 1} <= match.operands.keys():
            orders.append(match.operands | {n: match.operands[n + 1], n + 1: match.operands[n]})
    best: tuple[int, ChosenAlternative] | None = None
    for operands in orders:
        for index in filter(is_enabled, range(match.definition.alternatives)):
            alternative = _Alternative(match, index, operands)
            misfits = tuple(alternative.misfits())
            if not misfits:
                return ChosenAlternative(index, (), operands)
            penalty = alternative.penalty(misfits)
            if (best is None or penalty < best[0]) and all(map(alternative.can_reload, misfits)):
                best = penalty, ChosenAlternative(index, misfits, operands)
    return best[1] if best else None
