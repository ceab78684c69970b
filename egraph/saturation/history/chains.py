"""Finds a short chain of named rewrites between terms that a journal has made equal.

Within an e-class it is a shortest path, whose hops are logged firings, uses of a normal form, and changes of
operands. The last are planned in the same way, and always go back to an earlier merge.
"""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from itertools import islice

from egraph.saturation.history.congruence import Equalities, Equation
from egraph.saturation.history.journal import CONGRUENCE, Journal
from egraph.saturation.history.plans import Move, Plan, Rewrite, carry_out, inside
from egraph.saturation.history.theories import CHAINS, THEORIES, Theories, linear_steps
from rewrites.normal.analysis import LINEAR
from rtl.operators import COMMUTATIVE

_FORWARD, _BACKWARD, _NORMAL_FORM, _OPERAND, _VAGUE = 10, 16, 11, 14, 40  # The lengths of hops.
_FANS = 3  # So many members of a group of like terms are tried as the way into it.
_UNFOLDINGS = 40
_LONGEST = 5000

State = tuple[int, ...]
_Hop = Equation | str
"""A logged equation, or else `CONGRUENCE` or the theory in which both sides are one."""


def chain(journal: Journal, start: State, end: State) -> list[tuple[Rewrite, State]]:
    """Each rewrite with the state after it. No state comes twice, and the last is `end`."""
    planner = _Planner(journal)
    plans = [planner.plan(a, b) for a, b in zip(start, end, strict=True)]
    steps: list[tuple[Rewrite, State]] = []
    places = {start: 0}
    for rewrite, state in islice(carry_out(journal.terms, plans), _LONGEST):
        if state in places:
            while len(steps) > places[state]:
                del places[steps.pop()[1]]
        else:
            steps.append((rewrite, state))
            places[state] = len(steps)
    if end in places:
        return steps[: places[end]]
    last = steps[-1][1] if steps else start
    a, b = next(pair for pair in zip(last, end, strict=True) if pair[0] != pair[1])
    return [*steps, (Rewrite("more steps", a, b), end)]


