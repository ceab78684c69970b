"""Makes the rows of a report from what the passes did to a file."""

from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from itertools import chain

from egraph.function import PassRun
from egraph.jobs.rows import ReportRow
from egraph.passes.flags import NEEDLESS, UNDONE, without_tests
from extract.target.cost import Cost, summed
from extract.target.function_price import price_function
from extract.target.price import price_insns
from extract.target.target import Target
from rtl.asm.hints import SOURCE_PLACE, Hints, read_hints
from rtl.asm.reshape.layout import NEW_LABEL
from rtl.asm.write import show_instruction
from rtl.flow.change import Change, Edit
from rtl.flow.function import Function
from rtl.flow.insn import Insn
from rtl.statement import LOCAL, Listing, Statement


def has_row(step: PassRun, change: Change) -> bool:
    """Whether the report lists it. Dropping a test that we added is part of the change that added it."""
    if NEEDLESS in change.reasons:
        return not any(insn.is_new for insn in change.old(step.before))
    return UNDONE not in change.reasons


class Reporter:
    def __init__(self, listing: Listing, target: Target) -> None:
        self._listing, self._target, self.path = listing, target, listing.path

    def left_alone(self, function: Function, reason: str) -> ReportRow:
        return ReportRow(function.name, *self.place(function, function.insns()), reason=reason)

    def whole_cost(self, function: Function) -> Cost:
        """The cycles of one call, and all its bytes."""
        price = price_function(function, self._target)
        return Cost(round(price.cycles), price.bytes)

    def row(self, step: PassRun, change: Change, verdict: str | None) -> ReportRow:
        """The cycles of a change in several blocks are for one call of the function."""
        function, old, new = step.before, change.old(step.before), change.new()
        steps = [*dict.fromkeys(change.reasons)]
        if change.reshaped:
            lines = (self.lines(insns, step.stage.finishes) for insns in (old, new))
            gains = self.whole_cost(change.reshaped.before).minus(self.whole_cost(change.reshaped.after))
            place = self.place(function, [*old, *new])
            row = ReportRow(function.name, *place, step.stage.name, next(lines), next(lines), *gains)
            return row._replace(verdict=verdict, steps=steps)
        blocks = {edit.block for edit in change.edits}
        saved = [(self._saved(step, edit), function.blocks[edit.block]) for edit in change.edits]
        cycles = sum(cost.cycles * (block.frequency if len(blocks) > 1 else 1) for cost, block in saved)
        return ReportRow(
            function.name,
            *self.place(function, [*old, *new]),
            step.stage.name,
            self.lines([x for x in old if x not in new], step.stage.finishes),
            self.lines([x for x in new if x not in old], step.stage.finishes),
            round(cycles),
            summed(cost for cost, _ in saved).bytes,
            round(saved[0][1].frequency, 3) if len(blocks) == 1 else 1,
            verdict,
            steps=steps,
        )

    def place(self, function: Function, insns: Iterable[Insn]) -> tuple[str, int]:
        """That of the first of the insns that has one, or else of the function."""
        line = 0
        for insn in chain(insns, function.insns()):
            line = line or insn.line
            if (hint := self._hints.insns.get(insn.origin)) and (found := SOURCE_PLACE.search(hint.text)):
                return found[1], int(found[2])
        return self.path, line or function.line

    @cached_property
    def _hints(self) -> Hints:
        return read_hints(self._listing)

    def _as_written(self, insns: Sequence[Insn], finished: bool) -> Sequence[Insn]:
        """Until they are `finished`, they have tests that will be dropped."""
        return insns if finished else without_tests(insns, self._target)

    def cost(self, insns: Sequence[Insn], finished: bool = False) -> Cost:
        return price_insns(self._as_written(insns, finished), self._target)

    def _saved(self, step: PassRun, edit: Edit) -> Cost:
        olds = step.before.blocks[edit.block].insns[edit.start : edit.stop]
        return self.cost(olds, step.stage.finishes).minus(self.cost(edit.insns, step.stage.finishes))

    def lines(self, insns: Sequence[Insn], finished: bool = False) -> list[str]:
        found = []
        for insn in self._as_written(insns, finished):
            for at, statement in enumerate(insn.code):
                found += [f"{_written(label)}:" for label in statement.labels]
                if statement.instruction:
                    spell = partial(self.spelled, line=insn.line, code=insn.code, at=at)
                    found.append(show_instruction(statement.instruction, self._listing.dialect, spell))
        return found

    def spelled(self, label: str, line: int, code: Sequence[Statement] = (), at: int = 0) -> str:
        """As an operand names it on that line, or in `code[at]` if the label is that code's own."""
        if LOCAL not in label or not (written := _written(label)).isdigit():
            return _written(label)
        own = [n for n, statement in enumerate(code) if label in statement.labels]
        is_behind = own[0] <= at if own else self._label_lines.get(label, line + 1) <= line
        return written + ("b" if is_behind else "f")

    @cached_property
    def _label_lines(self) -> dict[str, int]:
        return {label: each.line for each in self._listing.statements for label in each.labels}


def _written(label: str) -> str:
    """As it stands before its colon."""
    first, *rest = label.replace(NEW_LABEL, ".Lnew").split(LOCAL)
    return rest[-1] if rest and not first.isdigit() else first
