"""Chooses addressing modes across insns, which the tiler cannot: it sees one address at a time.

    move.l (a0),d0; move.l 4(a0),d1; addq.l #8,a0    becomes    move.l (a0)+,d0; move.l (a0)+,d1

A visit is an insn that uses a pointer, and a walk says how far the pointer has moved at each visit. `walk`
finds the cheapest, and `pointers.readdressed` rewrites the insns by it.
"""
