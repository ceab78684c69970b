"""Runs a command's work over many units, in one process or several."""

import gc
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import TypeVar

from egraph.engine import Limits
from egraph.pipeline import Settings
from egraph.tasks import Unit
from extract.cost import Goal
from extract.target import target_for
from rewrites.rule import Rule
from rewrites.ruleset import shipped_rules
from rtl.expr import deep_recursion
from rtl.program import Block, Expression
from rtl.source import Source

_CHUNK = 1000  # Insns that a process takes at a time.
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

    def settings(self) -> Settings:
        return Settings(target_for(self.cpu, self.goal, self.md), _rules(self.rules), self.limits, self.exact)


@lru_cache(maxsize=1)
def _rules(sources: tuple[Source, ...]) -> Sequence[Rule]:
    if not sources:
        return shipped_rules()
    from rewrites.gate import admit

    return (*shipped_rules(), *admit(sources, only_proved=True).rules)


Work = Callable[[Sequence[Unit], Options], list[T]]


def in_batches(work: Work[T], units: Sequence[Unit], options: Options, processes: int = 1) -> Iterator[T]:
    """What `work` makes of each unit, in order. It depends neither on the other units nor on `processes`."""
    chunks, run = list(_chunks(units)), partial(_run, work, options)
    options.settings()  # An unknown CPU is an error even with nothing to do.
    if processes == 1 or len(chunks) < 2:
        yield from (outcome for chunk in chunks for outcome in run(chunk))
        return
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    pool = ProcessPoolExecutor(min(processes, len(chunks)), get_context("spawn"), _start, gc.get_threshold())
    try:
        yield from (outcome for outcomes in pool.map(run, chunks) for outcome in outcomes)
    finally:
        pool.shutdown(cancel_futures=True)


def _start(*thresholds: int) -> None:
    gc.set_threshold(*thresholds)
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # On Ctrl-C a worker just ends; its parent does the talking.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run(work: Work[T], options: Options, units: Sequence[Unit]) -> list[T]:
    with deep_recursion():
        return work(units, options)


def _chunks(units: Sequence[Unit]) -> Iterator[Sequence[Unit]]:
    start = size = 0
    for end, unit in enumerate(units, 1):
        blocks = () if isinstance(unit, Expression) else [unit] if isinstance(unit, Block) else unit.blocks
        size += sum(insn.executed for block in blocks for insn in block.insns) or _EXPRESSION
        if size >= _CHUNK or end == len(units):
            yield units[start:end]
            start, size = end, 0
