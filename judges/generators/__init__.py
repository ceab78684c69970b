"""Random input. A seed always gives the same text, so that a fault can be named by its seed.

`generate` makes expressions and blocks, `shapes` expressions for GCC's simplifier, `identities` equal pairs,
`instances` matches of a rule, `functions` RTL with loops, and `arithmetic` C programs.

    generate.expression(seed=7, depth=3)
"""
