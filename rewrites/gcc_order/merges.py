"""The merges that combine tries in a block: the one set of a pseudo, put into its only user."""

from collections.abc import Iterator
from dataclasses import replace

from rtl import registers
from rtl.expr import Rtx
from rtl.insn import dataflow
from rtl.insn.liftable import is_branch, is_value, plain_sets
from rtl.program import ChainInsn, Region


def merges(block: Region) -> Iterator[tuple[list[ChainInsn], int]]:
    """The insns with one set of a pseudo gone into its only user, and the index of that user."""
    insns, accesses = block.insns, [dataflow.access(insn) for insn in block.insns]
    for index, insn in enumerate(insns):
        sets = plain_sets(insn)
        if len(sets) != 1 or sets[0][0].code != "reg" or not is_value(source := sets[0][1], pure=True):
            continue
        number, later = sets[0][0].number, range(index + 1, len(insns))
        end = next((n for n in later if number in accesses[n].kills), None)
        users = [n for n in later if number in accesses[n].reads and (end is None or n <= end)]
        if number in registers.HARD or len(users) != 1 or (end is None and number in block.live_out):
            continue
        user, pattern = users[0], insns[users[0]].pattern
        changed = frozenset().union(*(access.writes for access in accesses[index + 1 : user]))
        between = [other.pattern for other in insns[index + 1 : user] if other.pattern]
        if changed & (accesses[index].reads | {number}) or (
            _has_mem(source) and any(map(_may_store, between))
        ):
            continue
        stepped = accesses[user].writes - accesses[user].kills
        if not pattern or stepped & (accesses[index].reads | {number}):
            continue
        is_plain = plain_sets(insns[user]) or is_branch(pattern)
        if is_plain and (merged := _substitute(pattern, number, source)):
            before = [*insns[:index], *insns[index + 1 : user]]
            yield [*before, replace(insns[user], pattern=merged), *insns[user + 1 :]], user - 1


def _has_mem(x: Rtx) -> bool:
    return any(y.code == "mem" for y in x.walk())


def _may_store(pattern: Rtx) -> bool:
    return pattern.code != "set" or _has_mem(pattern[0]) or not is_value(pattern[1], pure=True)


def _substitute(pattern: Rtx, number: int, source: Rtx) -> Rtx | None:
    """None where the register is used more than once, or a constant would lose the mode that it gives."""
    parents: list[Rtx] = []

    def visit(x: Rtx) -> Rtx:
        def child(y: Rtx) -> Rtx:
            if y.code == "reg" and y.number == number:
                parents.append(x)
                return source
            return visit(y)

        return x.with_ops(x[0], child(x[1])) if x.code == "set" and x[0].code == "reg" else x.map(child)

    merged = visit(pattern)
    if len(parents) != 1:
        return None
    others = [y for y in parents[0].children() if y.code != "reg" or y.number != number]
    keeps_mode = (
        source.mode != "VOID" or parents[0].code in ("set", "mem") or any(y.mode != "VOID" for y in others)
    )
    return merged if keeps_mode else None
