"""The body of a case, written as RTL and optimized, against its model-written `better.s`.

`body.rtl` reads its arguments from the stack, as `better.s` does, and closes with a use of its result.
Both run under the cases' driver on the board. The cycles are those of one call, without the return.
"""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import click

import egraph
from bench.cc import suite
from bench.report import fail_on
from judges.emulators import board
from judges.toolchain.compilers import GCC
from rtl.registers import STACK_POINTER

MARGIN = 1.10
_SAVED = "%d2-%d7/%a2-%a6"


class Run(NamedTuple):
    checksum: int
    cycles: float


@dataclass(frozen=True)
class Comparison:
    ours: Run
    better: Run
    lines: tuple[str, ...]

    @property
    def ratio(self) -> float:
        return self.ours.cycles / self.better.cycles


def cases() -> list[suite.Case]:
    return [case for case in suite.cases() if _body(case).exists()]


def _body(case: suite.Case) -> Path:
    return case.program.sources[0].with_name("body.rtl")


def compare(case: suite.Case) -> Comparison:
    (result,) = egraph.optimize(_body(case), cpu=case.cpu, asm=True)
    assert result.asm, f"{case.program.name} has no assembly"
    (value,) = (name for number, name in result.asm.outputs.items() if number != STACK_POINTER)
    better = case.better.sources[0].read_text().partition(f"{case.program.name}:")[2].rpartition("rts")[0]
    return Comparison(
        _run(case, "\n".join(result.asm.lines), value), _run(case, better, "d0"), result.asm.lines
    )


def _run(case: suite.Case, body: str, value: str) -> Run:
    """Run `body`, which leaves its result in the register `value`, as the case's function."""
    name = case.program.name
    with tempfile.TemporaryDirectory() as directory:
        source = Path(directory) / "body.s"
        source.write_text(
            f".globl {name}\n{name}: movem.l {_SAVED},saved\nfirst:\n{body}\n"
            f"last: move.l %{value},%d0\nmovem.l saved,{_SAVED}\nrts\n.lcomm saved,44\n"
        )
        image = suite.build(replace(case.program, sources=[source]), GCC, case.cpu, "O2", source.parent).image
    checksum, trace, symbols = board.run(image).value, board.trace(image), image.symbols
    inside = sum(cycles for pc, cycles in trace.cycles.items() if symbols["first"] <= pc < symbols["last"])
    return Run(checksum, inside / trace.runs[symbols[name]])


@click.command()
@click.option("--asm", is_flag=True, help="Show our assembly too.")
def main(asm: bool) -> None:
    click.echo(f"{'case':<16}{'CPU':<7}{'better.s':>9}{'ours':>8}{'ratio':>7}")
    failed = []
    for case in cases():
        found, name = compare(case), case.program.name
        click.echo(
            f"{name:<16}{case.cpu:<7}{found.better.cycles:>9.1f}{found.ours.cycles:>8.1f}{found.ratio:>7.2f}"
        )
        if asm:
            click.echo("".join(f"    {line}\n" for line in found.lines))
        if found.ours.checksum != found.better.checksum:
            failed.append(f"{name} has the wrong checksum")
        elif found.ratio > MARGIN:
            failed.append(f"{name} is more than {MARGIN - 1:.0%} slower")
    fail_on(failed)
