"""Symbolic integers that act as Python's do, and running a function down each of its paths."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from rewrites.proof.smt.integers.terms import Condition, IntPool, IntTerm, signed_width, value_range
from rtl.c.integers import MAX_SHIFT, MAX_WIDTH
from rtl.c.parse import UnsupportedError

R = TypeVar("R")
MAX_PATHS = 2000


class Path:
    """One run of a function. It follows `script` at its first branches, and then takes each as true."""

    def __init__(self, pool: IntPool, script: list[bool]) -> None:
        self.pool, self.script = pool, script
        self.decided: dict[Condition, bool] = {}
        self.assumed: list[Condition] = []
        self.answers: dict[tuple[Any, ...], str] = {}
        """The variable for each call of a function that is not looked into."""
        self._bounds: dict[IntTerm, tuple[int, int]] = {}

    def bounds(self, term: IntTerm) -> tuple[int, int]:
        return self._bounds.get(term) or (term.low, term.high)

    def number(self, term: IntTerm) -> Any:
        return term.low if term.low == term.high else Number(self, term)

    def branch(self, question: Condition) -> bool:
        if question not in self.decided:
            if len(self.decided) == len(self.script):
                self.script.append(True)
            self.decided[question] = answer = self.script[len(self.decided)]
            self.assumed.append(question._replace(holds=answer))
        return self.decided[question]

    def less(self, a: IntTerm, b: IntTerm) -> bool:
        (a_low, a_high), (b_low, b_high) = self.bounds(a), self.bounds(b)
        if a is b or a_low >= b_high or a_high < b_low:
            return a_high < b_low
        holds = self.branch(Condition(True, a, b))
        if holds:
            self._bounds |= {a: (a_low, min(a_high, b_high - 1)), b: (max(b_low, a_low + 1), b_high)}
        else:
            self._bounds |= {a: (max(a_low, b_low), a_high), b: (b_low, min(b_high, a_high))}
        return holds

    def equal(self, a: IntTerm, b: IntTerm) -> bool:
        (a_low, a_high), (b_low, b_high) = self.bounds(a), self.bounds(b)
        low, high = max(a_low, b_low), min(a_high, b_high)
        if a is b or low > high or a_low == a_high == b_low == b_high:
            return low <= high
        holds = self.branch(Condition(False, a, b))
        if holds:
            self._bounds[a] = self._bounds[b] = (low, high)
        return holds


def explore(pool: IntPool, run: Callable[[Path], R]) -> Iterator[tuple[Path, R]]:
    """Every path through `run`, and its result. The conditions of a path may contradict each other."""
    script: list[bool] = []
    for _ in range(MAX_PATHS):
        path = Path(pool, script)
        yield path, run(path)
        while script and not script[-1]:
            script.pop()
        if not script:
            return
        script[-1] = False
    raise UnsupportedError(f"its C has more than {MAX_PATHS:,} paths")


def _range(op: str, a: tuple[int, int], b: tuple[int, int]) -> tuple[int, int]:
    if op in ("//", "%") and min(a[0], b[0]) < 0:
        raise TypeError("C's division takes the signs off first")
    if op in ("<<", ">>") and not 0 <= b[0] <= b[1] <= MAX_SHIFT:
        raise TypeError("C's shifts check the count first")
    match op:
        case "+":
            return a[0] + b[0], a[1] + b[1]
        case "-":
            return a[0] - b[1], a[1] - b[0]
        case "*" | "<<" | ">>":
            corners = [x * y if op == "*" else x << y if op == "<<" else x >> y for x in a for y in b]
            return min(corners), max(corners)
        case "//":
            return 0, a[1] // max(1, b[0])
        case "%":
            return 0, max(0, min(a[1], b[1] - 1))
        case "&" if a[0] >= 0 or b[0] >= 0:
            return 0, min(high for low, high in (a, b) if low >= 0)
    low, high = value_range(max(signed_width(*a), signed_width(*b)))
    return (0 if a[0] >= 0 and b[0] >= 0 else low), high


def _operator(op: str, reflected: bool = False) -> Callable[["Number", Any], Any]:
    def operate(self: "Number", other: Any) -> Any:
        path, a, b = self.path, self.term, self.operand(other)
        if reflected:
            a, b = b, a
        count = path.bounds(b)[1] if op in ("<<", ">>") else None
        return self.derive(op, (a, b), count, *_range(op, path.bounds(a), path.bounds(b)))

    return operate


class Number:
    """An `int` whose value is open. Comparing it branches the path, which narrows its bounds."""

    __slots__ = ("path", "term")

    def __init__(self, path: Path, term: IntTerm) -> None:
        self.path, self.term = path, term

    def operand(self, other: Any) -> IntTerm:
        if isinstance(other, Number):
            return other.term
        if isinstance(other, int):
            return self.path.pool.int(int(other))
        raise TypeError(f"{other!r} is not an integer")

    def derive(self, op: str, args: tuple[IntTerm, ...], data: Any, low: int, high: int) -> Any:
        if signed_width(low, high) > MAX_WIDTH:
            raise UnsupportedError(f"its C computes with more than {MAX_WIDTH:,} bits")
        return self.path.number(self.path.pool.make(op, args, data, low, high))

    __add__, __radd__ = _operator("+"), _operator("+", True)
    __sub__, __rsub__ = _operator("-"), _operator("-", True)
    __mul__, __rmul__ = _operator("*"), _operator("*", True)
    __floordiv__, __rfloordiv__ = _operator("//"), _operator("//", True)
    __mod__, __rmod__ = _operator("%"), _operator("%", True)
    __and__, __rand__ = _operator("&"), _operator("&", True)
    __or__, __ror__ = _operator("|"), _operator("|", True)
    __xor__, __rxor__ = _operator("^"), _operator("^", True)
    __lshift__, __rlshift__ = _operator("<<"), _operator("<<", True)
    __rshift__, __rrshift__ = _operator(">>"), _operator(">>", True)

    def __neg__(self) -> Any:
        return 0 - self

    def __pos__(self) -> "Number":
        return self

    def __invert__(self) -> Any:
        return self ^ -1

    def __abs__(self) -> Any:
        low, high = self.path.bounds(self.term)
        return self if low >= 0 else self.derive("abs", (self.term,), None, 0, max(-low, high))

    def wrap(self, bits: int, unsigned: bool) -> Any:
        (least, greatest), (low, high) = value_range(bits, unsigned), self.path.bounds(self.term)
        if least <= low and high <= greatest:
            return self
        return self.derive("wrap", (self.term,), bits, least, greatest)

    def arbitrary(self, function: str, args: list[Any], bits: int) -> Any:
        """Any unsigned number of so many bits, as the answer of a function that is not looked into."""
        key = (function, *map(self.operand, args))
        name = self.path.answers.setdefault(key, f"{function}{len(self.path.answers)}")
        return self.derive("variable", (), (name, bits), *value_range(bits, True))

    def bit_length(self) -> Any:
        return self._count("bit_length")

    def bit_count(self) -> Any:
        return self._count("bit_count")

    def _count(self, op: str) -> Any:
        low, high = self.path.bounds(self.term)
        size = abs(self)
        return self.derive(op, (self.operand(size),), None, 0, max(-low, high).bit_length())

    def __bool__(self) -> bool:
        return self != 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Number | int) and self.path.equal(self.term, self.operand(other))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __lt__(self, other: Any) -> bool:
        return self.path.less(self.term, self.operand(other))

    def __gt__(self, other: Any) -> bool:
        return self.path.less(self.operand(other), self.term)

    def __le__(self, other: Any) -> bool:
        return not self > other

    def __ge__(self, other: Any) -> bool:
        return not self < other
