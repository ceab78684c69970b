"""Proves that a pattern's lines, as the table of instructions gives their meaning, compute its template.

An *obligation* is one alternative with registers chosen and constants left open: `obligations` lists them.
`constants` turns a pattern's C into terms, `running` runs its lines on terms, and `prover` compares the two
sides. `batch` does that for many patterns.
"""
