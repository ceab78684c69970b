"""The net: new code is run against its input before it is printed. It needs no solver.

It runs whole blocks, with the insns that were only kept, on the interpreter. So it knows nothing of how
the optimizer cut a block, or of which registers it took for free.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from egraph.search.tasks import Code, Priced
from egraph.search.units import Job
from rtl.expr import Rtx
from rtl.flow.change import Change, applied
from rtl.flow.function import Function
from rtl.insn import cc0
from rtl.program import ChainInsn, Region, parts
from rtl.semantics.evaluate import constants, difference_on, states
from rtl.semantics.functions import runs
from rtl.semantics.premises import framed
from rtl.semantics.state import State, Style

_SEEDED = 9
_EDGES = (0, -1, 1 << 31)  # In every register at once: null pointers, zero divisors, overflows.


def relies_on_facts(job: Job) -> bool:
    """Whether its pieces rely on what other blocks have made sure of, or on what they ignore."""
    return any(isinstance(x := task.code, Region) and (x.known or x.demanded) for task in job.tasks)


def fault(job: Job, pieces: Sequence[Priced]) -> str | None:
    """How the job, with this code for its tasks, can be told from its input."""
    olds, news = [task.code for task in job.tasks], [piece.code for piece in pieces]
    if olds == news:
        return None
    before, after = job.code, job.join(pieces).code
    if isinstance(before, Region) and isinstance(after, Region):
        before, after = cc0.fused(before), cc0.fused(after)
        if relies_on_facts(job):
            before, after = (replace(before, insns=tuple(_framed(olds, each))) for each in (olds, news))
    return difference(before, after)


def change_faults(function: Function, changes: Sequence[Change], states: int) -> list[str]:
    """For each change, how runs of the whole function tell it from the input, if they do.

    One run tests all the changes. Only if that fails is each run alone.
    """

    def fault(applying: Sequence[Change]) -> str:
        found = runs(function, applied(function, applying), count=states)
        return next((text for _, text in found if text), "")

    if not changes or not (together := fault(changes)):
        return [""] * len(changes)
    alone = [fault([change]) for change in changes]
    return alone if any(alone) else [together] * len(changes)


def difference(before: Code, after: Code) -> str | None:
    return difference_on(_states(before, after), before, after)


def _states(before: Code, after: Code) -> Iterator[State]:
    yield from states(0, _SEEDED, [*constants(before), *constants(after)])
    named = {x.number for x in parts(before) if x.code == "reg"}
    for seed, value in enumerate(_EDGES, _SEEDED):
        yield State(seed, Style.CORNERS, dict.fromkeys(named, value))


def _framed(olds: Sequence[Code], news: Sequence[Code]) -> Iterator[ChainInsn]:
    """The new pieces, each between insns that stand for the facts that it relies on."""
    for old, new in zip(olds, news, strict=True):
        assert not isinstance(old, Rtx) and not isinstance(new, Rtx)
        yield from framed(old, new.insns).insns
