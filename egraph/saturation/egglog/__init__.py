"""E-matching, by egglog. egglog finds the matches; Python builds the results and keeps the facts.

Most rules have C in them, and the prover must run the very code that the engine runs. So the e-graph is
Python's, and egglog holds a copy: e-nodes and unions go in, and only matches come back, never a merge.
The pattern `(neg (neg @x))` becomes a query, whose *match* is the e-class at its root and that of `@x`.

`database.py` drives egglog, `translate.py` writes its language, and `traits.py` skips hopeless queries.
"""
