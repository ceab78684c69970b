"""Asking Z3 within a budget, for proofs of rules and of whole jobs alike.

Budgets are Z3's resource counts, not seconds, so a busy machine gives the same answers as an idle one.
"""

from collections.abc import Sequence
from enum import Enum, auto
from typing import Any

import z3

from rtl.semantics.symbolic import Formula

_BLASTING = "simplify propagate-values solve-eqs ackermannize_bv simplify bit-blast aig sat"


class Answer(Enum):
    """What a search gives when it finds no model."""

    IMPOSSIBLE = auto()
    UNKNOWN = auto()


def blaster(context: Any) -> Any:
    """The tactic that decides formulas on bit-vectors."""
    return z3.Then(*_BLASTING.split(), ctx=context)


class SolverRunner:
    """Runs Z3's solvers, each within a budget and, as a last resort, a limit of time."""

    def __init__(self, seconds: int) -> None:
        self.seconds = seconds
        self.timed_out = False
        """The clock has stopped a solver, so another run may do better."""
        self.resources = 0
        """What the context of the last solver has used in all."""

    def check(self, solver: Any, formulas: Sequence[Formula], budget: int) -> Any:
        solver.set("rlimit", budget, "timeout", 1000 * self.seconds, "ctrl_c", False)
        solver.add(*formulas)
        outcome = solver.check()
        self.timed_out |= outcome == z3.unknown and "timeout" in solver.reason_unknown()
        self.resources = getattr(solver.statistics(), "rlimit_count", self.resources)
        return outcome
