"""Sums and chains, in place of associativity, which would make an e-class for every subset of a sum.

E-classes with one *linear form* are joined, as `(x + 1) + x` and `2 * x + 1`. Where a whole sum is used,
a few *shapes*, or ways to compute it, are added that do not depend on how it was written. `shapes.py` chooses
them and `shaper.py` adds them. A *chain* is the same for `and`, `ior`, `xor`, `mult`, `min` and `max`.

For machine code, `sharing.py` has a sum start from another, `orders.py` from a register that dies, and
`small_terms.py` adds its small terms as words.
"""
