"""The modes in which a pattern can stand in a well-formed e-graph."""

from collections.abc import Iterator, Sequence
from itertools import product

from rewrites.pd.rule import Pattern
from rtl.modes import INT_BITS
from rtl.operators import BIT_COUNTS, COMPARISONS, EXTRACTS, NARROWING, SHIFTS, WIDENING


def sharing(op: str, count: int) -> range:
    """Which of the `count` operands of `op` have its own mode."""
    if op in SHIFTS:
        return range(1)
    if op == "if_then_else":
        return range(1, 3)
    apart = op in COMPARISONS or op in EXTRACTS or op in BIT_COUNTS or op in WIDENING or op in NARROWING
    return range(0 if apart else count)


class Partition:
    """Disjoint sets of numbers, each known by its least."""

    def __init__(self) -> None:
        self._parent: dict[int, int] = {}

    def find(self, item: int) -> int:
        while item in self._parent:
            item = self._parent[item]
        return item

    def join(self, a: int, b: int) -> None:
        a, b = self.find(a), self.find(b)
        if a != b:
            self._parent[max(a, b)] = min(a, b)


class ModeGroups:
    """The nodes of a pattern, in groups that have one mode. The root is in group 0."""

    def __init__(self, pattern: Pattern) -> None:
        self.nodes: list[Pattern] = []
        """In the order of `Pattern.walk`."""
        self.operands: list[list[int]] = []
        """The indexes of each node's operands."""
        self._same, self._captured = Partition(), dict[int, int]()
        self._add(pattern)
        numbers: dict[int, int] = {}
        self.groups = [numbers.setdefault(self._same.find(i), len(numbers)) for i in range(len(self.nodes))]
        self.size = len(numbers)

    def _add(self, pattern: Pattern) -> int:
        index = len(self.nodes)
        operands: list[int] = []
        self.nodes.append(pattern)
        self.operands.append(operands)
        if pattern.capture is not None:
            self._same.join(index, self._captured.setdefault(pattern.capture, index))
        if pattern.op and pattern.args:
            operands += [self._add(arg) for arg in pattern.args]
            for i in sharing(pattern.op, len(operands)):
                self._same.join(index, operands[i])
            if pattern.op in COMPARISONS:
                self._same.join(*operands)
        return index

    def admits(self, modes: Sequence[str]) -> bool:
        """Whether the groups can have these modes."""
        for node, group, operands in zip(self.nodes, self.groups, self.operands, strict=True):
            if node.mode not in (None, modes[group]):
                return False
            if node.op in WIDENING or node.op in NARROWING:
                growth = INT_BITS[modes[group]] - INT_BITS[modes[self.groups[operands[0]]]]
                if growth == 0 or (growth > 0) != (node.op in WIDENING):
                    return False
        return True

    def choices(self) -> list[list[str]]:
        """The modes that each group could have by itself."""
        choices = [list(INT_BITS) for _ in range(self.size)]
        for node, group in zip(self.nodes, self.groups, strict=True):
            if node.mode:
                choices[group] = [node.mode]
        return choices

    def assignments(self) -> Iterator[tuple[str, ...]]:
        """Every choice of a mode for each group, the narrowest first."""
        return filter(self.admits, product(*self.choices()))
