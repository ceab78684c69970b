"""Keeps each loop within the CPU's cache for instructions, if it fits that before a pass.

The tables take all code to be in the cache. A loop that outgrows it misses in every turn, which costs more
than any longer code has saved.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from extract.target.function_price import price_function
from extract.target.price import price_insns
from extract.target.target import Target
from rtl.asm.lift.simplify.conditions import AddedTest
from rtl.flow.change import Change, applied
from rtl.flow.function import Function, once
from rtl.flow.loops import ControlFlow

_WARM = 1 / 16
"""A block counts if it runs in this share of its loop's turns."""
_TEST_BYTES = 2


class _Footprint(NamedTuple):
    """The blocks that a loop keeps in the cache."""

    blocks: frozenset[int]
    bytes: int


def within_cache(
    function: Function, changes: Sequence[Change], is_separable: bool, target: Target
) -> Sequence[Change]:
    """The changes to keep: any that fit if they are separable, and else as many of the first as do."""
    if not (changes and target.cpu.cache and _footprints(function, target)):
        return changes
    kept = [*changes]
    while outgrown := _outgrown(function, applied(function, kept), target):
        worth = [_worth(function, change, outgrown[0], target) for change in kept] if is_separable else [inf]
        del kept[worth.index(min(worth)) if min(worth) < inf else -1]
    return kept


@once
def _footprints(function: Function, target: Target) -> dict[int, _Footprint]:
    """By their headers. A loop that calls has none, since the callee takes an unknown part of the cache."""
    found, blocks = {}, function.blocks
    for header, loop in ControlFlow(function).loops.items():
        warm = [n for n in loop.body if blocks[n].frequency >= _WARM * blocks[header].frequency]
        insns = [insn for n in warm for insn in blocks[n].insns]
        if not any(insn.is_call for insn in insns):
            starts = price_function(function, target).starts
            added = sum(isinstance(x, AddedTest) for insn in insns for x in insn.code)
            size = sum(starts[n + 1] - starts[n] for n in warm) - _TEST_BYTES * added
            found[header] = _Footprint(frozenset(warm), size)
    return found


def _outgrown(old: Function, new: Function, target: Target) -> list[_Footprint]:
    """The loops that no longer fit. In another graph they have other headers, and so are only counted."""
    was, now = _footprints(old, target), _footprints(new, target)
    before, after = ([n for n, x in each.items() if x.bytes > target.cpu.cache] for each in (was, now))
    fresh = [n for n in after if n in was and n not in before]
    return [now[n] for n in (fresh if old.reshapings == new.reshapings else after[len(before) :])]


def _worth(function: Function, change: Change, loop: _Footprint, target: Target) -> float:
    """The cycles that it saves there for each byte that it adds."""
    cycles, size = 0.0, 0
    for number, start, stop, insns in (edit for edit in change.edits if edit.block in loop.blocks):
        block = function.blocks[number]
        saved = price_insns(block.insns[start:stop], target).minus(price_insns(insns, target))
        cycles, size = cycles + saved.cycles * block.frequency, size - saved.bytes
    return cycles / size if size > 0 else inf
