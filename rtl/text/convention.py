"""Which registers a dump's calls and returns do not look at, by GCC's summary above the function:

;;  fully invalidated by EH    0 [%d0] 1 [%d1] 8 [%a0] 9 [%a1] …    what a callee may change
;;  hardware regs used         15 [%sp]                             with the global register variables
;;  exit block uses            0 [%d0] 15 [%sp]                     in an interrupt handler, all registers
;;  regs ever live             0 [%d0] 1 [%d1] 15 [%sp]
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from rtl.codes import RETURNS
from rtl.insn.dataflow import BLOCKAGE
from rtl.program import ChainInsn
from rtl.registers import CALL_USED, HARD, covered

SUMMARY = re.compile(
    r"^;;[ \t]+(?:fully )?(invalidated by|hardware regs used|exit block uses|regs ever live)(.*)",
    re.MULTILINE,
)
_NEVER_FIXED = {0, 1}  # libgcc changes them, whatever flags the program has.


class DumpConvention(NamedTuple):
    """A function's use of hard registers. Without a summary, every register may matter everywhere."""

    scratch: frozenset[int] = frozenset()
    """What a callee may change, and reads only if the call says so."""
    dead_at_return: frozenset[int] = frozenset()
    shared: frozenset[int] = frozenset()
    """What is live at all times."""

    def applied(self, insn: ChainInsn) -> ChainInsn:
        """The insn, with the registers that it ignores."""
        x = insn.pattern
        if not x or not (self.scratch or "u" in insn.flags):
            return insn
        if insn.kind == "call_insn":
            # A const function reads only its arguments, so this much holds without a summary.
            scratch = self.scratch | _NEVER_FIXED - self.shared if "u" in insn.flags else self.scratch
            parts = [*x.walk(), *(insn.usage.walk() if insn.usage else ())]
            named = {n for y in parts if y.code == "use" and y[0].code == "reg" for n in covered(y[0])}
            return replace(insn, ignores=(self.dead_at_return if "j" in insn.flags else scratch) - named)
        if insn.kind == "jump_insn" and any(y.code in RETURNS for y in x.walk()):
            return replace(insn, ignores=self.dead_at_return)
        return replace(insn, ignores=self.scratch) if x == BLOCKAGE else insn


def register_sets(text: str) -> Iterator[tuple[str, list[int]]]:
    """The name and the registers of each line of a summary."""
    for name, row in SUMMARY.findall(text):
        yield name, [*map(int, re.findall(r"\b(\d\d?)\s+\[", row))]


def convention_of(summary: Iterable[str]) -> DumpConvention:
    """What a summary tells. No dump shows `-ffixed-a1`, so a register that GCC left unused is not scratch."""
    sets = defaultdict[str, set[int]](set)
    for name, numbers in register_sets("\n".join(summary)):
        sets[name].update(numbers)
    if len(sets) < 4 or not sets["exit block uses"]:
        return DumpConvention()
    shared = HARD & sets["hardware regs used"]
    scratch = frozenset(CALL_USED) & sets["invalidated by"] & (sets["regs ever live"] | _NEVER_FIXED) - shared
    return DumpConvention(scratch, scratch - sets["exit block uses"], shared)
