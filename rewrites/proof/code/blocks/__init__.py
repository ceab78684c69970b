"""Proves that an expression or a block of RTL does what its input does, from the RTL of both alone.

`machine` runs each on `words`, which are terms with a mask of the bits that RTL leaves unknown. `differences`
lists the faults, `verifier` asks the prover about them, and `counterexample` words one that can happen:

    (plus:SI x x) and (ashift:SI x 1)    proved
    (plus:SI x x) and (ashift:SI x 2)    refuted: the value is 0x4, not 0x2, with x=0x1
"""

from rewrites.proof.code.blocks.verifier import verify

__all__ = ["verify"]
