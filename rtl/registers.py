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
PIC_REGISTER = 13
FRAME_POINTER = 14
CALL_USED = (0, 1, 8, 9)
STACK_POINTER = 15
ARG_POINTER = 24
FIRST_PSEUDO = len(NAMES)
HARD = frozenset(range(FIRST_PSEUDO))
VIRTUAL = range(FIRST_PSEUDO, FIRST_PSEUDO + 6)
"""In an `expand` dump, these stand for places in the frame."""
FIRST_NEW_PSEUDO = 100


def covered(x: Rtx) -> range:
    """The registers that a `reg` occupies: a DI in d0 takes d1 too."""
    count = max(1, (modes.size(x.mode) + 3) // 4) if x.number < ADDRESS.stop else 1
    return range(x.number, x.number + count)
