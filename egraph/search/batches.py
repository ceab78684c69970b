"""Runs a command's work over many units, in one process or several."""

import gc
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeVar

from egraph.search.options import Options
from egraph.search.units import Unit
from rtl.expr import deep_recursion
from rtl.host.processes import in_processes
from rtl.program import Expression, Region
from rtl.text.dump import UnreadFunction
from rtl.text.files import read

_SMALLEST, _LARGEST = 500, 5000  # Insns that a process takes at a time. Each chunk starts an e-graph.
_EXPRESSION = 8  # An expression is about as much work as so many insns.

T = TypeVar("T")
Input = Unit | UnreadFunction
Work = Callable[[Sequence[Unit], Options], Iterable[T]]


def in_batches(work: Work[T], units: Sequence[Input], options: Options, processes: int = 1) -> Iterator[T]:
    """What `work` makes of each unit, in order. It depends neither on the other units nor on `processes`."""
    chunks = list(_chunks(units, processes))
    options.context()  # An unknown CPU is an error even with nothing to do.
    if processes == 1 or len(chunks) < 2:
        yield from (outcome for chunk in chunks for outcome in _run(work, options, chunk))
        return
    run, count = partial(_run_to_the_end, work, options), min(processes, len(chunks))
    for outcomes in in_processes(run, chunks, count, gc.set_threshold, *gc.get_threshold()):
        yield from outcomes


def _run(work: Work[T], options: Options, units: Sequence[Input]) -> Iterator[T]:
    with deep_recursion():
        yield from work(list(map(unit_of, units)), options)


def _run_to_the_end(work: Work[T], options: Options, units: Sequence[Input]) -> list[T]:
    return list(_run(work, options, units))


def unit_of(given: Input) -> Unit:
    return read(given.source)[0] if isinstance(given, UnreadFunction) else given


def size_of(unit: Input) -> int:
    """The work that it takes, in insns."""
    if isinstance(unit, UnreadFunction):
        return unit.insns
    blocks = () if isinstance(unit, Expression) else [unit] if isinstance(unit, Region) else unit.blocks
    return sum(insn.executed for block in blocks for insn in block.insns) or _EXPRESSION


def _chunks(units: Sequence[Input], processes: int) -> Iterator[Sequence[Input]]:
    """Several processes get ever smaller chunks, so that they end together."""
    sizes = [size_of(unit) for unit in units]
    start, size, left = 0, 0, sum(sizes)
    for end, each in enumerate(sizes, 1):
        size += each
        wanted = _LARGEST if processes == 1 else min(max(left // (2 * processes), _SMALLEST), _LARGEST)
        if size >= wanted or end == len(units):
            yield units[start:end]
            start, size, left = end, 0, left - size
