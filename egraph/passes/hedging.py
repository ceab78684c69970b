"""Frequencies for the passes that would suffer most from a wrong guess of the compiler's.

Its guesses are too sure of themselves. On eighteen programs, a block that it expected f < 1 times in a call
ran more like f ** 0.6 times.
"""

from dataclasses import replace

from rtl.flow.function import Function
from rtl.flow.loops import in_loops

_POWER = 0.6
_IN_A_LOOP = 2
"""The factor for a block that is in one."""


def hedged_if_rare(frequency: float) -> float:
    """Nearer to 1, if it is below that."""
    return float(frequency**_POWER) if frequency < 1 else frequency


def hedged(function: Function) -> Function:
    """With all frequencies nearer to each other, and higher in loops.

    An allocator would otherwise put its spills just where a guess is far too low.
    """
    looping = in_loops(function)
    blocks = (
        replace(x, frequency=x.frequency**_POWER * (_IN_A_LOOP if n in looping else 1))
        for n, x in enumerate(function.blocks)
    )
    return replace(function, blocks=tuple(blocks))
