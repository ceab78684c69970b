"""The m68k's registers, as GCC numbers them."""

from rtl import modes
from rtl.expr import Rtx

NAMES = (
    *(f"d{n}" for n in range(8)),
    *(f"a{n}" for n in range(7)),
    "sp",
    *(f"fp{n}" for n in range(8)),
    "argptr",
)
DATA = range(0, 8)
ADDRESS = range(8, 16)
STACK_POINTER = 15
ARG_POINTER = 24
FIRST_PSEUDO = len(NAMES)
HARD = frozenset(range(FIRST_PSEUDO))


def covered(x: Rtx) -> range:
    """The registers that a `reg` occupies: a DI in d0 takes d1 too."""
    count = max(1, (modes.size(x.mode) + 3) // 4) if x.number < ADDRESS.stop else 1
    return range(x.number, x.number + count)
