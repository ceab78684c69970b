"""Moves a definition down, to just the branches that need its value."""

from collections.abc import Iterator

from egraph.passes.motion.analysis import Analysis, InsnSite
from egraph.passes.motion.proposal import Proposal
from egraph.passes.motion.reuse import may_move, mentions
from extract.target.cost import Cost
from rtl.expr import Rtx, assignment
from rtl.flow.insn import Insn
from rtl.flow.lanes import lanes
from rtl.flow.values import Point, Value

_MOST_BLOCKS = 40


def sinkings(analysis: Analysis) -> Iterator[Proposal]:
    for site, x in analysis.definitions:
        own, block = lanes(x[0].number), analysis.blocks[site.block]
        if not analysis.live[site.block][-1] & own or block.needed & own or not may_move(analysis, x[1]):
            continue
        later = (block.insns[at] for at in range(site.at + 1, len(block.insns)))
        if any((insn.reads | insn.writes) & own for insn in later):
            continue
        found = _Sinker(analysis, x, site).below(site.block)
        if found and _may_gain(analysis, site, found[0]) and not analysis.rereads(site, [*found[1].items()]):
            proposal = Proposal(analysis, "sink")
            proposal.replace(site.insn, None)
            for number, pattern in found[1].items():
                proposal.prepend(number, pattern, site.insn)
            yield proposal


def _may_gain(analysis: Analysis, site: InsnSite, weight: float) -> bool:
    """Whether the insn weighs more where it is, or may stand between a branch and what sets its flags."""
    block, cost = analysis.blocks[site.block], analysis.prices.of_insn(site.insn)
    return bool(
        cost and (site.at + 2 == len(block.insns) or analysis.prices.weight(cost, block.frequency) > weight)
    )


_Placement = tuple[float, dict[int, Rtx]]
"""A weight, and the set to start each of some blocks with."""


class _Sinker:
    def __init__(self, analysis: Analysis, definition: Rtx, site: InsnSite) -> None:
        self.analysis, self.insn = analysis, site.insn
        self.value = analysis.ssa.points(site.block)[site.at + 1].value(definition[0])
        self.own = lanes(definition[0].number)
        self.known: dict[int, _Placement | None] = {site.block: None}

    def below(self, block: int) -> _Placement | None:
        """The cheapest blocks to start with the definition, if it is missing at the end of `block`."""
        score, places = 0.0, dict[int, Rtx]()
        for successor in self.analysis.flow.successors[block]:
            if self.analysis.live[successor][0] & self.own:
                if successor not in self.known:
                    self.known[successor] = None
                    self.known[successor] = self._from(successor) if len(self.known) < _MOST_BLOCKS else None
                if not (found := self.known[successor]):
                    return None
                score, places = score + found[0], places | found[1]
        return score, places

    def _from(self, number: int) -> _Placement | None:
        analysis, block = self.analysis, self.analysis.blocks[number]
        point = analysis.ssa.points(number)[0]
        if not self.value or (sets := analysis.recall(_sets, point, self.insn, self.value)) is None:
            return None
        options = [(analysis.prices.weight(cost, block.frequency), {number: x}) for cost, x in sets]
        if not (block.needed | analysis.effects[number].touched) & self.own:
            options += filter(None, [self.below(number)])
        return min(options, key=lambda option: option[0], default=None)


def _sets(analysis: Analysis, point: Point, insn: Insn, value: Value) -> list[tuple[Cost, Rtx]] | None:
    """The ways to make at this point the value that the insn sets. None if another may have come there."""
    prices, (place, source) = analysis.prices, insn.patterns[0].children()
    if point.value(place) != value:
        return None
    sources = [*point.spellings(value), *[source] * (point.value(source, place.mode) == value)]
    sets = (assignment(place, y) for y in sources if not mentions(y, place.number))
    costs = ((prices.of_insn(insn) if x == insn.patterns[0] else prices.of_candidate(x), x) for x in sets)
    return [(cost, x) for cost, x in costs if cost]
