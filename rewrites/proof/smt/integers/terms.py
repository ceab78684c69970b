"""Terms over exact integers, and their value in any implementation of `Bits`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from rewrites.pd.limits import Budget
from rtl.c.parse import UnsupportedError
from rtl.meaning import Bits, compute

V = TypeVar("V")
MAX_SIZE, MAX_FACTORS = 5000, 16


def signed_width(low: int, high: int) -> int:
    return max((~n if n < 0 else n).bit_length() for n in (low, high)) + 1


def value_range(bits: int, unsigned: bool = False) -> tuple[int, int]:
    return (0, (1 << bits) - 1) if unsigned else (-1 << (bits - 1), (1 << (bits - 1)) - 1)


@dataclass(frozen=True, eq=False, slots=True)
class IntTerm:
    """An integer from `low` to `high`. A `IntPool` makes each term once, so identity is equality.

    `op` is one of these, with this `data`:

    - `int`; `variable` (its name and width); `rtl` (a code, its width and its operands' widths)
    - `wrap` (a width): the low bits of the operand, read as the range says
    - `+ - * & | ^ abs`; `<< >>` (the greatest count)
    - `// % bit_length bit_count`, of operands that are not negative
    """

    op: str
    args: tuple["IntTerm", ...]
    data: Any
    low: int
    high: int

    @property
    def width(self) -> int:
        return signed_width(self.low, self.high)


class Condition(NamedTuple):
    """`left` is less than `right`, or else equal to it; or, unless it `holds`, the opposite."""

    less: bool
    left: IntTerm
    right: IntTerm
    holds: bool = True


def equal(a: IntTerm, b: IntTerm, holds: bool = True) -> Condition:
    return Condition(False, a, b, holds)


def at_most(a: IntTerm, b: IntTerm) -> Condition:
    return Condition(True, b, a, False)


class IntPool:
    """Makes each term once, and refuses one that is too large as a tree, since Z3 may write it out."""

    def __init__(self, budget: Budget | None = None) -> None:
        self._terms: dict[tuple[Any, ...], IntTerm] = {}
        self._sizes: dict[IntTerm, int] = {}
        self._degrees: dict[IntTerm, int] = {}
        self._budget = budget

    def spend(self, steps: int) -> None:
        if self._budget:
            self._budget.spend(steps)

    def make(self, op: str, args: tuple[IntTerm, ...], data: Any, low: int, high: int) -> IntTerm:
        self.spend(1)
        key = (op, args, data, low, high)
        if key not in self._terms:
            self._terms[key] = self._measured(IntTerm(*key))
        return self._terms[key]

    def _measured(self, term: IntTerm) -> IntTerm:
        degrees = [self._degrees[arg] for arg in term.args] or [int(term.op == "variable")]
        is_product = term.op == "*" or (term.op == "rtl" and "mul" in term.data[0])
        self._degrees[term] = sum(degrees) if is_product else max(degrees)
        self._sizes[term] = 1 + sum(self._sizes[arg] for arg in term.args)
        if self._degrees[term] > MAX_FACTORS:
            raise UnsupportedError(f"it makes a product of more than {MAX_FACTORS} unknown factors")
        if self._sizes[term] > MAX_SIZE:
            raise UnsupportedError(f"written out, one of its values takes more than {MAX_SIZE:,} operations")
        return term

    def int(self, value: int) -> IntTerm:
        return self.make("int", (), None, value, value)


def subterms(roots: Iterable[IntTerm]) -> list[IntTerm]:
    """Each term under `roots` once, after its operands."""
    seen: dict[IntTerm, None] = {}

    def visit(term: IntTerm) -> None:
        if term not in seen:
            for arg in term.args:
                visit(arg)
            seen[term] = None

    for root in roots:
        visit(root)
    return list(seen)


def terms_of(conditions: Iterable[Condition]) -> list[IntTerm]:
    return subterms(term for condition in conditions for term in (condition.left, condition.right))


class Evaluator(Generic[V]):
    """Computes terms with `bits`, from a word for each variable. `fixed` replaces terms by numbers."""

    def __init__(
        self, bits: Bits[V], variables: Mapping[IntTerm, V], fixed: Mapping[IntTerm, int] = {}
    ) -> None:
        self.bits, self.variables, self.fixed = bits, variables, fixed
        self._words: dict[tuple[IntTerm, int], V] = {}

    def test(self, condition: Condition) -> Any:
        """The condition's comparison, whether or not it is said to hold."""
        a, b = condition.left, condition.right
        low, high = min(a.low, b.low), max(a.high, b.high)
        w = max(1, high.bit_length()) if low >= 0 else signed_width(low, high)
        if condition.less:
            return self.bits.less(self.word(a, w), self.word(b, w), w, low < 0)
        return self.bits.equal(self.word(a, w), self.word(b, w), w)

    def word(self, term: IntTerm, w: int) -> V:
        """The term modulo 2^w."""
        if (term, w) not in self._words:
            self._words[term, w] = self._compute(term, w)
        return self._words[term, w]

    def _compute(self, term: IntTerm, w: int) -> V:
        bits, args = self.bits, term.args
        if term.op == "int" or term in self.fixed:
            return bits.const(self.fixed.get(term, term.low), w)
        ring = {"+": bits.add, "-": bits.sub, "*": bits.mul, "&": bits.and_, "|": bits.or_, "^": bits.xor}
        if term.op in ring:
            return ring[term.op](self.word(args[0], w), self.word(args[1], w), w)
        if term.op == "wrap":
            own = min(w, term.data)
            return bits.resize(self.word(args[0], own), own, w, term.low < 0)
        if term.op == "<<":
            own = max(w, term.data.bit_length())
            return bits.resize(bits.shl(self.word(args[0], own), self.word(args[1], own), own), own, w)
        own = self._own_width(term)
        if own != w:
            return bits.resize(self.word(term, own), own, w, term.low < 0)
        if term.op == "variable":
            return self.variables[term]
        if term.op == "rtl":
            code, _, widths = term.data
            return compute(
                bits, code, w, [self.word(*pair) for pair in zip(args, widths, strict=True)], widths
            )
        if term.op in ("bit_count", "bit_length"):
            return self._count(term, w)
        return self._exact(term, [self.word(arg, w) for arg in args], w)

    def _own_width(self, term: IntTerm) -> int:
        if term.op in ("variable", "rtl"):
            return int(term.data[1])
        if term.op in ("bit_count", "bit_length"):
            return term.width
        if term.op == ">>":
            return max(term.args[0].width, int(term.data).bit_length() + 1)
        return max(8, *(arg.width for arg in term.args))

    def _exact(self, term: IntTerm, args: list[V], w: int) -> V:
        """An operator that reads all of its operands, which `w` bits hold."""
        bits, a = self.bits, args[0]
        match term.op:
            case ">>":
                return bits.ashr(a, args[1], w)
            case "//" | "%":
                return bits.divide(a, args[1], w, False, term.op == "%")
        return compute(bits, "abs", w, args, [w])

    def _count(self, term: IntTerm, w: int) -> V:
        """`bit_count` or `bit_length`, of an operand that has `term.high` bits."""
        bits, size = self.bits, term.high
        a = self.word(term.args[0], size)
        if term.op == "bit_count":
            return compute(bits, "popcount", w, [a], [size])
        length = bits.const(size, w)
        for n in reversed(range(size)):
            length = bits.choose(
                bits.less(a, bits.const(1 << n, size), size, False), bits.const(n, w), length
            )
        return length
