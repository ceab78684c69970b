"""A file of assembly to a better one: lift, run the passes, write, and check what was written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple

from egraph.checks.assembly import Changed, Checker
from egraph.function import PassRun, cut_short, improve
from egraph.jobs.reporter import Reporter, has_row
from egraph.jobs.rows import ReportRow
from egraph.passes.calls.near import Neighbours
from egraph.passes.flags import UNDONE, drop_tests
from egraph.passes.table import PASSES
from egraph.registers.usable import shared_registers, with_usable
from egraph.search.options import Options
from egraph.search.regions import Searcher
from egraph.writer import fixed_stacks, written
from extract.target.function_price import price_function
from rewrites.proof.verdict import Verdict
from rtl.asm.lift import Assumptions, lift, simplified
from rtl.expr import deep_recursion
from rtl.flow.builtins import inlined_by
from rtl.flow.callees import returns_twice
from rtl.flow.change import applied
from rtl.flow.function import Function
from rtl.host.cache import Cache, users
from rtl.registers import FRAME_POINTER
from rtl.statement import Listing, Statement

MOST_INSNS = 20_000
"""A longer function is left alone."""


@dataclass(frozen=True, kw_only=True)
class AssemblyRequest:
    options: Options
    assumptions: Assumptions = field(default_factory=Assumptions)
    dump: str = ""
    """The text of `-fdump-rtl-final`."""
    greedy: bool = False
    max_changes: int | None = None
    left_alone: Mapping[str, str] = field(default_factory=dict)
    """By their names, the functions that must stay as they are, each with the reason."""
    fixed: frozenset[int] = frozenset()
    """The registers that no new code may use."""
    keeps_links: bool = False
    """Others may follow the chain of frame pointers, even if that register is not `fixed`."""
    near: Mapping[str, str] | None = None
    """The size of a branch to each function that one reaches. By default, the text's distances tell."""
    cache: Cache | None = None
    """By default, the user's."""


class ImprovedAssembly(NamedTuple):
    text: bytes
    rows: Sequence[ReportRow]
    """In the order of the functions. Those without a reason are the changes, in the order that counts."""
    warnings: Sequence[str]
    runs: Sequence[tuple[Function, Sequence[PassRun]]] = ()
    """Each function that the passes got, and what they did to it if that was kept."""
    lifted: Sequence[Function] = ()
    shared: frozenset[int] = frozenset()
    """The registers that the text shows to be no function's own."""
    statements: Sequence[Statement] = ()
    """Those of `text`, perhaps without the compiler's hints."""


def improve_assembly(listing: Listing, request: AssemblyRequest) -> ImprovedAssembly:
    return improve_together([(listing, request)])[0]


def improve_together(files: Sequence[tuple[Listing, AssemblyRequest]]) -> list[ImprovedAssembly]:
    """Each as if alone. They must have the same options, since they share their searches."""
    with deep_recursion():
        jobs = [_Job(*file) for file in files]
        if work := [(job, at) for job in jobs for at in job.wanted()]:
            _improve(work)
        return [job.finished() for job in jobs]


