"""`egraph rules list`, `egraph rules prove` and `egraph rules find`."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import click

from egraph.commands import options
from egraph.commands.output import FINDING, document, emit, search_document
from egraph.commands.saturation import prepared
from rtl.source import Source

_files = click.argument("files", nargs=-1, metavar="[FILE.pd]...")


@click.group()
def rules() -> None:
    """List or prove rewrite rules, or find new ones."""


def _sources(files: Sequence[str]) -> list[Source]:
    from rewrites.pd.ruleset import shipped_sources
    from rtl.host.files import load

    return [load(file) for file in files] or shipped_sources()


@rules.command("list")
@_files
@options.as_json
def list_(files: Sequence[str], as_json: bool) -> None:
    """Print each rule's place, name and text, with the `for` around it."""
    from rewrites.pd.ruleset import read_forms

    forms = [form for source in _sources(files) for form in read_forms(source)]
    if as_json:
        entries = [{"name": form.name, "source": form.source, "text": form.whole_text} for form in forms]
        emit(document(rules=entries), None)
        return
    heads = [form.source if form.name == form.source else f"{form.source}: {form.name}" for form in forms]
    emit("".join(f"{head}: {form.whole_text}\n" for head, form in zip(heads, forms, strict=True)), None)


@rules.command()
@_files
@options.as_json
@options.jobs
@click.pass_context
def prove(context: click.Context, files: Sequence[str], as_json: bool, jobs: int | None) -> None:
    """Prove each rule in all its modes. Exits with 1 unless all are proved."""
    from rewrites.proof.rules.batch import prove_files
    from rtl.host.slots import cores

    results = prove_files(_sources(files), jobs or cores(), cached=bool(files))
    verdicts = [verdict for _, verdict in results]
    counts = Counter(verdict.verdict for verdict in verdicts)
    if as_json:
        emit(document(rules=[verdict.as_json() for verdict in verdicts], counts=counts), None)
    else:
        summary = ", ".join(f"{count} {kind}" for kind, count in counts.most_common())
        total = f"{len(verdicts)} rule{'s' * (len(verdicts) != 1)}{': ' + summary if summary else ''}"
        emit("".join(f"{line}\n" for line in (*verdicts, total)), None)
    context.exit(0 if counts["proved"] == len(verdicts) else FINDING)


@rules.command()
@click.argument("files", nargs=-1, metavar="[FILE]...")
@click.option(
    "--limit",
    type=options.COUNT,
    default=300,
    show_default=True,
    metavar="N",
    help="Search at most N expressions.",
)
@options.search
def find(limit: int, **given: Any) -> None:
    """Print proved rules that reach cheaper code than ours do, ready for --rules.

    A FILE holds bare expressions, blocks of sets, or a dump. Without one, small expressions are enumerated.
    """
    from egraph.jobs.finding import find_rules
    from egraph.search.batches import unit_of
    from rtl.expr import deep_recursion

    def progress(searched: int, total: int, found: int) -> None:
        left_out = f" (--limit leaves out {total - limit})" * (searched == limit < total)
        rules = f"{found} rule{'s' * (found != 1)}"
        click.echo(f"searched {searched} of {min(total, limit)} expressions{left_out}: {rules}", err=True)

    units, search, _ = prepared(given)
    with deep_recursion():
        code = [*map(unit_of, units)] if given["files"] else None
        found = find_rules(code, search.context(), limit, progress)
    if given["as_json"]:
        counts = {"searched": found.searched, "left_out": found.left_out}
        text = search_document(given, rules=[x.to_json() for x in found.rules], **counts)
    else:
        text = "\n".join(map(str, found.rules))
    emit(text, given["output"])
