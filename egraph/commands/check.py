"""`egraph check`: forms that are not canonical."""

from typing import TYPE_CHECKING

import click

from egraph.commands import options
from egraph.commands.output import FINDING, document, emit

if TYPE_CHECKING:
    from rewrites.gcc_order.lint import Finding


@click.command()
@options.files
@options.as_json
@click.pass_context
def check(context: click.Context, files: tuple[str, ...], as_json: bool) -> None:
    """Report forms that are not canonical, in RTL or in the templates of an .md file.

    The exit status is 1 if there are any.
    """
    from rewrites.gcc_order.lint import lint
    from rtl.host.files import load

    findings = [finding for path in files for finding in lint(load(path))]
    emit(document(findings=[*map(_entry, findings)]) if as_json else "".join(map(_report, findings)), None)
    if findings:
        context.exit(FINDING)


def _report(finding: "Finding") -> str:
    if finding.section is None:
        lines = [f"cannot match: {finding.name}", f"written:   {finding.form}", finding.canonical]
        return f"{finding.path}:{finding.line}: " + "\n    ".join(filter(None, lines)) + "\n"
    inside = f", in {finding.pattern}" if finding.pattern else ""
    return (
        f"{finding.path}:{finding.line}: not canonical: §{finding.section} {finding.name}{inside}\n"
        f"    written:   {finding.form}\n"
        f"    canonical: {finding.canonical}\n"
    )


def _entry(finding: "Finding") -> dict[str, object]:
    return {
        "source": f"{finding.path}:{finding.line}",
        "section": finding.section,
        "name": finding.name,
        "form": finding.form,
        "canonical": finding.canonical if finding.section else None,
        "hint": None if finding.section else finding.canonical,
        "pattern": finding.pattern or None,
    }
