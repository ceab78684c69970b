"""A plan is the rewrites that are still to come in a term. Carrying plans out gives a chain of states."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

from egraph.saturation.history.congruence import TermTable
from rtl.graph import Node


class Rewrite(NamedTuple):
    """One named step, which puts the term `after` in the place of `before`."""

    name: str
    before: int
    after: int
    firing: int | None = None
    backward: bool = False
    """A rule that is read from its result to its pattern."""


class Inside(NamedTuple):
    """The operator stays, while each operand follows its own plan."""

    head: Node
    operands: tuple["Plan", ...]


Move = Rewrite | Inside


@dataclass(frozen=True, eq=False)
class Plan:
    now: int
    end: int
    moves: tuple[Move, ...] = ()


def inside(terms: TermTable, head: Node, operands: Sequence[Plan]) -> Plan:
    moves = (Inside(head, tuple(operands)),) if any(plan.moves for plan in operands) else ()
    return Plan(
        terms.make(head, [p.now for p in operands]), terms.make(head, [p.end for p in operands]), moves
    )


def carry_out(terms: TermTable, plans: Sequence[Plan]) -> Iterator[tuple[Rewrite, tuple[int, ...]]]:
    """Each rewrite, and the terms after it.

    A rewrite is made at once in all places that are ready for it, and outer ones come first, so that a value
    which is used twice stays one value.
    """

    @cache
    def first(plan: Plan) -> Rewrite:
        move = plan.moves[0]
        return move if isinstance(move, Rewrite) else outermost(move.operands)

    def outermost(among: Sequence[Plan]) -> Rewrite:
        return max((first(plan) for plan in among if plan.moves), key=lambda each: terms.heights[each.before])

    def advanced(rewrite: Rewrite, done: dict[Plan, Plan], plan: Plan) -> Plan:
        if plan.moves and plan not in done:
            move, rest = plan.moves[0], plan.moves[1:]
            if isinstance(move, Rewrite):
                done[plan] = Plan(move.after, plan.end, rest) if move[1:3] == rewrite[1:3] else plan
            else:
                operands = tuple([advanced(rewrite, done, operand) for operand in move.operands])
                now = inside(terms, move.head, operands)
                done[plan] = plan if operands == move.operands else Plan(now.now, plan.end, now.moves + rest)
        return done.get(plan, plan)

    while any(plan.moves for plan in plans):
        rewrite = outermost(plans)
        plans = list(map(partial(advanced, rewrite, {}), plans))
        yield rewrite, tuple([plan.now for plan in plans])
