"""An integer program that grows between solutions, over HiGHS."""

from collections import Counter
from collections.abc import Iterable, Sequence
from math import inf

Terms = Iterable[tuple[int, int]]
"""Variables, each with its factor."""

_OPTIONS = {  # Work is counted, not timed, so that results repeat.
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_max_nodes": 500,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,  # It takes longer than all the rest on a small program.
}


class GaveUpError(Exception):
    """The solver found neither a solution nor that there is none."""


class IntegerProgram:
    def __init__(self) -> None:
        import highspy

        self._highspy, self._highs = highspy, highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._variables = self._rows = 0

    def variable(self, most: float = 1, whole: bool = True) -> int:
        self._highs.addVar(0, most)
        if whole:
            self._highs.changeColIntegrality(self._variables, self._highspy.HighsVarType.kInteger)
        self._variables += 1
        return self._variables - 1

    def require(self, terms: Terms, least: float = -inf, most: float = inf) -> int:
        """Gives the number of the row."""
        factors: Counter[int] = Counter()
        for variable, factor in terms:
            factors[variable] += factor
        self._highs.addRow(least, most, len(factors), list(factors), list(factors.values()))
        self._rows += 1
        return self._rows - 1

    def limit(self, row: int, most: float) -> None:
        self._highs.changeRowBounds(row, -inf, most)

    def minimize(self, terms: Terms) -> None:
        costs = [0] * self._variables
        for variable, factor in terms:
            costs[variable] += factor
        self._highs.changeColsCost(len(costs), list(range(len(costs))), costs)

    def solve(self) -> Sequence[float] | None:
        """The best solution that it finds, or None if there is none."""
        self._highs.run()
        if self._highs.getModelStatus() == self._highspy.HighsModelStatus.kInfeasible:
            return None
        solution = self._highs.getSolution()
        if not solution.value_valid:
            raise GaveUpError
        return list(solution.col_value)
