"""Lifts calls of libgcc's multiply and divide helpers back into the operations that they stand for."""

from collections.abc import Sequence
from dataclasses import replace

from egraph.cc.function import GccBlock, GccInsn
from rtl.expr import Rtx, assignment, const_int, reg, register_numbers
from rtl.liftable import is_value
from rtl.registers import FIRST_PSEUDO, STACK_POINTER

_OPERATIONS = {
    "__mulsi3": "mult",
    "__divsi3": "div",
    "__udivsi3": "udiv",
    "__modsi3": "mod",
    "__umodsi3": "umod",
}
_STACK, _RESULT = reg("SI", STACK_POINTER), reg("SI", 0)
_PUSH = Rtx("mem", "SI", (Rtx("pre_dec", "SI", (_STACK,)),))
_POP = assignment(_STACK, Rtx("plus", "SI", (_STACK, const_int(8))))


def with_operations(block: GccBlock) -> GccBlock:
    """Each call of a known shape becomes one step: two pushes, the call, the pop, and a copy of d0."""
    lifted: dict[int, GccInsn] = {}
    live = block.live_after()
    for at, call in enumerate(block.insns[:-2]):
        if call.callee in _OPERATIONS and _RESULT.number not in live[at + 2]:
            lifted[call.uid] = _operation(block.insns[:at], call, *block.insns[at + 1 : at + 3]) or call
    gone = {uid for insn in lifted.values() for uid in insn.absorbed}
    return replace(block, insns=[lifted.get(x.uid, x) for x in block.insns if x.uid not in gone])


def _operation(earlier: Sequence[GccInsn], call: GccInsn, pop: GccInsn, copy: GccInsn) -> GccInsn | None:
    result = copy.pattern
    if pop.pattern != _POP or not result or result.code != "set" or result[1] != _RESULT:
        return None
    pushes: list[GccInsn] = []
    operands: list[Rtx] = []
    changed: set[int] = set()
    for insn in reversed(earlier):
        x = insn.pattern
        if x and x.code == "set" and x[0] == _PUSH and is_value(x[1], pure=True):
            read = register_numbers(x[1])
            if STACK_POINTER in read or not changed.isdisjoint(read):
                return None
            pushes.append(insn)
            operands.append(x[1])
            if len(pushes) == 2:
                break
        elif _only_sets_a_pseudo(insn):
            changed |= insn.writes
        else:
            return None
    if len(pushes) < 2 or any(number < STACK_POINTER for number in call.reads):  # Arguments in registers.
        return None
    return replace(
        call,
        kind="insn",
        pattern=result.with_ops(result[0], Rtx(_OPERATIONS[call.callee], "SI", tuple(operands))),
        # What the call alone reads stays live, for the case that it is not replaced.
        reads={n: 32 for x in (*pushes, call, copy) for n in x.reads if x is not copy or n != _RESULT.number},
        kills=copy.kills,
        writes=call.writes | copy.writes,
        args_size=None,
        absorbed=tuple(insn.uid for insn in (*pushes, pop, copy)),
    )


def _only_sets_a_pseudo(insn: GccInsn) -> bool:
    """As the insn does that loads the helper's address."""
    sets_pseudo = insn.kind == "insn" and len(insn.kills) == 1 and min(insn.writes) >= FIRST_PSEUDO
    return sets_pseudo and STACK_POINTER not in insn.reads
