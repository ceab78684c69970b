"""Checks that what the optimizer made does what its input does.

`net` runs new RTL against the old on sample states, and `assembly` does so for the text that we wrote. Those
two always run, and load no solver. If `(ashift:SI x 2)` had come out for `(plus:SI x x)`, the net would give
a state that shows it, and the input would be kept. `proof` is `--verify`: it calls `rewrites.proof.code`.
"""
