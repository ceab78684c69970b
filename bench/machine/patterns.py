"""Every alternative of every pattern, on each CPU that has it, against its template.

Its lines are assembled and run on an emulator, or with `--prove` proved against the table of instructions.
"""

import re
from collections.abc import Sequence

import click

from bench.options import cpus_option
from bench.report import fail_on
from extract.target.cost import Goal
from extract.target.load import description
from extract.target.target import target_for
from judges.instructions.alternatives import Instances
from judges.instructions.pattern_proof.batch import prove_patterns
from judges.instructions.pattern_proof.prover import BUDGET
from judges.instructions.templates import describe, try_templates
from judges.optimizer.hardware import emulator_name


def _prove(cpus: Sequence[str], only: str, budget: int) -> None:
    report = prove_patterns(cpus, lambda variant: bool(re.search(only, describe(variant))), (), budget)
    click.echo(
        ", ".join(f"{count} obligations {verdict}" for verdict, count in report.verdicts.most_common())
    )
    for name, reason in report.unsettled.items():
        click.echo(f"    {name}: {reason}")
    fail_on(report.refuted)


def _run(cpus: Sequence[str], only: str, instances: int, runs: int, seed: int, unusable: bool) -> None:
    faults: list[str] = []
    for cpu in cpus:
        source = Instances(target_for(cpu, Goal.SPEED))
        variants = [variant for variant in source.variants if re.search(only, describe(variant))]
        report = try_templates(source, variants, instances, runs, seed)
        click.echo(
            f"{cpu} on {emulator_name(source.target.cpu.name)}: {len(report.ran)} alternatives ran, "
            f"{len(report.unusable)} that no operands fit; {len(report.faults)} faults in {report.runs} runs"
        )
        for variant in report.unusable if unusable else ():
            click.echo(f"    {describe(variant)}")
        faults += [f"{cpu}: {fault}" for fault in report.faults]
    fail_on(faults)


@click.command()
@cpus_option
@click.option(
    "--only", default="", metavar="REGEX", help="Only the patterns with this in their file or name."
)
@click.option("--instances", default=4, help="Sets of operands for each alternative.")
@click.option("--runs", default=4, help="Sets of values for each of those.")
@click.option("--seed", default=0)
@click.option("--unusable", is_flag=True, help="List the alternatives that no operands fit.")
@click.option("--prove", is_flag=True, help="Ask Z3, not an emulator.")
@click.option("--budget", type=click.IntRange(10), default=BUDGET, help="Z3's limit for a query.")
def main(
    cpus: Sequence[str],
    only: str,
    instances: int,
    runs: int,
    seed: int,
    unusable: bool,
    prove: bool,
    budget: int,
) -> None:
    cpus = cpus or [*description().cpus]
    if prove:
        _prove(cpus, only, budget)
    else:
        _run(cpus, only, instances, runs, seed, unusable)
