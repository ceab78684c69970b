"""Proving rules. The prover runs a rule's own `apply` on symbols, so it proves what the engine runs.

rule ─ obligations ─▶ conditions on `terms` that must never all hold ─ solver ─▶ `Verdict`
"""
