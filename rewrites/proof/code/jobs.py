"""Pairs the jobs of two files of RTL, and gives each pair its verdict."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

from rewrites.proof.code.blocks import verify
from rewrites.proof.code.files import by_name
from rewrites.proof.verdict import PROVED, Verdict, refuted, unverified
from rtl.insn import cc0
from rtl.insn.dataflow import summary
from rtl.program import Expression, Region, parts
from rtl.registers import HARD
from rtl.semantics.libcalls import with_operations
from rtl.text.chain import Chain
from rtl.text.edges import Edges

Unit = Expression | Region | Chain


def verify_units(olds: Sequence[Unit], news: Sequence[Unit], odd_traps: bool) -> Iterator[Verdict]:
    """Typed jobs pair up in order, and the functions of dumps by name."""
    ours, theirs = (by_name(units, map(_name, units, count(1))) for units in (olds, news))
    for key in ours | theirs:
        old, new = ours.get(key), theirs.get(key)
        found = _verify(old, new, odd_traps) if old and new else _missing(old)
        places = [unit.source if unit else None for unit in (old, new)]
        yield Verdict(key[0], found.verdict, found.reason, *places)


def _name(unit: Unit, number: int) -> str:
    words = unit.header.split()[2:] if isinstance(unit, Chain) else []
    return words[0] if words else f"job {number}"


def _missing(old: object) -> Verdict:
    return unverified(f"the {'new' if old else 'old'} file does not have it")


def _verify(old: Unit, new: Unit, odd_traps: bool) -> Verdict:
    match old, new:
        case Expression(), Expression():
            return verify(old.rtx, new.rtx, odd_traps=odd_traps)
        case Region(), Region():
            return verify(*_blocks(old, new), odd_traps=odd_traps)
        case Chain(), Chain():
            return _functions(old, new, odd_traps)
    return unverified("the two are jobs of different kinds")


def _blocks(old: Region, new: Region) -> tuple[Region, Region]:
    """Unless a `use` says what is live, the new block must keep the registers that only it writes."""
    live = old.live_out
    if old.typed and not old.closing:
        live |= summary(new.insns).writes & (HARD | {x.number for x in parts(old) if x.code == "reg"})
    return with_operations(cc0.fused(replace(old, live_out=live)), cc0.fused(new))


def _functions(old: Chain, new: Chain, odd_traps: bool) -> Verdict:
    """Block by block. A state in which two differ need not occur, unless they are the first."""
    successors = Edges(old).between_blocks()
    if successors != Edges(new).between_blocks():
        return unverified("their blocks do not correspond")
    first = next((n for n, block in enumerate(old.blocks) if any(x.executed for x in block.insns)), 0)
    for n, (a, b) in enumerate(zip(old.blocks, new.blocks, strict=True)):
        if _others(a) != _others(b):
            return unverified(f"{b.source}: its labels or its table of jumps have changed")
        a = replace(a, live_out=a.live_out | b.live_out)
        if (found := verify(*_blocks(a, b), odd_traps=odd_traps)).verdict != "proved":
            is_whole = n == first and not successors.get(n)
            return (refuted if is_whole and found.fault else unverified)(f"{b.source}: {found.reason}")
    return PROVED


def _others(block: Region) -> list[object]:
    """What a proof of the block does not look at."""
    kinds = ("code_label", "jump_table_data")
    kept = (x for x in block.insns if x.kind in kinds or (x.executed and not x.pattern))
    return [x.uid if x.kind == "code_label" else x.text.split() for x in kept]
