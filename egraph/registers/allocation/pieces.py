"""A variable cut into pieces, each of which lives in one location, and the gaps that join them.

It is cut at both ends of each block, and round each of its sites. An edge can take no move, so the end of a
block and the starts of its successors are one piece.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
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


def pieces_of(variable: Variable, steps: Steps, is_fine: bool = False) -> Pieces:
    """With `is_fine`, it is cut at every gap."""
    sites: dict[int, list[Site]] = defaultdict(list)
    for site in variable.sites:
        sites[site.block].append(site)
    firsts, spans, joints = list[int](), list[int](), list[Joint]()
    starts, ends = dict[int, int](), dict[int, int]()
    for block in sorted(variable.blocks):
        gaps = steps.gaps[block]
        cuts = gaps if is_fine else _cuts(gaps, sites[block])
        for first, last in _stretches(variable, steps, block, sites[block]):
            if first == steps.firsts[block]:
                starts[block] = len(spans)
            for gap in cuts[bisect_left(cuts, first) : bisect_left(cuts, last)]:
                joints.append(Joint(gap, block, len(spans), len(spans) + 1))
                firsts.append(first)
                spans.append((2 << gap) - (1 << first))
                first = gap + 1
            if last + 1 == steps.firsts[block + 1]:
                ends[block] = len(spans)
            firsts.append(first)
            spans.append((2 << last) - (1 << first))
    edges = ((end, starts.get(later)) for n, end in ends.items() for later in steps.successors[n])
    roots = components(len(spans), ((end, start) for end, start in edges if start is not None))
    numbers = {root: number for number, root in enumerate(dict.fromkeys(roots))}
    owners, points = [numbers[root] for root in roots], [0] * len(numbers)
    for owner, span in zip(owners, spans, strict=True):
        points[owner] |= span
    joints.sort(key=lambda joint: -steps.blocks[joint.block].frequency)
    return Pieces(
        points,
        [owners[bisect_right(firsts, site.first) - 1] for site in variable.sites],
        {gap: Joint(gap, block, owners[before], owners[after]) for gap, block, before, after in joints},
    )


def _cuts(gaps: Sequence[int], sites: Sequence[Site]) -> list[int]:
    """The first and the last gap, and the nearest on either side of each site."""
    found = {*gaps[:1], *gaps[-1:]}
    for site in sites:
        before, after = bisect_left(gaps, site.first), bisect_left(gaps, site.last)
        found.update(gaps[max(before - 1, 0) : after + 1])
    return sorted(found)


def _stretches(
    variable: Variable, steps: Steps, block: int, sites: Sequence[Site]
) -> Iterator[tuple[int, int]]:
    """The first and the last point of each run in which it keeps a value."""
    first, stop = steps.firsts[block : block + 2]
    left = variable.points >> first & (1 << stop - first) - 1
    births = sum(1 << site.first - first for site in sites if not site.reads)
    while left:
        low = left & -left
        later = (~left | births) & -2 * low
        high = later & -later
        yield first + low.bit_length() - 1, first + high.bit_length() - 2
        left &= -high
