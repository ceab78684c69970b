"""`explain` on random expressions and blocks: is every step right, and how long are the chains?

The count is shared among both CPUs and both goals.
"""

from statistics import median

import click

from bench.report import fail_on
from egraph.search.units import Unit
from judges.generators import generate
from judges.optimizer import chains, trial
from rtl.program import Expression


def unit(seed: int) -> Unit:
    """One in five is a block, and one in five a long sum."""
    if seed % 5 == 0:
        return generate.block(seed)
    if seed % 5 == 1:
        return Expression(f"<seed {seed}>", generate.sum_spellings(seed, 1, most_terms=6)[0])
    return Expression(f"<seed {seed}>", generate.expression(seed, 2 + seed % 3, effects=seed % 7 == 0))


@click.command()
@click.option("--count", default=500)
@click.option("--seed", default=1_000_000)
def main(count: int, seed: int) -> None:
    faults: list[str] = []
    lengths, uphill = [], 0
    for offset, options in enumerate(trial.SETTINGS):
        units = [unit(n) for n in range(seed + offset, seed + count, len(trial.SETTINGS))]
        for job, inspection in chains.explained(units, options):
            faults += chains.faults(job, inspection)
            if steps := inspection.steps[1:]:
                lengths.append(len(steps))
                uphill += any(step.uphill for step in steps)
    click.echo(f"{count} inputs, {len(lengths)} changed, {sum(lengths)} steps, {len(faults)} faults")
    click.echo(
        f"steps in a chain: median {median(lengths):g}, most {max(lengths)}; {uphill} chains go uphill"
    )
    fail_on(faults)
