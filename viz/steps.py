"""The chain from the input to the output, as text."""

from collections.abc import Iterator, Sequence

from viz.model import ExplainedStep, Summary
from viz.style import printable
from viz.tables import side_by_side

_INDENT = " " * 6
_SHORT = 200  # Characters of a term that is shown whole at every step.


def as_text(summary: Summary, steps: Sequence[ExplainedStep], whole: bool, numbered: bool) -> str:
    """Unless `whole`, a step of a block, between the first and the last, shows only what it rewrote."""
    label = f"block {summary.number}, " if numbered else ""
    place = f" in {summary.function}" if summary.function else ""
    place += f", at {summary.place}" if summary.place not in ("", summary.source) else ""
    lines = [f"{label}{summary.source}{place}: {summary.change} ({summary.stop})", "     cycles   bytes"]
    for number, step in enumerate(steps):
        previous = steps[max(number - 1, 0)]
        costs = "".join(
            _figure(*pair) for pair in ((step.cycles, previous.cycles), (step.bytes, previous.bytes))
        )
        warning = "   << uphill: greedy would refuse this step" if step.uphill else ""
        lines.append(f"{number:>2} {costs} {step.rule}{warning}")
        lines += [_INDENT + line for line in _body(step, whole or number in (0, len(steps) - 1))]
    if len(steps) == 1:
        lines.append("nothing cheaper was found, so the input is kept")
    return "".join(printable(line) + "\n" for line in lines)


def as_columns(old: Sequence[str], new: Sequence[str]) -> str:
    """Assembly before and after."""
    width = max(map(len, ["before", *old])) + 3
    rows = [("before", "after"), *side_by_side(old, new)]
    return "".join(printable(f"{_INDENT}{was:<{width}}{now}".rstrip()) + "\n" for was, now in rows)


def _figure(now: int, before: int) -> str:
    return f"{now:>4} {f'{now - before:+}' if now != before else '':<4}"


def _body(step: ExplainedStep, whole: bool) -> Iterator[str]:
    if "\n" not in step.term and (whole or len(step.term) <= _SHORT):
        yield step.term or "nothing"
        return
    for before, after in step.changes:
        yield from (f"   {line}" for line in before.splitlines())
        yield from (
            f"{'  ' if n else '=>'} {line}" for n, line in enumerate(after.splitlines() or ["nothing"])
        )
    if whole or not step.changes:
        yield from ["giving"] * bool(step.changes)
        yield from step.term.split("\n")
