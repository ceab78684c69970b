"""The checks of assembly that always run. Without a solver, they compare what we wrote with what we read.

`program` reads both by the table of instructions, and `translate` makes Python of each instruction. A
`machine` runs one version from *stop* to stop: a branch, a call, a barrier or an exit. Both draw their inputs
from one `world`. `runs` steers them along every edge, and `comparisons` has what must agree at each stop:

    old: move.w (a0),d0; add.w (a0),d0; rts    two reads of a device, the return
    new: move.w (a0),d0; add.w d0,d0; rts      "nothing stands in the place of a volatile read of 2 bytes"

If the graphs of the two differ, `pairing` says which branches are stops, and `tables` runs the switches.
`blocks` also runs each rewritten block alone, from states that keep the facts that were known there. `text`
has the checks that need no run, and `file` gives each function all of them.
"""

from egraph.checks.assembly.file import Changed, Checker

__all__ = ["Changed", "Checker"]
