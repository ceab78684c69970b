"""What a piece may assume on entry, and may leave undone, as insns to put round it.

With them, two versions of the piece can be compared as plain blocks, on any state.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from rtl import registers
from rtl.expr import Rtx, assignment, const_int, reg
from rtl.facts import Facts
from rtl.modes import VOID, mask, signed
from rtl.program import ChainInsn, Region, parts


def prologue(piece: Region) -> list[Rtx]:
    """Leaves only the states of which `piece.known` holds."""
    named = {x.number: x for x in parts(piece) if x.code == "reg"}
    return [x for n, known in piece.known.items() if n in named for x in _assumed(named[n], *known)]


def epilogue(piece: Region) -> list[Rtx]:
    """Hides the bits that `piece.demanded` leaves out."""
    return [
        assignment(reg("SI", number), Rtx("zero_extend", "SI", (reg(mode, number),)))
        for number, mode in piece.demanded.items()
    ]


def framed(piece: Region, insns: Iterable[ChainInsn]) -> Region:
    """The piece with these insns in the place of its own, between its prologue and its epilogue."""
    before, after = ([ChainInsn("insn", x) for x in each(piece)] for each in (prologue, epilogue))
    return replace(piece, insns=(*before, *insns, *after), known={}, demanded={})


def _assumed(register: Rtx, mode: str, known: Facts) -> Iterator[Rtx]:
    """Insns that keep a value of which `known` holds, and put such a value in the place of any other."""
    fixed = known.zeros | known.ones
    if register.number in registers.HARD:
        x, is_part = reg(mode, register.number), mode != "SI"
    elif is_part := mode != register.mode:
        x = Rtx("subreg", mode, (register, (mask(register.mode).bit_length() - mask(mode).bit_length()) // 8))
    else:
        x = register

    def holds(n: int) -> bool:
        is_in_range = known.umin <= n <= known.umax and known.smin <= signed(n, mode) <= known.smax
        return n & fixed == known.ones and is_in_range

    ends = [n & mask(mode) for n in (known.umin, known.umax, known.smin, known.smax, 0)]
    example = next(filter(holds, [*ends, *(n & ~fixed | known.ones for n in ends)]), known.ones)
    bits = Rtx("and", mode, (x, const_int(signed(fixed, mode))))
    tests = [("eq", bits, known.ones), ("geu", x, known.umin), ("leu", x, known.umax)]
    for code, left, bound in (*tests, ("ge", x, known.smin), ("le", x, known.smax)):
        condition = Rtx(code, VOID, (left, const_int(signed(bound, mode))))
        value = Rtx("if_then_else", mode, (condition, x, const_int(signed(example, mode))))
        yield assignment(Rtx("strict_low_part", VOID, (x,)) if is_part else x, value)
