"""`egraph asm`: assembly in, assembly out."""

import gc
from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from egraph.commands import options
from egraph.commands.output import FINDING, check_outputs, document, emit, emit_bytes
from egraph.commands.saturation import prepared

if TYPE_CHECKING:
    from egraph.jobs.assembly import ImprovedAssembly
    from extract.target.target import Target
    from rtl.statement import Listing

_MOST_WARNINGS = 10


@click.command()
@click.argument("file", metavar="FILE.s")
@click.option(
    "--annotate", is_flag=True, help="Add the cycles and bytes of each line and block, as comments."
)
@click.option("--as-is", is_flag=True, help="Leave the code as it is.")
@options.assembly
@click.option("--verify", is_flag=True, help="Prove the output against the input, with Z3.")
@options.choice("--effort", of=("normal", "fast", "max"), help="Search less, or more.")
@options.search
@click.pass_context
def asm(context: click.Context, /, file: str, **given: Any) -> None:
    """Optimize assembly, and write it back in its own syntax.

    It may be for GNU as, vasm or Devpac. `-` is standard input. Without --cpu, new code is for the
    oldest CPU that has all the file's instructions.
    """
    from extract.target.cost import Goal
    from extract.target.target import target_for
    from rtl.asm.syntax import load_assembly, read_assembly
    from rtl.asm.table import oldest_cpu
    from rtl.asm.write import encoded
    from rtl.md.files import load_md
    from rtl.source import InputError
    from rtl.text.dump import is_c

    if is_c(file) and not given["syntax"]:
        raise InputError(
            "this is not assembly", file, hint="`egraph cc -O2 -S` makes optimized assembly from C"
        )
    if given["as_is"] and gc.isenabled():  # Statements make no cycles, and a large file has millions.
        gc.disable()
        context.call_on_close(gc.enable)
    check_outputs([given["output"]], [file])
    listing, outcome = load_assembly(file, given["syntax"]), None
    if not given["as_is"] and context.get_parameter_source("cpu") is ParameterSource.DEFAULT:
        given["cpu"] = oldest_cpu(listing)
    target = target_for(given["cpu"], Goal(given["goal"]), tuple(map(load_md, given["md"])))
    if not given["as_is"]:
        outcome = _optimized(listing, given)
        listing = read_assembly(outcome.text, listing.path, given["syntax"])
    if given["annotate"] or given["as_json"]:
        _with_figures(listing, target, outcome, given)
    else:
        emit_bytes(encoded(listing), given["output"])
    if outcome:
        _summarize(outcome, target)
        if any(row.verdict == "refuted" for row in outcome.rows):
            context.exit(FINDING)


def _optimized(listing: "Listing", given: dict[str, Any]) -> "ImprovedAssembly":
    from egraph.jobs.assembly import AssemblyRequest, improve_assembly
    from egraph.search.effort import Effort
    from rtl.asm.lift import Assumptions

    _, search, _ = prepared({**given, "files": (), "scope": "function"}, verify=given["verify"])
    search = replace(search, effort=Effort[given["effort"].upper()])
    assumptions = Assumptions(gcc_abi=given["abi"] == "gcc", plain_memory=given["plain_memory"])
    return improve_assembly(listing, AssemblyRequest(options=search, assumptions=assumptions))


def _summarize(outcome: "ImprovedAssembly", target: "Target") -> None:
    for warning in outcome.warnings:
        click.echo(f"warning: {warning}", err=True)
    changes = [row for row in outcome.rows if not row.reason]
    counts = {"change": len(changes), "function": len({row.function for row in changes})}
    made, where = (f"{count} {noun}{'s' * (count != 1)}" for noun, count in counts.items())
    verdicts = Counter(row.verdict for row in changes if row.verdict)
    summary = [f"{made} in {where}, for the {target.cpu.name}", *(f"{n} {x}" for x, n in verdicts.items())]
    if alone := len(outcome.rows) - len(changes):
        summary.append(f"{alone} left alone, which --json lists")
    click.echo("; ".join(summary), err=True)


def _with_figures(
    listing: "Listing", target: "Target", outcome: "ImprovedAssembly | None", given: dict[str, Any]
) -> None:
    from egraph.jobs import annotation
    from egraph.jobs.rows import numbered
    from rtl.source import InputError

    blocks, cpu = annotation.blocks_of(listing, target), target.cpu.name
    warnings = annotation.warnings(listing, blocks, target)
    if given["as_json"]:
        keys: dict[str, object] = {
            "results": [annotation.to_json(listing, block) for block in blocks],
            "warnings": [{"source": f"{listing.path}:{line}", "cause": cause} for line, cause in warnings],
        }
        if outcome:
            keys |= {"changes": numbered(outcome.rows), "assembly": "".join(listing.lines)}
        emit(document(cpu=cpu, goal=given["goal"], syntax=listing.dialect.syntax, **keys), given["output"])
    else:
        emit_bytes(annotation.annotated(listing, blocks, cpu), given["output"])
    if not blocks:
        click.echo("warning: the input holds no instruction", err=True)
    for line, cause in warnings[:_MOST_WARNINGS]:
        click.echo(InputError(f"warning: {cause}", listing.path, line), err=True)
    if len(warnings) > _MOST_WARNINGS:
        click.echo(f"and {len(warnings) - _MOST_WARNINGS} more warnings, which --json lists", err=True)
