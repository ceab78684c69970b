"""Which operands can be written back from their RTL alone."""

from functools import lru_cache

from rtl.asm.syntax.mnemonics import BRANCHES
from rtl.expr import Rtx, base_and_offset
from rtl.instruction import BitField, Immediate, Instruction, Memory, Operand
from rtl.statement import LOCAL


@lru_cache(1 << 15)
def can_be_respelled(instruction: Instruction, allows_bases: bool) -> bool:
    """Whether its operands mean the same in any other instruction.

    With `allows_bases`, a symbol may be the displacement from a register.
    """
    if instruction.mnemonic.startswith(("movem", "movep")):
        return False
    is_branch = instruction.mnemonic in BRANCHES or instruction.mnemonic.startswith("db")
    operands = instruction.operands[:-1] if is_branch else instruction.operands
    return all(_is_plain(x, allows_bases) for x in operands)


def _is_plain(x: Operand, allows_bases: bool) -> bool:
    match x:
        case BitField(base, Immediate(Rtx("const_int")), Immediate(Rtx("const_int"))):
            return _is_plain(base, allows_bases)
        case BitField():
            return False
        case Immediate(value):
            return _is_address(value)
        case Memory():
            parts = [y for y in (x.displacement, x.outer) if y and y.code != "const_int"]
            # A short displacement that is a symbol may be counted from a base, as small data are.
            is_long = x.size in ("", "l") and (allows_bases or x.base is None)
            return not x.pc_relative and all(is_long and _is_address(y) for y in parts)
    return True


def _is_address(x: Rtx) -> bool:
    """A number, or a name with a number added, that has no relocation of its own and is the same anywhere."""
    base = base_and_offset(x)[0]
    return base is None or (base.code == "symbol_ref" and not {"@", LOCAL} & set(str(base.ops[0])))
