"""Terms that have a cut's values on sample points.

The search meets in the middle. From below, a bank lists the small terms. From above, an outer operator is
undone, which leaves a *goal*: the bits that its operand must have. Each goal is looked up in the bank.
"""

from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from rewrites.synthesis.bank import BASIC, KEYED, MOVES, SAMPLES, Bank, Rows, joined, keys, written_constants
from rewrites.synthesis.cuts import Cut, operators, variables
from rewrites.synthesis.vectors import Array, Values, computed, points, words
from rewrites.term import Term, applied, constant, with_operand
from rtl.modes import INT_BITS, mask
from rtl.operators import COMPARISONS, REVERSED

_POINTS = 4096
_GOALS = (1, 4, 12, 40, 120)  # By the operators that a cheaper term may have.
_GOALS_WITH_PAIRS = 14
_FEW = 200
_EACH = 3  # Terms that are taken from one look-up.
_CHECKED = 150
_FAMILIES = (
    *((*MOVES, "rotatert"), BASIC, ("zero_extend", "sign_extend"), ("zero_extract", "sign_extract")),
    *(("div", "udiv"), ("mod", "umod"), ("smin", "smax", "umin", "umax"), tuple(sorted(COMPARISONS))),
)


class _Goal(NamedTuple):
    mode: str
    values: Array
    care: Array
    """At each sample, the bits that matter."""
    outer: Callable[[Term], Term] = lambda x: x
    """Makes the whole term from one that meets the goal."""
    depth: int = 0

    @property
    def is_whole(self) -> bool:
        return bool((self.care == mask(self.mode)).all())

    def allows(self, values: Array) -> bool:
        return not ((values ^ self.values) & self.care).any()

    def under(self, outer: Callable[[Term], Term], values: Array, care: Array, mode: str = "") -> "_Goal":
        return _Goal(mode or self.mode, values & care, care, lambda x: self.outer(outer(x)), self.depth + 1)


