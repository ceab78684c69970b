"""Gives lifted insns patterns like GCC's: one set or branch each, with no flags and no temporaries.

    cmp.l d1,d0 ; jlt L      (set (pc) (if_then_else (lt (reg:SI 0) (reg:SI 1)) (label_ref "L") (pc)))

`insns` goes through a function. `sets` derives a pattern from the table's statements, with `terms` and
`bits`, where `operands` allows. `added_tests` gives each branch a test of its own, where `conditions` finds
that this changes nothing. `long_counts` joins GCC's long `dbra`, `halves` its 64-bit sequences, and `edges`
`flexibility` tells whether the blocks may move.
adds empty blocks.

An insn that gets no pattern is *kept*: it stays where it is, and ends a region. These are calls, jumps,
returns, `movem` and floating point; all from an instruction whose flags count to the last that reads them;
other insns with two live results; saves and restores; accesses to a device that a pattern could not describe;
and operands that would mean something else in another instruction, such as PC-relative ones.
"""
