"""`egraph compare`: what saturation buys over the greedy ways."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from egraph.commands import options
from egraph.commands.output import emit, search_document
from egraph.commands.saturation import run, warn_of_caught
from viz.tables import text_table

if TYPE_CHECKING:
    from egraph.jobs.comparison import Comparison

_TITLES = {"written": "written", "gcc_order": "GCC's order", "greedy": "greedy", "saturated": "saturated"}
_FEW = 10  # Up to so many results, all forms are shown unasked.


@click.command()
@options.search_of_files
@click.option("--forms", is_flag=True, help=f"Show the four forms of each win even with over {_FEW} results.")
def compare(forms: bool, **given: Any) -> None:
    """Price the input, GCC's order, greedy use of our rules, and saturation, side by side."""
    from egraph.jobs.comparison import compare_units

    results = [result for each in run(compare_units, given) for result in each]
    if given["as_json"]:
        text = search_document(
            given, results=[result.to_json() for result in results], totals=_totals(results)
        )
    else:
        few = len(results) <= _FEW
        details = (
            _details(result, forms or few) for result in results if few or result.reasons or result.losses
        )
        text = "\n".join(
            [*("\n".join(lines) + "\n" for lines in details), _table(results, given["cpu"], few)]
        )
    emit(text, given["output"])
    warn_of_caught(results)


def _totals(results: "Sequence[Comparison]") -> dict[str, dict[str, int]]:
    from extract.target.cost import summed

    totals = {way: summed(result.entries[way].cost for result in results)._asdict() for way in _TITLES}
    for way in ("gcc_order", "greedy"):
        totals[way]["beaten"] = sum(way in result.reasons for result in results)
        totals[way]["wins"] = sum(way in result.losses for result in results)
    return totals


def _details(result: "Comparison", forms: bool) -> Iterator[str]:
    yield result.source + ("" if result.stop == "saturated" else f" ({result.stop})")
    shown: dict[str, str] = {}
    for way, (output, _) in result.entries.items() if forms else ():
        first = shown.setdefault(output, way)
        lines = output.splitlines() if first == way else [f"the same as {_TITLES[first]}"]
        yield from (f"  {'' if n else _TITLES[way]:<12}{line}" for n, line in enumerate(lines))
    for way in result.losses:
        yield f"  saturation loses to {_TITLES[way]}"
    for way, reason in result.reasons.items():
        yield f"  {_TITLES[way]} loses: {reason}"


def _table(results: "Sequence[Comparison]", cpu: str, every: bool) -> str:
    totals = _totals(results).values()
    shown = [r for r in results if every or len({entry.cost for entry in r.entries.values()}) > 1]
    rows = [[r.source, *("{}/{}".format(*entry.cost) for entry in r.entries.values())] for r in shown]
    if len(shown) < len(results):
        rows.append([f"{len(results) - len(shown)} more, alike in all four"])
    rows.append(["total", *(f"{total['cycles']}/{total['bytes']}" for total in totals)])
    rows.append(["beaten by saturation", *(str(total.get("beaten", "")) for total in totals)])
    rows.append(["beats saturation", *(str(total.get("wins", "")) for total in totals)])
    return text_table([f"{cpu}: cycles/bytes", *_TITLES.values()], rows, _TITLES.values())
