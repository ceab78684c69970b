"""Proves rules. It runs a rule's own `apply` on symbols, so it proves what the engine runs.

An *obligation* is what must be shown in one choice of modes, on one path through the rule's guards:

    (mult @x INTEGER_CST@c) → (ashift @x log2(c)) if c is a power of 2
    in QI, where c is a power of 2: x * c == x << log2(c)

`prover` discharges a rule's `obligations`, and `counterexample` words a failure. `batch` proves files and
caches their verdicts, and `gate` admits only users' rules that are proved.
"""
