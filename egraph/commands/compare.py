"""`egraph compare`: what saturation buys over the greedy ways."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import click

from egraph.commands import options
from egraph.commands.output import emit, search_document
from egraph.commands.saturation import run, warn_of_caught
from viz.style import printable
from viz.tables import text_table

if TYPE_CHECKING:
    from egraph.inspection.comparison import Comparison

_TITLES = {"written": "written", "gcc_order": "GCC's order", "greedy": "greedy", "saturated": "saturated"}
_FEW = 10  # Up to so many results, all forms are shown unasked.


@click.command()
@options.search_of_files
@click.option("--forms", is_flag=True, help=f"Show the forms and reasons even with over {_FEW} results.")
def compare(forms: bool, **given: Any) -> None:
    """Price the input, GCC's order, greedy use of our rules, and saturation, and find the cause of each gain.

    A FILE holds RTL, as for `optimize`, or C.
    """
    from egraph.inspection.comparison import compare_units

    results = [result for each in run(compare_units, given) for result in each]
    causes = _by_cause(results, given["goal"])
    if given["as_json"]:
        entries = [result.to_json() for result in results]
        text = search_document(given, results=entries, totals=_totals(results), causes=causes)
    else:
        few = len(results) <= _FEW
        if not few:
            results.sort(
                key=lambda result: result.gain[:: -1 if given["goal"] == "size" else 1], reverse=True
            )
        shown = (each for each in results if few or each.losses or (forms and each.reasons))
        parts = ["".join(printable(line) + "\n" for line in _details(each, forms or few)) for each in shown]
        parts.append(_table(results, given["cpu"], few))
        text = "\n".join(parts + [_causes_table(causes)] * (len(results) > 1 and bool(causes)))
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
    yield result.title + ("" if result.stop == "saturated" else f" ({result.stop})")
    shown: dict[tuple[str, ...], str] = {}
    for way, insns in result.differences.items() if forms and any(result.differences.values()) else ():
        first = shown.setdefault(tuple(insns), way)
        lines = (insns or ["none of these insns"]) if first == way else [f"the same as {_TITLES[first]}"]
        yield from (f"  {'' if n else _TITLES[way]:<12}{line}" for n, line in enumerate(lines))
    if not result.cause and len({entry.cost for entry in result.entries.values()}) == 1:
        yield "  all four cost the same"
    if cause := result.cause:
        yield f"  cause: {cause}" + (f"; it also needs {', '.join(cause.also)}" if cause.also else "")
    for way in result.losses:
        yield f"  saturation loses to {_TITLES[way]}"
    for way, reason in result.reasons.items():
        yield f"  {_TITLES[way]} loses: {reason}"


def _table(results: "Sequence[Comparison]", cpu: str, every: bool) -> str:
    totals = _totals(results).values()
    shown = [r for r in results if every or len({entry.cost for entry in r.entries.values()}) > 1]
    rows = [
        [r.title, *("{}/{}".format(*x.cost) for x in r.entries.values()), r.cause.title if r.cause else ""]
        for r in shown
    ]
    rows = [[*map(printable, row)] for row in rows]
    if len(shown) < len(results):
        rows.append([f"{len(results) - len(shown)} more, alike in all four"])
    rows.append(["total", *(f"{total['cycles']}/{total['bytes']}" for total in totals)])
    rows.append(["beaten by saturation", *(str(total.get("beaten", "")) for total in totals)])
    rows.append(["beats saturation", *(str(total.get("wins", "")) for total in totals)])
    return text_table([f"{cpu}: cycles/bytes", *_TITLES.values(), "cause"], rows, _TITLES.values())


def _by_cause(results: "Sequence[Comparison]", goal: str) -> list[dict[str, Any]]:
    """Each block's whole gain counts for its cause, so the sums add up to the total."""
    from extract.target.cost import summed

    groups: dict[str, list[Comparison]] = {}
    for result in results:
        if result.cause:
            groups.setdefault(result.cause.name, []).append(result)
    unit = "bytes" if goal == "size" else "cycles"
    sums: list[dict[str, Any]] = [
        {
            "name": name,
            "blocks": len(group),
            **summed(each.gain for each in group)._asdict(),
            "best": max(group, key=lambda each: getattr(each.gain, unit)).title,
        }
        for name, group in groups.items()
    ]
    return sorted(sums, key=lambda row: (-row[unit], row["name"]))


def _causes_table(causes: Sequence[dict[str, Any]]) -> str:
    titles = ["cause", "blocks", "cycles saved", "bytes saved", "best at"]
    return text_table(titles, ([printable(str(x)) for x in row.values()] for row in causes), titles[1:4])
