"""A file of assembly to a better one: lift, run the passes, write, and check what was written."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from egraph.checks.assembly import Changed, Checker
from egraph.function import PassRun, cut_short, improve
from egraph.jobs.rows import Reporter, ReportRow, has_row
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
from rtl.statement import Listing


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
    cache: Cache | None = None
    """By default, the user's."""


class ImprovedAssembly(NamedTuple):
    text: bytes
    rows: Sequence[ReportRow]
    """In the order of the functions. Those without a reason are the changes, in the order that counts."""
    warnings: Sequence[str]
    runs: Sequence[tuple[Function, Sequence[PassRun]]] = ()
    """Each function that the passes got, and what they did to it if that was kept."""


def improve_assembly(listing: Listing, request: AssemblyRequest) -> ImprovedAssembly:
    with deep_recursion():
        return _Job(listing, request).run()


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
        self.fixed = request.fixed | shared_registers(listing, self.lifted)
        self.steps: dict[int, Sequence[PassRun]] = {}
        """Of the functions that are to change."""
        self.given: dict[int, Function] = {}
        """As the first pass gets them."""
        self.reasons: dict[int, str] = {}
        self.verdicts: dict[int, Sequence[Sequence[str | None]]] = {}
        """For each step, for each change."""
        self.refuted: set[int] = set()
        self.warnings: list[str] = []

    def run(self) -> ImprovedAssembly:
        for at, function in enumerate(self.lifted):
            if function.refusal:
                self.reasons[at] = f"line {function.refusal.line}: {function.refusal.cause}"
            elif reason := self.request.left_alone.get(function.name):
                self.reasons[at] = reason
            elif callee := returns_twice(function):
                self.reasons[at] = f"it calls {callee}"
        self.improve([at for at in range(len(self.lifted)) if at not in self.reasons])
        text = self.checked_text()
        if self.request.max_changes is not None and self.limit(self.request.max_changes):
            text = self.checked_text()
        while self.request.options.verify and self.steps and self.refutes(text):
            text = self.checked_text()
        runs = [(x, self.steps.get(at, ())) for at, x in sorted(self.given.items()) if at not in self.reasons]
        return ImprovedAssembly(text, self.rows(), self.warnings, runs)

    def improve(self, indices: Sequence[int]) -> None:
        is_block = self.request.options.scope == "block"
        passes = [stage for stage in PASSES if not (is_block and stage.crosses_blocks)]
        try:
            near = {at: replace(self.lifted[at], branch_size=self.neighbours.branch_size) for at in indices}
            functions = {at: simplified(x, self.listing, self.target.cpu.name) for at, x in near.items()}
            rigid = fixed_stacks(self.listing, [*functions.values()], self.target)
            for keeps_stack in (False, True):
                group = {
                    at: with_usable(x, self.fixed, self.target, rigid.get(x.name, ""))
                    for at, x in functions.items()
                    if (x.name in rigid) == keeps_stack
                }
                group = {at: replace(x, is_flexible=False) if keeps_stack else x for at, x in group.items()}
                self.given |= group
                allowed = [stage for stage in passes if not (keeps_stack and stage.moves_sp)]
                found = zip(
                    group, improve([*group.values()], self.searcher, allowed) if group else (), strict=True
                )
                self.steps |= {at: steps for at, steps in found if self.gains(steps)}
        except Exception as error:  # A fault of ours must not stop a build, nor cost the other functions.
            if len(indices) == 1:
                self.give_up(indices[0], f"the optimizer failed ({type(error).__name__}: {error})")
            else:
                self.improve(indices[: len(indices) // 2])
                self.improve(indices[len(indices) // 2 :])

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
        checker = Checker(self.listing, self.target, self.request.assumptions, self.fixed)
        return checker.faults(text, changed) if changed else {}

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
