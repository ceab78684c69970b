"""`egraph optimize`: the cheapest canonical form of each expression or block."""

from functools import partial
from typing import Any

import click

from egraph.commands import options, pictures
from egraph.commands.output import FINDING, emit, search_document
from egraph.commands.saturation import run, warn_of_caught


@click.command()
@options.search_of_files
@click.option("--asm", is_flag=True, help="Show the instructions that the cost is of.")
@click.option("--verify", is_flag=True, help="Prove each output equal to its input.")
@click.option("--viz", metavar="OUT", help="Draw the e-graph too, to .svg, .png, .dot, .html or .json.")
@options.scope
def optimize(asm: bool, verify: bool, viz: str | None, **given: Any) -> None:
    """Find the cheapest form of each expression or block.

    A FILE holds bare expressions, blocks of sets, a dump from -fdump-rtl-*, or C. `-` is standard input.
    """
    from egraph.jobs.optimizer import joined, optimize_units
    from egraph.results import totals

    if viz is not None:
        pictures.format_of(viz)
    work = partial(optimize_units, recorded=viz is not None)
    reports = run(work, given, [viz] if viz else [], asm=asm, verify=verify)
    results = [result for report in reports for result in report.results]
    if given["as_json"]:
        text = search_document(given, results=[result.to_json() for result in results])
    else:
        kinds = {report.kind for report in reports}
        if "function" in kinds and len(kinds) > 1:
            click.echo("warning: read again, this output is a dump, without the typed input", err=True)
        text = joined(reports) + ("\n" + totals(results, given["cpu"]) if len(results) > 1 else "")
    emit(text, given["output"])
    if viz is not None:
        from egraph.inspection.inspection import inspections

        pictures.write([each for of_unit in inspections(reports) for each in of_unit], viz)
    warn_of_caught(result for result in results if result.verified != "refuted")
    refuted = [result for result in results if result.verified == "refuted"]
    for result in refuted:
        click.echo(
            f"{result.source}: the output was refuted, so the input is kept: {result.verify_reason}", err=True
        )
    if refuted:
        raise click.exceptions.Exit(FINDING)
