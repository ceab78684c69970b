"""Python's unbounded integers as Z3 terms, so that ordinary code can be run on all inputs at once.

A `Symbolic` has two models, and a claim that holds in either one is true:

- `word` is exact: a signed bit-vector, wide enough for the bounds on its value, so nothing wraps.
- `number` is an integer. It makes short work of ranges, but takes a bitwise result to be anything.
"""

import builtins
import operator

import z3

_decisions: list[bool] = []
_taken: list["Condition"] = []


def paths(function):
    """Each outcome of `function()`, with the conditions under which the code takes that path."""
    _decisions.clear()
    while True:
        _taken.clear()
        outcome = function()
        yield list(_taken), outcome
        while _decisions and not _decisions[-1]:
            _decisions.pop()
        if not _decisions:
            return
        _decisions[-1] = False


def follow(goals, given):
    """Whether Z3 shows each of `goals` from `given`, on integers or else on bit-vectors."""
    numbers, words = z3.And([c.numbers for c in given]), z3.And([c.words for c in given])
    return all(
        _is_impossible(z3.SimpleSolver(), numbers, z3.Not(goal.numbers), effort=300_000)
        or _is_impossible(z3.SolverFor("QF_BV"), words, z3.Not(goal.words), effort=200_000_000)
        for goal in goals
    )


def _is_impossible(solver, *formulas, effort):
    solver.set(rlimit=effort)
    solver.add(*formulas)
    return solver.check() == z3.unsat


class Condition:
    def __init__(self, words, numbers):
        self.words, self.numbers = words, numbers

    def __bool__(self):
        if len(_taken) == len(_decisions):
            _decisions.append(True)
        decision = _decisions[len(_taken)]
        _taken.append(self if decision else Condition(z3.Not(self.words), z3.Not(self.numbers)))
        return decision

    def __eq__(self, other):
        return bool(self) == bool(other)

    def choose(self, a, b):
        a, b = lift(a), lift(b)
        word, number = z3.If(self.words, *_words(a, b)), z3.If(self.numbers, a.number, b.number)
        return Symbolic(word, number, min(a.low, b.low), max(a.high, b.high))


def _width(*bounds):
    return max(max(bound, ~bound) for bound in bounds).bit_length() + 1


def _resized(word, width):
    extra = width - word.size()
    return word if extra == 0 else z3.SignExt(extra, word) if extra > 0 else z3.Extract(width - 1, 0, word)


def _words(a, b, *bounds):
    width = _width(a.low, a.high, b.low, b.high, *bounds)
    return _resized(a.word, width), _resized(b.word, width)


def lift(value):
    if isinstance(value, Symbolic):
        return value
    return Symbolic(z3.BitVecVal(value, _width(value)), z3.IntVal(value), value, value)


def _number(function, a, b):
    constant = b.low if b.low == b.high else None
    if function in (operator.add, operator.sub, operator.mul):
        return function(a.number, b.number)
    if function is operator.lshift and constant is not None:
        return a.number * (1 << constant)
    if function is operator.rshift and constant is not None:
        return a.number / (1 << constant)
    if function is operator.and_ and constant is not None and constant >= 0 and not constant & (constant + 1):
        return a.number % (constant + 1)
    return z3.FreshInt()


def _arithmetic(function):
    """For an operator whose extremes lie at the corners of its operands' bounds."""

    def method(a, b):
        a, b = lift(a), lift(b)
        corners = [function(x, y) for x in (a.low, a.high) for y in (b.low, b.high)]
        return Symbolic(
            function(*_words(a, b, *corners)), _number(function, a, b), min(corners), max(corners)
        )

    return method


def _bitwise(function):
    def method(a, b):
        a, b = lift(a), lift(b)
        word = function(*_words(a, b))
        half = 1 << (word.size() - 1)
        low, high = 0 if min(a.low, b.low) >= 0 else -half, half - 1
        if function is operator.and_ and max(a.low, b.low) >= 0:
            low, high = 0, min(x.high for x in (a, b) if x.low >= 0)
        return Symbolic(word, _number(function, a, b), low, high)

    return method


def _relation(function):
    def method(a, b):
        a, b = lift(a), lift(b)
        return Condition(function(*_words(a, b)), function(a.number, b.number))

    return method


def _reflected(method):
    return lambda a, b: method(b, a)


class Symbolic:
    def __init__(self, word, number, low, high):
        self.word, self.number, self.low, self.high = _resized(word, _width(low, high)), number, low, high

    @classmethod
    def unsigned(cls, width):
        word = z3.ZeroExt(1, z3.FreshConst(z3.BitVecSort(width)))
        return cls(word, z3.FreshInt(), 0, (1 << width) - 1)

    @classmethod
    def signed(cls, width):
        half = 1 << (width - 1)
        return cls(z3.FreshConst(z3.BitVecSort(width)), z3.FreshInt(), -half, half - 1)

    __add__ = __radd__ = _arithmetic(operator.add)
    __mul__ = __rmul__ = _arithmetic(operator.mul)
    __sub__, __lshift__, __rshift__ = map(_arithmetic, (operator.sub, operator.lshift, operator.rshift))
    __rsub__, __rlshift__, __rrshift__ = map(_reflected, (__sub__, __lshift__, __rshift__))
    __and__ = __rand__ = _bitwise(operator.and_)
    __or__ = __ror__ = _bitwise(operator.or_)
    __xor__ = __rxor__ = _bitwise(operator.xor)
    __eq__, __ne__, __lt__ = map(_relation, (operator.eq, operator.ne, operator.lt))
    __le__, __gt__, __ge__ = map(_relation, (operator.le, operator.gt, operator.ge))

    def __neg__(self):
        return 0 - self

    def __invert__(self):
        return Symbolic(~self.word, -1 - self.number, ~self.high, ~self.low)

    def __abs__(self):
        return BUILTINS["max"]((self < 0).choose(-self, self), 0)

    def __bool__(self):
        return bool(self != 0)

    def __floordiv__(self, divisor):
        """Of a number that is not negative. Unless the divisor is positive, the result is anything."""
        assert self.low >= 0
        quotient = Symbolic(z3.UDiv(*_words(self, divisor)), self.number / divisor.number, 0, self.high)
        return (divisor > 0).choose(quotient, Symbolic.signed(self.word.size()))

    def bit_length(self):
        magnitude, most = abs(self).word, max(self.high, -self.low).bit_length()
        length = z3.BitVecVal(0, _width(most))
        for index in range(most):
            length = z3.If(z3.Extract(index, index, magnitude) == 1, index + 1, length)
        return Symbolic(length, z3.FreshInt(), 0, most)


def _extreme(plain, prefers):
    def function(*values):
        values = values[0] if len(values) == 1 else values
        if not any(isinstance(value, Symbolic) for value in values):
            return plain(values)
        best, *others = map(lift, values)
        for other in others:
            chosen = prefers(best, other).choose(best, other)
            best = Symbolic(
                chosen.word, chosen.number, plain(best.low, other.low), plain(best.high, other.high)
            )
        return best

    return function


BUILTINS = {"min": _extreme(builtins.min, operator.lt), "max": _extreme(builtins.max, operator.gt)}
"""Stand-ins that do not branch."""
