"""An insn in its block, as the C of a description sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from extract.recog.library import occupied, plain
from rtl.expr import Rtx
from rtl.insn.dataflow import access
from rtl.program import ChainInsn


@dataclass(frozen=True)
class BlockInsns:
    """The insns of one block that are executed."""

    insns: Sequence[ChainInsn]
    live_out: frozenset[int]
    next_pseudo: int

    @cached_property
    def patterns(self) -> list[Rtx]:
        return [plain(insn.pattern or Rtx("nil")) for insn in self.insns]

    @cached_property
    def live_before(self) -> list[frozenset[int]]:
        """For each insn, and for the end."""
        live = [self.live_out]
        for reads, kills, _ in map(access, reversed(self.insns)):
            live.append(live[-1] - kills | reads)
        return live[::-1]


@dataclass(frozen=True)
class InsnRef:
    """One insn of a block: what GCC's C holds as an `rtx_insn *`."""

    block: BlockInsns
    index: int

    @property
    def insn(self) -> ChainInsn:
        return self.block.insns[self.index]

    @property
    def pattern(self) -> Rtx:
        return self.block.patterns[self.index]

    def moved(self, steps: int) -> "InsnRef | int":
        """0, which is C's null, past the ends of the block."""
        index = self.index + steps
        return InsnRef(self.block, index) if 0 <= index < len(self.block.insns) else 0

    def is_dead(self, x: Rtx, steps: int) -> bool:
        """Before the insn that many further on."""
        return not occupied(x) & self.block.live_before[self.index + steps]

    def dies_or_is_set(self, x: Rtx) -> bool:
        return self.is_dead(x, 1) or occupied(x) <= access(self.insn).kills

    def has_note(self, kind: str, x: Rtx | int) -> bool:
        if isinstance(x, Rtx) and kind in ("REG_DEAD", "REG_UNUSED"):
            reads, _, writes = access(self.insn)
            return self.is_dead(x, 1) and occupied(x) <= (reads - writes if kind == "REG_DEAD" else writes)
        return any(kind == name for name, _ in self.insn.notes)


FUNCTIONS: Mapping[str, Any] = {
    "PATTERN": lambda cursor: cursor.pattern,
    "SIBLING_CALL_P": lambda cursor: cursor.insn.kind == "call_insn" and "j" in cursor.insn.flags,
    "CALL_P": lambda cursor: cursor.insn.kind == "call_insn",
    "JUMP_P": lambda cursor: cursor.insn.kind == "jump_insn",
    "RTX_FRAME_RELATED_P": lambda cursor: "f" in cursor.insn.flags,
    "find_reg_note": InsnRef.has_note,
    "dead_or_set_p": InsnRef.dies_or_is_set,
    **dict.fromkeys(("PREV_INSN", "prev_nonnote_insn", "prev_active_insn"), lambda cursor: cursor.moved(-1)),
    **dict.fromkeys(("NEXT_INSN", "next_nonnote_insn", "next_active_insn"), lambda cursor: cursor.moved(1)),
}
