"""Adds empty blocks for code that must run on one edge alone."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

from rtl.flow.function import Block, Edge, Function

_LEAST_SHARE = 1 / 16


def with_edge_blocks(function: Function) -> tuple[Function, list[int]]:
    """With an empty block on each fall-through edge from a branch into a join; and the new numbers."""
    blocks, ways = function.blocks, [0] * len(function.blocks)
    for number in (*function.entries, *(x.block for block in blocks for x in block.edges)):
        if number is not None:
            ways[number] += 1
    joins = [_join_after(block, ways) for block in blocks]
    numbers = [0, *accumulate(1 + (join is not None) for join in joins)]
    found: list[Block] = []
    for block, join in zip(blocks, joins, strict=True):
        edges = [x if x.block is None else x._replace(block=numbers[x.block]) for x in block.edges]
        if join is None:
            found.append(replace(block, edges=tuple(edges)))
            continue
        found.append(replace(block, edges=(edges[0], Edge("next", len(found) + 1))))
        other = block.edges[0].block
        taken = block.frequency * block.taken if other is None or ways[other] > 1 else blocks[other].frequency
        frequency = min(max(block.frequency - taken, block.frequency * _LEAST_SHARE), blocks[join].frequency)
        found.append(Block((), (), (edges[1],), frequency))
    entries = tuple(numbers[n] for n in function.entries)
    return replace(function, blocks=tuple(found), entries=entries), numbers


def _join_after(block: Block, ways: Sequence[int]) -> int | None:
    later = block.edges[1].block if [edge.kind for edge in block.edges] == ["jump", "next"] else None
    return later if later is not None and ways[later] > 1 else None
