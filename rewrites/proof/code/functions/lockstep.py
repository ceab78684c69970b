"""Runs two versions side by side along all their paths, and gathers the checks that a proof needs."""

import heapq
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from operator import is_
from typing import Any

from rewrites.proof.code.execution.memory import Memories
from rewrites.proof.code.execution.questions import Questions
from rewrites.proof.code.execution.side import Side
from rewrites.proof.code.execution.state import SymbolicState
from rewrites.proof.code.execution.stops import Branch, Head, StopError
from rewrites.proof.code.execution.version import Version
from rewrites.proof.code.execution.world import World
from rewrites.proof.code.functions.cells import JoinShape
from rewrites.proof.code.functions.comparison import Check, SideComparison, SidePair
from rewrites.proof.code.functions.invariants import Invariant
from rewrites.proof.code.functions.meetings import Meeting, is_undefined
from rewrites.proof.smt.bitvectors.terms import BitTerm

MOST_TURNS = 70
"""Of a loop that is unrolled, because the other side has none for it."""
_MOST_TURNS_TO_ONE = 4


@dataclass
class _Loop:
    heads: tuple[int, int]
    returned: list[SidePair] = field(default_factory=list)
    splits: list[BitTerm] = field(default_factory=list)
    """The conditions on which only one side has branched."""


def start(
    world: World,
    questions: Questions,
    versions: tuple[Version, Version],
    entries: tuple[int, int],
    heads: Sequence[Container[int]] = (),
) -> SidePair:
    """`heads` has for each side the blocks at which it stops. By default they are those of its loops."""
    memories, heads = Memories(world), heads or [version.loops for version in versions]
    states = (SymbolicState(world, memories, is_new) for is_new in (False, True))
    old, new = map(Side, versions, states, entries, [questions] * 2, heads)
    return SidePair((), old, new)


def advance(pair: SidePair, checks: list[Check]) -> bool:
    """Until a side is at a branch or at the head of a loop. False if the path has ended."""
    while True:
        old = pair.old.run_on(pair.guard)
        if is_undefined(old, pair.old.world):
            return False
        new = pair.new.run_on(pair.old.guard, pair.old)
        pair.guard = pair.new.guard
        if isinstance(old, Branch | Head) or isinstance(new, Branch | Head):
            return True
        try:
            if not Meeting(pair, checks).meet(old, new):
                return False
        except StopError:  # The old code traps.
            return False


