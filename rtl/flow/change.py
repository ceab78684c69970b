"""What a pass gives: edits to a function, and how they are applied."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from rtl.flow.function import Frame, Function, Insn
from rtl.program import Region


class Edit(NamedTuple):
    """`insns` take the place of the block's `insns[start:stop]`."""

    block: int
    start: int
    stop: int
    insns: tuple[Insn, ...]


class Searched(NamedTuple):
    """The region that the e-graph was given for a block's `insns[start:stop]`."""

    piece: Region
    start: int
    stop: int


@dataclass(frozen=True)
class Change:
    """Edits that are made all or none.

    The changes that a pass gives for a function all count places in that function, and do not overlap.
    Any first few of them give right code.
    """

    edits: tuple[Edit, ...]
    reasons: tuple[str, ...] = ()
    """The names of the steps that led to it."""
    frame: Frame | None = None
    """The function's frame afterwards, if that is another."""
    crossed: frozenset[int] = frozenset()
    """The blocks through which the values that it moves pass."""
    searched: Searched | None = None
    """If the e-graph found its one edit."""

    def old(self, function: Function) -> list[Insn]:
        return [x for edit in self.edits for x in function.blocks[edit.block].insns[edit.start : edit.stop]]

    def new(self) -> list[Insn]:
        return [insn for edit in self.edits for insn in edit.insns]


def applied(function: Function, changes: Sequence[Change]) -> Function:
    by_block: dict[int, list[Edit]] = defaultdict(list)
    for edit in (edit for change in changes for edit in change.edits):
        by_block[edit.block].append(edit)
    blocks = list(function.blocks)
    for number, edits in by_block.items():
        blocks[number] = replace(blocks[number], insns=tuple(_edited(blocks[number].insns, edits)))
    frame = next((change.frame for change in reversed(changes) if change.frame), function.frame)
    return replace(function, blocks=tuple(blocks), frame=frame) if changes else function


def _edited(insns: Sequence[Insn], edits: Iterable[Edit]) -> list[Insn]:
    found, done = list[Insn](), 0
    for edit in sorted(edits, key=lambda edit: (edit.start, edit.stop)):
        assert edit.start >= done, "two edits overlap"
        found += [*insns[done : edit.start], *edit.insns]
        done = edit.stop
    return [*found, *insns[done:]]
