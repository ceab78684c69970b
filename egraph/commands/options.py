"""The arguments and options that several commands have."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import click

from rtl.spelling import suggestion

_Decorator = Callable[[Callable[..., None]], Callable[..., None]]
COUNT = click.IntRange(min=1)


class Choice(click.Choice[str]):
    """A choice whose error names the nearest word."""

    def get_invalid_choice_message(self, value: Any, ctx: click.Context | None) -> str:
        message, hint = super().get_invalid_choice_message(value, ctx), suggestion(value, self.choices, 0.6)
        return f"{message.rstrip('.')}; {hint}" if hint else message


def choice(*names: str, of: tuple[str, ...], help: str, default: str = "") -> _Decorator:
    """An option that takes one of these words, and by default the first."""
    return click.option(*names, type=Choice(of), default=default or of[0], show_default=True, help=help)


def _together(*decorators: _Decorator) -> _Decorator:
    return lambda command: reduce(lambda inner, each: each(inner), reversed(decorators), command)


_CPUS = "68000, 68010, 68020, 68030, 68040, 68060, cpu32 or coldfire."
files = click.argument("files", nargs=-1, required=True, metavar="FILE...")
cpu = click.option("--cpu", default="68020", show_default=True, metavar="CPU", help=_CPUS)
cpu_if_given = click.option("--cpu", metavar="CPU", help=_CPUS)
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
output = click.option("-o", "--output", metavar="OUT", help="Write to OUT, not to standard output.")
block = click.option("--block", type=COUNT, metavar="N", help="Only the Nth expression or block.")
jobs = click.option("--jobs", "-j", type=COUNT, metavar="N", help="Use N processes.  [default: one a core]")
scope = choice(
    "--scope",
    of=("block", "function"),
    help="Optimize each block of a dump alone, or its functions as wholes.",
)
assembly = _together(
    click.option("--abi", type=Choice(["gcc"]), help="Functions keep this calling convention."),
    click.option(
        "--plain-memory", is_flag=True, help="No access is to a device, or shared with an interrupt."
    ),
    click.option(
        "--syntax",
        type=Choice(["gnu", "bitwise-or", "motorola"]),
        help="Read assembly so.  [default: as its text shows]",
    ),
)
search = _together(
    cpu,
    choice("--for", "goal", of=("speed", "size"), help="Count cycles first, or bytes."),
    click.option("--rules", multiple=True, metavar="FILE.pd", help="Prove these rules and add them to ours."),
    click.option("--md", multiple=True, metavar="FILE.md", help="Change costs or patterns with this file."),
    click.option("--only-proved", is_flag=True, help="Leave out the --rules that are not proved."),
    click.option("--max-nodes", type=COUNT, metavar="N", help="Add at most N e-nodes to an e-graph."),
    click.option("--max-iterations", type=COUNT, metavar="N", help="Run the rules at most N times."),
    as_json,
    output,
)
_exact = click.option("--exact", is_flag=True, help="Search for the provably cheapest form, with HiGHS.")


def compilation(dump: str = "combine") -> _Decorator:
    """The options for a FILE of C. By default it is compiled as far as the pass `dump`."""
    text = "Take the RTL of a .c FILE after this pass of GCC's."
    return _together(
        click.option(
            "--cflags", multiple=True, metavar="FLAGS", help="Compile a .c FILE with these flags too."
        ),
        click.option("--pass", "dump", default=dump, show_default=True, metavar="PASS", help=text),
    )


search_of_files = _together(files, search, compilation(), _exact, jobs)
