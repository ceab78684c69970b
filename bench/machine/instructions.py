"""Every row of the table of instructions, on each CPU that has it, against an emulator."""

import re
from collections import Counter

import click

from bench.options import cpus_option
from bench.report import fail_on
from judges.instructions.row_cases import rows_of
from judges.instructions.rows import emulator_of, try_rows
from rtl.asm.table.rows import InstructionRow, table


@click.command()
@cpus_option
@click.option("--only", default=".*", metavar="REGEX", help="Only these mnemonics.")
@click.option("--instances", default=8, help="Sets of operands for each row.")
@click.option("--states", default=7, help="Starting states for each of those.")
@click.option("--seed", default=0)
def main(cpus: tuple[str, ...], only: str, instances: int, states: int, seed: int) -> None:
    faults, runs, tried = list[str](), Counter[InstructionRow](), dict[InstructionRow, None]()
    for cpu in cpus or table().cpus:
        rows = [row for row in rows_of(cpu) if re.fullmatch(only, row.mnemonic)]
        report = try_rows(rows, cpu, instances, states, seed)
        click.echo(
            f"{cpu} on {emulator_of(cpu)}: {len(+report.runs)} of {len(rows)} rows ran; "
            f"{len(report.faults)} faults in {report.runs.total()} runs"
        )
        faults += report.faults
        runs += report.runs
        tried |= dict.fromkeys(rows)
    click.echo(f"In all, {len(runs)} of {len(tried)} rows ran, in {runs.total()} runs. These did not:")
    click.echo("; ".join(str(row) for row in tried if not runs[row]))
    fail_on(faults)
