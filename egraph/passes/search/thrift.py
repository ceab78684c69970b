"""The regions that the effort `fast` searches: those that run often and are thick with *bit work*.

That is shifts, masks, extensions and bytes, which GCC handles one at a time:

    moveq #0,d0; move.b (a0),d0; lsl.l #8,d0; and.l #0x3f00,d0; or.l d0,d1

In 20 programs, those took a quarter of the search and had two thirds of its gain in cycles.
"""

from collections.abc import Sequence

from rtl.flow.insn import Insn
from rtl.instruction import Instruction, Register
from rtl.region.cut import Cutter, PlacedRegion

_ON_BITS = {"lsl", "lsr", "asl", "asr", "rol", "ror", "and", "or", "ext", "extb"}
_LEAST = 0.19
_OVERHEAD = 3
"""To start a search costs as much as to search so many instructions."""
_WITHOUT_LOOPS, _BESIDE_LOOPS = 0.5, 0.1
"""What a block weighs that is in no loop."""
_POWER, _OFTEN = 0.1, 8
"""GCC's guess of how often it runs is so poor that it counts little."""


def is_rich(cutter: Cutter, region: PlacedRegion) -> bool:
    """Whether it has enough bit work to be worth a search."""
    code = _code(region.insns)
    return _heat(cutter, region.block) * sum(map(_is_bit_work, code)) >= _LEAST * (len(code) + _OVERHEAD)


def may_be_rich(cutter: Cutter, block: int) -> bool:
    """Whether a part of the block could be. That needs no analysis of the function."""
    count = sum(map(_is_bit_work, _code(cutter.function.blocks[block].insns)))
    return _heat(cutter, block) * count >= _LEAST * (count + _OVERHEAD)


def _code(insns: Sequence[Insn]) -> list[Instruction]:
    return [x.instruction for insn in insns for x in insn.code if x.instruction]


def _heat(cutter: Cutter, block: int) -> float:
    place = 1 if block in cutter.in_loops else _BESIDE_LOOPS if cutter.in_loops else _WITHOUT_LOOPS
    return place * float(min(cutter.function.blocks[block].frequency, _OFTEN) ** _POWER)


def _is_bit_work(x: Instruction) -> bool:
    match x.mnemonic:
        case "move":
            return x.size == "b"
        case "clr":
            return isinstance(x.operands[0], Register)
        case "add":
            return x.operands[0] == x.operands[1]
    return x.mnemonic in _ON_BITS
