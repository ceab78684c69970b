"""How much of the optimizer's output `--verify` proves, and how long that takes.

Usage: python -m bench.verify [--cpu 68020] [--count N] [combine|expand|final|expressions|blocks ...]
"""

import argparse
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from egraph.batches import Options
from egraph.optimizer import optimize_units
from judges import gcc, generate, trial
from rewrites.equivalence import verify
from rtl.expr import Rtx
from rtl.files import load, read
from rtl.program import Block, Function
from rtl.reader import parse_rtx
from rtl.source import Source

Code = Rtx | Block


def zlib_pairs(name: str, cpu: str) -> Iterator[tuple[Code, Code]]:
    """Each block, and what the printed dump has in its place."""
    paths = gcc.zlib_dumps(["-O2"] if cpu == "68020" else ["-O2", f"-mcpu={cpu}"], [name])
    functions = [unit for path in paths for unit in read(load(str(path))) if isinstance(unit, Function)]
    for function, report in zip(functions, optimize_units(functions, Options(cpu=cpu)), strict=True):
        (again,) = read(Source(report.text))
        assert isinstance(again, Function)
        yield from zip(function.blocks, again.blocks, strict=True)


def random_pairs(name: str, cpu: str, count: int) -> Iterator[tuple[Code, Code]]:
    jobs = [
        generate.block(n) if name == "blocks" else generate.expression(n, 3 + n % 2, effects=n % 3 == 0)
        for n in range(count)
    ]
    for job, result in zip(jobs, trial.optimized(jobs, Options(cpu=cpu)), strict=True):
        if isinstance(job, Rtx):
            yield job, parse_rtx(result.output)
        else:
            blocks = [unit for unit in read(Source(result.output)) if isinstance(unit, Block)]
            yield job, replace(job, insns=tuple(insn for block in blocks for insn in block.insns))


def changed_pairs(name: str, cpu: str, count: int) -> list[tuple[Code, Code]]:
    pairs = zlib_pairs(name, cpu) if name in gcc.PASSES else random_pairs(name, cpu, count)
    return [(before, after) for before, after in pairs if _patterns(before) != _patterns(after)]


def _patterns(code: Code) -> list[Rtx | None]:
    return [code] if isinstance(code, Rtx) else [insn.pattern for insn in code.insns if insn.executed]


def measure(name: str, cpu: str, count: int) -> None:
    verdicts: Counter[str] = Counter()
    seconds, reasons = [], []
    for before, after in changed_pairs(name, cpu, count):
        start = time.process_time()
        verification = verify(before, after)
        seconds.append(time.process_time() - start)
        verdicts[verification.verdict] += 1
        if verification.reason:
            reasons.append(f"  {getattr(before, 'source', 'an expression')}: {verification.reason}")
    counts = " | ".join(str(verdicts[verdict]) for verdict in ("proved", "unverified", "refuted"))
    print(
        f"| {name} | {cpu} | {len(seconds)} | {counts} | {sum(seconds):.1f} | {max(seconds, default=0):.1f} |"
    )
    print(*reasons, sep="\n", end="\n" * bool(reasons), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("inputs", nargs="*", default=["combine"])
    parser.add_argument("--cpu", default="68020")
    parser.add_argument("--count", type=int, default=500, help="random expressions or blocks")
    options = parser.parse_args()
    if unknown := {*options.inputs} - {*gcc.PASSES, "expressions", "blocks"}:
        parser.error(f"no such input: {min(unknown)}")
    print(
        "| Input | CPU | Changed | Proved | Unverified | Refuted | CPU seconds | Slowest |\n"
        + "|---" * 8
        + "|"
    )
    for name in options.inputs:
        measure(name, options.cpu, options.count)


if __name__ == "__main__":
    main()
