"""The greedy canonicalizer, which puts RTL in GCC's order one form at a time. See docs/canon.md."""

from rewrites.gcc_order.blocks import canonicalize_block
from rewrites.gcc_order.passes import Phase, canonicalize
from rewrites.gcc_order.simplifier import CanonStep

__all__ = ["CanonStep", "Phase", "canonicalize", "canonicalize_block"]
