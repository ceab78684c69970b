"""GCC's canonical order, reached as GCC does: greedily, one named *step* at a time. See docs/canon.md.

So `(minus x (const_int 4))` becomes `(plus x (const_int -4))` by the step `subtract-constant`. `notation.py`
says how a step is written, `passes.py` lists the families in order, and `simplifier.py` runs them.
"""

from rewrites.gcc_order.blocks import canonicalize_block
from rewrites.gcc_order.passes import Phase, canonicalize
from rewrites.gcc_order.simplifier import CanonStep

__all__ = ["CanonStep", "Phase", "canonicalize", "canonicalize_block"]
