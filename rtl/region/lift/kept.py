"""Patterns that have no meaning as values. They are kept, with holes for the operands that do have one."""

from collections.abc import Callable

from rtl import modes, registers
from rtl.expr import Rtx
from rtl.insn import dataflow
from rtl.insn.liftable import CHOICES, is_value, may_trap, tracked
from rtl.modes import INT_BITS
from rtl.operators import AUTO_INCREMENTS, SYMBOLIC
from rtl.program import ChainInsn

_SEALED = SYMBOLIC | AUTO_INCREMENTS | {"asm_operands", "var_location", "entry_value", "const_vector"}


def with_holes(x: Rtx, hole: Callable[[Rtx, str, int], Rtx], operands: bool, bare: bool) -> Rtx:
    """`hole` is given each address and, if `operands`, each integer operand, with its use and size."""

    def punch(y: Rtx, parent: Rtx | None) -> Rtx:
        is_guarded = parent and parent.code in CHOICES and y is not parent[0] and may_trap(y)
        if y.code in _SEALED or is_guarded:
            return y
        if y.code == "mem" and is_value(y[0], pure=True):
            use = "target" if parent and parent.code == "call" else "address"
            return y.with_ops(hole(y[0], use, modes.size(y.mode) or 1), *y.ops[1:])
        if operands and parent and _is_operand(y, parent, bare):
            return hole(y, "register", 1)
        return y.map(lambda child: punch(child, y))

    return x if any(y.code == "asm_operands" for y in x.walk()) else punch(x, None)


def _is_operand(y: Rtx, parent: Rtx, bare: bool) -> bool:
    """Whether `y` is an integer that `parent`, which has no meaning here, only reads."""
    if y.mode not in INT_BITS or y.code == "mem" or not is_value(y, pure=True):
        return False
    written = parent.code in ("set", "clobber", "use", "strict_low_part", "subreg", "zero_extract")
    return bare or not (written or tracked(y))


def role_of(insn: ChainInsn) -> str:
    """The name of the .md pattern that prices it."""
    x = insn.pattern
    if x == dataflow.BLOCKAGE or (x and x.code in ("use", "clobber") and not stepped_in(x)):
        return "nothing"
    if x and x.code == "set" and x[0].code == "pc" and x[1].code == "label_ref":
        return "jump"
    call = x[1] if x and x.code == "set" and x[0].code == "reg" and x[0].number in registers.HARD else x
    if call and call.code == "call" and call[0].code == "mem" and is_value(call[0][0], pure=True):
        return "sibling call" if "j" in insn.flags else "call"
    return "return" if x and x.code in ("return", "simple_return") else "opaque"


def stepped_in(x: Rtx) -> frozenset[int]:
    """The registers that its auto-increments change."""
    return frozenset(y[0].number for y in x.walk() if y.code in AUTO_INCREMENTS and y[0].code == "reg")
