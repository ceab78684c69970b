"""The arguments and the run that the commands which saturate have in common."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import click

from egraph.commands.output import check_outputs

if TYPE_CHECKING:
    from egraph.jobs.comparison import Comparison
    from egraph.results import Result
    from egraph.search.batches import Input, Options

FINDING = 1
CPU_HELP = "68000, 68010, 68020, 68030, 68040, 68060, cpu32 or coldfire."

T = TypeVar("T")

_BAR = "\x1b[?25h[%(bar)s]  %(info)s"  # click hides the cursor, and Ctrl-C would leave it hidden.
_WORTH_A_BAR = 80  # Insns.
_COUNT = click.IntRange(min=1)
_OPTIONS = (
    click.option("--cpu", default="68020", show_default=True, metavar="CPU", help=CPU_HELP),
    click.option(
        "--for",
        "goal",
        type=click.Choice(["speed", "size"]),
        default="speed",
        show_default=True,
        help="Count cycles first, or bytes.",
    ),
    click.option("--rules", multiple=True, metavar="FILE.pd", help="Prove these rules and add them to ours."),
    click.option("--md", multiple=True, metavar="FILE.md", help="Change costs or patterns with this file."),
    click.option("--only-proved", is_flag=True, help="Leave out the --rules that are not proved."),
    click.option("--max-nodes", type=_COUNT, metavar="N", help="Add at most N e-nodes to an e-graph."),
    click.option("--max-iterations", type=_COUNT, metavar="N", help="Run the rules at most N times."),
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
    click.option("-o", "--output", metavar="OUT", help="Write to OUT, not to standard output."),
)
_PARAMETERS = (
    click.argument("files", nargs=-1, required=True, metavar="FILE..."),
    *_OPTIONS,
    click.option("--exact", is_flag=True, help="Search for the provably cheapest form, with HiGHS."),
    click.option("--jobs", "-j", type=_COUNT, metavar="N", help="Use N processes.  [default: one a core]"),
)

scope_option = click.option(
    "--scope",
    type=click.Choice(["block", "function"]),
    default="block",
    show_default=True,
    help="Optimize each block of a dump alone, or its functions as wholes.",
)


def _with(parameters: Sequence[Any], command: Callable[..., None]) -> Callable[..., None]:
    for parameter in reversed(parameters):
        command = parameter(command)
    return command


saturation_parameters = partial(_with, _PARAMETERS)
saturation_options = partial(_with, _OPTIONS)
"""Without the files, `--exact` and `--jobs`."""


def run(
    work: "Callable[[Sequence[Input], Options, int], Iterator[T]]",
    given: dict[str, Any],
    also: Sequence[str] = (),
    **more: bool,
) -> list[T]:
    """Do the work on what is `prepared`, with a progress bar on a terminal."""
    from egraph.search.batches import size_of

    units, options, processes = prepared(given, also, **more)
    quiet = sum(map(size_of, units)) < _WORTH_A_BAR or not (sys.stderr and sys.stderr.isatty())
    with click.progressbar(
        work(units, options, processes), len(units), file=sys.stderr, hidden=quiet, bar_template=_BAR
    ) as outcomes:
        return list(outcomes)


def prepared(
    given: dict[str, Any], also: Sequence[str] = (), **more: bool
) -> "tuple[list[Input], Options, int]":
    """Read the files and prove the rules. The last item is the number of processes.

    `also` names what the command writes besides its `output`.
    """
    from egraph.jobs.user_rules import UnprovedRulesError, proved_sources
    from egraph.saturation.engine import Limits
    from egraph.search.batches import Options, cores
    from extract.target.cost import Goal
    from extract.target.target import target_for
    from rtl.host.files import load
    from rtl.md.files import load_md
    from rtl.text.files import read_lazily

    md = tuple(map(load_md, given["md"]))
    check_outputs([given["output"], *also], [*given["files"], *given["rules"], *given["md"]], md)
    units: list[Input] = [unit for path in given["files"] for unit in read_lazily(load(path))]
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
    for warning in target_for(options.cpu, options.goal, options.md).warnings() if options.md else ():
        click.echo(warning, err=True)
    return units, options, processes


def warn_of_caught(results: "Iterable[Result | Comparison]") -> None:
    for result in results:
        if result.caught:
            cause = f"the new code failed a test run, so the input is kept: {result.caught}"
            click.echo(f"warning: {result.source}: {cause}", err=True)
