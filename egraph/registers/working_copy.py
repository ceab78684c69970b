"""The copy of a function that is edited, and the way back from it to edits of the function itself."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import chain

from extract.emit.machine import tiled
from extract.target.target import Target
from rtl import registers
from rtl.expr import register_numbers
from rtl.flow.change import Edit
from rtl.flow.function import Function
from rtl.flow.insn import Insn, insn_for
from rtl.flow.lanes import lanes
from rtl.flow.patterns import is_understood
from rtl.flow.spills import Spill, Steps, in_memory, private_slots, with_slots
from rtl.flow.stack import Pointers, StackStep, follow_stack

_GENERAL = lanes(*registers.DATA, *registers.ADDRESS)


@lru_cache(1 << 14)
def _guarded(insn: Insn, is_save: bool) -> Insn:
    """The insn, without its pattern if it must stay. One that may throw reads more than that shows."""
    if insn.kills & ~insn.writes:  # It stands where registers that are not saved yet will be restored.
        return replace(insn, pattern=None, writes=insn.writes | insn.kills)
    if not insn.pattern:
        return insn
    unshown = insn.reads & _GENERAL & ~(insn.named or lanes(*register_numbers(insn.pattern)))
    is_plain = insn.is_branch if insn.pattern.code != "set" else is_understood(insn.pattern)
    return insn if is_plain and not (unshown or is_save) else replace(insn, pattern=None)


class WorkingCopy:
    """A function whose private slots are pseudos, and whose saves and restores cannot be edited."""

    def __init__(self, original: Function) -> None:
        self._original, self.function = original, original
        self.slots: Mapping[int, Spill] = {}
        self.steps: Steps = []
        """What each insn does with the stack."""
        self.restores = frozenset[Insn]()
        """The insns that save or restore registers."""
        if original.is_allocated:
            steps = self.steps = follow_stack(original)
            self.slots = private_slots(original, steps)
            lifted = with_slots(original, self.slots, steps)
            self.function = lifted.with_insns(
                map(_guarded, block.insns, map(self._is_save, row))
                for block, row in zip(lifted.blocks, steps, strict=True)
            )
            triples = zip(self.function.insns(), original.insns(), chain(*steps), strict=True)
            self.restores = frozenset(
                x
                for x, old, step in triples
                if not x.pattern and (self._is_save(step) or old.kills & ~old.writes)
            )

    def _is_save(self, step: StackStep) -> bool:
        """Whether the insn saves or restores a register."""
        for _, _, offset, register, _ in step.accesses:
            if offset and register is not None and self._original.frame.saved.get(register) == offset:
                return True
        return False

    def pointers(self, edited: Function) -> dict[Insn, Pointers]:
        """Those into the stack before each insn, if there are slots to reach by them."""
        steps = (step.before for row in follow_stack(edited) for step in row) if self.slots else ()
        return dict(zip(edited.insns(), steps, strict=False))

    def edits(
        self, edited: Function, blocks: Sequence[int], pointers: Mapping[Insn, Pointers], target: Target
    ) -> tuple[Edit, ...]:
        """Those that give the original these blocks of the edited copy; or none, if an insn cannot be had."""
        found = []
        for edit in (edit for block in blocks for edit in self._differences(edited, block)):
            made = [self._real(insn, pointers.get(insn, {}), target) for insn in edit.insns]
            if not all(made):
                return ()
            found.append(edit._replace(insns=tuple(insn for insns in made for insn in insns)))
        return tuple(found)

    def _differences(self, edited: Function, block: int) -> Iterator[Edit]:
        old = self.function.blocks[block].insns
        positions = {insn: at for at, insn in enumerate(old)}
        start, new = 0, list[Insn]()
        for insn in [*edited.blocks[block].insns, None]:
            if insn and insn not in positions:
                new.append(insn)
                continue
            stop = positions[insn] if insn else len(old)
            if new or stop > start:
                yield Edit(block, start, stop, tuple(new))
            start, new = stop + 1, []

    def _real(self, insn: Insn, pointers: Pointers, target: Target) -> tuple[Insn, ...]:
        """The insns for one of the copy, with its slots back in memory."""
        if insn.code:  # Its maker has given it instructions, so it names no slot.
            return (insn,)
        pattern = in_memory(insn.patterns[0], self.slots, pointers)
        if not pattern or (pattern.code == "set" and not is_understood(pattern)):
            return ()
        if self._original.is_rtl:
            return (insn_for(pattern, insn),)
        return tiled(pattern, insn, target) or ()
