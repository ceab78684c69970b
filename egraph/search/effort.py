"""How hard `asm` and `cc` try. An effort counts work, not time, so results repeat."""

from enum import IntEnum

from egraph.saturation.engine import Limits


class Effort(IntEnum):
    """It sets the limits of each e-graph, and which passes run: see `egraph.passes.table`."""

    FAST = 1
    NORMAL = 2
    MAX = 3

    def scaled(self, normal: Limits) -> Limits:
        """The limits of a search that has these at the normal effort."""
        if self is Effort.FAST:
            return Limits(
                nodes=max(normal.nodes // 8, 150), iterations=min(normal.iterations, 4), head_start=2
            )
        if self is Effort.MAX:
            return Limits(nodes=normal.nodes * 3, iterations=normal.iterations + 4)
        return normal
