"""If-conversion: shows the e-graph small branches as `if_then_else`, and keeps what is cheaper.

    move.w  (%a0)+,%d0; ext.l %d0; add.l %a2,%d0
    cmp.l   #32767,%d0; jgt 1f                          d0 = sum > 32767 ? 32767 : sum < -32768 ? -32768 : sum
    cmp.l   #-32768,%d0; jlt 2f                         add.w …; bvc.s 8f; subx.w …; eor.w …; 8:

A *hammock* is a branch with short arms that all come to one *join*. `hammocks` finds them, `values` makes
straight insns of one, and `search` has the pass. The rules and the patterns do the rest: a pattern may have
branches of its own.
"""
