"""What `egraph asm` does to a file, as jobs that can be inspected.

Each change is a job. One that came from the e-graph has the region that was searched, and one of another
pass is a single step. The regions that stay as they are follow, since they have e-graphs too.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from egraph.function import PassRun
from egraph.jobs.assembly import AssemblyRequest, improve_assembly
from egraph.jobs.optimizer import JobRecord, UnitReport
from egraph.jobs.reporter import Reporter, has_row
from egraph.passes.offers import with_saved_only
from egraph.results import JobResult
from egraph.search.pipeline import optimize_tasks
from egraph.search.tasks import Optimized, Priced, Pseudos, Task, text_of
from egraph.search.units import Job, Motion
from extract.emit.assembly import Assembly
from extract.target.cost import Cost, summed
from rtl.expr import Rtx, deep_recursion
from rtl.flow.change import Change
from rtl.flow.function import Function
from rtl.flow.insn import Insn
from rtl.flow.patterns import substituted
from rtl.program import ChainInsn, Region, Repertoire
from rtl.region.cut import Cutter, as_rtl
from rtl.statement import Listing


class _Version(NamedTuple):
    """Some insns before a change, or after it."""

    insns: Sequence[Insn]
    lines: Sequence[str]
    cost: Cost


class _Part(NamedTuple):
    function: Function
    old: _Version
    new: _Version
    searched: Region | None
    reasons: tuple[str, ...] = ()


def assembly_report(listing: Listing, request: AssemblyRequest) -> tuple[UnitReport, Sequence[str]]:
    """A result and a record for each job, and the warnings."""
    outcome, context = improve_assembly(listing, request), request.options.context()
    reporter = Reporter(listing, context.target)
    with deep_recursion():
        parts = [part for function, runs in outcome.runs for part in _parts(function, runs, reporter)]
        parts = [x._replace(searched=x.searched and _readable(x.searched, x, reporter)) for x in parts]
        pieces = [part.searched or _as_text(part.new) for part in parts]
        tasks = [Task(piece, Pseudos(piece.next_pseudo), forced=True) for piece in pieces]
        found = [
            _recorded(*each, reporter, request)
            for each in zip(parts, tasks, optimize_tasks(tasks, context), strict=True)
        ]
    warnings = [
        f"{x.file}:{x.line}: {x.function} is left alone: {x.reason}" for x in outcome.rows if x.reason
    ]
    return UnitReport([result for result, _ in found], "", "function", [x for _, x in found]), warnings


def _parts(function: Function, runs: Sequence[PassRun], reporter: Reporter) -> list[_Part]:
    """In the order of their lines."""
    parts = [_changed(run, x, reporter) for run in runs for x in run.changes if has_row(run, x)]
    touched = {insn.origin for part in parts for insn in part.old.insns}
    cutter = Cutter(function)
    for region in (x for number in range(len(function.blocks)) for x in cutter.regions(number)):
        if touched.isdisjoint(insn.origin for insn in region.insns):
            same = _Version(region.insns, reporter.lines(region.insns), reporter.cost(region.insns))
            parts.append(_Part(function, same, same, with_saved_only(region).piece))
    return sorted(
        parts, key=lambda part: min((x.line for x in (*part.old.insns, *part.new.insns)), default=0)
    )


def _changed(run: PassRun, change: Change, reporter: Reporter) -> _Part:
    """The cycles of a change in several blocks are for one call of the function."""
    blocks, exactly = run.before.blocks, run.stage.finishes
    weighted = len({edit.block for edit in change.edits}) > 1

    def version(runs: Sequence[Sequence[Insn]]) -> _Version:
        costs = [reporter.cost(insns, exactly) for insns in runs]
        weights = [blocks[edit.block].frequency if weighted else 1 for edit in change.edits]
        cycles = sum(cost.cycles * weight for cost, weight in zip(costs, weights, strict=True))
        lines = [line for insns in runs for line in reporter.lines(insns, exactly)]
        return _Version([x for insns in runs for x in insns], lines, Cost(round(cycles), summed(costs).bytes))

    if searched := change.searched:
        [edit], insns = change.edits, blocks[change.edits[0].block].insns
        new = [*insns[searched.start : edit.start], *edit.insns, *insns[edit.stop : searched.stop]]
        return _Part(
            run.before, version([insns[searched.start : searched.stop]]), version([new]), searched.piece
        )
    reasons = change.reasons or (run.stage.name,)
    if change.reshaped:
        pairs = zip((change.old(run.before), change.new()), change.reshaped, strict=True)
        before, after = (_Version(x, reporter.lines(x, exactly), reporter.whole_cost(f)) for x, f in pairs)
        return _Part(run.before, before, after, None, reasons)
    olds = [blocks[edit.block].insns[edit.start : edit.stop] for edit in change.edits]
    return _Part(run.before, version(olds), version([edit.insns for edit in change.edits]), None, reasons)


def _readable(code: Region, part: _Part, reporter: Reporter) -> Region:
    """With its labels as the file spells them."""
    line = max((insn.line for insn in part.old.insns), default=0)

    def spelled(x: Rtx) -> Rtx | None:
        is_name = x.code in ("label_ref", "symbol_ref") and isinstance(x.ops[0], str)
        return x.with_ops(reporter.spelled(str(x.ops[0]), line)) if is_name else None

    insns = (replace(x, pattern=x.pattern and substituted(x.pattern, spelled)) for x in code.insns)
    return replace(code, insns=tuple(insns))


def _as_text(version: _Version) -> Region:
    """What a pass edits need have no RTL, so its instructions stand for it."""
    insns = tuple(ChainInsn("insn", None, text=line) for line in version.lines)
    return Region("", insns, frozenset(), Repertoire.CPU, hard_only=True, frozen=True)


def _recorded(
    part: _Part, task: Task, replayed: Optimized, reporter: Reporter, request: AssemblyRequest
) -> tuple[JobResult, JobRecord]:
    """The search is run again only for its stop and its steps. Code and costs are those of the pass."""
    function, old, new, searched, reasons = part
    assert isinstance(task.code, Region)
    insns = [*old.insns, *new.insns]
    source = f"{reporter.path}:{next((x.line for x in insns if x.line), function.line)}"
    given = Priced(searched or _as_text(old), old.cost)
    written = best = given if searched else Priced(task.code, new.cost)
    if searched and new is not old:
        code = replace(searched, insns=tuple(as_rtl(x) for insn in new.insns for x in insn.patterns))
        best = Priced(_readable(code, part, reporter), new.cost, replayed.best.origins)
    motion = None if searched else Motion(before=given, reasons=reasons)
    job = Job(source, task.code, [task], motion, function.name)
    file, line = reporter.place(function, insns)
    is_in_c = file != reporter.path
    before, after = (Assembly(tuple(version.lines), {}, {}, None) for version in (old, new))
    result = JobResult(
        source=source,
        function=function.name,
        file=file if is_in_c else None,
        line=line if is_in_c else None,
        input=text_of(given.code),
        output=text_of(best.code),
        before=old.cost,
        after=new.cost,
        stop=replayed.stop,
        asm=after,
        asm_before=before,
    )
    return result, JobRecord(job, [Optimized(written, best, replayed.stop)], request.options)
