"""Whether the spellings of one sum, or of one address, give one output.

The families are shared among both CPUs and both goals.
"""

import click

from judges.generators import generate
from judges.optimizer import trial
from rtl.host.slots import cores


@click.command()
@click.option("--families", default=400)
@click.option("--spellings", default=6)
@click.option("--seed", default=1_000_000)
def main(families: int, spellings: int, seed: int) -> None:
    for offset, options in enumerate(trial.SETTINGS):
        seeds = range(seed + offset, seed + families, len(trial.SETTINGS))
        for kind, spell in (("sums", generate.sum_spellings), ("addresses", generate.address_spellings)):
            groups = trial.outputs_by_family([spell(n, spellings) for n in seeds], options, cores())
            alike = sum(len({result.output for result in group}) == 1 for group in groups)
            changed = trial.changed_again([group[0] for group in groups], options, cores())
            single = sum(bool(r.asm and len(r.asm.lines) == 1) for group in groups for r in group)
            click.echo(
                f"{options.cpu} {options.goal}, {len(groups)} {kind}: {alike} give one output; "
                f"{changed} outputs change again; {single} of {len(groups) * spellings} are one instruction"
            )
