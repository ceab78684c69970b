"""How an e-graph came to be, for `explain` and `viz`.

A `Journal` is an e-graph that logs each *firing* of a rule or a normal form as an equation between plain
terms. From those, `chains.py` finds a *chain* of rewrites from the input to the output, such as
`(x + 3) * 4`, `x * 4 + 12`, `(x << 2) + 12`. A *state* is the terms of all roots at one point of a chain.
"""
