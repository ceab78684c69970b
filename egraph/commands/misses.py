"""`egraph misses`: what the compiler missed, grouped and ranked."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from egraph.commands import options
from egraph.commands.output import check_outputs, emit, search_document
from egraph.commands.saturation import prepared, with_progress

if TYPE_CHECKING:
    from egraph.missed.ranking import Miss
    from egraph.search.options import Options
    from extract.recog.recognizer import Recognizer

_TOP = 20


@click.command()
@options.files
@click.option(
    "--emit",
    "form",
    type=options.Choice(["peephole2", "pd", "test"]),
    help="Write the misses as peepholes, as rules or as tests for GCC.",
)
@click.option(
    "--top", type=options.COUNT, metavar="N", help=f"Only the N best.  [default: {_TOP}; in JSON, all]"
)
@click.option("--gcc-md", metavar="m68k.md", help="Hold peepholes to this machine description of GCC's.")
@options.search
@options.compilation("peephole2")
@options.jobs
def misses(form: str | None, top: int | None, gcc_md: str | None, **given: Any) -> None:
    """Show what the compiler missed, cut down, grouped and ranked.

    A FILE holds C, a dump from -fdump-rtl-*, blocks of sets, or bare expressions. `-` is standard input.
    """
    from egraph.missed.ranking import ranked
    from egraph.missed.report import rows_of, with_causes
    from egraph.missed.sites import survey_units
    from rtl.text.dump import is_c

    if gcc_md and form != "peephole2":
        raise click.UsageError("--gcc-md goes with --emit peephole2")
    given["marks_statements"] = True
    units, asked, processes = prepared(given)
    gcc = _recognizer(gcc_md, given["output"], asked) if gcc_md else None
    surveys = with_progress(survey_units(units, asked, processes), units)
    found, total = ranked(surveys, asked.goal), sum(survey.total for survey in surveys)
    top = top or (None if given["as_json"] and not form else _TOP)
    if form:
        from egraph.missed.emitting import as_file, emitted

        rows = emitted(found, form, top, asked, gcc)
        text = as_file(rows, form, asked)
    else:
        rows = with_causes(rows_of(found[:top], asked), asked)
        text = "".join(f"{row}\n\n" for row in rows)
        command = "optimize" + f" --pass {given['dump']}" * any(map(is_c, given["files"]))
        text += _summary(found, len(rows), total, asked, command)
    if given["as_json"]:
        text = search_document(given, results=[row.to_json() for row in rows], total=round(total, 3))
    emit(text, given["output"])


def _recognizer(path: str, output: str | None, asked: "Options") -> "Recognizer":
    from extract.recog.reading import gccs_recognizers
    from rtl.md.files import load_md

    md = load_md(path)
    check_outputs([output], [path], [md])
    flags = {"optimize_size": int(asked.goal == "size")}
    return gccs_recognizers([md], asked.context().target.cpu.name, flags, peepholes=True)[0][True]


def _summary(found: "Sequence[Miss]", shown: int, total: float, asked: "Options", command: str) -> str:
    from egraph.missed.report import counted

    if not found:
        return f"Nothing was missed, for the {asked.cpu}.\n"
    unit = "cycle" if asked.goal == "speed" else "byte"
    worth = [miss.worth(asked.goal)[0] for miss in found]
    sites = counted(sum(len(miss.sites) for miss in found), "site")
    number = f"{len(found):,} miss" + "es" * (len(found) > 1)
    often = ", in one call of each function" * (unit == "cycle")
    lines = [f"{number} at {sites}: {counted(sum(worth), unit)} on the {asked.cpu}{often}."]
    if shown < len(found):
        lines.append(
            f"These {shown} have {sum(worth[:shown]) / (sum(worth) or 1):.0%} of that; --top shows more."
        )
    if total - sum(worth) >= 1:
        lines.append(f"Whole blocks gain {counted(total - sum(worth), unit)} more, which `{command}` shows.")
    return "\n".join(lines) + "\n"
