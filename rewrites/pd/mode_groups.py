"""The modes in which a pattern can stand in a well-formed e-graph."""

from collections.abc import Iterator, Sequence
from itertools import product

from rewrites.pd.rule import RulePattern
from rtl.connectivity import components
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


def operand_indexes(arities: Sequence[int]) -> list[list[int]]:
    """For each node of a tree in preorder, the indexes of its operands."""
    found: list[list[int]] = [[] for _ in arities]
    waiting: list[int] = []
    for index, arity in enumerate(arities):
        if waiting:
            found[waiting.pop()].append(index)
        waiting += [index] * arity
    return found


def same_mode(op: str, index: int, operands: Sequence[int]) -> list[tuple[int, int]]:
    """The pairs of nodes, among the one at `index` and its operands, that `op` gives one mode."""
    if op in COMPARISONS:
        return [(operands[0], operands[1])]
    return [(index, operands[i]) for i in sharing(op, len(operands))]


def can_resize(op: str | None, mode: str, inner: str) -> bool:
    """Whether an extension or a truncation can make `mode` of `inner`."""
    return mode != inner and (INT_BITS[mode] > INT_BITS[inner]) == (op in WIDENING)


class ModeGroups:
    """The nodes of a pattern, in groups that have one mode. The root is in group 0."""

    def __init__(self, pattern: RulePattern) -> None:
        self.nodes = list(pattern.walk())
        self.operands = operand_indexes([len(node.args) for node in self.nodes])
        pairs, first = list[tuple[int, int]](), dict[int, int]()
        for index, node in enumerate(self.nodes):
            if node.capture is not None:
                pairs.append((index, first.setdefault(node.capture, index)))
            if node.op and node.args:
                pairs += same_mode(node.op, index, self.operands[index])
        numbers: dict[int, int] = {}
        self.groups = [numbers.setdefault(x, len(numbers)) for x in components(len(self.nodes), pairs)]
        self.size = len(numbers)

    def admits(self, modes: Sequence[str]) -> bool:
        """Whether the groups can have these modes."""
        for node, group, operands in zip(self.nodes, self.groups, self.operands, strict=True):
            if node.mode not in (None, modes[group]):
                return False
            resizes = node.op in WIDENING or node.op in NARROWING
            if resizes and not can_resize(node.op, modes[group], modes[self.groups[operands[0]]]):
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
