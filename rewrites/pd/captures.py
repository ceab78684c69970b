"""From a plain pattern with named captures to the `Pattern` that the engine matches."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from rewrites.pd.mode_groups import ModeGroups, Partition
from rewrites.pd.rule import Pattern
from rewrites.pd.syntax import Expr
from rtl.operators import EXTRACTS, SHIFTS

SIGNED_ARITHMETIC = "o"
"""The flag of an `Expr` that becomes `Pattern.signed`."""


@dataclass(frozen=True)
class CaptureLayout:
    pattern: Pattern
    places: Mapping[str, int]
    """Where each used name stands in `(root, *captures)`."""
    constants: frozenset[str]
    """The used names that only a constant matches."""


def lay_out(expr: Expr, used: Collection[str]) -> CaptureLayout:
    """Capture what is `used`, what stands twice, and one node for each mode that the root does not give."""
    nodes = list(expr.walk())
    same, first = Partition(), dict[str, int]()
    for index, node in enumerate(nodes):
        for name in node.names:
            same.join(index, first.setdefault(name, index))
    slots = [same.find(index) for index in range(len(nodes))]
    signature = ModeGroups(_pattern(expr, list(slots), [None] * len(nodes)))
    constant = {slot for slot, node in zip(slots, nodes, strict=True) if node.op == "const_int"}

    kept = {slots[first[name]] for name in used if name in first} - {0}
    kept |= {slot for index, slot in enumerate(slots) if slot != index}
    shown = {0} | {signature.groups[slot] for slot in kept}
    kept |= {slots[signature.groups.index(group)] for group in range(signature.size) if group not in shown}
    numbers = {slot: number for number, slot in enumerate(sorted(kept))}

    counts = _constant_counts(signature, [slot in constant for slot in slots])
    modes: list[str | None] = ["SI" if group in counts else None for group in signature.groups]
    pattern = _pattern(expr, [numbers.get(slot) for slot in slots], modes)
    named = {name: slots[first[name]] for name in used if name in first}
    places = {name: numbers[slot] + 1 if slot else 0 for name, slot in named.items()}
    return CaptureLayout(pattern, places, frozenset(name for name, slot in named.items() if slot in constant))


def _constant_counts(signature: ModeGroups, constant: list[bool]) -> set[int]:
    """The groups that hold nothing but constant counts, sizes and positions, which are SI."""
    counts = {
        index
        for node, operands in zip(signature.nodes, signature.operands, strict=True)
        if node.op in SHIFTS or node.op in EXTRACTS
        for index in operands[1:]
        if constant[index] and signature.nodes[index].mode is None
    }
    others = {group for index, group in enumerate(signature.groups) if index not in counts}
    return set(signature.groups) - others


def _pattern(expr: Expr, captures: list[int | None], modes: list[str | None]) -> Pattern:
    """Takes each node's capture and implied mode from the front of the lists."""
    capture, mode = captures.pop(0), modes.pop(0)
    args = tuple([_pattern(arg, captures, modes) for arg in expr.args])
    value = expr.value if isinstance(expr.value, int) else None
    return Pattern(expr.op, args, capture, expr.mode or mode, value, SIGNED_ARITHMETIC in expr.flags)
