"""Random expressions and blocks, judged by the evaluator, GNU as and an emulator.

Each count is shared among the CPUs and both goals.
"""

import click

from bench.options import jobs_option
from bench.report import fail_on
from extract.target.load import description
from judges.generators import generate
from judges.optimizer import trial
from judges.optimizer.hardware import try_on_hardware
from rtl.expr import Rtx
from rtl.host.slots import cores
from rtl.program import Region


@click.command()
@click.option("--expressions", default=10_000)
@click.option("--blocks", default=1_000)
@click.option("--seed", default=1_000_000)
@click.option("--all-cpus", is_flag=True, help="Not only the 68000 and the 68020.")
@jobs_option(cores())
def main(expressions: int, blocks: int, seed: int, all_cpus: bool, jobs: int) -> None:
    faults: list[str] = []
    settings = trial.settings_for(description().cpus) if all_cpus else trial.SETTINGS
    for offset, options in enumerate(settings):
        for kind, count in (("expressions", expressions), ("blocks", blocks)):
            seeds = range(seed + offset, seed + count, len(settings))
            inputs: list[Rtx | Region] = [
                generate.block(n, kept=n % 3 == 0)
                if kind == "blocks"
                else generate.expression(n, 2 + n % 3, effects=n % 5 == 0)
                for n in seeds
            ]
            results = trial.optimized(inputs, options, jobs)
            found = [f for job, r in zip(inputs, results, strict=True) for f in trial.faults(job, r, options)]
            hardware = try_on_hardware(inputs, results, options.cpu)
            faults += found + hardware.faults
            figures = [
                f"{sum(result.stop == 'saturated' for result in results)} saturated",
                f"{len(found)} faults on the evaluator",
                f"{hardware.assembled} assembled, {hardware.refused} without assembly",
                f"{len(hardware.faults)} faults in {hardware.runs} runs",
            ]
            if kind == "expressions":
                figures.append(f"{trial.changed_again(results, options, jobs)} outputs change again")
            if hardware.fixed_time and hardware.varying_time:
                exact = sum(claimed == measured for claimed, measured in hardware.fixed_time)
                claimed, measured = map(sum, zip(*hardware.varying_time, strict=True))
                figures.append(f"cycles exact in {exact} of {len(hardware.fixed_time)} runs of fixed time")
                figures.append(
                    f"{claimed / measured:.3f} of the measured in {len(hardware.varying_time)} others"
                )
            click.echo(f"{options.cpu} {options.goal}, {len(inputs)} {kind}: " + "; ".join(figures))
    fail_on(faults)
