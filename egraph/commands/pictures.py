"""What `viz`, `explain` and `optimize --viz` have in common: choosing blocks, and writing a picture."""

import json
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from egraph.commands.output import check_outputs, emit, emit_bytes
from egraph.commands.saturation import prepared, run, warn_of_caught
from rtl.source import InputError
from viz.style import printable

if TYPE_CHECKING:
    import graphviz

    from egraph.inspection.inspection import Inspection
    from viz.model import ViewOptions
    from viz.rules import RuleGraph

FORMATS = (".svg", ".png", ".dot", ".html", ".json")
TOP = 20
_NO_CODE = "the input holds no instruction that can be searched"
_TRY_ABI = "; --abi gcc and --plain-memory would tell more of what is dead, and of what may move"


def format_of(path: str) -> str:
    """Called before the work too, so that a wrong name costs no time."""
    if (suffix := PurePath(path).suffix.lower()) not in FORMATS:
        raise InputError("its name gives no format", path, hint=f"end it in one of {', '.join(FORMATS)}")
    return suffix


def inspect(given: dict[str, Any], block: int | None, also: Sequence[str] = ()) -> "list[Inspection]":
    """An `Inspection` of every expression and block of the files, or of one."""
    from egraph.inspection.inspection import inspect_units
    from rtl.host.files import is_assembly

    if any(map(is_assembly, given["files"])) or given["syntax"]:
        return _inspect_assembly(given, block, also)
    if given["abi"] or given["plain_memory"]:
        raise click.UsageError("--abi and --plain-memory need assembly: name a .s file, or give --syntax")
    chosen = [each for of_unit in run(partial(inspect_units, block=block), given, also) for each in of_unit]
    warn_of_caught(each.result for each in chosen)
    return chosen


def _inspect_assembly(given: dict[str, Any], block: int | None, also: Sequence[str]) -> "list[Inspection]":
    """The CPU and the scope are by default those of `egraph asm`."""
    from egraph.inspection.assembly import assembly_report
    from egraph.inspection.inspection import inspections
    from egraph.jobs.assembly import AssemblyRequest
    from rtl.asm.lift import Assumptions
    from rtl.asm.syntax import load_assembly
    from rtl.asm.table import oldest_cpu
    from rtl.host.files import is_assembly

    if not (given["syntax"] or all(map(is_assembly, given["files"]))):
        raise click.UsageError("give files of assembly apart from those of RTL or C")
    check_outputs([given["output"], *also], given["files"])
    listings = [load_assembly(path, given["syntax"]) for path in given["files"]]
    for name, value in (("cpu", oldest_cpu(*listings)), ("scope", "function")):
        if click.get_current_context().get_parameter_source(name) is ParameterSource.DEFAULT:
            given[name] = value
    assumptions = Assumptions(gcc_abi=given["abi"] == "gcc", plain_memory=given["plain_memory"])
    request = AssemblyRequest(options=prepared({**given, "files": ()}, also)[1], assumptions=assumptions)
    reports, warnings = zip(*(assembly_report(listing, request) for listing in listings), strict=True)
    chosen = [each for of_file in inspections(reports) for each in of_file]
    for warning in [x for of_file in warnings for x in of_file] + [
        _NO_CODE + _TRY_ABI * (not given["abi"])
    ] * (not chosen):
        click.echo(f"warning: {printable(warning)}", err=True)
    if block and block > len(chosen):
        raise InputError(f"there is no block {block}", hint=f"the input has {len(chosen)}")
    return chosen[block - 1 : block] if block else chosen


def write(
    chosen: "Sequence[Inspection]",
    path: str,
    view: "ViewOptions | None" = None,
    rule_graph: "RuleGraph | None" = None,
    top: int = TOP,
) -> None:
    """A picture of the rules is of `rule_graph`."""
    from egraph.inspection.inspection import require_iteration, story, summary, traced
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
    if rule_graph is not None:
        from viz import rules

        _write_picture(rules.draw(rule_graph, rules.title([*map(summary, chosen)])).graph, path)
        return
    first = next((each for each in by_gain if each.has_graph), by_gain[0])
    if kind == ".json":
        emit(json.dumps(first.serialized(iteration=view.iteration), indent=1) + "\n", path)
    else:
        _write_picture(first.graphviz(iteration=view.iteration, depth=view.depth, forms=view.forms), path)
    if len(chosen) > 1:
        best = summary(first)
        which = f"block {best.number} of {len(chosen)}, {printable(best.title)}, which gains most"
        click.echo(f"drew {which}; `viz --block N` draws another", err=True)


def _write_picture(graph: "graphviz.Digraph", path: str) -> None:
    from viz import render

    if (kind := format_of(path)) == ".png":
        emit_bytes(render.png(graph), path)
    else:
        emit(render.svg(graph) if kind == ".svg" else graph.source, path)
