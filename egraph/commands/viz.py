"""`egraph viz`: a picture or a page of an e-graph, or of how its rules fed each other."""

from typing import Any

import click

from egraph.commands import options, pictures
from egraph.commands.output import emit, search_document


@click.command()
@options.choice(
    "--view", of=("classes", "rules"), help="The e-graph, or which rule made the match for which."
)
@options.block
@click.option("--iteration", type=click.IntRange(min=0), metavar="N", help="The e-graph after N iterations.")
@click.option("--depth", type=options.COUNT, metavar="N", help="Draw N levels of e-classes.")
@click.option("--forms", type=options.COUNT, metavar="N", help="Draw the N cheapest e-nodes of each e-class.")
@click.option(
    "--top",
    type=options.COUNT,
    default=pictures.TOP,
    show_default=True,
    metavar="N",
    help="On a page, open up the N blocks that gain most.",
)
@options.scope
@options.search_of_files
def viz(view: str, block: int | None, top: int, **given: Any) -> None:
    """Draw an e-graph, or how its rules fed each other.

    OUT ends in .svg, .png, .dot or .html. With --view rules a table is printed too, and -o may be left out.
    """
    from egraph.inspection.inspection import firings, traced
    from viz.model import ViewOptions

    path, limits = given["output"], (given["iteration"], given["depth"], given["forms"])
    if view == "classes" and (path is None or given["as_json"]):
        raise click.UsageError("--json needs --view rules" if path else "name the picture with -o OUT")
    if view == "rules" and limits != (None, None, None):
        raise click.UsageError("--iteration, --depth and --forms need --view classes")
    if path is not None:
        pictures.format_of(path)
    chosen = pictures.inspect(given, block, ["-"] if path and view == "rules" else [])
    fired = firings(traced(chosen)) if view == "rules" else None
    if path is not None:
        pictures.write(chosen, path, ViewOptions(view, *limits), fired, top)
    if fired is not None:
        from viz import rules

        graph = rules.as_networkx(fired)
        if given["as_json"]:
            emit(search_document(given, rules=rules.as_json(graph)), None)
        else:
            emit(rules.as_table(graph), None)