class Lockstep:
    """Explores the paths of a pair.

    With `turns`, loops are unrolled so often, or as long as they do not fork, and have no invariants.
    With `counts`, invariants may tie values to the number of turns.
    """

    def __init__(self, questions: Questions, turns: int = 0, counts: bool = False) -> None:
        self.questions, self.terms, self.turns, self.counts = questions, questions.terms, turns, counts
        self.checks: list[Check] = []
        self._loops: list[_Loop] = []
        self._shapes: dict[tuple[int, int], JoinShape] = {}

    def explore(self, first: SidePair) -> list[SidePair]:
        """Gives the pairs that leave the innermost of `_loops`."""
        waiting: dict[object, SidePair] = {}
        order: list[tuple[Any, ...]] = []
        left, ticket = [], count()

        def add(pair: SidePair) -> None:
            if not advance(pair, self.checks):
                return
            if self._has_arrived(pair):
                left.append(pair)
                return
            key = pair.old.place(), pair.new.place()
            if key in waiting:
                waiting[key] = self._merged(waiting[key], pair)
            else:
                waiting[key] = pair
                heapq.heappush(order, (pair.old.progress(), pair.new.progress(), next(ticket), key))

        add(first)
        while order:
            pair = waiting.pop(heapq.heappop(order)[-1])
            if self._loops and not self._is_inside(pair):
                left.append(pair)
            else:
                for later in self._next(pair):
                    add(later)
        return left

    def _compare(self, pair: SidePair) -> SideComparison:
        return SideComparison(pair, self.checks)

    def _has_arrived(self, pair: SidePair) -> bool:
        """Whether it is to go no further, nor to merge."""
        return False

    def _is_inside(self, pair: SidePair) -> bool:
        old, new = self._loops[-1].heads
        return old in pair.old.laps or new in pair.new.laps

    def _merged(self, a: SidePair, b: SidePair) -> SidePair:
        t = self.terms
        for pair in (a, b):
            self._compare(pair).excuse_accesses()
        shared = tuple(x for x in a.guard if x in b.guard)
        first, second = (t.and_(t.true, *[x for x in pair.guard if x not in shared]) for pair in (a, b))
        self.questions.lean_on(tuple(x for pair in (a, b) for x in pair.guard if x not in shared))
        a.guard = shared if second is t.not_(first) else (*shared, t.or_(first, second))
        for side, other in ((a.old, b.old), (a.new, b.new)):
            side.state.absorb(first, other.state)
            side.stop = None
        return a

    def _next(self, pair: SidePair) -> Iterator[SidePair]:
        if pair.old.stop is None and not advance(pair, self.checks):  # It has been merged.
            return
        old, new = pair.old.stop, pair.new.stop
        if isinstance(old, Branch) or isinstance(new, Branch):
            yield from self._fork(pair)
            return
        heads = pair.old.block, pair.new.block
        at_head = [n for n, stop in enumerate((old, new)) if isinstance(stop, Head)]
        paired = [n for n in at_head if any(loop.heads[n] == heads[n] for loop in self._loops)]
        if len(paired) == 2 and self._loops[-1].heads == heads:
            self._loops[-1].returned.append(pair)
        elif len(at_head) == 2 and not paired and not self.turns:
            yield from self._loop(pair, heads)
        else:
            going = [n for n in at_head if n not in paired] or at_head
            if all(self._turn(pair, pair.sides[n], n in paired) for n in going):
                yield pair

    def _turn(self, pair: SidePair, side: Side, is_paired: bool) -> bool:
        lap = side.laps[side.block]
        has_forked = self.turns and lap.turns >= self.turns and lap.guard != pair.guard
        if has_forked or lap.turns >= (_MOST_TURNS_TO_ONE if is_paired else MOST_TURNS):
            line = next(iter(side.version.blocks[side.block].insns), side).line
            which = "new" if side.state.is_new else "old"
            self._compare(pair).fail(
                f"the loop at {which} line {line} keeps no step with the other code", False
            )
            return False
        side.pass_head()
        return True

    def _fork(self, pair: SidePair) -> Iterator[SidePair]:
        t = self.terms
        branches = {n: x.stop.condition for n, x in enumerate(pair.sides) if isinstance(x.stop, Branch)}
        if len(branches) == 2 and (flip := self._flip(pair, *branches.values())) is not None:
            yield from self._arms(pair, branches[0], {0: 0, 1: flip})
            return
        n = self._first_to_fork(pair, branches)
        condition = branches[n]
        for truth in (t.false, t.true):
            if not self._may_go(pair, n, condition if truth is t.false else t.not_(condition)):
                pair.sides[n].answer(truth)
                yield pair
                return
        yield from self._arms(pair, condition, {n: 0})

    def _flip(self, pair: SidePair, old: BitTerm, new: BitTerm) -> int | None:
        """0 if the two conditions are equal, and 1 if they are opposite."""
        tests: list[Callable[[BitTerm, BitTerm], bool]] = [is_, partial(self.questions.alike, pair.guard)]
        forms = new, self.terms.not_(new)
        return next((flip for test in tests for flip in (0, 1) if test(old, forms[flip])), None)

    def _may_go(self, pair: SidePair, n: int, condition: BitTerm) -> bool:
        """Side `n` forks alone."""
        return self.questions.possible(pair.guard, condition)

    def _first_to_fork(self, pair: SidePair, branches: Mapping[int, BitTerm]) -> int:
        n = min(branches, key=lambda n: _share_done(pair.sides[n]))
        for loop in self._loops[-1:]:
            loop.splits.append(branches[n])
        return n

    def _arms(self, pair: SidePair, condition: BitTerm, flips: dict[int, int]) -> Iterator[SidePair]:
        t = self.terms
        self._compare(pair).excuse_accesses()
        for truth, holds in enumerate((t.not_(condition), condition)):
            arm = pair.copy(holds)
            for n, flip in flips.items():
                arm.sides[n].answer(t.const(truth ^ flip, 1))
            yield arm

    def _loop(self, entry: SidePair, heads: tuple[int, int]) -> list[SidePair]:
        if self._compare(entry).excuse_accesses():
            # What the new code has hoisted, the old must do in its first turn.
            loop, left = self._one_turn(entry.copy(), heads)
            for pair in (*loop.returned, *left):
                self._compare(pair).accesses()
            entry.new.state.accesses, entry.new.state.wide = {}, {}
        invariant = Invariant(entry, self.questions, self._shapes.setdefault(heads, JoinShape()), self.counts)
        kept = len(self.checks)
        while True:
            del self.checks[kept:]
            loop, left = self._one_turn(invariant.state(), heads)
            if invariant.holds_or_weakens(loop.returned, loop.splits):
                break
        for pair in loop.returned:
            self._compare(pair).accesses()
        # Of a loop that only waits, an interrupt sees the memory.
        is_seen = invariant.shape.memory_varies or entry.old.version.never_leaves(heads[0])
        for pair in (entry, *loop.returned) if is_seen else ():
            self._compare(pair).memory("at the head of the loop, ", is_certain=False)
        return left

    def _one_turn(self, pair: SidePair, heads: tuple[int, int]) -> tuple[_Loop, list[SidePair]]:
        self._loops.append(_Loop(heads))
        left = self.explore(pair.past_heads())
        return self._loops.pop(), left


def _share_done(side: Side) -> float:
    return (side.version.rank[side.block] + 1) / len(side.version.blocks)
