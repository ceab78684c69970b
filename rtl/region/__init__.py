"""Regions: the runs of insns that are searched as one, each with what holds before it and is needed after.

`cut` finds those of a function, and `key` hides their names, so that alike regions are searched once.

    move.w  4(%sp),%d0      ┐ one region. d1, a0 and a1 are free in it,
    ext.l   %d0             │ and only the low word of d0 is needed after it
    lsl.l   #2,%d0          ┘
    jsr     f               a kept insn, which belongs to none
"""
