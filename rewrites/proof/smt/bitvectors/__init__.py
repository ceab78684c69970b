"""Terms of fixed widths in a normal form, and the prover for them.

`terms` makes `(x << 2) + x` and `x * 5` one object, which settles most questions. `evaluation` gives a term's
value as a number or for Z3, and `prover` decides a condition. `words` lets the RTL interpreter run on terms.
To keep the questions on a large function small, `samples` guesses which terms are equal, `excerpts` asks
about only the top of them, and `ranges` bounds what is left out.
"""
