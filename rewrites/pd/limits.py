"""Bounds on what a rule file may stand for. Loops, predicates, macros and shared terms all multiply."""

from itertools import islice

from rewrites.pd.syntax import Expr
from rtl.c.parse import UnsupportedError

MAX_NODES = 200
"""Of a pattern or a result, with each shared part written out."""


class ExhaustedError(UnsupportedError):
    """A `Budget` is spent."""


class Budget:
    """Steps of work, which unlike seconds give every machine the same answer."""

    def __init__(self, steps: int, cause: str, outer: "Budget | None" = None) -> None:
        self.left, self._cause, self._outer = steps, cause, outer

    def spend(self, steps: int) -> None:
        self.left -= steps
        if self._outer:
            self._outer.spend(steps)
        if self.left < 0:
            raise ExhaustedError(self._cause)


def size(expr: Expr) -> int:
    """Its nodes, counted no further than one past the limit."""
    return sum(1 for _ in islice(expr.walk(), MAX_NODES + 1))
