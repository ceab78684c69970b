"""A variable cut into pieces, each of which lives in one location, and the gaps that join them.

It is cut at both ends of each block, and round each of its sites. An edge can take no move, so the end of a
block and the starts of its successors are one piece.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from egraph.registers.allocation.coalescing import Variable
from egraph.registers.allocation.steps import Site, Steps
from rtl.connectivity import components


class Joint(NamedTuple):
    """A gap between two pieces."""

    gap: int
    block: int
    before: int
    after: int


class Pieces(NamedTuple):
    points: list[int]
    """Those of each piece."""
    of_sites: list[int]
    """The piece of each site."""
    joints: dict[int, Joint]
    """By their gaps, from the one that runs most often."""
    tiers: list[list[Joint]]
    """Those that run about equally often."""


def pieces_of(variable: Variable, steps: Steps, is_fine: bool = False) -> Pieces:
    """With `is_fine`, it is cut at every gap."""
    sites: dict[int, list[Site]] = defaultdict(list)
    for site in variable.sites:
        sites[site.block].append(site)
    firsts, points, joints = list[int](), list[int](), list[tuple[int, int, int]]()
    starts, ends = dict[int, int](), dict[int, int]()  # The parts at the two ends of blocks.
    for block in sorted(variable.blocks):
        gaps, own = steps.gaps[block], sites.get(block)
        start, end = steps.firsts[block], steps.firsts[block + 1] - 1
        cuts = gaps if is_fine else _cuts(gaps, own) if own else gaps[:: max(len(gaps) - 1, 1)]
        births = [site.first for site in own if not site.reads] if own else ()
        for first, last in stretches(variable.points, steps, block, births):
            if first == start:
                starts[block] = len(firsts)
            for gap in cuts[bisect_left(cuts, first) : bisect_left(cuts, last)]:
                joints.append((gap, block, len(firsts)))
                firsts.append(first)
                points.append((2 << gap) - (1 << first))
                first = gap + 1
            if last == end:
                ends[block] = len(firsts)
            firsts.append(first)
            points.append((2 << last) - (1 << first))
    edges = [
        (at, starts[later]) for n, at in ends.items() for later in steps.successors[n] if later in starts
    ]
    roots = components(len(firsts), edges)
    numbers = {root: number for number, root in enumerate(dict.fromkeys(roots))}
    owners, whole = [numbers[root] for root in roots], [0] * len(numbers)
    for owner, part in zip(owners, points, strict=True):
        whole[owner] |= part
    joints.sort(key=lambda joint: -steps.blocks[joint[1]].frequency)
    by_gap = {gap: Joint(gap, block, owners[at], owners[at + 1]) for gap, block, at in joints}
    tiers = [[*tier] for _, tier in groupby(by_gap.values(), key=lambda joint: steps.tiers[joint.block])]
    return Pieces(whole, [owners[bisect_right(firsts, x.first) - 1] for x in variable.sites], by_gap, tiers)


def _cuts(gaps: Sequence[int], sites: Sequence[Site]) -> list[int]:
    """The first and the last gap, and the nearest on either side of each site."""
    found = {*gaps[:1], *gaps[-1:]}
    for site in sites:
        before, after = bisect_left(gaps, site.first), bisect_left(gaps, site.last)
        found.update(gaps[max(before - 1, 0) : after + 1])
    return sorted(found)


def stretches(points: int, steps: Steps, block: int, births: Sequence[int] = ()) -> Iterator[tuple[int, int]]:
    """The first and the last point of each run of these in a block. A new one starts at each birth."""
    first, stop = steps.firsts[block : block + 2]
    left = points >> first & (1 << stop - first) - 1
    starts = sum([1 << point - first for point in births]) if births else 0
    while left:
        low = left & -left
        later = (~left | starts) & -2 * low
        high = later & -later
        yield first + low.bit_length() - 1, first + high.bit_length() - 2
        left &= -high
