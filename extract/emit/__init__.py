"""Writes a cover out. For one tile, `addq.l #4,%0`, the modules give:

    tree       a bare expression        (plus:SI (reg:SI 100) (const_int 4))
    insns      RTL insns                (set (reg:SI 100) (plus:SI (reg:SI 100) (const_int 4)))
    assembly   lines for GNU as         addq.l #4,%d0
    machine    insns of a `Function`, which have both their RTL and their instructions

`terms` builds the RTL of one tile for the first two.
"""
