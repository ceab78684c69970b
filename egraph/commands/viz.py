"""`egraph viz`: a picture or a page of an e-graph, or of how its rules fed each other."""

from typing import Any

import click

from egraph.commands import options, pictures
from egraph.commands.output import emit, search_document


@click.command()
@options.choice(
    "--view", of=("classes", "rules"), help="The e-graph, or which rule made the match for which."
)
@click.option("--rule", metavar="NAME", help="The view of the rules, round this rule or step only.")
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
@options.assembly
def viz(view: str, rule: str | None, block: int | None, top: int, **given: Any) -> None:
    """Draw an e-graph, or how its rules fed each other.

    A FILE holds RTL, C or assembly. OUT ends in .svg, .png, .dot or .html, or in .json for the format of
    egraph-serialize. With --view rules a table is printed too, and -o may be left out.
    """
    from egraph.inspection.inspection import firings, traced
    from viz.model import ViewOptions

    view = "rules" if rule else view
    path, limits = given["output"], (given["iteration"], given["depth"], given["forms"])
    if view == "classes" and (path is None or given["as_json"]):
        no_json = "--json needs --view rules; -o OUT.json writes the e-graph"
        raise click.UsageError(no_json if given["as_json"] else "name the picture with -o OUT")
    if view == "rules" and limits != (None, None, None):
        raise click.UsageError("--iteration, --depth and --forms need --view classes")
    kind = None if path is None else pictures.format_of(path)
    if kind == ".json" and (view == "rules" or limits[1:] != (None, None)):
        raise click.UsageError("a .json file holds the whole e-graph; for the rules, use --json")
    if kind == ".html" and rule:
        raise click.UsageError("a page shows all rules; with --rule, end OUT in .svg, .png or .dot")
    chosen = pictures.inspect(given, block, ["-"] if path and view == "rules" else [])
    if view == "classes":
        pictures.write(chosen, path, ViewOptions(view, *limits), top=top)
        return
    from viz import rules

    fired = firings(traced(chosen))
    graph = rules.focused(rules.as_networkx(fired), rule) if rule else rules.as_networkx(fired)
    if path is not None:
        pictures.write(chosen, path, ViewOptions(view), graph, top)
    unit = "bytes" if given["goal"] == "size" else "cycles"
    sites = sorted(fired.rules[rule].sites, key=lambda site: -getattr(site, unit)) if rule else []
    if given["as_json"]:
        more = {"sites": [site._asdict() for site in sites]} if rule else {}
        emit(search_document(given, rules=rules.as_json(graph), **more), None)
    else:
        emit(rules.as_table(graph) + ("\n" + rules.sites_table(sites) if rule else ""), None)
