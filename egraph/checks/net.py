"""The net: new code is run against its input before it is printed. It needs no solver.

It runs whole blocks, with the insns that were only kept, on the interpreter. So it knows nothing of how
the optimizer cut a block, or of which registers it took for free.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from egraph.search.tasks import Code, Job, Priced
from rtl.expr import Rtx
from rtl.insn import cc0
from rtl.program import ChainInsn, Region, parts
from rtl.semantics.evaluate import State, Style, constants, difference_on, states
from rtl.semantics.premises import framed

_SEEDED = 9
_EDGES = (0, -1, 1 << 31)  # In every register at once: null pointers, zero divisors, overflows.


def fault(job: Job, pieces: Sequence[Priced]) -> str | None:
    """How the job, with this code for its tasks, can be told from its input."""
    olds, news = [task.code for task in job.tasks], [piece.code for piece in pieces]
    if olds == news:
        return None
    before, after = job.code, job.join(pieces).code
    if isinstance(before, Region) and isinstance(after, Region):
        before, after = cc0.fused(before), cc0.fused(after)
        if any(isinstance(old, Region) and (old.known or old.demanded) for old in olds):
            before, after = (replace(before, insns=tuple(_framed(olds, each))) for each in (olds, news))
    return difference(before, after)


def difference(before: Code, after: Code) -> str | None:
    return difference_on(_states(before, after), before, after)


def _states(before: Code, after: Code) -> Iterator[State]:
    yield from states(0, _SEEDED, [*constants(before), *constants(after)])
    named = {x.number for x in parts(before) if x.code == "reg"}
    for seed, value in enumerate(_EDGES, _SEEDED):
        yield State(seed, Style.CORNERS, dict.fromkeys(named, value))


def _framed(olds: Sequence[Code], news: Sequence[Code]) -> Iterator[ChainInsn]:
    """At function scope, a piece relies on what other blocks have made sure of, and on what they ignore."""
    for old, new in zip(olds, news, strict=True):
        assert not isinstance(old, Rtx) and not isinstance(new, Rtx)
        yield from framed(old, new.insns).insns