def _improve(work: Sequence[tuple["_Job", int]]) -> None:
    """Takes these functions through the passes."""
    searcher = work[0][0].searcher
    passes = [stage for stage in PASSES if not (searcher.options.scope == "block" and stage.crosses_blocks)]
    try:
        rigid = {job: job.prepared([at for _, at in own]) for job, own in groupby(work, lambda x: x[0])}
        for keeps_stack in (False, True):
            group = [(job, at) for job, at in work if rigid[job][at] == keeps_stack]
            allowed = [stage for stage in passes if not (keeps_stack and stage.moves_sp)]
            found = improve([job.given[at] for job, at in group], searcher, allowed) if group else ()
            for (job, at), steps in zip(group, found, strict=True):
                if job.gains(steps):
                    job.steps[at] = steps
    except Exception as error:  # A fault of ours must not stop a build, nor cost the other functions.
        if len(work) == 1:
            work[0][0].give_up(work[0][1], f"the optimizer failed ({type(error).__name__}: {error})")
        else:
            _improve(work[: len(work) // 2])
            _improve(work[len(work) // 2 :])


def _is_local(step: PassRun) -> bool:
    is_edited = bool(step.changes) and not step.changes[0].reshaped
    return is_edited and not (step.stage.crosses_blocks or step.stage.finishes)


class _Job:
    """One file on its way. A function is known by its index in `lifted`."""

    def __init__(self, listing: Listing, request: AssemblyRequest) -> None:
        self.listing, self.request = listing, request
        self.searcher = Searcher(request.options, request.cache or users(), request.greedy)
        self.target = self.searcher.target
        self.reporter = Reporter(listing, self.target)
        self.neighbours = Neighbours(listing, self.target)
        self.lifted = lift(listing, self.target.cpu.name, request.assumptions, request.dump)
        self.shared = shared_registers(listing, self.lifted)
        self.fixed = request.fixed | self.shared
        self.steps: dict[int, Sequence[PassRun]] = {}
        """Of the functions that are to change."""
        self.given: dict[int, Function] = {}
        """As the first pass gets them."""
        self.reasons: dict[int, str] = {}
        self.verdicts: dict[int, Sequence[Sequence[str | None]]] = {}
        """For each step, for each change."""
        self.refuted: set[int] = set()
        self.warnings: list[str] = []
        self.checker = Checker(listing, self.target, request.assumptions, self.fixed)

    def wanted(self) -> list[int]:
        """The functions for the passes. The others get their reasons."""
        for at, function in enumerate(self.lifted):
            if function.refusal:
                self.reasons[at] = f"line {function.refusal.line}: {function.refusal.cause}"
            elif reason := self.request.left_alone.get(function.name):
                self.reasons[at] = reason
            elif callee := returns_twice(function):
                self.reasons[at] = f"it calls {callee}"
            elif function.length > MOST_INSNS:
                self.reasons[at] = f"it has more than {MOST_INSNS:,} instructions"
        return [
            at for at in range(len(self.lifted)) if at not in self.reasons and self.request.max_changes != 0
        ]

    def finished(self) -> ImprovedAssembly:
        text = self.checked_text()
        if self.request.max_changes is not None and self.limit(self.request.max_changes):
            text = self.checked_text()
        while self.request.options.verify and self.steps and self.refutes(text):
            text = self.checked_text()
        runs = [(x, self.steps.get(at, ())) for at, x in sorted(self.given.items()) if at not in self.reasons]
        statements = (self.checker.last_read if self.steps else self.listing).statements
        return ImprovedAssembly(text, self.rows(), self.warnings, runs, self.lifted, self.shared, statements)

    def prepared(self, indices: Sequence[int]) -> dict[int, bool]:
        """Fills in `given`. Tells of each function whether sp must move as it did."""
        near = {at: replace(self.lifted[at], branch_size=self.branch_size) for at in indices}
        functions = {at: simplified(x, self.listing, self.target.cpu.name) for at, x in near.items()}
        rigid = fixed_stacks(self.listing, [*functions.values()], self.target)
        keeps_links = self.request.keeps_links or FRAME_POINTER in self.fixed
        for at, x in functions.items():
            x = replace(x, frame=replace(x.frame, keeps_link=keeps_links or not x.hinted))
            usable = with_usable(x, self.fixed, self.target, rigid.get(x.name, ""))
            self.given[at] = replace(usable, is_flexible=False) if x.name in rigid else usable
        return {at: x.name in rigid for at, x in functions.items()}

    def branch_size(self, origin: int, name: str) -> str:
        near = self.request.near
        return self.neighbours.branch_size(origin, name) if near is None else near.get(name, "")

    def gains(self, steps: Sequence[PassRun]) -> bool:
        """Whether the function is cheaper in all, its frame included."""
        if not any(has_row(step, change) for step in steps for change in step.changes):
            return False
        first = steps[0].before
        undone = [change for change in drop_tests(first, self.target) if UNDONE in change.reasons]
        return self.weight(steps[-1].after) < self.weight(applied(first, undone))

    def weight(self, function: Function) -> float:
        return price_function(function, self.target).weight

    def give_up(self, at: int, reason: str) -> None:
        function = self.lifted[at]
        self.steps.pop(at, None)
        self.reasons[at] = reason
        file, line = self.reporter.place(function, function.insns())
        self.warnings.append(f"{file}:{line}: {function.name} stays as it was written: {reason}")

    def checked_text(self) -> bytes:
        """A function that fails a check is put back, and the rest are written and checked again."""
        while True:
            text = self.write()
            if not (faults := self.faults(text)):
                return text
            for at, fault in faults.items():
                self.give_up(at, f"the new code failed a check ({fault.reason})")

    def faults(self, text: bytes) -> dict[int, Verdict]:
        changed = {
            at: Changed(
                self.lifted[at],
                [(x.before, x.after) for x in steps if _is_local(x)],
                steps[-1].after,
                {n for x in steps for n in inlined_by(x.before, x.changes)},
            )
            for at, steps in self.steps.items()
        }
        return self.checker.faults(text, changed) if changed else {}

    def refutes(self, text: bytes) -> bool:
        """Gives each change its verdict. Tells whether a function had to be put back."""
        from egraph.checks.proof import prove_text

        request = self.request
        found = prove_text(
            self.listing, self.lifted, text, self.steps, self.target, request.assumptions, request.dump
        )
        self.verdicts = {at: [[x.verdict for x in row] for row in rows] for at, rows in found.items()}
        refuted = {at: x for at, rows in found.items() for row in rows for x in row if x.verdict == "refuted"}
        for at, fault in refuted.items():
            self.give_up(at, f"the new code is refuted ({fault.reason})")
        self.refuted.update(refuted)
        return bool(refuted)

    def write(self) -> bytes:
        """A function that cannot be written is no fault of ours, so it gets a reason and no warning."""
        done = written(self.listing, [(x[0].before, x[-1].after) for x in self.steps.values()], self.target)
        for at in [*self.steps]:
            if reason := done.refused.get(self.lifted[at].name):
                del self.steps[at]
                self.reasons[at] = reason
        return done.text

    def limit(self, allowed: int) -> bool:
        """Keeps only the first changes. Tells whether there were more."""
        before = dict(self.steps)
        for at, steps in sorted(before.items()):
            rows = [(n, k) for n, x in enumerate(steps) for k, y in enumerate(x.changes, 1) if has_row(x, y)]
            if allowed <= 0:
                del self.steps[at]
            elif len(rows) > allowed:
                self.steps[at] = cut_short(steps, *rows[allowed - 1], self.searcher)
            allowed -= len(rows)
        return allowed < 0

    def rows(self) -> list[ReportRow]:
        found: list[ReportRow] = []
        allowed = self.request.max_changes
        for at, function in enumerate(self.lifted):
            if at in self.reasons:
                row = self.reporter.left_alone(function, self.reasons[at])
                found.append(row._replace(verdict="refuted") if at in self.refuted else row)
            verdicts = self.verdicts.get(at)
            changes = [
                self.reporter.row(step, change, verdicts[n][k] if verdicts else None)
                for n, step in enumerate(self.steps.get(at, ()))
                for k, change in enumerate(step.changes)
                if has_row(step, change)
            ][:allowed]
            found += changes
            allowed = None if allowed is None else allowed - len(changes)
        return found
