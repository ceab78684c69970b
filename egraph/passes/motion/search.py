"""Chooses among the proposals, in rounds. Those that depend on each other are then bundled into one change.

Each edit is priced insn by insn, weighed by how often its block is expected to run. One may take a register
that the function does not save yet, and then pays for the save and the restore.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import NamedTuple

from egraph.passes.motion.analysis import Analysis, Memo
from egraph.passes.motion.auction import Auction
from egraph.passes.motion.clearing import clear_outside, clearings
from egraph.passes.motion.counting import counts
from egraph.passes.motion.hoisting import hoist
from egraph.passes.motion.induction import Induction, pointers
from egraph.passes.motion.leads import has_additions, leads
from egraph.passes.motion.proposal import Claim, Proposal
from egraph.passes.motion.reuse import dead_values, forwardings, loads_for_tests, reuses
from egraph.passes.motion.sinking import sinkings
from egraph.passes.motion.stepping import steppings
from egraph.passes.motion.strength import carried_on
from egraph.passes.motion.twins import twins
from egraph.passes.offers import saving
from egraph.registers.prices import InsnPrices, prices_in
from egraph.registers.working_copy import WorkingCopy
from extract.target.cost import Goal
from extract.target.target import Target
from rtl.connectivity import components
from rtl.flow.change import Change
from rtl.flow.function import Function, once
from rtl.flow.insn import Insn
from rtl.flow.loops import ControlFlow

_ROUNDS = 8
_MOST_INSNS = 8_000  # The rounds of a large function stop when they have looked at so many.
_LEAST_GAIN = 0.01
_LEAST_SHARE = 0.02  # In a large function, a round that adds less to the gain is the last.
_LARGE = 500
_COLD = 0.001  # For speed, no edit starts from a block that runs more seldom in a call.


def _in_loops(analysis: Analysis) -> Iterator[Proposal]:
    for loop in analysis.loops():
        auction = Auction(analysis, loop)
        if len(loop.starts) == 1 and (induction := Induction(analysis, loop)).phis:
            yield from twins(induction)
            yield from carried_on(induction)
            yield from pointers(induction, auction)
            yield from counts(induction, auction)
        yield from hoist(auction)
        clear_outside(auction)
        yield from auction.winners()


class _Kind(NamedTuple):
    proposals: Callable[[Analysis], Iterator[Proposal]]
    needs_hard_registers: bool = False


_KINDS = (
    _Kind(dead_values),
    _Kind(forwardings),
    _Kind(reuses),
    _Kind(loads_for_tests, needs_hard_registers=True),
    _Kind(sinkings),
    _Kind(steppings, needs_hard_registers=True),
    _Kind(clearings, needs_hard_registers=True),
    _Kind(_in_loops),
)
_STEPPING = (_Kind(leads),)
_TIDYING = (_Kind(dead_values), _Kind(forwardings), _Kind(sinkings))


@dataclass(frozen=True)
class _Made:
    """A proposal that was taken."""

    reason: str
    gain: float
    overheads: float
    blocks: set[int]
    claim: Claim


@once
def move_values(function: Function, target: Target) -> list[Change]:
    """Any selection of the changes is as right as all of them. No two change one block."""
    if not any(insn.pattern for insn in function.insns()):
        return []
    return _changes(function, target, _KINDS)


def step_pointers(function: Function, target: Target) -> list[Change]:
    """A pass of its own, since the e-graph does more with loads that step no pointer."""
    return _changes(function, target, _STEPPING, _TIDYING) if has_additions(function) else []


def _changes(
    function: Function, target: Target, kinds: Sequence[_Kind], later: Sequence[_Kind] = ()
) -> list[Change]:
    """The `later` kinds join in from the second round."""
    copy, flow = WorkingCopy(function), ControlFlow(function)
    prices = prices_in(function, copy, target)
    edited, made = _searched(copy.function, flow, prices, kinds, later)
    changes = []
    stack = copy.pointers(edited) if made else {}
    for bundle in _bundled(made):
        blocks = sorted({block for each in bundle for block in each.blocks})
        if not (edits := copy.edits(edited, blocks, stack, target)):
            continue
        written = reduce(or_, (found for each in bundle for found in each.claim.writes.values()), 0)
        crossed = frozenset(n for each in bundle for n, found in each.claim.needs.items() if found & written)
        change = Change(edits, tuple(dict.fromkeys(each.reason for each in bundle)), crossed=crossed)
        if function.is_rtl or saving(function, change, target) > sum(each.overheads for each in bundle):
            changes.append(change)
    return changes


def _searched(
    function: Function, flow: ControlFlow, prices: InsnPrices, first: Sequence[_Kind], later: Sequence[_Kind]
) -> tuple[Function, list[_Made]]:
    is_for_size = prices.target.goal is Goal.SIZE
    active = warm = {n for n in flow.order if is_for_size or function.blocks[n].frequency > _COLD}
    memo, made = Memo(function, flow), list[_Made]()
    size = function.length
    for _ in range(min(_ROUNDS, 1 + _MOST_INSNS // (size + 1))):
        analysis = Analysis(function, memo, prices, active)
        rows = (*first, *later) if made else first
        kinds = [kind.proposals for kind in rows if function.is_allocated or not kind.needs_hard_registers]
        found = ((proposal.gain(), proposal) for kind in kinds for proposal in kind(analysis))
        gaining = [(gain, proposal) for gain, proposal in found if gain > _LEAST_GAIN]
        if not (chosen := _compatible(gaining)):
            break
        active = warm & _disturbed(analysis, [proposal for _, proposal in gaining], [*chosen.values()])
        blocks = list(function.blocks)
        for proposal, each in chosen.items():
            for n in each.blocks:
                blocks[n] = blocks[n].with_insns(proposal.applied(n, blocks[n].insns))
        function = replace(function, blocks=tuple(blocks))
        made += chosen.values()
        if size > _LARGE and sum(x.gain for x in chosen.values()) < _LEAST_SHARE * sum(x.gain for x in made):
            break
    return function, made


def _compatible(proposals: Sequence[tuple[float, Proposal]]) -> Mapping[Proposal, _Made]:
    """The best first. What clashes with one of those has another chance in the next round."""
    chosen, claimed, changed = {}, Claim({}, {}), set[Insn]()
    taken, spared = set[int](), set[int]()
    for gain, proposal in sorted(proposals, key=lambda pair: -pair[0]):
        if not changed.isdisjoint(proposal.replaced):
            continue
        saves, writers = proposal.saves(), proposal.analysis.writers
        takes = {n for n, more in saves.items() if more > 0}
        spares = {n for n, more in saves.items() if more and not more + writers[n]}
        if not (takes & spared or spares & taken) and (claim := proposal.claim(claimed)):
            chosen[proposal] = _Made(proposal.reason, gain, proposal.overheads(), proposal.blocks(), claim)
            claimed.add(claim)
            changed.update(proposal.replaced)
            taken, spared = taken | takes, spared | spares
    return chosen


def _disturbed(analysis: Analysis, gaining: Sequence[Proposal], chosen: Sequence[_Made]) -> set[int]:
    """Where the next round looks: at and after the proposals, and at definitions whose uses have changed."""
    successors = analysis.flow.successors
    found = {n for proposal in gaining for block in proposal.blocks() for n in (block, *successors[block])}
    for each in chosen:
        for block, needs in each.claim.needs.items():
            if analysis.effects[block].writes & needs:
                found.add(block)
    return found


def _bundled(made: Sequence[_Made]) -> list[list[_Made]]:
    """Two edits go together if they change one block, or if one changes a value that the other needs."""
    pairs: list[tuple[int, int]] = []
    editors: dict[int, list[int]] = {}
    for number, each in enumerate(made):
        for block in each.blocks:
            editors.setdefault(block, []).append(number)
    for number, each in enumerate(made):
        for block in each.blocks:
            pairs.append((number, editors[block][0]))
        for block, needs in each.claim.needs.items():
            if any(needs & made[other].claim.writes.get(block, 0) for other in editors.get(block, ())):
                pairs.append((number, editors[block][0]))
    bundles: dict[int, list[_Made]] = {}
    for each, first in zip(made, components(len(made), pairs), strict=True):
        bundles.setdefault(first, []).append(each)
    return [*bundles.values()]