class _Planner:
    def __init__(self, journal: Journal) -> None:
        self.journal, self.terms = journal, journal.terms
        self.equal = Equalities(journal.terms, journal.equations)
        self.forms = Theories(journal.terms)
        self.plan = cache(self._plan)
        self._distance = cache(self._estimate)

    def _plan(self, start: int, end: int) -> Plan:
        time = self.equal.when_joined(start, end)
        assert time < math.inf, "every union is logged"
        moves = [move for a, b, hop in self._path(start, end, time) for move in self._moves(a, b, hop, time)]
        return Plan(start, end, tuple(moves))

    def _path(self, start: int, end: int, time: float) -> list[tuple[int, int, _Hop]]:
        """Dijkstra's algorithm. Only operands that were equal before `time` count as equal."""
        if start == end:
            return []
        keys = {term: list(self._keys(term, time)) for term in self.equal.members(start)}
        groups: dict[tuple[str, object], list[int]] = defaultdict(list)
        for term, own in keys.items():
            for key in own:
                groups[key].append(term)
        entered: Counter[tuple[str, object]] = Counter()
        lengths, heap = {start: 0}, [(0, start)]
        came: dict[int, tuple[int, int, _Hop]] = {}
        while (top := heapq.heappop(heap))[1] != end:
            length, term = top
            if length > lengths[term]:
                continue
            hops: list[tuple[int, _Hop]] = [*self.equal.equations[term].items()]
            for key in keys[term]:
                entered[key] += 1
                hops += [(other, key[0]) for other in groups[key]] if entered[key] <= _FANS else []
            for other, hop in hops:
                if (total := length + self._length(term, other, hop, time)) < lengths.get(other, math.inf):
                    lengths[other], came[other] = int(total), (term, other, hop)
                    heapq.heappush(heap, (lengths[other], other))
        path = [came[end]]
        while path[-1][0] != start:
            path.append(came[path[-1][0]])
        return path[::-1]

    def _keys(self, term: int, time: float) -> Iterator[tuple[str, object]]:
        yield CONGRUENCE, self.equal.signature(term, time)
        for theory in (LINEAR, f"{self.terms.nodes[term].op} chain"):
            if theory == LINEAR or theory in CHAINS:
                yield theory, self.forms.over(theory, term, partial(self.equal.find, before=time))

    def _length(self, a: int, b: int, hop: _Hop, time: float) -> float:
        if isinstance(hop, Equation):
            name = self.journal.firings[hop.firing].name
            if name in THEORIES or name == CONGRUENCE:  # Where it is plain, the groups have it too.
                return _VAGUE
            return _FORWARD if hop.left == a else _BACKWARD
        if hop == CONGRUENCE:
            return sum(self._distance(x, y) for x, y in self._operand_pairs(a, b, time))
        if not (self.forms.is_open(hop, a) or self.forms.is_open(hop, b)):
            return math.inf
        return _NORMAL_FORM + sum(self._distance(*pair) for pair in self._atoms(hop, a, b, time).items())

    def _estimate(self, a: int, b: int) -> int:
        if a == b:
            return 0
        if self.equal.signature(a) == self.equal.signature(b):
            return sum(self._distance(x, y) for x, y in self._operand_pairs(a, b, math.inf))
        return _FORWARD if b in self.equal.equations[a] else _OPERAND

    def _operand_pairs(self, a: int, b: int, time: float) -> list[tuple[int, int]]:
        left, right = self.terms.nodes[a], self.terms.nodes[b]
        orders = (right.args, right.args[::-1]) if left.op in COMMUTATIVE else (right.args,)
        pairings = (list(zip(left.args, order, strict=True)) for order in orders)
        fitting = (pairs for pairs in pairings if all(self.equal.when_joined(*p) < time for p in pairs))
        return min(fitting, key=lambda pairs: sum(x != y for x, y in pairs))

    def _atoms(self, theory: str, a: int, b: int, time: float) -> dict[int, int]:
        """For each atom of either term, the one that stands for all that are equal to it."""
        first: dict[int, int] = {}
        atoms = (atom for term in (a, b) for atom, _ in self.forms.of(theory, term).terms)
        return {atom: first.setdefault(self.equal.find(atom, time), atom) for atom in atoms}

    def _moves(self, a: int, b: int, hop: _Hop, time: float) -> Sequence[Move]:
        if isinstance(hop, Equation):
            name = self.journal.firings[hop.firing].name
            unfolded = self._unfolded(name, a, b, time) if name in THEORIES else None
            return unfolded or [Rewrite(name, a, b, hop.firing, hop.left != a and not hop.spare)]
        if hop == CONGRUENCE:
            plans = [self.plan(x, y) for x, y in self._operand_pairs(a, b, time)]
            return inside(self.terms, self.terms.nodes[a], plans).moves
        return self._by_theory(hop, a, b, time)

    def _by_theory(self, theory: str, a: int, b: int, time: float) -> list[Move]:
        atoms = self._atoms(theory, a, b, time)
        there = self._within(theory, a, atoms, self.plan)
        back = self._within(theory, b, atoms, lambda atom, first: self.plan(first, atom))
        return [*there.moves, *self._rewrites(theory, there.end, back.now), *back.moves]

    def _rewrites(self, theory: str, before: int, after: int) -> Iterator[Rewrite]:
        if before == after:
            return
        for name, term in linear_steps(self.terms, before, after) if theory == LINEAR else [(theory, after)]:
            logged = self.equal.equations[before].get(term)
            if logged and logged.left == before and not logged.spare:
                yield Rewrite(self.journal.firings[logged.firing].name, before, term, logged.firing)
            else:
                yield Rewrite(name, before, term)
            before = term

    def _within(
        self, theory: str, term: int, others: Mapping[int, int], plan: Callable[[int, int], Plan]
    ) -> Plan:
        """The term, while each of its parts that is in `others` follows `plan(part, other)`."""

        @cache
        def visit(part: int) -> Plan:
            if part in others:
                return plan(part, others[part])
            if not self.forms.is_open(theory, part):
                return Plan(part, part)
            node = self.terms.nodes[part]
            return inside(self.terms, node, [visit(arg) for arg in node.args])

        return visit(term)

    def _unfolded(self, theory: str, a: int, b: int, time: float) -> list[Move] | None:
        """A normal form reads through e-classes, so it may lean on rules. Find the parts they rewrote."""
        find, known = partial(self.equal.find, before=time), self.equal.count

        def gap(x: int, y: int) -> int:
            forms = [self.forms.over(theory, term, lambda t: find(t) if t < known else t) for term in (x, y)]
            return len({*forms[0].terms} ^ {*forms[1].terms}) + (forms[0].offset != forms[1].offset)

        # Last come the swaps: each is a side, a part of it, and an equal term.
        heap: list[tuple[int, int, tuple[int, int], tuple[tuple[int, int, int], ...]]]
        heap, seen = [(gap(a, b), 0, (a, b), ())], {(a, b)}
        for _ in range(_UNFOLDINGS):
            if not heap:
                break
            distance, _, sides, swaps = heapq.heappop(heap)
            if not distance:
                return self._with_swaps(theory, [a, b], swaps, time)
            for side, part in (
                (n, p) for n in (0, 1) for p in self.forms.spine(theory, sides[n]) if p < known
            ):
                for other in self._other_forms(theory, part, time):
                    new = self._within(theory, sides[side], {part: other}, Plan).end
                    pair = (sides[0], new) if side else (new, sides[1])
                    if pair not in seen:
                        seen.add(pair)
                        heapq.heappush(heap, (gap(*pair), len(swaps), pair, (*swaps, (side, part, other))))
        return None

    def _other_forms(self, theory: str, term: int, time: float) -> list[int]:
        """The oldest term for each other form that the term's e-class had before `time`."""
        find = partial(self.equal.find, before=time)
        equal = sorted(other for other in self.equal.members(term) if find(other) == find(term))
        oldest = {self.forms.over(theory, term, find): term}
        for other in equal:
            oldest.setdefault(self.forms.over(theory, other, find), other)
        return list(oldest.values())[1 : 1 + _FANS]

    def _with_swaps(
        self, theory: str, sides: list[int], swaps: Sequence[tuple[int, int, int]], time: float
    ) -> list[Move] | None:
        there: list[Move] = []
        back: list[Move] = []
        for side, part, other in swaps:
            if side:
                plan = self._within(theory, sides[1], {part: other}, lambda x, y: self.plan(y, x))
                sides[1], back = plan.now, [*plan.moves, *back]
            else:
                plan = self._within(theory, sides[0], {part: other}, self.plan)
                sides[0], there = plan.end, [*there, *plan.moves]
        if any(atom >= self.equal.count for term in sides for atom, _ in self.forms.of(theory, term).terms):
            return None
        return [*there, *self._by_theory(theory, sides[0], sides[1], time), *back]
