"""Runs a job that saturates, on the files and with the options of a command."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import click
from click.core import ParameterSource

from egraph.commands.output import FINDING, check_outputs

if TYPE_CHECKING:
    from egraph.inspection.comparison import Comparison
    from egraph.results import JobResult
    from egraph.search.batches import Input
    from egraph.search.options import Options

T = TypeVar("T")

_BAR = "\x1b[?25h[%(bar)s]  %(info)s"  # click hides the cursor, and Ctrl-C would leave it hidden.
_WORTH_A_BAR = 80  # Insns.


def run(
    work: "Callable[[Sequence[Input], Options, int], Iterator[T]]",
    given: dict[str, Any],
    also: Sequence[str] = (),
    **more: bool,
) -> list[T]:
    """Do the work on what is `prepared`."""
    units, options, processes = prepared(given, also, **more)
    return with_progress(work(units, options, processes), units)


def with_progress(outcomes: Iterator[T], units: "Sequence[Input]") -> list[T]:
    """One outcome for each unit, with a progress bar on a terminal."""
    from egraph.search.batches import size_of

    quiet = sum(map(size_of, units)) < _WORTH_A_BAR or not (sys.stderr and sys.stderr.isatty())
    with click.progressbar(outcomes, len(units), file=sys.stderr, hidden=quiet, bar_template=_BAR) as shown:
        return list(shown)


def prepared(
    given: dict[str, Any], also: Sequence[str] = (), **more: Any
) -> "tuple[list[Input], Options, int]":
    """Read the files and prove the rules. The last item is the number of processes.

    `also` names what the command writes besides its `output`.
    """
    from egraph.cc.dumps import Compilation, load_rtl, split_flags
    from egraph.jobs.user_rules import UnprovedRulesError, proved_sources
    from egraph.saturation.engine import Limits
    from egraph.search.options import Options
    from extract.target.cost import Goal
    from extract.target.target import target_for
    from rtl.host.slots import cores
    from rtl.md.files import load_md
    from rtl.text.files import read_lazily

    md = tuple(map(load_md, given["md"]))
    check_outputs([given["output"], *also], [*given["files"], *given["rules"], *given["md"]], md)
    flags, dump = split_flags(given.get("cflags", ())), given.get("dump", Compilation().dump)
    how = Compilation(flags, dump, given.get("marks_statements", False))
    _follow_flags(given, how.flags)
    target = target_for(given["cpu"], Goal(given["goal"]), md)
    units: list[Input] = [x for path in given["files"] for x in read_lazily(load_rtl(path, target, how))]
    if given["files"] and not units:
        click.echo("warning: the input holds no expression or block", err=True)
    processes = given.get("jobs") or cores()
    try:
        rules, summary = proved_sources(given["rules"], given["only_proved"], processes)
    except UnprovedRulesError as error:
        click.echo(f"{error}\nmend these rules, or leave them out with --only-proved", err=True)
        raise click.exceptions.Exit(FINDING) from None
    if summary:
        click.echo(summary, err=True)
    limits = Limits(
        **{name: given[f"max_{name}"] for name in ("nodes", "iterations") if given[f"max_{name}"]}
    )
    options = Options(
        cpu=given["cpu"],
        goal=Goal(given["goal"]),
        rules=rules,
        md=md,
        exact=given.get("exact", False),
        limits=limits,
        scope=given.get("scope", "block"),
        **more,
    )
    for warning in target.warnings() if md else ():
        click.echo(warning, err=True)
    return units, options, processes


def _follow_flags(given: dict[str, Any], flags: Sequence[str]) -> None:
    """The compiler's flags set the CPU and the goal, unless our own do."""
    from egraph.cc.dumps import implied_by

    for name, value in implied_by(flags).items():
        if click.get_current_context().get_parameter_source(name) is ParameterSource.DEFAULT:
            given[name] = value


def warn_of_caught(results: "Iterable[JobResult | Comparison]") -> None:
    """Of each result whose new code failed its run against the input."""
    for result in results:
        if result.caught:
            cause = f"the new code failed a test run, so the input is kept: {result.caught}"
            click.echo(f"warning: {result.source}: {cause}", err=True)
