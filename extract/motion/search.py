"""From a routine to changes: edits are made in rounds, and those that depend on each other are bundled."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_

from networkx.utils import UnionFind

from extract.cost import Goal
from extract.motion.clearing import clear_outside, clearings
from extract.motion.drafts import Claim, Draft
from extract.motion.hoisting import hoist
from extract.motion.induction import advances, inductions
from extract.motion.prices import Prices
from extract.motion.renaming import renamings
from extract.motion.room import Room
from extract.motion.sharing import dissolutions, reuses, sinkings
from extract.motion.survey import Survey
from extract.target import Target
from rtl.routine.graph import Flow
from rtl.routine.lines import Lanes, Line, Routine

_ROUNDS = 8
_MOST_LINES = 8_000  # The rounds of a large function stop when they have looked at so many.
_LEAST_GAIN = 0.01
_LEAST_SHARE = 0.02  # In a large function, a round that adds less to the gain is the last.
_LARGE = 500
_COLD = 0.001  # For speed, no edit starts from a node that runs more seldom in a call.


@dataclass(frozen=True)
class Change:
    """To be made whole or not at all. Any set of the changes of one routine is as right as all of them."""

    lines: Mapping[int, tuple[Line, ...]]
    """For each node that it changes, all its lines. No other change has that node."""
    gain: float
    reasons: tuple[str, ...]
    written: Lanes
    """The locations that it sets in other ways."""
    crossed: frozenset[int]
    """The nodes that the values which it moves pass through."""
    next_pseudo: int
    """Above those of all the changes."""


def applied(routine: Routine, changes: Sequence[Change]) -> Routine:
    lines = {node: new for change in changes for node, new in change.lines.items()}
    nodes = (node._replace(lines=lines.get(n, node.lines)) for n, node in enumerate(routine.nodes))
    return replace(routine, nodes=tuple(nodes))


def changes_of(routine: Routine, flow: Flow, target: Target, inline_asm: bool = False) -> list[Change]:
    """With `inline_asm`, a new line need not be one of GCC's patterns, and `dbra` may count in a long."""
    prices = Prices(routine, target, inline_asm)
    active = warm = {n for n in flow.order if target.goal is Goal.SIZE or routine.nodes[n].frequency > _COLD}
    kinds: list[Callable[[Survey], Iterator[Draft]]] = [dissolutions, reuses, sinkings, advances]
    kinds += [renamings, clearings] * routine.reloaded + [_in_loops]
    made: list[_Made] = []
    size = sum(len(node.lines) for node in routine.nodes)
    for _ in range(min(_ROUNDS, 1 + _MOST_LINES // (size + 1))):
        survey = Survey(routine, flow, prices, active)
        drafts = ((draft.gain(), draft) for kind in kinds for draft in kind(survey))
        gaining = [(gain, draft) for gain, draft in drafts if gain > _LEAST_GAIN]
        if not (chosen := _compatible(gaining)):
            break
        active = warm & _disturbed(survey, [draft for _, draft in gaining], chosen)
        nodes = list(routine.nodes)
        for each in chosen:
            for n in each.nodes:
                nodes[n] = nodes[n]._replace(lines=each.draft.applied(n, nodes[n].lines))
        pointers = routine.pointers | survey.new_pointers
        routine = replace(routine, nodes=tuple(nodes), next_pseudo=survey.next_pseudo, pointers=pointers)
        made += chosen
        if size > _LARGE and sum(each.gain for each in chosen) < _LEAST_SHARE * sum(
            each.gain for each in made
        ):
            break
    return _bundled(made, routine)


def _in_loops(survey: Survey) -> Iterator[Draft]:
    for loop in survey.loops():
        room = Room(survey, loop)
        yield from inductions(room)
        hoist(room)
        clear_outside(room)
        yield from room.winners()


@dataclass(frozen=True)
class _Made:
    draft: Draft
    gain: float
    nodes: set[int]
    claim: Claim


def _compatible(drafts: Sequence[tuple[float, Draft]]) -> list[_Made]:
    """The best first. What clashes with one of those has another chance in the next round."""
    chosen, claimed, changed = [], Claim({}, {}), set[Line]()
    for gain, draft in sorted(drafts, key=lambda pair: -pair[0]):
        if changed.isdisjoint(draft.replaced) and not (claim := draft.claim()).clashes(claimed):
            chosen.append(_Made(draft, gain, draft.nodes(), claim))
            claimed.add(claim)
            changed.update(draft.replaced)
    return chosen


def _disturbed(survey: Survey, gaining: Sequence[Draft], chosen: Sequence[_Made]) -> set[int]:
    """Where the next round looks: at and after the drafts, and at the definitions whose uses have changed."""
    found = {n for draft in gaining for node in draft.nodes() for n in (node, *survey.flow.successors[node])}
    for each in chosen:
        for node, needs in each.claim.needs.items():
            if any(line.writes & needs for line in survey.nodes[node].lines):
                found.add(node)
    return found


def _bundled(made: Sequence[_Made], routine: Routine) -> list[Change]:
    """Two edits go together if they change one node, or if one changes a value that the other needs."""
    bundles = UnionFind(range(len(made)))
    editors: dict[int, list[int]] = {}
    for number, each in enumerate(made):
        for node in each.nodes:
            editors.setdefault(node, []).append(number)
    for number, each in enumerate(made):
        for node in each.nodes:
            bundles.union(number, editors[node][0])
        for node, needs in each.claim.needs.items():
            if any(needs & made[other].claim.writes.get(node, 0) for other in editors.get(node, ())):
                bundles.union(number, editors[node][0])
    changes = []
    for numbers in sorted(map(sorted, bundles.to_sets())):
        edits = [made[number] for number in numbers]
        nodes = sorted({node for each in edits for node in each.nodes})
        reasons = tuple(dict.fromkeys(each.draft.reason for each in edits))
        lines = {node: routine.nodes[node].lines for node in nodes}
        written = reduce(or_, (found for each in edits for found in each.claim.writes.values()), 0)
        crossed = frozenset(n for each in edits for n, found in each.claim.needs.items() if found & written)
        changes.append(
            Change(lines, sum(each.gain for each in edits), reasons, written, crossed, routine.next_pseudo)
        )
    return changes
