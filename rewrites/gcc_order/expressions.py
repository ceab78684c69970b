"""Making and examining the RTL that steps work on."""

from rtl import modes
from rtl.expr import Operand, Rtx, const_int
from rtl.meaning import MEANING
from rtl.modes import INT_BITS, VOID
from rtl.operators import AUTO_INCREMENTS, COMPARISONS, CONSTANTS
from rtl.precedence import precedence
from rtl.well_formed import natural_mode

_EFFECTS = AUTO_INCREMENTS | {"call", "unspec_volatile", "asm_operands", "asm_input"}
_OPERATORS = frozenset({*MEANING, "subreg"})


class Pending(Rtx):
    """A node that a step has just made. It will be simplified in its turn."""

    __slots__ = ()


class Final(Pending):
    """A new node that stays as the step wrote it. Pending nodes inside it are still simplified."""

    __slots__ = ()


def pending(code: str, mode: str, *ops: Operand) -> Rtx:
    return Pending(code, mode, ops)


def final(code: str, mode: str, *ops: Operand) -> Rtx:
    return Final(code, mode, ops)


def plain(x: Rtx) -> Rtx:
    """`x` with its pending nodes as they stand, not simplified."""
    return x.map(plain) if isinstance(x, Pending) else x


def constant(value: int, mode: str) -> Rtx:
    return const_int(modes.signed(value, mode))


def value_of(x: Rtx) -> int | None:
    return x.number if x.code == "const_int" else None


def width(x: Rtx) -> int:
    """0 for a mode that is no integer's."""
    return INT_BITS.get(natural_mode(x), 0)


def log2(C: int, m: str) -> int | None:
    """The position of the only bit that the constant has in mode `m`. A step can name this as it is."""
    bits = C & modes.mask(m)
    return bits.bit_length() - 1 if bits.bit_count() == 1 else None


def is_sign_bit(C: int, w: int) -> bool:
    """A guard: the constant has only the top one of `w` bits set."""
    return -1 << w - 1 == C


def is_integer_operation(x: Rtx) -> bool:
    """Whether `x` and its operands are integers. Steps leave all else as it is."""
    if x.code not in _OPERATORS:
        return False
    if x.mode not in INT_BITS and (x.mode != VOID or not (x.code in COMPARISONS or x.code == "if_then_else")):
        return False
    return all(op.mode in INT_BITS or _needs_no_mode(op, x) for op in x.ops if isinstance(op, Rtx))


def _needs_no_mode(x: Rtx, parent: Rtx) -> bool:
    """A constant does not, nor does a condition where it is only tested."""
    if x.code not in COMPARISONS:
        return x.mode == VOID and x.code in CONSTANTS
    is_tested = parent.code == "if_then_else" or (parent.code in ("eq", "ne") and value_of(parent[1]) == 0)
    return x.mode == VOID and x is parent[0] and is_tested


def out_of_order(first: Rtx, second: Rtx) -> bool:
    return precedence(first) < precedence(second)


def effects(x: Rtx) -> list[Rtx]:
    """What must keep its number and order: volatile accesses, calls, asm, uses of a stepped register."""
    parts = [*x.walk()]
    stepped = {part[0].number for part in parts if part.code in AUTO_INCREMENTS}
    return [
        part
        for part in parts
        if part.code in _EFFECTS
        or (part.code == "mem" and ("v" in part.flags or part[0].code in _EFFECTS))
        or (part.code == "reg" and part.number in stepped)
    ]


def offset_by(x: Rtx, offset: int, mode: str) -> Rtx:
    """`x + offset`, added to the constant that `x` already has. A symbol's offset goes inside a `const`."""
    if not modes.signed(offset, mode):
        return x
    if x.code == "const_int":
        return constant(x.number + offset, mode)
    if x.code == "const":
        return _inside_const(x[0], offset, mode)
    if x.code in CONSTANTS:
        return _inside_const(x, offset, mode)
    if x.code == "plus":
        for index in (0, 1):
            if _has_constant_term(x[index]):
                moved, other = offset_by(x[index], offset, mode), x[1 - index]
                if value_of(moved) == 0:
                    return other
                return x.with_ops(other, moved) if index else x.with_ops(moved, other)
    return Rtx("plus", mode, (x, constant(offset, mode)))


def _inside_const(x: Rtx, offset: int, mode: str) -> Rtx:
    if x.code == "plus" and x[1].code == "const_int":
        x, offset = x[0], offset + x[1].number
    if modes.signed(offset, mode):
        x = Rtx("plus", mode, (x, constant(offset, mode)))
    return x if x.code in CONSTANTS else Rtx("const", mode, (x,))


def _has_constant_term(x: Rtx) -> bool:
    return x.code in CONSTANTS or (x.code == "plus" and any(map(_has_constant_term, x.children())))
