"""The e-class analyses: known bits, and unsigned and signed ranges."""

from rewrites.facts.domain import Facts, exactly, meet, unknown
from rewrites.facts.operators import transfer

__all__ = ["Facts", "exactly", "meet", "transfer", "unknown"]
