"""Frequencies for the passes that would suffer most from a wrong guess of the compiler's.

Its guesses are too sure of themselves. On eighteen programs, a block that it expected f < 1 times in a call
ran more like f ** 0.6 times.
"""

from dataclasses import replace

from extract.target.cost import Goal
from rtl.flow.function import Function, once
from rtl.flow.loops import ControlFlow, in_loops

_POWER = 0.6
_IN_A_LOOP = 2
"""The factor for a block that is in one."""
_NEVER, _RARE = 0.001, 0.25
"""Runs in a call. No block is warm that has at most the first, and none is rare that has over the second."""
_COLD_SHARE = 0.02
_COLD_IN_A_LOOP, _COLD_ELSEWHERE = 0.1, 0.6
"""Runs in a call, below which a block of a function that delegates is cold."""


def hedged_if_rare(frequency: float) -> float:
    """Nearer to 1, if it is below that."""
    return float(frequency**_POWER) if frequency < 1 else frequency


def hedged(function: Function) -> Function:
    """With all frequencies nearer to each other, and higher in loops.

    An allocator would otherwise put its spills just where a guess is far too low.
    """
    pairs = zip(function.blocks, _frequencies(function), strict=True)
    return replace(function, blocks=tuple(replace(x, frequency=frequency) for x, frequency in pairs))


def _frequencies(function: Function) -> list[float]:
    looping = in_loops(function)
    return [x.frequency**_POWER * (_IN_A_LOOP if n in looping else 1) for n, x in enumerate(function.blocks)]


@once
def cold_blocks(function: Function) -> frozenset[int]:
    """In a function that delegates, the side paths and the rarest parts of loops. Other functions have none.

    They are nearly a third of a library's code. In 20 programs they had about 2% of the cycles.
    """
    if not function.delegates:
        return frozenset()
    looping = in_loops(function)
    return frozenset(
        n
        for n, block in enumerate(function.blocks)
        if block.frequency < (_COLD_IN_A_LOOP if n in looping else _COLD_ELSEWHERE)
    )


def warm_blocks(function: Function, goal: Goal) -> set[int]:
    """Those that are worth a search. For speed, that leaves out the cold ones and the rarest outside loops.

    The last are at most `_COLD_SHARE` of the time. Inside a loop, a block that seems rare too often is not.
    """
    blocks, order = function.blocks, ControlFlow(function).order
    if goal is Goal.SIZE:
        return set(order)
    frequencies = _frequencies(function)
    left = _COLD_SHARE * sum(frequencies[n] * len(blocks[n].insns) for n in order)
    found = {n for n in order if blocks[n].frequency > _NEVER}
    for n in sorted(found - in_loops(function), key=lambda n: (frequencies[n], n)):
        if (left := left - frequencies[n] * len(blocks[n].insns)) < 0 or blocks[n].frequency > _RARE:
            break
        found.remove(n)
    return found - cold_blocks(function)
