"""The extractor of `--exact`, which proves that no cover is cheaper than the one it gives.

`relaxation` states the choice as an integer program, with a 0-or-1 variable for each tile, such as "x + 4 is
an `addq`". Its cost may leave out copies. `highs` solves it, and `search` prices each solution in full.
"""
