"""A piece in GCC's order: `canon` on each insn, and combine's merging of an insn into its one user."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

from egraph.saturation.steps import GCC_ORDER
from egraph.search.canonical import expression_in_order
from egraph.search.context import SearchContext
from egraph.search.extraction import best_code
from egraph.search.tasks import Code, Priced, Task, keeps_to_gcc
from rewrites.gcc_order import CanonStep, canonicalize, canonicalize_block
from rewrites.gcc_order.merges import merges
from rtl.expr import Rtx
from rtl.graph import FrozenGraph
from rtl.operators import COMMUTATIVE
from rtl.program import ChainInsn, Region
from rtl.region.lift import lift
from rtl.region.pieces import live_after

_SUMS = ("plus", "minus")


def or_gccs_order(task: Task, best: Priced, written: Priced, context: SearchContext) -> Priced:
    """GCC's form if that is cheaper: the extractor's search is local, and GCC has steps that we lack."""
    # In GCC's own code, only a sum that it would group in another way gains what the e-graph has not.
    if keeps_to_gcc(task.code) and (best is not written or not _has_nested_sum(task.code)):
        return best
    code, steps = combine(task.code, context.score_block)
    if keeps_to_gcc(code) and not _changes_operations(steps):
        return best  # The extractor has started from these very operations.
    other = as_output(task, written, code, context)
    if context.score(other) >= context.score(best):
        return best
    task.pseudos.skip(other.code)
    return replace(other, origins=(GCC_ORDER,), cover=None)


def as_output(task: Task, written: Priced, combined: Code, context: SearchContext) -> Priced:
    """What `combine` made. For a dump it is split again into insns that GCC has, if that leaves a gain."""
    if combined == task.code:
        return written
    if not keeps_to_gcc(combined):
        return context.price(combined)
    segment = lift(combined)
    return best_code(task, written, segment, FrozenGraph.of(segment.nodes), context)


def combine(code: Code, score: Callable[[Region], int]) -> tuple[Code, list[CanonStep]]:
    """The code after all steps, and those steps."""
    trace: list[CanonStep] = []
    if isinstance(code, Rtx):
        return expression_in_order(code, trace), trace
    block, score = canonicalize_block(code, trace=trace), cache(score)
    refused: set[Rtx] = set()
    while not code.hard_only and (merged := _merge_one(block, score, refused, trace)):
        block = merged
    return block, trace


def _has_nested_sum(piece: Region) -> bool:
    """Whether an insn adds or subtracts a sum, its own or one that is dead after the piece."""
    sums: set[int] = set()
    for x in (insn.pattern for insn in piece.insns if insn.pattern):
        if x.code == "set" and x[1].code in _SUMS:
            if any(y.code in _SUMS or (y.code == "reg" and y.number in sums) for y in x[1].children()):
                return True
            if x[0].code == "reg" and x[0].number not in piece.live_out:
                sums.add(x[0].number)
    return False


def _changes_operations(steps: Sequence[CanonStep]) -> bool:
    """Whether a step does more than swap the operands of a commutative operation."""
    return not all(
        step.before.code in COMMUTATIVE and step.after == step.before.with_ops(*step.before.ops[::-1])
        for step in steps
    )


def _merge_one(
    block: Region, score: Callable[[Region], int], refused: set[Rtx], trace: list[CanonStep]
) -> Region | None:
    """Combine also asks that the result be one instruction. Asking only that it cost no more flatters GCC."""
    for insns, user in merges(block):
        pattern = insns[user].pattern
        assert pattern
        if pattern in refused:
            continue
        steps: list[CanonStep] = []
        insns[user] = replace(insns[user], pattern=canonicalize(pattern, trace=steps), text="")
        merged = replace(block, insns=tuple(insns))
        if not _changes_operations(steps) or _costs_no_more(block, insns, user, score):
            trace += steps
            return merged
        refused.add(pattern)
    return None


def _costs_no_more(
    block: Region, merged: Sequence[ChainInsn], user: int, score: Callable[[Region], int]
) -> bool:
    """As combine does, it prices only the insns that take part. So the time is linear in the merges."""
    gone = next(old for old, new in zip(block.insns, merged, strict=False) if old is not new)
    alone = replace(block, live_out=live_after(block)[user + 1], closing=(), known={}, constants={})
    return score(replace(alone, insns=(merged[user],))) <= score(
        replace(alone, insns=(gone, block.insns[user + 1]))
    )
