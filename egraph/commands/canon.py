"""`egraph canon`: RTL in GCC's order."""

from typing import TYPE_CHECKING

import click

from egraph.commands import options
from egraph.commands.output import check_outputs, document, emit

if TYPE_CHECKING:
    from rewrites.gcc_order import Phase


@click.command()
@options.files
@options.choice(
    "--phase", of=("simplify", "combine"), default="combine", help="simplify stops before combine's steps."
)
@click.option(
    "--scaled-index", is_flag=True, help="Write an index times 2 as an ashift, as one fork of GCC does."
)
@click.option("--trace", is_flag=True, help="Show each step and its section.")
@options.as_json
@options.output
def canon(
    files: tuple[str, ...], phase: "Phase", scaled_index: bool, trace: bool, as_json: bool, output: str | None
) -> None:
    """Put RTL in GCC's canonical form, greedily and in GCC's order."""
    from egraph.jobs.canonical import canon_unit
    from rtl.host.files import load
    from rtl.program import Region
    from rtl.text.files import read

    check_outputs([output], files)
    texts: list[str] = []
    entries: list[dict[str, object]] = []
    is_open = False  # The last block has no closing use, so the next would run on from it.
    for unit in [unit for path in files for unit in read(load(path))]:
        results, text = canon_unit(unit, phase, scaled_index, trace)
        entries += [result.to_json() for result in results]
        texts += [*["(barrier)\n"] * (is_open and isinstance(unit, Region)), text]
        is_open = isinstance(unit, Region) and not unit.closing
    emit(document(phase=phase, results=entries) if as_json else "".join(texts), output)
