"""Terms over exact integers, each with its range, and the solver for them.

`numbers` wraps a term so that Python code can run on it, down each of its paths: `if c < 8` gives one path
with the condition `c < 8`, and one with its opposite. A *query* is a list of such conditions. `solver` tries
several encodings of it in turn; `one_bit`, `opaque` and `reciprocals` are the unusual ones.
"""
