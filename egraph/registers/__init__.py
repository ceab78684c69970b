"""Which registers a function may use, what it keeps in them, and the frame that saves them.

A register is *usable* if the passes may put any value in it where it is dead, and *unsaved* if the function
must begin to save it once they do. `usable` decides both, before the passes. `saves` finds where a function
saves and restores registers, and prices that. After the passes that change registers, `frame` fits those
insns to the ones that are then in use:

    movem.l %d2-%d4,-(%sp)   becomes   move.l %d2,-(%sp)   once nothing changes d3 and d4.

`prologue` writes all of a frame's code anew, in one stage or two. Both choose among the same `transfers`.

`allocator` decides again where each value lives, with the parts in `allocation`, and `checker` follows each
value through the result. Both see a `working_copy`, whose private slots are pseudos, and go by its `prices`.
"""
