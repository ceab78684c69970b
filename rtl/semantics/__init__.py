"""What RTL does when it runs.

`interpreter` defines that once, for any kind of *word*. `concrete` runs it on numbers, from a seeded `state`,
with `partial` words, whose bits may be unknown. `symbolic` has words that are Z3's formulas.

Two checks run an old and a new version, and say how they differ: `evaluate` for expressions and regions,
and `functions` for whole functions. `premises` and `libcalls` first make two regions comparable.

    >>> difference(parse_rtx("(mult x 2)"), parse_rtx("(plus x x)")) is None
    True
"""
