"""Every alternative of every pattern, on each CPU that has it: assembled, and run against its template."""

import click

from extract.target.cost import Goal
from extract.target.load import description
from extract.target.target import target_for
from judges.instructions.alternatives import Instances
from judges.instructions.templates import describe, try_templates
from judges.optimizer.hardware import emulator_name


@click.command()
@click.option("--cpu", "cpus", multiple=True, help="Repeatable. All of them by default.")
@click.option("--only", default="", metavar="TEXT", help="Only the patterns with this in their file or name.")
@click.option("--instances", default=4, show_default=True, help="Sets of operands for each alternative.")
@click.option("--runs", default=4, show_default=True, help="Sets of values for each of those.")
@click.option("--seed", default=0, show_default=True)
@click.option("--unusable", is_flag=True, help="List the alternatives that no operands fit.")
def main(cpus: tuple[str, ...], only: str, instances: int, runs: int, seed: int, unusable: bool) -> None:
    faults: list[str] = []
    for cpu in cpus or description().cpus:
        source = Instances(target_for(cpu, Goal.SPEED))
        variants = [variant for variant in source.variants if not only or only in describe(variant)]
        report = try_templates(source, variants, instances, runs, seed)
        click.echo(
            f"{cpu} on {emulator_name(source.target.cpu.name)}: {len(report.ran)} alternatives ran, "
            f"{len(report.unusable)} that no operands fit; {len(report.faults)} faults in {report.runs} runs"
        )
        for variant in report.unusable if unusable else ():
            click.echo(f"    {describe(variant)}")
        faults += [f"{cpu}: {fault}" for fault in report.faults]
    if faults:
        raise click.ClickException("\n".join(faults))


if __name__ == "__main__":
    main()
