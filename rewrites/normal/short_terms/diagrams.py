"""Binary decision diagrams, one for each bit of a term. Two terms are equal just if their diagrams are.

A diagram is a number: 0 and 1 are the constants. The variables' bits are interleaved with the highest on top,
so that sums and comparisons stay small. The operators mean what `rtl/meaning.py` says.
"""

from collections.abc import Callable, Sequence

from rewrites.term import Term, UndecidedError
from rtl.connectivity import reachable
from rtl.meaning import compute
from rtl.modes import INT_BITS

VARIABLES = 2

Word = tuple[int, ...]
"""A diagram for each bit, the lowest first."""
Point = tuple[int, ...]
"""A value for each variable."""


class Diagrams:
    """A table of shared BDD nodes with a budget of work. It is the `Bits` of `rtl.meaning`."""

    def __init__(self, steps: int) -> None:
        self.steps = steps
        """The work that it may yet do."""
        self._nodes: list[tuple[int, int, int]] = [(-1, 0, 0), (-1, 1, 1)]
        """The bit that each tests, and the diagrams for where that is clear and set."""
        self._numbers: dict[tuple[int, int, int], int] = {}
        self._chosen: dict[tuple[int, int, int], int] = {}
        self._words: dict[Term, Word] = {}

    def of(self, term: Term) -> Word:
        if term not in self._words:
            width = INT_BITS[term.mode]
            if term.op == "leaf":
                word = tuple(self._node(bit * VARIABLES + term.data, 0, 1) for bit in range(width))
            elif term.op == "const_int":
                word = self.const(term.data, width)
            else:
                widths = [INT_BITS[arg.mode] for arg in term.args]
                word = compute(self, term.op, width, [self.of(arg) for arg in term.args], widths)
            self._words[term] = word
        return self._words[term]

    def point(self, diagram: int, prefer: Callable[[int], int]) -> Point:
        """Values at which the diagram, which is not 0, holds. `prefer` gives the bits that are left free."""
        values = [0] * VARIABLES
        for place in reversed(range(max(INT_BITS.values()) * VARIABLES)):
            tested, *below = self._nodes[diagram]
            bit = prefer(place)
            if tested == place:
                bit ^= not below[bit]
                diagram = below[bit]
            values[place % VARIABLES] |= bit << place // VARIABLES
        return tuple(values)

    def extreme(self, word: Word, where: int, greatest: bool, signed: bool) -> int:
        """The least or the greatest value that a word has where a diagram holds."""
        value = 0
        for place in reversed(range(len(word))):
            bit = greatest ^ (signed and place == len(word) - 1)
            narrowed = self.if_(word[place], where, 0) if bit else self.if_(word[place], 0, where)
            value |= (bit ^ (not narrowed)) << place
            where = narrowed or where
        return value

    def support(self, diagram: int, variable: int) -> int:
        """The bits of a variable on which the diagram depends."""
        found = reachable([diagram], lambda number: self._nodes[number][1:])
        places = {self._nodes[number][0] for number in found if number > 1}
        return sum(1 << place // VARIABLES for place in places if place % VARIABLES == variable)

    def _node(self, place: int, clear: int, set_: int) -> int:
        if clear == set_:
            return clear
        node = (place, clear, set_)
        number = self._numbers.setdefault(node, len(self._nodes))
        if number == len(self._nodes):
            self._nodes.append(node)
        return number

    def if_(self, test: int, then: int, otherwise: int) -> int:
        if test < 2:
            return then if test else otherwise
        if then == otherwise:
            return then
        if then == 1 and not otherwise:
            return test
        key = (test, then, otherwise)
        if (known := self._chosen.get(key)) is not None:
            return known
        self.steps -= 1
        if self.steps < 0:
            raise UndecidedError
        (a, a0, a1), (b, b0, b1), (c, c0, c1) = self._nodes[test], self._nodes[then], self._nodes[otherwise]
        top = max(a, b, c)
        if a != top:
            a0 = a1 = test
        if b != top:
            b0 = b1 = then
        if c != top:
            c0 = c1 = otherwise
        known = self._chosen[key] = self._node(top, self.if_(a0, b0, c0), self.if_(a1, b1, c1))
        return known

    def not_(self, a: int) -> int:
        return self.if_(a, 0, 1)

    def _differ(self, a: int, b: int) -> int:
        return a if not b else self.if_(a, self.not_(b), b) if a else b

    def const(self, value: int, w: int) -> Word:
        return tuple([value >> bit & 1 for bit in range(w)])

    def add(self, a: Word, b: Word, w: int, carry: int = 0) -> Word:
        total = []
        for x, y in zip(a, b, strict=True):
            one = self._differ(x, y)
            total.append(self._differ(one, carry))
            carry = self.if_(one, carry, x) if len(total) < w else 0
        return tuple(total)

    def sub(self, a: Word, b: Word, w: int) -> Word:
        return self.add(a, tuple(map(self.not_, b)), w, carry=1)

    def mul(self, a: Word, b: Word, w: int) -> Word:
        a, factor = (a, _number(b)) if max(b) < 2 else (b, _number(a))
        total = self.const(0, w)
        for place in range(w):
            if factor >> place & 1:  # A run of ones is one subtraction and one addition.
                is_run = factor >> place & 2
                total = (self.sub if is_run else self.add)(total, ((0,) * place + a)[:w], w)
                factor += (1 if is_run else -1) << place
        return total

    def and_(self, a: Word, b: Word, w: int) -> Word:
        return tuple([self.if_(x, y, 0) if y > 1 else x * y for x, y in zip(a, b, strict=True)])

    def or_(self, a: Word, b: Word, w: int) -> Word:
        return tuple([self.if_(x, 1, y) for x, y in zip(a, b, strict=True)])

    def xor(self, a: Word, b: Word, w: int) -> Word:
        return tuple(map(self._differ, a, b))

    def shl(self, a: Word, b: Word, w: int) -> Word:
        return ((0,) * min(_number(b), w) + a)[:w]

    def lshr(self, a: Word, b: Word, w: int) -> Word:
        return (a + (0,) * w)[min(_number(b), w) :][:w]

    def ashr(self, a: Word, b: Word, w: int) -> Word:
        return (a + a[-1:] * w)[min(_number(b), w) :][:w]

    def divide(self, a: Word, b: Word, w: int, signed: bool, remainder: bool) -> Word:
        raise UndecidedError

    def resize(self, a: Word, w: int, to: int, signed: bool = False) -> Word:
        return (a + (a[-1] if signed else 0,) * (to - w))[:to]

    def equal(self, a: Word, b: Word, w: int) -> int:
        same = 1
        for x, y in zip(a, b, strict=True):
            same = self.if_(self._differ(x, y), 0, same)
        return same

    def less(self, a: Word, b: Word, w: int, signed: bool) -> int:
        below = 0
        for place, (x, y) in enumerate(zip(a, b, strict=True), 1):
            below = self.if_(self._differ(x, y), x if signed and place == w else y, below)
        return below

    def choose(self, condition: int, a: Word, b: Word) -> Word:
        return tuple([self.if_(condition, x, y) for x, y in zip(a, b, strict=True)])

    def unknown_if(self, condition: int, name: str, a: Word, w: int, to: int, otherwise: Word) -> Word:
        if condition:
            raise UndecidedError
        return otherwise


def _number(word: Sequence[int]) -> int:
    if max(word) > 1:
        raise UndecidedError
    return sum([bit << place for place, bit in enumerate(word)])
