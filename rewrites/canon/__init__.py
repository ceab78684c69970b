"""The greedy canonicalizer, which puts RTL in GCC's order one form at a time. See docs/canon.md."""

from rewrites.canon.blocks import canonicalize_block
from rewrites.canon.passes import Phase, canonicalize
from rewrites.canon.simplifier import Step

__all__ = ["Phase", "Step", "canonicalize", "canonicalize_block"]
