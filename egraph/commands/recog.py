"""`egraph recog`: the pattern of a machine description that each insn matches."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

import click

from egraph.commands import options
from egraph.commands.output import check_outputs, document, emit

if TYPE_CHECKING:
    from extract.recog.results import Recognition, Replacement


def _flags(context: click.Context, _: click.Parameter, given: Sequence[str]) -> dict[str, int]:
    flags = {}
    for setting in given:
        if not (found := re.fullmatch(r"([A-Za-z_]\w*)(?:=(-?[0-9]{1,18}))?", setting)):
            raise click.BadParameter(f"{setting!r} is not NAME or NAME=NUMBER")
        flags[found[1]] = int(found[2] or 1)
    return flags


@click.command()
@options.files
@click.option("--md", multiple=True, metavar="FILE.md", help="The machine description.  [default: ours]")
@click.option("--cpu", default="68020", show_default=True, metavar="CPU", help="Whose flags conditions test.")
@click.option(
    "-D", "--define", "flags", multiple=True, callback=_flags, metavar="NAME[=N]", help="Set a flag of the C."
)
@click.option("--peepholes", is_flag=True, help="Also show the peepholes that start at each insn.")
@click.option("--verbose", "-v", is_flag=True, help="Also show operands and attributes.")
@options.as_json
@options.output
def recog(
    files: tuple[str, ...],
    md: tuple[str, ...],
    cpu: str,
    flags: dict[str, int],
    peepholes: bool,
    verbose: bool,
    as_json: bool,
    output: str | None,
) -> None:
    """Name the pattern that each insn matches, or the nearest patterns and why each fails.

    A FILE holds bare expressions, blocks of sets, or a dump from -fdump-rtl-*. `-` is standard input.
    """
    from extract.recog.reading import recognize
    from rtl.host.files import load
    from rtl.md.files import load_md
    from rtl.text.files import read

    descriptions = tuple(map(load_md, md))
    check_outputs([output], [*files, *md], descriptions)
    units = [unit for path in files for unit in read(load(path), with_defects=True)]
    results, warnings = recognize(units, descriptions, cpu, flags, peepholes)
    for warning in warnings if results else [*warnings, "warning: the input holds no insn"]:
        click.echo(warning, err=True)
    if as_json:
        emit(document(cpu=cpu, results=[asdict(result) for result in results]), output)
        return
    lines = [line for result in results for line in _report(result, verbose)]
    if len(results) > 1:
        matched = sum(result.pattern is not None for result in results)
        exempt = sum(not result.needs_pattern for result in results)
        rest = f"; {exempt} more need no pattern" if exempt else ""
        lines.append(f"{matched} of {len(results) - exempt} insns match{rest}")
    emit("".join(f"{line}\n" for line in lines), output)


def _named(pattern: str, source: str | None) -> str:
    """The name of a pattern that has none is its place already."""
    place = os.path.basename(source or "")
    return pattern if pattern == f"*{place}" else f"{pattern} ({place})"


def _report(result: "Recognition", verbose: bool) -> Iterator[str]:
    verdict = "no pattern matches" if result.needs_pattern else "no pattern is needed"
    if result.pattern is not None:
        verdict = _named(result.pattern, result.defined_at)
        verdict += "" if result.alternative is None else f", alternative {result.alternative}"
    yield f"{result.source}: {verdict}"
    yield from (f"    {line}" for line in _details(result, verbose))


def _details(result: "Recognition", verbose: bool) -> Iterator[str]:
    yield " ".join(result.input.split())
    for number, operand in result.operands.items():
        if verbose or number in result.reloads:
            verb = "must be reloaded to meet" if number in result.reloads else "meets"
            constraint = result.constraints.get(number)
            yield f"operand {number}, {operand}" + (f', {verb} "{constraint}"' if constraint else "")
    known = [f"{name}={value}" for name, value in result.attributes.items() if value is not None]
    if verbose and known:
        yield f"attributes: {' '.join(known)}"
    yield from (f"asm: {line}" for line in result.asm or ())
    if result.template and not result.asm:
        yield f"template: {result.template}"
    if verbose and result.output_error:
        yield f"its output is not known: {result.output_error}"
    yield from result.notes
    for miss in result.nearest:
        yield f"near {_named(miss.pattern, miss.source)}:"
        yield from (f"    {reason}" for reason in miss.reasons)
    for replacement in result.replacements:
        yield from _replacement(replacement)


def _replacement(found: "Replacement") -> Iterator[str]:
    reach = f" of {found.replaces} insns" * (found.replaces > 1)
    yield f"{found.kind}{reach} by {_named(found.pattern, found.source)}: {found.note}".rstrip()
    for made in found.insns or ():
        yield f"    {made.insn}" + (f"  ;; {made.pattern}" if made.pattern else "")
    yield from (f"    asm: {line}" for line in found.asm or ())
