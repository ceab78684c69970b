"""The meaning of each instruction, from the table in `rtl/asm/instructions.md`.

A *row* of the table covers some mnemonics with some *kinds* of operands. `rows` reads the table, `operands`
knows the addressing modes, and `builder` turns a row and its operands into RTL, which `values` simplifies.

    >>> effect_of(Instruction("swap", "", (Register(0),)), "68000").writes.registers
    {0: 15, 91: 1, 92: 1, 93: 1, 94: 1}
"""

from functools import lru_cache

from rtl.asm.effect import Effect
from rtl.asm.table.builder import build
from rtl.asm.table.rows import table
from rtl.instruction import Instruction
from rtl.statement import Listing

__all__ = ["Effect", "effect_of", "oldest_cpu"]

_OLDEST_FIRST = ("68000", "68010", "68020", "68040", "cpu32", "cfv4e", "54455")


@lru_cache(1 << 16)
def effect_of(instruction: Instruction, cpu: str = "68020") -> Effect | None:
    """None if the table, or that CPU, lacks the instruction. `cpu` is its name in `cpus.md`."""
    row = table().row_of(instruction, cpu)
    return build(row, instruction, table().features(cpu)) if row else None


def oldest_cpu(*listings: Listing) -> str:
    """The oldest that has all their instructions."""
    instructions = {x.instruction for listing in listings for x in listing.statements if x.instruction}
    return min(_OLDEST_FIRST, key=lambda cpu: sum(not effect_of(x, cpu) for x in instructions))
