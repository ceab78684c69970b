"""Running RTL on a state, and recording what could be seen from outside."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, TypeAlias

from rtl.expr import Rtx
from rtl.registers import ADDRESS, ARG_POINTER
from rtl.semantics import interpreter
from rtl.semantics.partial import Partial, Word, ones
from rtl.semantics.state import State, digest

Event: TypeAlias = interpreter.Event[Word, dict[int, Word]]


class UndeterminedError(Exception):
    """Where the code stores or jumps depends on unknown bits."""


class Machine(interpreter.Interpreter[Word, dict[int, Word]]):
    """The interpreter on numbers, which records what it loads and stores.

    Bits that RTL leaves open are tracked as unknown; with `garbage`, they get arbitrary values instead.
    With `restless`, each volatile load of an address gives a new value.
    """

    def __init__(self, state: State, garbage: bool = False, restless: bool = False) -> None:
        super().__init__(Partial(self._open_bits))
        self.state, self.garbage, self.restless = state, garbage, restless
        self.memory: dict[int, Word] = {}
        """The bytes stored since a call or an asm last renewed memory."""
        self.loaded: set[int] = set()
        self.stored: set[int] = set()
        self.loaded_anywhere = False
        """A load had an address with unknown bits."""
        self.trapped = False
        """A divisor was zero, or may have been."""
        self._opened = 0
        self._volatile_loads: Counter[int] = Counter()

    def byte(self, address: int) -> Word:
        return self.memory.get(address) or Word(self.state.byte(address, self.renewals))

    def _open_bits(self, width: int) -> Word:
        self._opened += 1
        return self._function(("open", self._opened), (), width) if self.garbage else Word(0, ones(width))

    def _incoming(self, number: int, renewals: int) -> Word:
        value = self.state.register(number, renewals)
        return Word(value & ones(32 if number < ADDRESS.stop or number == ARG_POINTER else 64))

    def _symbol(self, name: str) -> Word:
        return Word(self.state.symbol(name))

    def _result(self, width: int) -> Word:
        return self.bits.const(self.state.draw("result", self.renewals), width)

    def _function(self, key: tuple[Any, ...], args: Sequence[Word], width: int) -> Word:
        if any(arg.unknown for arg in args):
            return self._open_bits(width)
        return Word(digest(self.state.seed, *key, *(arg.value for arg in args)) & ones(width))

    def _fetch(self, address: Word, size: int, volatile: bool) -> Word:
        if address.unknown:
            self.loaded_anywhere = True
            return self._open_bits(8 * size)
        places = _span(address, size)
        self.loaded.update(places)
        if self.restless and volatile:
            self._volatile_loads[address.value] += 1
            drawn = self.state.draw("volatile", address.value, self._volatile_loads[address.value])
            return self.bits.const(drawn, 8 * size)
        value = unknown = 0
        for place in places:
            own, open_bits = self.memory.get(place) or (self.state.byte(place, self.renewals), 0)
            value, unknown = value << 8 | own, unknown << 8 | open_bits
        return Word(value, unknown)

    def _put(self, address: Word, size: int, word: Word) -> None:
        if address.unknown:
            raise UndeterminedError
        for index, place in enumerate(reversed(_span(address, size))):
            self.memory[place] = word.part(8 * index, 8)
            self.stored.add(place)

    def _stores(self) -> dict[int, Word]:
        return dict(self.memory)

    def _forget_stores(self) -> None:
        self.memory = {}

    def _divide_by(self, divisor: Word) -> None:
        self.trapped |= divisor.value == 0

    def _is_true(self, word: Word) -> bool:
        return bool(word.value or self._number(word))

    def _arm(self, condition: Word, taken_if: bool, x: Rtx, mode: str) -> Word:
        possible = condition.value | condition.unknown if taken_if else not condition.value
        return self.value(x, mode) if possible else Word(0)

    def _number(self, word: Word) -> int:
        if word.unknown:
            raise UndeterminedError
        return word.value

    def _jump(self, target: Word) -> None:
        if self._number(target) != self.value(Rtx("pc")).value:
            self.trace.append(interpreter.Event("jump", (target,), self._insn))


def _span(address: Word, size: int) -> list[int]:
    return [(address.value + offset) % (1 << 32) for offset in range(size)]
