"""Blocks in GCC's order. Each insn is taken alone: none is combined with another."""

from collections.abc import Sequence
from dataclasses import replace

from rewrites.gcc_order.passes import Phase, canonicalize
from rewrites.gcc_order.simplifier import CanonStep
from rtl.expr import Rtx, assignment, deep_recursion, reg
from rtl.modes import INT_BITS
from rtl.program import ChainInsn, Region, Repertoire, parts
from rtl.text.typed import typed_block


def canonicalize_block(
    block: Region,
    *,
    phase: Phase = "combine",
    scaled_index: bool = False,
    trace: list[CanonStep] | None = None,
) -> Region:
    """As `canonicalize`, for each insn. A stored `compare` that starts with a constant gets it loaded."""
    insns: list[ChainInsn] = []
    pseudo = block.next_pseudo
    for insn in block.insns:
        if insn.pattern is None:
            insns.append(insn)
            continue
        pattern = canonicalize(insn.pattern, phase=phase, scaled_index=scaled_index, trace=trace)
        for compare in compares_to_load(pattern, block) if phase == "combine" else ():
            # Turning it round would change what the readers of the flags see.
            loaded = reg(compare[1].mode, pseudo)
            pseudo += 1
            insns.append(ChainInsn("insn", assignment(loaded, compare[0]), line=insn.line))
            after = compare.with_ops(loaded, compare[1])
            pattern = _substituted(pattern, compare, after)
            if trace is not None:
                trace.append(CanonStep(7, "load-constant", compare, after))
        with deep_recursion():
            insns.append(insn if pattern == insn.pattern else replace(insn, pattern=pattern, text=""))
    return replace(block, insns=tuple(insns), closing=_closing(block, insns), next_pseudo=pseudo)


def _closing(block: Region, insns: Sequence[ChainInsn]) -> tuple[Rtx, ...]:
    """Pasted insns that have all changed are plain sets, which no longer say that what they read is live."""
    if block.closing or not block.typed or len(block.insns) < 2:
        return block.closing
    live = {x.number: x for x in parts(block) if x.code == "reg" and x.number in block.live_out}
    return () if live.keys() <= typed_block(insns).live_out else tuple(live.values())


def compares_to_load(pattern: Rtx, block: Region) -> list[Rtx]:
    """The stored compares that start with a constant, where the block may make a pseudo to hold it."""
    if block.hard_only or block.repertoire is not Repertoire.RTL:
        return []
    sets = pattern.children() if pattern.code == "parallel" else [pattern]
    stored = [part[1] for part in sets if part.code == "set" and part[1].code == "compare"]
    return [x for x in stored if x[0].code == "const_int" and x[1].mode in INT_BITS]


def _substituted(x: Rtx, old: Rtx, new: Rtx) -> Rtx:
    if x.code == "parallel":
        return x.map(lambda part: _substituted(part, old, new))
    return x.with_ops(x[0], new) if x.code == "set" and x[1] is old else x
