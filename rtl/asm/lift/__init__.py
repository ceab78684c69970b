"""From a listing to functions of RTL.

`items` lays the statements out by section; a *place* is an index of those. `places` finds how each is used,
with `pointers` and `tables`, and `bounds` where the functions lie. `blocks` cuts one into blocks,
`convention` says what its calls and returns need, and `memory` which of its accesses may be to a device.

The sub-package `simplify` then gives the insns patterns like GCC's, and `expand` goes back to one insn for
each instruction, for proofs.

    >>> [f] = lift(read_assembly(b"f: move.w (%a0),%d0; rts"), "68000")
    >>> f.blocks[0].insns[0].patterns[0]        # (set (reg:HI 64) (mem/v:HI (reg:SI 8)))
"""

from rtl.asm.lift.convention import Assumptions
from rtl.asm.lift.functions import lift
from rtl.asm.lift.simplify.insns import simplified

__all__ = ["Assumptions", "lift", "simplified"]
