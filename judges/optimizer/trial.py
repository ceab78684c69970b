"""Optimizes code and puts the result before the evaluator."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from egraph.jobs.optimizer import optimize_units
from egraph.results import JobResult
from egraph.search.options import Options
from extract.target.cost import Goal
from judges.toolchain import oracle
from rtl.expr import Rtx
from rtl.host.files import load
from rtl.insn.liftable import is_branch, plain_sets
from rtl.program import ChainInsn, Expression, Region
from rtl.semantics.evaluate import difference
from rtl.semantics.libcalls import with_operations
from rtl.source import Source
from rtl.syntax.printer import show
from rtl.syntax.reader import parse_rtx
from rtl.text.chain import Chain
from rtl.text.files import read


def optimized(jobs: Sequence[Rtx | Region], options: Options, processes: int = 1) -> list[JobResult]:
    units = [Expression(f"<{n}>", job) if isinstance(job, Rtx) else job for n, job in enumerate(jobs)]
    return [report.results[0] for report in optimize_units(units, options, processes)]


def reread(job: Rtx | Region, output: str) -> Rtx | Region:
    if isinstance(job, Rtx):
        return parse_rtx(output)
    blocks = [unit for unit in read(Source(output)) if isinstance(unit, Region)]
    return replace(job, insns=tuple(insn for block in blocks for insn in block.insns))


def faults(job: Rtx | Region, result: JobResult, options: Options) -> Iterator[str]:
    """Where the printed output differs from the job on the evaluator, or costs more."""
    if result.caught:
        yield f"{result.input}\nwas caught by the net: {result.caught}"
    if found := difference(job, reread(job, result.output)):
        yield f"{result.input}\nbecame\n{result.output}\n{found}"
    if options.goal.score(result.after) > options.goal.score(result.before):
        yield f"{result.input}\ngot dearer"


@dataclass
class DumpTrial:
    blocks: int = 0
    cheaper: int = 0
    saturated: int = 0
    before: int = 0
    after: int = 0
    """In the goal's own measure."""
    faults: list[str] = field(default_factory=list)
    new_insns: set[Rtx] = field(default_factory=set)
    """The patterns that were made, without those that have a float or a relocation, which were only kept."""


def try_dumps(paths: Sequence[Path], options: Options, processes: int = 1) -> DumpTrial:
    """Optimize each function, read the printed dump again, and run every block that changed."""
    functions = [unit for path in paths for unit in read(load(str(path))) if isinstance(unit, Chain)]
    trial, score = DumpTrial(), options.goal.score
    for function, report in zip(functions, optimize_units(functions, options, processes), strict=True):
        (again,) = read(Source(report.text, function.source))
        assert isinstance(again, Chain)
        for block, output, result in zip(function.blocks, again.blocks, report.results, strict=True):
            trial.blocks += 1
            trial.cheaper += score(result.after) < score(result.before)
            trial.saturated += result.stop == "saturated"
            trial.before += result.before[options.goal == "size"]
            trial.after += result.after[options.goal == "size"]
            if score(result.after) > score(result.before):
                trial.faults.append(f"{block.source}: got dearer")
            if result.caught:
                trial.faults.append(f"{block.source}: caught by the net: {result.caught}")
            changed = [i.pattern for i in block.insns] != [i.pattern for i in output.insns]
            if changed and (found := difference(*with_operations(block, output))):
                trial.faults.append(f"{block.source}: {found}")
            old = {insn.pattern for insn in block.insns}
            made = (insn.pattern for insn in output.insns if insn.pattern and insn.pattern not in old)
            trial.new_insns.update(x for x in made if plain_sets(ChainInsn("insn", x)) or is_branch(x))
            if block.hard_only and not output.hard_only:
                trial.faults.append(f"{block.source}: a pseudo after reload")
    return trial


def unrecognized(trial: DumpTrial, reloaded: bool, cpu: str) -> list[str]:
    """The new insns that GCC has no pattern for."""

    def renumbered(x: Rtx) -> Rtx:  # The oracle has only so many pseudos.
        return x.with_ops(100 + x.number % 900) if x.code == "reg" and x.number > 24 else x.map(renumbered)

    patterns = sorted(map(renumbered, trial.new_insns), key=show)
    verdicts = oracle.recognizes(patterns, reloaded, f"-m{cpu}")
    return [show(x) for x, known in zip(patterns, verdicts, strict=True) if not known]


def settings_for(cpus: Iterable[str]) -> list[Options]:
    return [Options(cpu=cpu, goal=goal, asm=True) for cpu in cpus for goal in Goal]


SETTINGS = settings_for(("68000", "68020"))


def outputs_by_family(
    families: Sequence[Sequence[Rtx]], options: Options, processes: int = 1
) -> list[list[JobResult]]:
    results = iter(optimized([x for family in families for x in family], options, processes))
    return [[next(results) for _ in family] for family in families]


def changed_again(results: Sequence[JobResult], options: Options, processes: int = 1) -> int:
    """How many outputs of expressions change when they are optimized in their turn."""
    again = optimized([parse_rtx(result.output) for result in results], options, processes)
    return sum(result.output != result.input for result in again)
