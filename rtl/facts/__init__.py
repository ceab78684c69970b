"""The e-class analyses: known bits, and unsigned and signed ranges."""

from rtl.facts.domain import Facts, exactly, meet, unknown
from rtl.facts.operators import transfer

__all__ = ["Facts", "exactly", "meet", "transfer", "unknown"]
