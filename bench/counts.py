"""The claimed cycles of blocks that shift by constants in registers, against Musashi's 68000."""

import click

from egraph.search.batches import Options, cores
from extract.target.cost import Goal
from judges.optimizer.counts import try_counts


@click.command()
@click.option("--blocks", default=1_000, show_default=True)
@click.option("--seed", default=1_000_000, show_default=True)
@click.option("--for", "goal", type=click.Choice([*map(str, Goal)]), default="speed", show_default=True)
@click.option("--jobs", "processes", type=click.IntRange(1), default=cores)
def main(blocks: int, seed: int, goal: str, processes: int) -> None:
    options, faults = Options(cpu="68000", goal=Goal(goal), asm=True), []
    for key, found in try_counts(range(seed, seed + blocks), options, processes).items():
        exact = sum(claimed == measured for claimed, measured in found.fixed_time)
        click.echo(
            f"{key}: {found.assembled} of {blocks} blocks assembled; {len(found.faults)} faults in "
            f"{found.runs} runs; cycles exact in {exact} of {len(found.fixed_time)} runs of fixed time"
        )
        faults += [f"{key}:\n{fault}" for fault in (*found.faults, *found.mistimed)]
    if faults:
        raise click.ClickException("\n\n".join(sorted(faults, key=len)[:10]))


if __name__ == "__main__":
    main()
