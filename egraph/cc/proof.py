"""`EGRAPH_VERIFY`: proves new insns equal to a region, given what is known before it and demanded after."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from rewrites.equivalence import Verification, verify
from rtl import registers
from rtl.expr import Rtx, assignment, const_int, reg
from rtl.liftable import is_branch
from rtl.modes import VOID, mask, signed
from rtl.program import Block, Insn, Known


def prove(piece: Block, patterns: Sequence[Rtx]) -> Verification:
    """Both get a prologue that leaves only the states that can occur, and an epilogue that hides the rest."""
    old = [insn.pattern for insn in piece.insns if insn.pattern]
    named = {x.number: x for pattern in old for x in pattern.walk() if x.code == "reg"}
    taken = reg(
        "QI",
        max(piece.next_pseudo, *(x.number + 1 for p in patterns for x in p.walk() if x.code == "reg"), 0),
    )
    prologue = [x for number, known in piece.known.items() for x in _assumed(named[number], known)]
    epilogue = [
        assignment(reg("SI", number), Rtx("zero_extend", "SI", (reg(mode, number),)))
        for number, mode in piece.demanded.items()
    ]
    jumps = is_branch(old[-1])

    def whole(body: Sequence[Rtx]) -> Block:
        insns = [
            *prologue,
            *(assignment(taken, _as_value(x[1])) if is_branch(x) else x for x in body),
            *epilogue,
        ]
        return replace(
            piece,
            insns=tuple(Insn("insn", x) for x in insns),
            live_out=piece.live_out | ({taken.number} if jumps else set()),
            next_pseudo=taken.number + 1,
            known={},
            demanded={},
        )

    return verify(whole(old), whole(patterns))


def _as_value(choice: Rtx) -> Rtx:
    """Whether the branch is taken. It has one label, which no change alters."""
    arms = (const_int(int(arm.code == "label_ref")) for arm in (choice[1], choice[2]))
    return Rtx("if_then_else", "QI", (choice[0], *arms))


def _assumed(register: Rtx, known: Known) -> Iterator[Rtx]:
    """Insns that keep a value of which `known` holds, and put such a value in the place of any other."""
    mode, fixed = known.mode, known.zeros | known.ones
    if register.number in registers.HARD:
        x, is_part = reg(mode, register.number), mode != "SI"
    elif is_part := mode != register.mode:
        x = Rtx("subreg", mode, (register, (mask(register.mode).bit_length() - mask(mode).bit_length()) // 8))
    else:
        x = register

    def holds(n: int) -> bool:
        return (
            n & fixed == known.ones
            and known.umin <= n <= known.umax
            and known.smin <= signed(n, mode) <= known.smax
        )

    ends = [n & mask(mode) for n in (known.umin, known.umax, known.smin, known.smax, 0)]
    example = next(filter(holds, [*ends, *(n & ~fixed | known.ones for n in ends)]), known.ones)
    bits = Rtx("and", mode, (x, const_int(signed(fixed, mode))))
    tests = [("eq", bits, known.ones), ("geu", x, known.umin), ("leu", x, known.umax)]
    for code, left, bound in (*tests, ("ge", x, known.smin), ("le", x, known.smax)):
        condition = Rtx(code, VOID, (left, const_int(signed(bound, mode))))
        value = Rtx("if_then_else", mode, (condition, x, const_int(signed(example, mode))))
        yield assignment(Rtx("strict_low_part", VOID, (x,)) if is_part else x, value)
