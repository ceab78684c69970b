"""Writes a cover out: `machine` makes insns of it that have both their RTL and their instructions."""
