"""A question to the solver about only the top of some terms, so that it is small and recurs.

An *excerpt* of `x * 4 + y != (x << 2 | z)` may have `x`, `y` and `z` as its *leaves*, which can be anything,
whatever they are made of. If the condition cannot hold then, it cannot hold at all.
"""

from collections import deque
from collections.abc import Container, Sequence
from typing import Any, TypeAlias

from rewrites.proof.smt.bitvectors.evaluation import Bounds, cone
from rewrites.proof.smt.bitvectors.prover import Prover
from rewrites.proof.smt.bitvectors.ranges import Range, TermRanges
from rewrites.proof.smt.bitvectors.terms import BitTerm, TermPool, in_order
from rewrites.proof.smt.bitvectors.words import Substitution, TermWords
from rewrites.proof.smt.checking import Answer
from rtl.semantics.partial import ones

Key: TypeAlias = tuple[tuple[Any, ...], ...]
_GUARD_DEPTH, _MOST_TERMS, _MOST_CASES = 1, 60, 4


class Excerpt:
    """The top of a condition: the terms that are not `shared`, and `depth` levels of those that are."""

    def __init__(self, condition: BitTerm, shared: Container[BitTerm] | None, depth: int) -> None:
        """With None, all are shared."""
        self.conditions = [condition]
        self.bounds: dict[BitTerm, Range] = {}
        self.reasons: set[BitTerm] = set()
        """The parts of the guard that it rests on."""
        self.opened, self.leaves = _top(condition, shared, depth, ())

    def add(self, guard: Sequence[BitTerm], most: int) -> None:
        """Takes in the latest conditions that have a term in common with it, or with others that do."""
        left = guard[::-1]
        for _ in range(2):
            present = {x for x in (*self.opened, *self.leaves) if x.op != "const"}
            for condition in left:
                opened, leaves = _top(condition, None, _GUARD_DEPTH, present)
                is_wanted = len(opened) < _MOST_TERMS and not present.isdisjoint(leaves)
                if is_wanted and len(self.conditions) <= most:
                    self.conditions.append(condition)
                    self.reasons.add(condition)
                    self.opened |= opened
                    self.leaves = (self.leaves | leaves) - self.opened
            left = [x for x in left if x not in self.conditions]

    def bound(self, ranges: TermRanges) -> None:
        for leaf in self.leaves:
            found, reasons = ranges(leaf)
            if (found := found.tightest(leaf.width)) != (0, ones(leaf.width)):
                self.bounds[leaf] = found
                self.reasons |= reasons

    def decided(self, prover: Prover) -> Answer | None:
        """None if its conditions can all hold. A leaf has only as many bits as its range needs."""
        t, leaves, bounds = prover.terms, {}, {}
        for n, leaf in enumerate(in_order(self.leaves)):
            low, high = self.bounds.get(leaf, (0, ones(leaf.width)))
            bits = max(1, max(high, ~low, 0).bit_length() + (low < 0))
            word = t.input(f"leaf {n} {bits}", bits)
            leaves[leaf] = t.sign_extend(word, leaf.width) if low < 0 else t.part(word, 0, leaf.width)
            if low == high:
                leaves[leaf] = t.const(low, leaf.width)
            elif leaf in self.bounds:
                bounds[word] = low, high
        renamed = Substitution(TermWords(t), leaves)
        return _by_cases(prover, t.and_(*map(renamed, self.conditions)), bounds, _MOST_CASES)

    def key(self) -> Key:
        """Two excerpts with the same key ask the same."""
        numbers: dict[BitTerm, int] = {}
        names: dict[str, int] = {}
        rows: list[tuple[Any, ...]] = []
        work = self.conditions[::-1]
        while work:
            if (term := work.pop()) in numbers:
                continue
            if term in self.leaves:
                rows.append((term.width, self.bounds.get(term)))
            elif missing := [x for x in term.args if x not in numbers]:
                work += [term, *missing[::-1]]
                continue
            else:
                data = names.setdefault(term.data, len(names)) if term.op == "input" else term.data
                rows.append((term.width, term.op, data, *[numbers[x] for x in term.args]))
            numbers[term] = len(numbers)
        return (*rows, tuple(numbers[x] for x in self.conditions))


def _by_cases(prover: Prover, condition: BitTerm, bounds: Bounds, most: int) -> Answer | None:
    """A product is a polynomial only along each path of the code that makes it."""
    t, terms = prover.terms, in_order(cone([condition]))
    tests = [*dict.fromkeys(x.args[0] for x in terms if x.op == "choose" and x.width > 1)]
    is_nonlinear = any(x.op in ("product", "quotient") for x in terms)
    if not (is_nonlinear and tests):
        return prover.decide(condition, bounds)
    if len(tests) > most:
        return Answer.UNKNOWN if len(tests) > 3 * _MOST_CASES else prover.decide(condition, bounds)
    for truth, holds in ((t.true, tests[0]), (t.false, t.not_(tests[0]))):
        case = t.and_(Substitution(TermWords(t), {tests[0]: truth})(condition), holds)
        case = Substitution(TermWords(t), _solved(t, tests[0], truth))(case)
        if (answer := _by_cases(prover, case, bounds, most - 1)) is not Answer.IMPOSSIBLE:
            return answer
    return Answer.IMPOSSIBLE


def _solved(t: TermPool, test: BitTerm, truth: BitTerm) -> dict[BitTerm, BitTerm]:
    """Another form that the outcome gives a term: one in an equation, or one whose sign is tested."""
    if test.op == "equal" and truth is t.true and (gap := t.sub(*test.args)).op == "sum":
        for x, factor in zip(gap.args, gap.data, strict=True):
            if x.op in ("input", "concat") and factor in (1, ones(x.width)):
                return {x: t.sum(x.width, (x, 1), (gap, -factor))}
    if test.op == "less" and test.data and test.args[1].constant == 0 and (x := test.args[0]).op != "sum":
        if x.op == "part" and (whole := x.args[0]).op == "input":  # The whole may have other uses.
            return {whole: t.with_part(whole, x.data + x.width - 1, 1, truth)}
        return {x: t.concat([truth, t.part(x, 0, x.width - 1)])}
    return {}


def _top(
    root: BitTerm, shared: Container[BitTerm] | None, depth: int, known: Container[BitTerm]
) -> tuple[set[BitTerm], set[BitTerm]]:
    """The terms that are opened, and the leaves. A shared load is a leaf, as are those in `known`."""
    opened, leaves, work = set[BitTerm](), set[BitTerm](), deque([(root, depth)])
    while work:
        term, left = work.popleft()
        if term in opened or term in leaves:
            continue
        is_load = term.op in ("input", "overlay")
        is_shared = (is_load or term.op == "named") and (shared is None or term in shared)
        if term in known or (is_load and not term.args) or (is_shared and (is_load or not left)):
            leaves.add(term)
            continue
        opened.add(term)
        if is_shared:
            work.extend((x, left - 1) for x in term.args)
        else:
            work.extendleft((x, left) for x in term.args)
    return opened, leaves
