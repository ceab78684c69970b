"""Proofs with Z3: that a rule is an equality, and that new code does what the old code does.

    smt/     terms, and the solvers that decide conditions on them
    rules/   rule ─ obligations ─▶ `RuleVerdict`
    code/    old code and new code ─ run on terms ─▶ `Verdict`

Every proof states the *faults*, the conditions under which the two could be told apart, and shows that none
can hold. For `x * 2 → x + x`, the one fault is `x * 2 != x + x`. Only a concrete counterexample refutes.
"""
