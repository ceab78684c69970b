"""What `viz`, `explain` and `optimize --viz` have in common: choosing blocks, and writing a picture."""

from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import click

from egraph.commands.output import emit, emit_bytes
from egraph.commands.saturation import run, warn_of_caught
from rtl.source import InputError

if TYPE_CHECKING:
    from egraph.inspection.inspection import Inspection
    from viz.model import Firings, ViewOptions

FORMATS = (".svg", ".png", ".dot", ".html")
TOP = 20


def format_of(path: str) -> str:
    """Called before the work too, so that a wrong name costs no time."""
    if (suffix := PurePath(path).suffix.lower()) not in FORMATS:
        raise InputError("its name gives no format", path, hint=f"end it in one of {', '.join(FORMATS)}")
    return suffix


def inspect(given: dict[str, Any], block: int | None, also: Sequence[str] = ()) -> "list[Inspection]":
    """An `Inspection` of every expression and block of the files, or of one."""
    from egraph.inspection.inspection import inspect_units

    chosen = [each for of_unit in run(partial(inspect_units, block=block), given, also) for each in of_unit]
    warn_of_caught(each.result for each in chosen)
    return chosen


def write(
    chosen: "Sequence[Inspection]",
    path: str,
    view: "ViewOptions | None" = None,
    firings: "Firings | None" = None,
    top: int = TOP,
) -> None:
    """`firings` are those of all of `chosen`. A picture of the rules needs them."""
    from egraph.inspection.inspection import require_iteration, story, summary, traced
    from viz import render
    from viz.model import ViewOptions

    if not chosen:
        raise InputError("there is nothing to draw", path)
    kind, view = format_of(path), view or ViewOptions()
    by_gain = sorted(chosen, key=lambda each: summary(each).gain, reverse=True)
    if kind == ".html":
        from viz import pages

        opened: Iterable[Inspection] = traced(by_gain[:top])
        if view.iteration is not None:  # A block that has fewer opens at its last.
            opened = list(opened)
            require_iteration(max(opened, key=lambda each: each.iterations), view.iteration)
        emit(pages.html([*map(summary, by_gain)], map(story, opened), view), path)
        return
    if firings is not None:
        from viz import rules

        graph = rules.draw(rules.as_networkx(firings), rules.title([*map(summary, chosen)])).graph
    else:
        graph = by_gain[0].graphviz(iteration=view.iteration, depth=view.depth, forms=view.forms)
        if len(chosen) > 1:
            best = summary(by_gain[0])
            which = f"block {best.number} of {len(chosen)}, {best.source}, which gains most"
            click.echo(f"drew {which}; `viz --block N` draws another", err=True)
    if kind == ".png":
        emit_bytes(render.png(graph), path)
    else:
        emit(render.svg(graph) if kind == ".svg" else graph.source, path)
