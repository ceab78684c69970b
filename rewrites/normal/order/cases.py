"""The value of a term in each order of the values that it compares. A set of such cases is a bit mask.

In each case the value is a linear form, in which values that are equal there have one name. So
`x == y ? x - y : 0` is 0 in all of them. An impossible case may be listed, and one value may have two forms.
Either can hide an equality, but neither can invent one. A number never takes a variable's name, so a test is
-1 or 0 in every case.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from math import prod

from rewrites.normal.order import lines
from rewrites.normal.order.choices import plain
from rewrites.normal.order.outcomes import Known, folded, is_constant, outcomes
from rewrites.term import Term, UndecidedError, constant
from rtl import linear
from rtl.connectivity import components
from rtl.graph import Node
from rtl.linear import LinearForm
from rtl.operators import COMMUTATIVE, COMPARISONS, REVERSED, SHIFTS

_MOST_VALUES = 5  # That vary, on one line.

Values = Mapping[LinearForm, int]
"""Each value, and the cases that have it."""


def candidates(term: Term) -> list[Term]:
    """The values among which a plain term chooses."""
    if term.op == "if_then_else":
        return candidates(term.args[1]) + candidates(term.args[2])
    return [constant(term.mode, n) for n in outcomes(term)] or [term]


def lines_of(term: Term, relates: bool) -> tuple[list[list[Term]], list[Term]]:
    """What a plain term compares, in groups that say nothing of each other; and the related values."""
    groups = [
        candidates(part.args[0]) + candidates(part.args[1])
        for part in dict.fromkeys(term.parts())
        if part.op in COMPARISONS
    ]
    related = _related(x for group in groups for x in group) if relates else []
    groups += [[x, *x.args[: lines.RELATED[x.op]], constant(x.mode, 0)] for x in related]
    numbers: dict[Term, int] = {}
    varying = [[numbers.setdefault(x, len(numbers)) for x in group if not is_constant(x)] for group in groups]
    same = components(len(numbers), ((each[0], number) for each in varying for number in each))
    found: dict[int, dict[Term, None]] = defaultdict(dict)
    for group, each in zip(groups, varying, strict=True):
        if each:
            found[same[each[0]]] |= dict.fromkeys(group)
    return [sorted(line, key=_rank) for line in found.values()], related


def _rank(term: Term) -> int:
    return 0 if is_constant(term) else len(list(term.parts()))


def _related(compared: Iterable[Term]) -> list[Term]:
    """Those that have an operand which is compared too, or which another has as well; then their operands."""

    def operands(x: Term) -> set[Term]:
        return {arg for arg in x.args[: lines.RELATED.get(x.op, 0)] if not is_constant(arg)}

    values = list(dict.fromkeys(compared))
    values += [
        x
        for x in dict.fromkeys(arg for x in values for arg in x.args)
        if operands(x) & set(values) and x not in values
    ]
    uses = Counter(x for value in values for x in (value, *operands(value)))
    return [value for value in values if any(uses[x] > 1 for x in operands(value))]


class Cases:
    def __init__(self, term: Term, known: Known, relates: bool) -> None:
        self.lines, related = lines_of(plain(term), relates)
        if any(sum(not is_constant(x) for x in line) > _MOST_VALUES for line in self.lines):
            raise UndecidedError
        facts = {plain(part): each for part, each in known}
        self._orders = [lines.orders(line, related, facts) for line in self.lines]
        if (count := prod(map(len, self._orders))) > lines.MOST_ORDERS:
            raise UndecidedError
        self.all = (1 << count) - 1
        self._line = {x: n for n, line in enumerate(self.lines) for x in line if not is_constant(x)}
        self._below: dict[tuple[Term, Term, bool], int] = {}
        self._values: dict[Term, Values] = {}
        self._atoms: dict[tuple[str, str, object], int] = {}
        self._chains: dict[tuple[str, LinearForm], frozenset[LinearForm]] = {}

    def where(self, test: Term) -> int:
        """The cases in which a term is -1."""
        return self.values(test).get(LinearForm((), -1), 0)

    def agreeing(self, a: Term, b: Term) -> int:
        values = self.values(b)
        return sum(cases & values.get(form, 0) for form, cases in self.values(a).items())

    def values(self, term: Term) -> Values:
        return self._of(plain(term))

    def _of(self, term: Term) -> Values:
        if term not in self._values:
            found: dict[LinearForm, int] = defaultdict(int)
            rest, computed = self.all, list(self._computed(term))
            varying = sum(cases for form, cases in computed if form.terms)
            line = self.lines[self._line[term]] if term in self._line else [term]
            for same in line[: line.index(term)]:
                if equal := self._holds("eq", term, same) & (rest if is_constant(same) else rest & varying):
                    rest ^= equal
                    for form, cases in self._of(same).items():
                        found[form] |= cases & equal
            for form, cases in computed:
                found[form] |= cases & rest
            self._values[term] = {form: cases for form, cases in found.items() if cases}
        return self._values[term]

    def _computed(self, term: Term) -> Iterator[tuple[LinearForm, int]]:
        if is_constant(term):
            yield LinearForm((), term.data), self.all
        elif term.op == "leaf":
            yield self._atom(term, term.data), self.all
        elif term.op in COMPARISONS:
            true = 0
            for (a, first), (b, second) in product(*[list(self._chosen(x, self.all)) for x in term.args]):
                true |= first & second & self._holds(term.op, a, b)
            yield from ((LinearForm((), -1), true), (LinearForm(()), self.all ^ true))
        elif term.op == "if_then_else":
            for arm, taken in self._arms(term):
                yield from ((form, cases & taken) for form, cases in self._of(arm).items())
        else:
            ways: list[tuple[tuple[LinearForm, ...], int]] = [((), self.all)]
            for arg in term.args:
                each = self._of(arg).items()
                ways = [((*forms, form), both) for forms, a in ways for form, b in each if (both := a & b)]
            yield from ((self._applied(term, forms), cases) for forms, cases in ways)

    def _arms(self, term: Term) -> list[tuple[Term, int]]:
        false = self._of(term.args[0]).get(LinearForm(()), 0)
        return [(term.args[1], self.all ^ false), (term.args[2], false)]

    def _chosen(self, term: Term, cases: int) -> Iterator[tuple[Term, int]]:
        """Each of its `candidates`, with the cases that take it."""
        if term.op == "if_then_else":
            for arm, taken in self._arms(term):
                yield from self._chosen(arm, cases & taken)
        elif outcomes(term):
            yield from ((constant(term.mode, x.offset), cases & taken) for x, taken in self._of(term).items())
        else:
            yield term, cases

    def _holds(self, op: str, a: Term, b: Term) -> int:
        if is_constant(a) and is_constant(b):
            return self.all if folded(Term(op, a.mode, (a, b)), (a.data, b.data)) else 0
        match op:
            case "lt" | "ltu":
                return self._less(a, b, op == "lt")
            case "gt" | "gtu":
                return self._less(b, a, op == "gt")
            case "ne":
                return self._less(a, b, False) | self._less(b, a, False)
        return self.all ^ self._holds(REVERSED[op], a, b)

    def _less(self, a: Term, b: Term, is_signed: bool) -> int:
        if (a, b, is_signed) not in self._below:
            number = self._line.get(b if is_constant(a) else a)
            if number is None or not {a, b}.issubset(line := self.lines[number]):
                raise UndecidedError
            i, j, edge, orders = line.index(a), line.index(b), lines.middle(a.mode), self._orders[number]
            holds = [(x[i] < x[j]) ^ (is_signed and (x[i] > edge) != (x[j] > edge)) for x in orders]
            run = prod(map(len, self._orders[:number]))  # A case's number has a digit for each line.
            period = "".join("01"[each] * run for each in holds)
            self._below[a, b, is_signed] = int(period * (self.all.bit_length() // len(period)), 2)
        return self._below[a, b, is_signed]

    def _applied(self, term: Term, forms: Sequence[LinearForm]) -> LinearForm:
        op, numbers = term.op, [form.offset for form in forms if not form.terms]
        if len(numbers) == len(forms) and (value := folded(term, numbers)) is not None:
            return LinearForm((), value)
        node = Node(op, term.mode, tuple(range(len(forms))))
        if own := linear.over_operands(node, lambda n: None if forms[n].terms else forms[n].offset):
            return linear.combine(((forms[n], scale) for n, scale in own.terms), own.offset, term.mode)
        if op in ("and", "ior", "xor"):
            return self._logic(term, *forms)
        if op in SHIFTS and LinearForm(()) in forms:
            return forms[0]
        return self._atom(term, tuple(sorted(forms) if op in COMMUTATIVE else forms))

    def _logic(self, term: Term, a: LinearForm, b: LinearForm) -> LinearForm:
        op, zero, ones = term.op, LinearForm(()), LinearForm((), -1)
        neutral, absorbing = (ones, zero) if op == "and" else (zero, ones)
        if absorbing in (a, b):
            other = b if a == absorbing else a
            return linear.combine([(other, -1)], -1, term.mode) if op == "xor" else absorbing
        first, second = (self._chains.get((op, x), frozenset([x])) for x in (a, b))
        operands = (first ^ second if op == "xor" else first | second) - {neutral}
        if len(operands) < 2:
            return next(iter(operands), neutral)
        self._chains[op, self._atom(term, operands)] = operands
        return self._atom(term, operands)

    def _atom(self, term: Term, operands: object) -> LinearForm:
        key = (term.op, term.mode, (operands, *[arg.mode for arg in term.args]))
        return linear.atom(self._atoms.setdefault(key, len(self._atoms)))
