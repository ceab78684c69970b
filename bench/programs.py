"""GCC against `egraph cc` on Musashi: the small cases with their scores, and whole programs."""

import tempfile
import zlib
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from statistics import fmean, geometric_mean

import click

from bench import hotspots, suite
from bench.options import jobs_option, settings_option
from judges import board, gcc
from judges.compilers import GCC, Compiler, egraph_cc

LEVELS = ("O2", "O3", "Os")
_COLUMNS = "GCC cycles  our cycles   saved  GCC bytes  our bytes  changes  checksum"


@dataclass(frozen=True)
class Side:
    """What one compiler made of a program."""

    build: suite.Build
    outcome: board.Outcome

    @property
    def checksum(self) -> int:
        return zlib.crc32(self.outcome.output, self.outcome.value)


@dataclass(frozen=True)
class Comparison:
    program: suite.Program
    gcc: Side
    ours: Side

    @property
    def time(self) -> float:
        return self.ours.outcome.cycles / self.gcc.outcome.cycles

    @property
    def faults(self) -> list[str]:
        wrong = ["the checksums differ"] if self.ours.checksum != self.gcc.checksum else []
        return [f"{self.program.name}: {fault}" for fault in (*wrong, *self.ours.build.warnings)]


def measure(program: suite.Program, compiler: Compiler, cpu: str, level: str, scratch: Path) -> Side:
    build = suite.build(program, compiler, cpu, level, Path(tempfile.mkdtemp(dir=scratch)))
    return Side(build, board.run(build.image, program.data()))


def compare(program: suite.Program, ours: Compiler, cpu: str, level: str, scratch: Path) -> Comparison:
    return Comparison(program, *(measure(program, compiler, cpu, level, scratch) for compiler in (GCC, ours)))


def score(gcc_cycles: int, our_cycles: int, better_cycles: int) -> float:
    """The share that we gain of what `better.s` gains."""
    return min(1.0, (gcc_cycles - our_cycles) / (gcc_cycles - better_cycles))


class _Session:
    """Prints each row as it comes, and gathers the faults."""

    def __init__(self, ours: Compiler, jobs: int, hot_blocks: int, scratch: Path) -> None:
        self.ours, self.hot_blocks, self.scratch = ours, hot_blocks, scratch
        self.pool = ThreadPoolExecutor(jobs)
        self.faults: list[str] = []

    def _compare(self, program: suite.Program, cpu: str, level: str) -> Comparison | None:
        try:
            comparison = compare(program, self.ours, cpu, level, self.scratch)
        except (gcc.ToolError, board.RunError) as error:
            self.faults.append(f"-{level} {program.name}: {error}")
            return None
        self.faults += [f"-{level} {fault}" for fault in comparison.faults]
        return comparison

    def cases(self, cases: Sequence[suite.Case]) -> None:
        click.echo(f"\n{cases[0].program.group + ' -O2':16}   CPU       GCC      ours    better   score")
        scores, done = [], []
        rows = self.pool.map(lambda case: self._compare(case.program, case.cpu, "O2"), cases)
        for case, row in zip(cases, rows, strict=True):
            if row:
                better = measure(case.better, GCC, case.cpu, "O2", self.scratch)
                if better.checksum != row.gcc.checksum:
                    self.faults.append(f"{case.program.name}: better.s has another checksum")
                cycles = [side.outcome.cycles for side in (row.gcc, row.ours, better)]
                scores.append(score(*cycles))
                done.append(row)
                counts = "".join(f"{count:10,}" for count in cycles)
                click.echo(f"{case.program.name:16} {case.cpu}{counts}{scores[-1]:8.1%}")
        if scores:
            slower = sum(row.time > 1 for row in done)
            click.echo(f"mean score of {len(scores)} cases {fmean(scores):.1%}; {slower} slower than GCC")
        self._profiles(done)

    def programs(self, programs: Sequence[suite.Program], cpu: str, level: str) -> None:
        click.echo(f"\n{cpu} -{level}   {_COLUMNS}")
        done = []
        for row in filter(None, self.pool.map(lambda program: self._compare(program, cpu, level), programs)):
            done.append(row)
            click.echo(
                f"{row.program.name:10}{row.gcc.outcome.cycles:12,}{row.ours.outcome.cycles:12,}"
                f"{1 - row.time:8.2%}{row.gcc.build.size:11,}{row.ours.build.size:11,}"
                f"{row.ours.build.changes:9,}  {row.ours.checksum:08x}"
            )
        for group in dict.fromkeys(row.program.group for row in done):
            times = [row.time for row in done if row.program.group == group]
            click.echo(f"{group}: {1 - geometric_mean(times):.2%} saved, as a geometric mean of {len(times)}")
        if done:
            before, after = sum(row.gcc.build.size for row in done), sum(row.ours.build.size for row in done)
            click.echo(f"code: {before:,} bytes to {after:,} ({after / before - 1:+.2%})")
        self._profiles(done)

    def _profiles(self, rows: Sequence[Comparison]) -> None:
        for row in rows if self.hot_blocks else ():
            sides = {"GCC": row.gcc} if self.ours == GCC else {"GCC": row.gcc, "egraph cc": row.ours}
            for name, side in sides.items():
                click.echo(f"\n==== {row.program.name} by {name}")
                click.echo(
                    "\n".join(hotspots.describe(side.build.image, row.program.data(), self.hot_blocks))
                )


@click.command()
@click.argument("names", nargs=-1)
@click.option(
    "--cpu", type=click.Choice(board.CPUS), default="68000", show_default=True, help="For programs."
)
@click.option("--level", "levels", type=click.Choice(LEVELS), multiple=True, help="Repeatable. Default: all.")
@click.option("--profile", is_flag=True, help="Show the hottest blocks of each side.")
@click.option("--blocks", default=12, show_default=True, help="How many blocks a profile shows.")
@click.option("--gcc-only", is_flag=True, help="Put GCC on both sides.")
@settings_option
@jobs_option
def main(
    names: Sequence[str],
    cpu: str,
    levels: Sequence[str],
    profile: bool,
    blocks: int,
    gcc_only: bool,
    settings: dict[str, str],
    jobs: int,
) -> None:
    """NAMES are cases, programs, or the groups `cases`, `more_cases`, `multiply` and `other`."""
    cases, programs = suite.cases(), suite.programs()
    known = {word for p in (*programs, *(case.program for case in cases)) for word in (p.name, p.group)}
    if unknown := set(names) - known:
        raise click.UsageError(f"no {', '.join(sorted(unknown))}: choose from {', '.join(sorted(known))}")
    chosen = set(names) or known
    cases = [case for case in cases if {case.program.name, case.program.group} & chosen]
    programs = [program for program in programs if {program.name, program.group} & chosen]
    with tempfile.TemporaryDirectory() as scratch:
        session = _Session(GCC if gcc_only else egraph_cc(settings), jobs, blocks * profile, Path(scratch))
        for _, group in groupby(cases, lambda case: case.program.group):
            session.cases([*group])
        for level in (levels or LEVELS) if programs else ():
            session.programs(programs, cpu, level)
    if session.faults:
        raise click.ClickException("\n".join(session.faults))


if __name__ == "__main__":
    main()
