"""Finds rules that reach cheaper code than the present ones do, after Ruler, Enumo and Souper.

A *cut* is a few operators over variables, with what is known of each variable. It comes from a user's code
(`cuts.py`) or from a list of all small terms (`enumeration.py`). `search.py` finds terms with the cut's
values on sample points. Where one is cheaper, `generalize.py` turns the pair's constants and modes into
symbols and a guard, `printer.py` writes that as match.pd, and the prover has the last word. `finder.py` runs
these steps.

So `x / 10 / 6`, which equals `x / 60`, gives `x / c / d = x / (c * d)`, where the product does not wrap.
"""
