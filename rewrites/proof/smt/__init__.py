"""Decides whether conditions can hold, with Z3. It knows nothing of rules or of code.

`integers` has terms over exact integers, for the C in rules, and `bitvectors` has terms of fixed widths, for
code. Both run Z3 through `checking`, and turn to `polynomials` where products make bit-blasting stall.
A query ends in a *model*, which is a value for each input, or in an `Answer`:

    x * 2 == x + 1    the model x = 1
    x * 2 != x + x    Answer.IMPOSSIBLE
"""
