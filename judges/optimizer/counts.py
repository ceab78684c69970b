"""Random blocks that shift by constants in registers, and their claimed cycles against Musashi's 68000."""

import re
from collections.abc import Sequence
from dataclasses import replace
from random import Random

from egraph.results import JobResult
from egraph.search.options import Options
from extract.emit.assembly import NoAssemblyError, assemble
from extract.tiling.pricing import as_written
from judges.optimizer import trial
from judges.optimizer.hardware import Hardware, has_fixed_time, try_on_hardware
from rtl.program import Region
from rtl.region.pieces import cut
from rtl.source import Source
from rtl.text.files import read

_SHIFTS = ("ashift", "lshiftrt", "ashiftrt", "rotate", "rotatert")
_BY_A_REGISTER = re.compile(r"([la]s[lr]|ro[lr])\.. %d")


def block(seed: int) -> Region:
    """Counts are set, copied, changed, shared and kept live. An odd seed has hard registers."""
    rng, hard = Random(seed), seed % 2
    values, spare = ([0, 1, 2], [3, 4, 5]) if hard else ([100, 101, 102], [103, 104, 105])
    modes = {n: rng.choice(("SI", "SI", "HI", "QI")) for n in values}
    count_mode = rng.choice(("SI", "SI", "HI", "QI"))
    counts: list[int] = []
    insns: list[str] = []

    def reg(number: int) -> str:
        return f"(reg:{modes.get(number, count_mode)} {number})"

    def new_count() -> None:
        constant = rng.choice(
            (rng.randint(0, 8), rng.randint(9, 31), rng.randint(9, 31), rng.randint(32, 70))
        )
        sources = [f"(const_int {constant})"] * 3
        if counts:
            old = reg(rng.choice(counts))
            sources += [old, old, f"(plus:{count_mode} {old} (const_int {rng.randint(1, 9)}))"]
        counts.append(rng.choice(spare))
        insns.append(f"(set {reg(counts[-1])} {rng.choice(sources)})")

    def shift() -> None:
        mode = modes[number := rng.choice(values)]
        source = reg(rng.choice([n for n in (number, *values) if modes[n] == mode]))
        if rng.random() < 0.15:
            source = f"(mem:{mode} (reg/f:SI {8 if hard else 110}))"
        insns.append(f"(set {reg(number)} ({rng.choice(_SHIFTS)}:{mode} {source} {reg(rng.choice(counts))}))")

    def other() -> None:
        mode = modes[number := rng.choice(values)]
        operand = reg(rng.choice([n for n in values if modes[n] == mode]))
        choices = [f"(set {reg(number)} ({code}:{mode} {reg(number)} {operand}))" for code in ("plus", "xor")]
        stores = (
            f"(set (mem{flag}:{mode} (reg/f:SI {9 if hard else 111})) {operand})" for flag in ("", "/v")
        )
        insns.append(rng.choice([*choices, *stores]))

    length = rng.randint(50, 60) if seed % 50 < 2 else rng.randint(0, 6)  # A long one is cut into pieces.
    for step in (new_count, *rng.choices((new_count, shift, shift, other), k=length), shift):
        step()
    live = [*values, *(n for n in dict.fromkeys(counts) if rng.random() < 0.3)]
    (found,) = read(Source("\n".join([*insns, *(f"(use {reg(n)})" for n in live)])))
    assert isinstance(found, Region)
    return found


def try_counts(seeds: Sequence[int], options: Options, processes: int = 1) -> dict[str, Hardware]:
    """The runs of the inputs as they are priced, under `before`, and of the outputs, under `after`."""
    blocks = [block(seed) for seed in seeds]
    outputs = trial.optimized(blocks, options, processes)
    inputs = [_unchanged(job, result, options) for job, result in zip(blocks, outputs, strict=True)]
    return {
        key: try_on_hardware(blocks, results, "68000", _is_fixed)
        for key, results in (("before", inputs), ("after", outputs))
    }


def _unchanged(job: Region, result: JobResult, options: Options) -> JobResult:
    programs = [x for piece in cut(job) for x in as_written(piece, options.context().target)]
    try:
        asm = assemble(programs)
    except NoAssemblyError:
        return replace(result, asm=None)
    live = {number: name for number, name in asm.outputs.items() if number in job.live_out}
    return replace(result, output=result.input, after=result.before, asm=replace(asm, outputs=live))


def _is_fixed(lines: Sequence[str]) -> bool:
    """In these blocks every count is a constant."""
    return has_fixed_time([line for line in lines if not _BY_A_REGISTER.match(line)])
