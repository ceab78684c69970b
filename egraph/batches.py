"""Runs a command's work over many units, in one process or several."""

import gc
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from importlib.util import find_spec
from typing import TypeVar

from egraph.engine import Limits
from egraph.pipeline import Settings
from egraph.tasks import Unit
from extract.cost import Goal
from extract.target import target_for
from rewrites.rule import Rule
from rewrites.ruleset import shipped_rules
from rtl.expr import deep_recursion
from rtl.processes import in_processes
from rtl.program import Block, Expression
from rtl.source import InputError, Source

_SMALLEST, _LARGEST = 500, 5000  # Insns that a process takes at a time. Each chunk starts an e-graph.
_EXPRESSION = 8  # An expression is about as much work as so many insns.

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Options:
    cpu: str = "68020"
    goal: Goal = Goal.SPEED
    rules: tuple[Source, ...] = ()
    """Users' rule files, of which the proved rules are used."""
    md: tuple[Source, ...] = ()
    """Users' machine descriptions, which are read after ours."""
    exact: bool = False
    limits: Limits = field(default_factory=Limits)
    asm: bool = False
    verify: bool = False
    scope: str = "block"

    def settings(self) -> Settings:
        return _settings(replace(self, asm=False, verify=False, scope="block"))


@lru_cache(maxsize=4)
def _settings(options: Options) -> Settings:
    """The same for all batches, since it remembers what did not gain."""
    if options.exact and not find_spec("highspy"):
        hint = "install it with `pip install highspy`, or egraph with `pip install '.[exact]'`"
        raise InputError("exact extraction needs HiGHS, which is not installed", hint=hint)
    target = target_for(options.cpu, options.goal, options.md)
    return Settings(target, _rules(options.rules), options.limits, options.exact)


@lru_cache(maxsize=1)
def _rules(sources: tuple[Source, ...]) -> Sequence[Rule]:
    if not sources:
        return shipped_rules()
    from rewrites.gate import admit

    return (*shipped_rules(), *admit(sources, only_proved=True).rules)


Work = Callable[[Sequence[Unit], Options], list[T]]


def in_batches(work: Work[T], units: Sequence[Unit], options: Options, processes: int = 1) -> Iterator[T]:
    """What `work` makes of each unit, in order. It depends neither on the other units nor on `processes`."""
    chunks, run = list(_chunks(units, processes)), partial(_run, work, options)
    options.settings()  # An unknown CPU is an error even with nothing to do.
    if processes == 1 or len(chunks) < 2:
        yield from (outcome for chunk in chunks for outcome in run(chunk))
        return
    count = min(processes, len(chunks))
    for outcomes in in_processes(run, chunks, count, gc.set_threshold, *gc.get_threshold()):
        yield from outcomes


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run(work: Work[T], options: Options, units: Sequence[Unit]) -> list[T]:
    with deep_recursion():
        return work(units, options)


def _size(unit: Unit) -> int:
    blocks = () if isinstance(unit, Expression) else [unit] if isinstance(unit, Block) else unit.blocks
    return sum(insn.executed for block in blocks for insn in block.insns) or _EXPRESSION


def _chunks(units: Sequence[Unit], processes: int) -> Iterator[Sequence[Unit]]:
    """Several processes get ever smaller chunks, so that they end together."""
    sizes = [_size(unit) for unit in units]
    start, size, left = 0, 0, sum(sizes)
    for end, each in enumerate(sizes, 1):
        size += each
        wanted = _LARGEST if processes == 1 else min(max(left // (2 * processes), _SMALLEST), _LARGEST)
        if size >= wanted or end == len(units):
            yield units[start:end]
            start, size, left = end, 0, left - size
