"""What is known of a value: its bits, and its unsigned and signed ranges.

`domain` has `Facts`, and `operators` the *transfer functions*, which give an operator's facts from those of
its operands. They serve e-classes, and the registers of a function.

    >>> transfer("and", "SI", [unknown("SI"), exactly(15, "SI")], ["SI", "SI"]).umax
    15
"""

from rtl.facts.domain import Facts, exactly, meet, unknown
from rtl.facts.operators import transfer

__all__ = ["Facts", "exactly", "meet", "transfer", "unknown"]
