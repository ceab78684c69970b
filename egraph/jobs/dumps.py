"""Takes the functions of dumps through the passes that come before regions, and makes a job of each block.

At block scope only calls of helpers go, and a block's output is right on its own. At function scope values
also move between blocks, and each job knows what holds before it and how much of its results is needed.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from egraph.checks import net
from egraph.passes.table import PASSES
from egraph.search.canonical import is_canonical
from egraph.search.options import Options
from egraph.search.regions import Searcher
from egraph.search.tasks import Task, lacks_registers, registers_of
from egraph.search.units import Job, Motion, jobs_of
from extract.emit.insns import as_insns
from extract.target.cost import Cost
from extract.tiling.pricing import alone, cover_of
from rewrites.proof.verdict import Verdict, refuted, worst
from rtl import registers
from rtl.flow.change import Change
from rtl.flow.lanes import bytes_of
from rtl.flow.patterns import is_understood
from rtl.host.cache import Cache
from rtl.insn.dataflow import mentioned
from rtl.program import ChainInsn, Region
from rtl.region.cut import Cutter
from rtl.semantics.libcalls import with_operations
from rtl.semantics.premises import framed
from rtl.text.blocks import analysed
from rtl.text.chain import Chain
from rtl.text.function import DumpFunction, function_of, one_block
from rtl.text.listing import show_insn
from rtl.text.splice import splice
from rtl.text.writing import Spell, written

_NET_STATES = 8  # One of each style.
_INLINING = "replace a call of a helper"


class _Update(NamedTuple):
    """Changes that are made all or none, as the new entries of blocks by their places in the chain."""

    lifted: DumpFunction
    changes: Sequence[Change]
    blocks: Mapping[int, tuple[ChainInsn, ...]]
    faults: Sequence[str]
    """How a test run told a new pattern from the insns that it was tiled into."""


def jobs_after_passes(chains: Sequence[Chain], options: Options) -> list[tuple[Chain, list[Job]]]:
    """Each function as the passes have left it, with a job for each of its blocks."""
    searcher, run = Searcher(options, Cache(None)), {each.name: each.run for each in PASSES}
    dumps = [_Dump(chain, options) for chain in chains]
    callers = [dump.callers() for dump in dumps]
    found = iter(run["helpers"]([lifted.function for each in callers for lifted in each], searcher))
    for dump, each in zip(dumps, callers, strict=True):
        dump.replace_calls([(lifted, next(found)) for lifted in each])
        for name in ("motion", "steps", "registers"):
            if dump.whole:
                dump.move_values(dump.whole, run[name]([dump.whole.function], searcher)[0])
    return [(dump.chain, list(dump.jobs())) for dump in dumps]


class _Dump:
    """One function on its way through the passes. A change is made only if it gains and passes a test run."""

    def __init__(self, chain: Chain, options: Options) -> None:
        self.original = self.chain = chain
        self.options, self.context = options, options.context()
        self.whole = function_of(chain) if options.scope == "function" else None
        """At function scope, if all its edges are known."""
        self.motions: dict[int, Motion] = defaultdict(Motion)
        self.pseudos = count(chain.blocks[0].next_pseudo)

    def callers(self) -> list[DumpFunction]:
        """What the pass for helpers works on: the whole function, or each block that calls one."""
        numbers = [n for n, block in enumerate(self.chain.blocks) if any(x.callee for x in block.insns)]
        return [self.whole] if self.whole and numbers else [one_block(self.chain, n) for n in numbers]

    def replace_calls(self, found: Sequence[tuple[DumpFunction, Sequence[Change]]]) -> None:
        """The changes of one block stand or fall together."""
        updates = [
            self._update(lifted, [x for x in changes if x.edits[0].block == number])
            for lifted, changes in found
            for number in sorted({change.edits[0].block for change in changes})
        ]
        cutter, kept = Cutter(self.whole.function) if self.whole else None, []
        for update in self._gaining(updates, lambda cost, _: self.context.target.goal.score(cost)):
            [(number, insns)] = update.blocks.items()
            old = self.chain.blocks[number]
            old = _as_the_pass_saw_it(old, number, update.lifted, cutter) if cutter else old
            verdict, fault = self._judged(*with_operations(old, replace(old, insns=insns)))
            kept += self._noted(update, (_INLINING,), verdict, fault)
        self._make(kept)
        if kept and not self.whole:
            # A block keeps what another needed, so it is right whatever that becomes.
            pairs = zip(self.chain.blocks, self.original.blocks, strict=True)
            self.chain = replace(self.chain, blocks=tuple(replace(x, live_out=y.live_out) for x, y in pairs))

    def _judged(self, old: Region, new: Region) -> tuple[Verdict | None, str]:
        before, after = framed(old, old.insns), framed(old, new.insns)
        if (fault := net.difference(before, after)) or not self.options.verify:
            return None, fault or ""
        from egraph.checks.proof import prove_rtl

        proof = prove_rtl(before, after, self.context.target)
        return proof, proof.fault

    def move_values(self, lifted: DumpFunction, found: Sequence[Change]) -> None:
        updates = [self._update(lifted, [change], tiles=True) for change in found]
        gaining = self._gaining(updates, self.context.target.goal.weight)
        changes = [update.changes[0] for update in gaining]
        verdicts: Sequence[Verdict | None] = [None] * len(changes)
        if self.options.verify:
            from egraph.checks.proof import prove_changes

            verdicts = proofs = [*prove_changes(lifted.function, changes)]
            caught = [proof.fault for proof in proofs]
        else:
            caught = net.change_faults(lifted.function, changes, _NET_STATES)
        kept = []
        for update, verdict, fault in zip(gaining, verdicts, caught, strict=True):
            fault = fault or "".join(update.faults[:1])
            kept += self._noted(update, update.changes[0].reasons, verdict, fault)
        self._make(kept)

    def _update(self, lifted: DumpFunction, changes: Sequence[Change], tiles: bool = False) -> _Update | None:
        """None unless GCC has the new insns. With `tiles`, a new pattern may be several of them."""
        found: list[str] = []
        spell: Spell = (lambda insn: self._tiled(insn, found)) if tiles else (lambda insn: [insn])
        if (blocks := written(lifted, changes, self.pseudos, spell)) is None:
            return None
        for number, insns in blocks.items():
            new = replace(old := self.chain.blocks[number], insns=insns)
            if lacks_registers(new) or not is_canonical(new, old):
                return None
        return _Update(lifted, changes, blocks, found)

    def _tiled(self, insn: ChainInsn, found: list[str]) -> Sequence[ChainInsn]:
        if insn.pattern and insn.pattern.code == "parallel":
            return [insn]
        block = alone(insn, self.chain.blocks[0].hard_only)
        block = replace(block, pointers=block.pointers | self.chain.blocks[0].pointers)
        if not (cover := cover_of(block, self.context.target)):
            return []
        first = next(self.pseudos)
        insns = as_insns(cover, first)
        for _ in range(len(cover.temporaries) + len(cover.code)):
            next(self.pseudos)
        found += filter(None, [net.difference(block, replace(block, insns=tuple(insns)))])
        return insns

    def _gaining(
        self, updates: Sequence[_Update | None], weight: Callable[[Cost, float], float]
    ) -> list[_Update]:
        """A pass prices only what it edits. Whole blocks have the last word."""
        possible = [update for update in updates if update]

        def total(chain: Chain, update: _Update) -> float:
            lifted, price = update.lifted, self.context.price_block
            return sum(
                weight(price(chain.blocks[n]).cost, lifted.function.blocks[n - lifted.first].frequency)
                for n in update.blocks
            )

        changed = _spliced(self.chain, possible)
        return [update for update in possible if total(changed, update) < total(self.chain, update)]

    def _noted(
        self, update: _Update, reasons: tuple[str, ...], verdict: Verdict | None, fault: str
    ) -> list[_Update]:
        """Records the update for the result of each of its blocks. Gives it back unless it has a fault."""
        verdict = refuted(fault) if fault and self.options.verify else verdict
        for number in update.blocks:
            old = self.motions[number]
            new = replace(old, verdict=worst(old.verdict, verdict), caught=old.caught or fault or None)
            if not fault:
                before = old.before or self.context.price_block(self.original.blocks[number])
                across = () if reasons == (_INLINING,) else reasons
                new = replace(new, before=before, reasons=old.reasons + reasons, across=across)
            self.motions[number] = new
        return [] if fault else [update]

    def _make(self, updates: Sequence[_Update]) -> None:
        if updates:
            self.chain = _spliced(self.chain, updates)
            self.whole = self.whole and function_of(self.chain)

    def jobs(self) -> Iterator[Job]:
        cutter = Cutter(self.whole.function) if self.whole else None
        for number, job in enumerate(jobs_of(self.chain)):
            motion, tasks = self.motions.get(number), job.tasks
            if self.whole and cutter:
                frequency = self.whole.function.blocks[number].frequency
                motion = replace(motion or Motion(), frequency=frequency)
                tasks = list(_with_premises(tasks, number, self.whole, cutter))
            if motion and motion.caught:  # The warning says that the block is kept.
                pieces = (task.code for task in tasks if isinstance(task.code, Region))
                tasks = [Task(replace(piece, frozen=True)) for piece in pieces]
            yield replace(job, tasks=tasks, motion=motion)


def _spliced(chain: Chain, updates: Sequence[_Update]) -> Chain:
    new = {number: insns for update in updates for number, insns in update.blocks.items()}
    blocks = [replace(block, insns=new.get(n, block.insns)) for n, block in enumerate(chain.blocks)]
    odd = (insn for n in new for insn in set(new[n]) ^ set(chain.blocks[n].insns))
    return analysed(splice(chain, blocks, mentioned(" ".join(map(show_insn, odd)))))


def _with_premises(
    tasks: Sequence[Task], number: int, lifted: DumpFunction, cutter: Cutter
) -> Iterator[Task]:
    start = 0
    for task in tasks:
        assert isinstance(task.code, Region)
        patterns = [insn.pattern for insn in task.code.insns if insn.executed]
        span = range(start, start := start + len(patterns))
        is_plain = not task.frozen and all(x and is_understood(x) for x in patterns)
        yield replace(task, code=_knowing(task.code, number, span, lifted, cutter)) if is_plain else task


def _knowing(piece: Region, number: int, span: range, lifted: DumpFunction, cutter: Cutter) -> Region:
    """With what holds before the insns `span` of a block, and how much is needed after them."""
    known, demanded = cutter.premises(number, span.start, span.stop)
    named = {n: lifted.numbers.get(n, n) for n in registers_of(piece)}
    return replace(
        piece,
        known={n: known[own] for n, own in named.items() if own in known},
        demanded={n: demanded[n] for n in named if n in demanded},
    )


def _as_the_pass_saw_it(block: Region, number: int, lifted: DumpFunction, cutter: Cutter) -> Region:
    """A data register that is read only for bits that nothing needs is as good as dead."""
    span, live = range(len(lifted.function.blocks[number].insns)), cutter.live[number][-1]
    idle = {n for n in registers.DATA if block.hard_only and not bytes_of(live, n)}
    known = _knowing(block, number, span, lifted, cutter).known
    demanded = cutter.premises(number, span.start, span.stop)[1]
    return replace(block, known=known, demanded=demanded, live_out=block.live_out - idle)
