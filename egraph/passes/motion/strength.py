"""Strength reduction: a value that a loop computes from its counter is carried on from the last turn.

1: lea (a2,d0.l),a1; move.l (a1)+,(a0)+; move.l (a1)+,(a0)+        lea (a2,d0.l),a1
   addq.l #8,a2                                                 1: move.l (a1)+,(a0)+; move.l (a1)+,(a0)+
"""

from collections.abc import Iterator

from egraph.passes.motion.induction import Induction
from egraph.passes.motion.proposal import Proposal
from rtl.expr import assignment
from rtl.flow.lanes import lanes
from rtl.flow.patterns import plus


def carried_on(induction: Induction) -> Iterator[Proposal]:
    """For the header's first definition of a register, which only steps from there to the end of the turn."""
    analysis, loop = induction.analysis, induction.loop
    points, named = analysis.ssa.points, 0
    for at, insn in enumerate(analysis.blocks[loop.header].insns):
        earlier, named = named, named | insn.reads | insn.writes | insn.kills
        if not insn.is_pure or (place := insn.patterns[0][0]).mode != "SI":
            continue
        own, value = lanes(place.number), points(loop.header)[at + 1].value(place)
        if not (value and (step := induction.step(value))) or (earlier | insn.reads) & own:
            continue
        if not analysis.function.owns(place.number) or analysis.is_needed_around(loop, own):
            continue
        proposal = Proposal(analysis, "reduce strength")
        proposal.replace(insn, None)
        for latch in loop.latches:
            end, block = points(latch)[-1].value(place), analysis.blocks[latch]
            proposal.is_void |= any((x.reads | x.writes) & own for x in block.insns[block.end :])
            proposal.is_void |= any(analysis.live[n][0] & own for n in block.successors)
            if not end or end.terms != value.terms:
                break
            proposal.append(latch, assignment(place, plus(place, value.offset + step - end.offset)), insn)
        else:
            firsts = {
                n: induction.source_for(induction.first(value, n), n, place.number) for n in loop.entries
            }
            if len(sources := {n: x for n, x in firsts.items() if x}) == len(firsts):
                induction.start(proposal, place, sources, analysis.sites[insn])
                induction.retire(proposal, value)
                yield proposal
