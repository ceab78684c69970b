"""From a plain pattern with named captures to the `RulePattern` that the engine matches."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from rewrites.pd.mode_groups import ModeGroups
from rewrites.pd.rule import RulePattern
from rewrites.pd.syntax import Expr
from rtl.connectivity import components
from rtl.operators import EXTRACTS, SHIFTS

SIGNED_ARITHMETIC = "o"
"""The flag of an `Expr` that becomes `RulePattern.signed`."""


@dataclass(frozen=True)
class CaptureLayout:
    """A pattern with numbered captures, and the way from the rule's names to those numbers."""

    pattern: RulePattern
    places: Mapping[str, int]
    """Where each used name stands in `(root, *captures)`."""
    constants: frozenset[str]
    """The used names that only a constant matches."""


def same_name(nodes: Sequence[Expr]) -> list[tuple[int, int]]:
    """Pairs of indexes that connect all the nodes which one capture names."""
    first: dict[str, int] = {}
    return [(i, first.setdefault(name, i)) for i, node in enumerate(nodes) for name in node.names]


def lay_out(expr: Expr, used: Collection[str]) -> CaptureLayout:
    """Capture what is `used`, what stands twice, and one node for each mode that the root does not give."""
    nodes = list(expr.walk())
    slots = components(len(nodes), same_name(nodes))
    slot_of = {name: slot for node, slot in zip(nodes, slots, strict=True) for name in node.names}
    named = {name: slot_of[name] for name in used if name in slot_of}
    mode_groups = ModeGroups(_pattern(expr, list(slots), [None] * len(nodes)))
    constant = {slot for slot, node in zip(slots, nodes, strict=True) if node.op == "const_int"}

    kept = {*named.values()} - {0}
    kept |= {slot for index, slot in enumerate(slots) if slot != index}
    shown = {0} | {mode_groups.groups[slot] for slot in kept}
    kept |= {
        slots[mode_groups.groups.index(group)] for group in range(mode_groups.size) if group not in shown
    }
    numbers = {slot: number for number, slot in enumerate(sorted(kept))}

    counts = _constant_counts(mode_groups, [slot in constant for slot in slots])
    modes: list[str | None] = ["SI" if group in counts else None for group in mode_groups.groups]
    pattern = _pattern(expr, [numbers.get(slot) for slot in slots], modes)
    places = {name: numbers[slot] + 1 if slot else 0 for name, slot in named.items()}
    return CaptureLayout(pattern, places, frozenset(name for name, slot in named.items() if slot in constant))


def _constant_counts(mode_groups: ModeGroups, constant: list[bool]) -> set[int]:
    """The groups that hold nothing but constant counts, sizes and positions, which are SI."""
    counts = {
        index
        for node, operands in zip(mode_groups.nodes, mode_groups.operands, strict=True)
        if node.op in SHIFTS or node.op in EXTRACTS
        for index in operands[1:]
        if constant[index] and mode_groups.nodes[index].mode is None
    }
    others = {group for index, group in enumerate(mode_groups.groups) if index not in counts}
    return set(mode_groups.groups) - others


def _pattern(expr: Expr, captures: list[int | None], modes: list[str | None]) -> RulePattern:
    """Takes each node's capture and implied mode from the front of the lists."""
    capture, mode = captures.pop(0), modes.pop(0)
    args = tuple([_pattern(arg, captures, modes) for arg in expr.args])
    value = expr.value if isinstance(expr.value, int) else None
    return RulePattern(expr.op, args, capture, expr.mode or mode, value, SIGNED_ARITHMETIC in expr.flags)
