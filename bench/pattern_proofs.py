"""Proves every pattern of `extract/m68k` against the table of instructions, on each CPU that has it."""

import re

import click

from extract.target.load import description
from judges.instructions.pattern_proof.prover import BUDGET
from judges.instructions.pattern_proof.survey import prove_patterns
from judges.instructions.templates import describe


@click.command()
@click.option("--cpu", "cpus", multiple=True, help="Repeatable. All of them by default.")
@click.option(
    "--only", default="", metavar="REGEX", help="Only the patterns with this in their file or name."
)
@click.option(
    "--budget", type=click.IntRange(10), default=BUDGET, show_default=True, help="Z3's limit for a query."
)
def main(cpus: tuple[str, ...], only: str, budget: int) -> None:
    report = prove_patterns(
        cpus or [*description().cpus], lambda v: bool(re.search(only, describe(v))), (), budget
    )
    click.echo(
        ", ".join(f"{count} obligations {verdict}" for verdict, count in report.verdicts.most_common())
    )
    for name, reason in report.unsettled.items():
        click.echo(f"    {name}: {reason}")
    if report.refuted:
        raise click.ClickException("\n".join(report.refuted))


if __name__ == "__main__":
    main()
