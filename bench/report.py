"""How measures print their tables and their faults."""

from collections.abc import Sequence

import click

_SHOWN = 20


def table_head(*titles: str) -> None:
    """Starts a table in Markdown, as the manual has them."""
    table_row(*titles)
    click.echo("|---" * len(titles) + "|")


def table_row(*cells: object) -> None:
    click.echo(f"| {' | '.join(map(str, cells))} |")


def fail_on(faults: Sequence[str]) -> None:
    """If there are any, show the shortest and exit with status 1."""
    if faults:
        shown = sorted(faults, key=len)[:_SHOWN]
        raise click.ClickException("\n\n".join([f"{len(shown)} of {len(faults)} faults:", *shown]))
