"""The widths that the assembler gives to branches and displacements, where the text leaves them open."""

from dataclasses import replace
from enum import IntEnum
from typing import Literal, NamedTuple

from rtl.asm.syntax.mnemonics import BRANCHES, extension_offset, quick_form
from rtl.expr import Rtx, base_and_offset
from rtl.instruction import BitField, Immediate, Instruction, Memory, Operand
from rtl.statement import HERE

Width = Literal["", "b", "w", "l"]

_SKIP = Memory(displacement=HERE)


class Reach(IntEnum):
    """What the distance to a label fits. `FAR` is also for a place that only the linker knows."""

    BYTE = 0
    WORD = 1
    FAR = 2

    @staticmethod
    def of(distance: int) -> "Reach":
        return (
            Reach.BYTE if -128 <= distance < 128 else Reach.WORD if -32768 <= distance < 32768 else Reach.FAR
        )


class Assembler(NamedTuple):
    """What an assembler does for a CPU where the text leaves a width open."""

    shortens: bool
    """GNU as takes the shortest form that it can be sure of. Devpac and `vasm -no-opt` take the usual one."""
    long_displacements: bool
    long_branches: frozenset[str]
    """Those of `bra`, `bsr` and `bcc` that the CPU has with 32 bits."""


def memory_of(operand: Operand) -> Memory | None:
    place = operand.base if isinstance(operand, BitField) else operand
    return place if isinstance(place, Memory) else None


def is_branch(instruction: Instruction) -> bool:
    return instruction.mnemonic in BRANCHES or instruction.mnemonic.startswith("fb")


def is_loop(instruction: Instruction) -> bool:
    return instruction.mnemonic.startswith(("db", "fdb"))


def with_operand(instruction: Instruction, index: int, memory: Memory) -> Instruction:
    operands = list(instruction.operands)
    old = operands[index]
    operands[index] = replace(old, base=memory) if isinstance(old, BitField) else memory
    return replace(instruction, operands=tuple(operands))


def assembled(
    instruction: Instruction, assembler: Assembler, reach: Reach = Reach.FAR, late: tuple[int, ...] = ()
) -> tuple[Instruction, ...]:
    """The instruction with every width filled in. A branch out of reach becomes several instructions.

    `reach` is that of its branch target or PC-relative operand, and `late` is as in `Statement`.
    """
    if is_branch(instruction) or is_loop(instruction):
        return _branch(instruction, assembler, reach)
    for index, operand in enumerate(instruction.operands):
        if memory := memory_of(operand):
            width = memory.size or _width(memory, assembler, reach, index in late)
            if not memory.size and _is_indirect_at_the_pc(memory, instruction):
                width = ""
            instruction = with_operand(instruction, index, replace(memory, size=width))
    return (instruction,)


def _is_indirect_at_the_pc(memory: Memory, instruction: Instruction) -> bool:
    if not (memory.indirect and memory.pc_relative):
        return False
    return base_and_offset(memory.displacement or HERE) == (HERE, extension_offset(instruction))


def _width(memory: Memory, assembler: Assembler, reach: Reach, is_late: bool) -> Width:
    if memory.displacement is None:
        return ""
    is_absolute = memory.base is None and not (memory.index or memory.indirect or memory.pc_relative)
    least: Width = (
        "b" if memory.index and (memory.base or memory.pc_relative) and not memory.indirect else "w"
    )
    if memory.displacement.code == "const_int" and not is_late:
        reach = Reach.of(memory.displacement.number)
        if is_absolute and not assembler.shortens:
            return "l"
    elif memory.pc_relative and base_and_offset(memory.displacement)[0] == HERE:
        pass  # The text gives the distance.
    elif is_absolute or (least == "w" and memory.base is None and not memory.pc_relative):
        return "l"
    elif not (assembler.shortens and assembler.long_displacements):
        return least
    elif not memory.pc_relative:
        return "l"
    return (least, "w", "l")[reach]


def outer_width(outer: Rtx | None) -> Width:
    if outer is None:
        return ""
    return "w" if outer.code == "const_int" and Reach.of(outer.number) != Reach.FAR else "l"


def _branch(instruction: Instruction, assembler: Assembler, reach: Reach) -> tuple[Instruction, ...]:
    mnemonic, to = instruction.mnemonic, instruction.operands[-1]
    if not isinstance(to, Memory) or instruction.size:
        return (instruction,)
    if is_loop(instruction):
        if reach != Reach.FAR or not assembler.shortens or mnemonic.startswith("f"):
            return (instruction,)
        far = _branch(Instruction("bra", "", (to,)), assembler, reach)
        return (instruction, Instruction("bra", "s", (_SKIP,)), *far)
    if not assembler.shortens or reach == Reach.WORD or (reach == Reach.BYTE and mnemonic.startswith("f")):
        return (replace(instruction, size="w"),)
    if reach == Reach.BYTE:
        return (replace(instruction, size="s"),)
    is_number = to.displacement is not None and to.displacement.code == "const_int"
    kind = mnemonic if mnemonic in ("bra", "bsr") else "bcc"
    if mnemonic.startswith("f") or (kind in assembler.long_branches and not is_number):
        return (replace(instruction, size="l"),)
    jump = Instruction("jsr" if kind == "bsr" else "jmp", "", (replace(to, size="l"),))
    # The opposite condition, whose price is the same, branches round the jump.
    return (Instruction(mnemonic, "s", (_SKIP,)), jump) if kind == "bcc" else (jump,)


def with_number(instruction: Instruction, index: int, value: Rtx) -> Instruction:
    """The instruction with a number for an expression that GNU as worked out. It may become quick."""
    if memory := memory_of(instruction.operands[index]):
        is_dropped = not value.number and memory.base is not None and not memory.size
        return with_operand(instruction, index, replace(memory, displacement=None if is_dropped else value))
    operands = (*instruction.operands[:index], Immediate(value), *instruction.operands[index + 1 :])
    return Instruction(*quick_form(instruction.mnemonic, instruction.size, operands), operands)
