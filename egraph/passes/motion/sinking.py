"""Moves a definition down, to just the branches that need its value."""

from collections.abc import Iterator

from egraph.passes.motion.analysis import Analysis, InsnSite
from egraph.passes.motion.proposal import Proposal
from egraph.passes.motion.reuse import definitions, may_move, mentions
from rtl.expr import Rtx, assignment
from rtl.flow.function import lanes

_MOST_BLOCKS = 40


def sinkings(analysis: Analysis) -> Iterator[Proposal]:
    for site, x in definitions(analysis):
        own, block = lanes(x[0].number), analysis.blocks[site.block]
        if any((insn.reads | insn.writes) & own for insn in block.insns[site.at + 1 :]) or block.needed & own:
            continue
        may_sink = analysis.live[site.block][-1] & own and may_move(analysis, x[1])
        if may_sink and (found := _Sinker(analysis, x, site).below(site.block)):
            proposal = Proposal(analysis, "sink")
            proposal.replace(site.insn, None)
            for number, pattern in found[1].items():
                proposal.prepend(number, pattern, site.insn)
            yield proposal


_Placement = tuple[float, dict[int, Rtx]]
"""A weight, and the set to start each of some blocks with."""


class _Sinker:
    def __init__(self, analysis: Analysis, definition: Rtx, site: InsnSite) -> None:
        self.analysis, self.definition, self.insn = analysis, definition, site.insn
        self.value = analysis.ssa.points[site.block][site.at + 1].value(definition[0])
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
        analysis, (place, source) = self.analysis, self.definition.children()
        block, point = analysis.blocks[number], analysis.ssa.points[number][0]
        if not self.value or point.value(place) != self.value:
            return None
        sources = [*point.spellings(self.value), *[source] * (point.value(source, place.mode) == self.value)]
        options: list[_Placement] = []
        for pattern in (assignment(place, y) for y in sources if not mentions(y, place.number)):
            is_same = pattern == self.definition
            cost = analysis.prices.of_insn(self.insn) if is_same else analysis.prices.of_candidate(pattern)
            if cost:
                options.append((analysis.prices.weight(cost, block.frequency), {number: pattern}))
        if not block.needed & self.own and not any((x.reads | x.writes) & self.own for x in block.insns):
            options += filter(None, [self.below(number)])
        return min(options, key=lambda option: option[0], default=None)
