"""Random expressions and blocks, judged by the evaluator, GNU as and Musashi."""

import click

from egraph.batches import cores
from judges import generate, trial
from judges.hardware import try_on_hardware
from rtl.expr import Rtx
from rtl.program import Block


@click.command()
@click.option("--expressions", default=10_000, show_default=True)
@click.option("--blocks", default=1_000, show_default=True)
@click.option("--seed", default=1_000_000, show_default=True)
def main(expressions: int, blocks: int, seed: int) -> None:
    """Each count is shared among both CPUs and both goals."""
    faults: list[str] = []
    for offset, options in enumerate(trial.SETTINGS):
        for kind, count in (("expressions", expressions), ("blocks", blocks)):
            seeds = range(seed + offset, seed + count, len(trial.SETTINGS))
            jobs: list[Rtx | Block] = [
                generate.block(n)
                if kind == "blocks"
                else generate.expression(n, 2 + n % 3, effects=n % 5 == 0)
                for n in seeds
            ]
            results = trial.optimized(jobs, options, cores())
            found = [f for job, r in zip(jobs, results, strict=True) for f in trial.faults(job, r, options)]
            hardware = try_on_hardware(jobs, results, options.cpu)
            faults += found + hardware.faults
            figures = [
                f"{sum(result.stop == 'saturated' for result in results)} saturated",
                f"{len(found)} faults on the evaluator",
                f"{hardware.assembled} assembled, {hardware.refused} without assembly",
                f"{len(hardware.faults)} faults in {hardware.runs} runs",
            ]
            if kind == "expressions":
                figures.append(f"{trial.changed_again(results, options, cores())} outputs change again")
            if hardware.fixed_time and hardware.varying_time:
                exact = sum(claimed == measured for claimed, measured in hardware.fixed_time)
                claimed, measured = map(sum, zip(*hardware.varying_time, strict=True))
                figures.append(f"cycles exact in {exact} of {len(hardware.fixed_time)} runs of fixed time")
                figures.append(
                    f"{claimed / measured:.3f} of the measured in {len(hardware.varying_time)} others"
                )
            click.echo(f"{options.cpu} {options.goal}, {len(jobs)} {kind}: " + "; ".join(figures))
    if faults:
        raise click.ClickException("\n\n".join(sorted(faults, key=len)[:10]))


if __name__ == "__main__":
    main()
