"""The claimed cycles of blocks that shift by constants in registers, against Musashi's 68000."""

import click

from bench.options import jobs_option
from bench.report import fail_on
from egraph.search.options import Options
from extract.target.cost import Goal
from judges.optimizer.counts import try_counts
from rtl.host.slots import cores


@click.command()
@click.option("--blocks", default=1_000)
@click.option("--seed", default=1_000_000)
@click.option("--for", "goal", type=click.Choice([*map(str, Goal)]), default="speed")
@jobs_option(cores())
def main(blocks: int, seed: int, goal: str, jobs: int) -> None:
    options, faults = Options(cpu="68000", goal=Goal(goal), asm=True), []
    for key, found in try_counts(range(seed, seed + blocks), options, jobs).items():
        exact = sum(claimed == measured for claimed, measured in found.fixed_time)
        click.echo(
            f"{key}: {found.assembled} of {blocks} blocks assembled; {len(found.faults)} faults in "
            f"{found.runs} runs; cycles exact in {exact} of {len(found.fixed_time)} runs of fixed time"
        )
        faults += [f"{key}:\n{fault}" for fault in (*found.faults, *found.mistimed)]
    fail_on(faults)
