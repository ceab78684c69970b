"""The gains from replacing calls of libgcc's multiply and divide helpers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from egraph.jobs.dumps import jobs_after_passes
from egraph.missed.gains import Gain, measure
from egraph.search.options import Options
from extract.target.cost import Cost
from rtl.operators import DIVISIONS
from rtl.program import Region, parts
from rtl.region.pieces import live_after
from rtl.text.chain import Chain


class ReplacedCalls(NamedTuple):
    """The calls that one block loses. They are replaced together, so they share its gain."""

    block: int
    calls: tuple[int, ...]
    """Their places among the block's insns."""
    kind: str
    """Such as `__mulsi3 inline, with 1 multiply or divide`."""
    gain: Gain


def replaced_calls(chains: Sequence[Chain], options: Options) -> Iterator[list[ReplacedCalls]]:
    """For each function."""
    context = options.context()
    for chain, (changed, jobs) in zip(chains, jobs_after_passes(chains, options), strict=True):
        found = []
        for number, (old, new, job) in enumerate(zip(chain.blocks, changed.blocks, jobs, strict=True)):
            kept = {insn.uid for insn in new.insns if insn.callee}
            calls = tuple(at for at, insn in enumerate(old.insns) if insn.callee and insn.uid not in kept)
            if calls and job.motion and job.motion.before:
                before, after = _differing(old, new)
                saved = job.motion.before.cost.minus(context.price_block(new).cost)
                cost = context.price_block(before).cost
                gain = Gain(before, after, cost, cost.minus(saved), job.motion.reasons[:1])
                kind = _kind(sorted({old.insns[at].callee for at in calls}), len(calls), gain)
                found += [ReplacedCalls(number, calls, kind, gain)] * (measure(saved, options.goal) > 0)
        yield found


def share(replaced: ReplacedCalls) -> Cost:
    """Of one call in the gain."""
    return Cost(*(round(part / len(replaced.calls)) for part in replaced.gain.saved))


def _differing(old: Region, new: Region) -> tuple[Region, Region]:
    """Without the insns with which both start and end."""
    old, new = (replace(x, insns=tuple(insn for insn in x.insns if insn.executed)) for x in (old, new))

    def alike(step: int) -> int:
        pairs = zip(old.insns[::step], new.insns[::step], strict=False)
        return len([*takewhile(lambda pair: pair[0].pattern == pair[1].pattern, pairs)])

    head = alike(1)
    tail = min(alike(-1), len(old.insns) - head - 1, len(new.insns) - head)
    live = live_after(old)[-1 - tail]
    old, new = (replace(x, insns=x.insns[head : len(x.insns) - tail], live_out=live) for x in (old, new))
    return old, new


def _kind(callees: Sequence[str], calls: int, gain: Gain) -> str:
    old, new = (
        sum(x.code == "mult" or x.code in DIVISIONS for x in parts(side))
        for side in (gain.before, gain.after)
    )
    count = max(-((old - new) // calls), 0)
    means = {0: "no multiply or divide", 1: "one multiply or divide"}.get(
        count, f"{count} multiplies or divides"
    )
    return f"{' and '.join(callees)} inline, with {means}"