def equals(cut: Cut, most: int) -> list[Term]:
    """Terms of at most `most` operators that agree with the cut on all samples, the smallest first."""
    term, own = cut.term, variables(cut.term)
    constants = words([*chain(*written_constants(term))] or [1])[None, :]
    pool = [row[0] for row in points([x.mode for x in own], [[f] for f in cut.facts], constants, _POINTS)]
    everywhere = Values(lambda x: pool[x.data])
    chosen, found = _distinguishing_points(term, everywhere), dict[Term, None]()
    for _ in range(2):  # The second search has the points that refuted the first one's terms.
        samples, refuting = [column[chosen] for column in pool], dict[int, None]()
        for each in islice(_varied(_Search(term, samples).run(most), term, most), _CHECKED):
            if (wrong := everywhere[each] != everywhere[term]).any():
                refuting[int(wrong.argmax())] = None
            elif not any(_is_redundant(x, everywhere) for x in each.parts()):
                found[each] = None
        if not refuting or len(refuting) < len(found) // 2:
            break
        chosen = [*[*refuting][: SAMPLES // 2], *chosen][:SAMPLES]
        chosen = [*chosen[::-2], *chosen[-2::-2]]
    return sorted(found, key=operators)


def _varied(guesses: Iterable[Term], term: Term, most: int) -> Iterator[Term]:
    """The smallest first, and only a few with the same operators. None has the term inside it."""
    sizes = {x: size for x in guesses if (size := operators(x)) <= most and term not in x.parts()}
    shapes: Counter[tuple[str, ...]] = Counter()
    for x in sorted(sizes, key=sizes.__getitem__):
        shapes[shape := tuple(part.op for part in x.parts())] += 1
        if shapes[shape] <= _EACH:
            yield x


def _is_redundant(term: Term, values: Values) -> bool:
    """Its operator changes nothing, or has only constants."""
    if term.args and all(x.op == "const_int" for x in term.args):
        return True
    return any(x.mode == term.mode and (values[x] == values[term]).all() for x in term.args)


def _distinguishing_points(term: Term, values: Values) -> list[int]:
    """Points with varied outcomes, so that a test that is nearly always false is true at half of them."""
    tests = [x for x in term.parts() if x.op in COMPARISONS]
    kinds: dict[tuple[int, ...], list[int]] = {}
    for point, kind in enumerate(zip(*(values[x].tolist() for x in (term, *tests)), strict=True)):
        kinds.setdefault(kind, []).append(point)
    turns = (each[turn] for turn in range(SAMPLES) for each in kinds.values() if turn < len(each))
    return [*islice(turns, SAMPLES)]


class _Search:
    def __init__(self, term: Term, samples: list[Array]) -> None:
        self.term, self.values = term, Values(lambda x: samples[x.data])
        self.banks: dict[str, Bank] = {}
        self.modes = [*dict.fromkeys(x.mode for x in term.parts() if x.op != "const_int")]

    def bank(self, mode: str) -> Bank:
        if mode not in self.banks:
            self.banks[mode] = Bank(self.term, mode, self.values)
        return self.banks[mode]

    def run(self, most: int) -> Iterator[Term]:
        term, wanted = self.term, self.values[self.term]
        if (wanted == wanted[0]).all():
            yield constant(term.mode, int(wanted[0]))
            return
        yield from (x for x in self.edits(term) if (self.values[x] == wanted).all())
        goals = deque([_Goal(term.mode, wanted, np.full(SAMPLES, mask(term.mode), np.uint64))])
        seen: set[tuple[str, bytes, bytes]] = set()
        budget = _GOALS[min(most, len(_GOALS) - 1)]
        while goals and len(seen) < budget:
            goal = goals.popleft()
            key = (goal.mode, goal.values.tobytes(), goal.care.tobytes())
            if key in seen or not goal.care.any():
                continue
            seen.add(key)
            yield from map(goal.outer, self.looked_up(goal))
            if len(seen) <= min(_GOALS_WITH_PAIRS, budget // 2) or (
                self.bank(goal.mode).divisions and not goal.is_whole
            ):
                yield from map(
                    goal.outer,
                    chain(self.pairs(goal), self.tests(goal), self.selects(goal), self.fields(goal)),
                )
            if goal.depth < 3:
                goals.extendleft(self.in_other_modes(goal) if goal.depth < 2 else ())
                goals += self.undone(goal) if len(seen) + len(goals) < budget else ()

    def edits(self, term: Term) -> Iterator[Term]:
        """The term with one operator left out or changed, or with another constant."""
        if term.op == "const_int":
            bank = self.bank(term.mode)
            yield from map(bank.constants.term, range(min(bank.constants.length, 12)))
        yield from (x for x in term.args if x.mode == term.mode)
        yield from (term._replace(op=op) for ops in _FAMILIES if term.op in ops and term.args for op in ops)
        for place, arg in enumerate(term.args):
            yield from (with_operand(term, place, x) for x in self.edits(arg))

    def looked_up(self, goal: _Goal) -> Iterator[Term]:
        rows = self.bank(goal.mode).large
        yield from _among(goal, rows, (32, 8, 2, 2)[goal.depth])
        if goal.is_whole and goal.depth < 2:
            for op, inverse in (("plus", "minus"), ("xor", "xor"), ("minus", "plus")):
                rest = computed(inverse, goal.mode, [goal.values[:1], rows.values[0]])
                made = partial(_with_constant, op, rows, rest)
                for n in _meeting(goal, made):
                    pair = rows.term(n), constant(goal.mode, int(rest[n]))
                    if op != "minus":
                        yield Term(op, goal.mode, pair)
                    else:
                        yield applied(op, *pair[::-1]) if rest[n] else applied("neg", pair[0])

    def pairs(self, goal: _Goal) -> Iterator[Term]:
        """An operator over two terms of the bank."""
        bank, mode = self.bank(goal.mode), goal.mode
        if goal.is_whole and goal.depth < 2:
            (known, order), small = bank.index, bank.small
            for op, inverse in (("plus", "minus"), ("xor", "xor"), ("minus", "plus")):
                wanted = keys(computed(inverse, mode, [goal.values[:KEYED, None], small.values[:KEYED]]))
                at: Array = np.searchsorted(known, wanted) % len(known)
                found = np.flatnonzero(known[at] == wanted)
                for n in found[np.argsort(order[at[found]] + found, kind="stable")[: 4 * _EACH]]:
                    yield Term(op, mode, (bank.large.term(order[at[n]]), small.term(n)))
        elif not goal.is_whole:
            for op in ("plus", "minus", "xor"):
                yield from _forward(goal, op, bank.variables, bank.large)
        if goal.depth < 2:
            operands = joined([bank.atoms, bank.constants.first(12)])
            for op in bank.lossy:
                yield from _forward(goal, op, bank.small.first(1500), operands)
            for own in dict.fromkeys(x.mode for x in bank.variable_counts if not goal.depth):
                for op in MOVES:
                    yield from _forward(goal, op, operands, self.bank(own).small.first(1500))

    def tests(self, goal: _Goal) -> Iterator[Term]:
        if not goal.allows(np.where(goal.values != 0, np.uint64(mask(goal.mode)), np.uint64(0))):
            return
        opposite = goal._replace(values=~goal.values & goal.care)
        for bank in map(self.bank, self.modes if goal.depth <= bool(self.bank(goal.mode).tests) else ()):
            operands, rows = joined([bank.constants, bank.atoms]), bank.small.first(2500)
            for op in ("eq", "lt", "ltu", "gt", "gtu"):
                yield from _forward(goal, op, rows, operands)
                yield from (x._replace(op=REVERSED[op]) for x in _forward(opposite, op, rows, operands))
            for op in ("eq", "ne", "lt", "ge"):
                yield from _forward(goal, op, bank.large, bank.constants.first(1))

    def selects(self, goal: _Goal) -> Iterator[Term]:
        own = [x.args[0] for x in self.term.parts() if x.op == "if_then_else"]
        own += [x._replace(mode="QI") for x in self.term.parts() if x.op in COMPARISONS]
        if self.bank(goal.mode).divisions:
            own += [Term("lt", "QI", (x, constant(x.mode, 0))) for x in variables(self.term)]
        rows = self.bank(goal.mode).small
        for test in dict.fromkeys(own):
            holds = self.values[test] != 0
            sides = [goal._replace(care=goal.care * side) for side in (holds, ~holds)]
            arms = [_among(side, rows) for side in sides]
            if all(arms):
                yield Term("if_then_else", goal.mode, (test, arms[0][0], arms[1][0]))

    def fields(self, goal: _Goal) -> Iterator[Term]:
        """A bit field that is just wide enough for the goal's values."""
        if goal.mode != "SI" or goal.depth > 1:
            return
        atoms, negative = self.bank("SI").atoms, goal.values >> 31 == 1
        magnitudes = np.where(negative, ~goal.values, goal.values) & goal.care
        for op, values, sign in (("zero_extract", goal.values, 0), ("sign_extract", magnitudes, 1)):
            size = int(np.bitwise_or.reduce(values)).bit_length() + sign
            for position in range(33 - size if 0 < size < 32 else 0):
                operands = [constant("SI", size), constant("SI", position)]
                made = computed(op, "SI", [atoms.values, *(self.values[x] for x in operands)])
                for n in np.flatnonzero(~((made.T ^ goal.values) & goal.care).any(axis=1))[:1]:
                    yield Term(op, "SI", (atoms.term(n), *operands))

    def in_other_modes(self, goal: _Goal) -> Iterator[_Goal]:
        own = goal.mode
        for mode in dict.fromkeys([*self.modes, "SI", "HI", "QI"]):
            if INT_BITS[mode] > INT_BITS[own] and not goal.depth:
                yield goal.under(lambda x: Term("truncate", own, (x,)), goal.values, goal.care, mode)
            for op in ("zero_extend", "sign_extend") * (INT_BITS[mode] < INT_BITS[own]):
                low = goal.values & mask(mode)
                if goal.allows(computed(op, own, [low], [mode])):
                    outer = partial(lambda op, x: Term(op, own, (x,)), op)
                    yield goal.under(outer, low, goal.care & mask(mode), mode)

    def undone(self, goal: _Goal) -> Iterator[_Goal]:
        """The goal of the operand, for each outer operator that can give this one."""
        bank, mode, values, care = self.bank(goal.mode), goal.mode, goal.values, goal.care
        top, width = mask(mode), INT_BITS[mode]

        def under(op: str, other: Term | int | None, values: Array, care: Array) -> _Goal:
            return goal.under(lambda x: applied(op, x, other), values, care)

        set_, clear = (int(np.bitwise_or.reduce(each & care)) for each in (values, ~values))
        if set_ | clear != set_:
            yield under("and", set_, values, care & set_)
        if set_ | clear != clear:
            yield under("ior", ~clear, values, care & clear)
        spare = (width - set_.bit_length(), (set_ & -set_).bit_length() - 1)
        exact = [constant("SI", n) for n in spare if 0 < n < width]
        for count in dict.fromkeys([*exact, *bank.variable_counts, *bank.counts[: 12 >> goal.depth]]):
            n, modes = self.values[count], [mode, count.mode]
            for op, back in (("ashift", "lshiftrt"), ("lshiftrt", "ashift"), ("ashiftrt", "ashift")):
                inner = computed(back, mode, [values, n], modes)
                if goal.allows(computed(op, mode, [inner, n], modes)):
                    yield under(op, count, inner, computed(back, mode, [care, n], modes))
        is_low = not (care & care + 1).any()  # Carries go up, so a sum can be undone in the low bits.
        if is_low:
            yield under("neg", None, -values, care)
        yield under("not", None, ~values, care)
        if goal.depth > 1:
            return
        for x in map(bank.variables.term, range(bank.variables.length)):
            if is_low:
                yield goal.under(partial(applied, "minus", x), self.values[x] - values, care)
                yield under("plus", x, values - self.values[x], care)
            yield under("xor", x, values ^ self.values[x], care)
        for op, flip in (("and", 0), ("ior", top)):
            rows, needed = bank.small.first(600), goal._replace(values=values, care=care & (values ^ flip))
            for x in _among(needed, rows, 4 * _EACH) if needed.care.any() else ():
                if x.op != "const_int":
                    yield under(op, x, values, care & (self.values[x] ^ flip))
        for count in dict.fromkeys(
            [constant("SI", 16)] * (width == 32) + bank.counts[: 4 * (not goal.depth)]
        ):
            turned = (
                computed("rotatert", mode, [x, self.values[count]], [mode, "SI"]) for x in (values, care)
            )
            yield under("rotate", count, *turned)
        if width > 8 and any(x.op == "bswap" for x in self.term.parts()):
            yield under("bswap", None, *(computed("bswap", mode, [x]) for x in (values, care)))


def _with_constant(op: str, rows: Rows, constants: Array, samples: Array, numbers: Array) -> Array:
    return computed(op, rows.mode, [constants[numbers], rows.values[samples, numbers]])


def _among(goal: _Goal, rows: Rows, most: int = _EACH) -> list[Term]:
    return [*map(rows.term, _meeting(goal, lambda s, n: rows.values[s, n], most))]


def _meeting(goal: _Goal, values_at: Callable[[Array, Array], Array], most: int = _EACH) -> list[int]:
    """The first terms that meet the goal. While many are left, they are tried on one sample at a time."""

    def misses(samples: Array, numbers: Array) -> Array:
        return (values_at(samples, numbers) ^ goal.values[samples]) & goal.care[samples]

    first, *rest = np.flatnonzero(goal.care)[::-1].tolist() or [0]
    left = np.flatnonzero(misses(first, slice(None)) == 0)
    while len(left) > _FEW and rest:
        left = left[misses(rest.pop(), left) == 0]
    if len(left) and rest:
        left = left[~misses(np.array(rest)[:, None], left).any(axis=0)]
    return [*map(int, left[:most])]


def _forward(goal: _Goal, op: str, a: Rows, b: Rows) -> Iterator[Term]:
    """Tries `op` on every pair."""
    count = b.length

    def values_at(samples: Array, numbers: Array) -> Array:
        if isinstance(numbers, slice):
            return computed(op, goal.mode, [a.values[samples, :, None], b.values[samples]], modes).ravel()
        pair = a.values[samples, numbers // count], b.values[samples, numbers % count]
        return computed(op, goal.mode, pair, modes)

    modes = a.mode, b.mode
    found = _meeting(goal, values_at, 10 * _EACH)
    terms = [Term(op, goal.mode, (a.term(n // count), b.term(n % count))) for n in found]
    yield from sorted(terms, key=operators)[:_EACH]
