"""Covers values with the patterns of a machine description. `one_insn` does so for a single insn."""
