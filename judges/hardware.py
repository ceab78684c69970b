"""Assembles the optimizer's assembly and runs it on Musashi, against the input on the evaluator."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from egraph.results import Result
from extract.assembly import Assembly
from judges import musashi
from rtl import registers
from rtl.evaluate import states
from rtl.expr import Rtx
from rtl.machine import Machine, UndeterminedError
from rtl.modes import INT_BITS, VOID
from rtl.partial import Word
from rtl.program import Block
from rtl.state import ADDRESS_LINES, State, Style

_RUNS = 4
_VARIES = re.compile(r"jsr|b..\.s |s(?!ub|wap)\w+ %d|mul..w [^#]|(ls[lr]|asr|ro[lr])\.. %d")
"""Lines whose time depends on the data, or may: a count in a register can be a constant."""


@dataclass
class Hardware:
    assembled: int = 0
    refused: int = 0
    """Jobs for which the optimizer gave a reason instead of assembly."""
    runs: int = 0
    faults: list[str] = field(default_factory=list)
    fixed_time: list[tuple[int, int]] = field(default_factory=list)
    """Cycles as claimed and as measured, for each run on a 68000 whose time does not depend on the data."""
    varying_time: list[tuple[int, int]] = field(default_factory=list)


def try_on_hardware(jobs: Sequence[Rtx | Block], results: Sequence[Result], cpu: str) -> Hardware:
    """Blocks that call or jump are not run."""
    report = Hardware(refused=sum(result.asm is None for result in results))
    ready = [(job, r, r.asm) for job, r in zip(jobs, results, strict=True) if r.asm]
    snippets = [[*(re.sub(r"\.L\d+$", "9f", line) for line in asm.lines), "9:"] for *_, asm in ready]
    program = musashi.assemble(snippets, cpu)
    for index, (job, result, asm) in enumerate(ready):
        report.assembled += 1
        listing = "\n".join([result.input, result.comments()])
        if program.sizes[index] != result.after.bytes:
            report.faults.append(f"{listing}\nhas {program.sizes[index]} bytes")
        if isinstance(job, Block) and any(insn.kind != "insn" for insn in job.insns):
            continue
        for state in states(index, _RUNS):
            state = replace(
                state, symbols=program.symbols, registers={registers.STACK_POINTER: musashi.STACK_TOP}
            )
            machine = Machine(state)
            expected = _expected(job, machine, asm)
            if expected is None or machine.trapped or machine.loaded_anywhere or _wraps(machine):
                continue
            outcome = program.run(index, dict(_inputs(job, asm, state)), state)
            report.runs += 1
            if wrong := next(_differences(expected, machine, outcome), None):
                report.faults.append(f"{listing}\n{wrong}")
                break
            if cpu == "68000" and not any(map(_VARIES.match, asm.lines)):
                report.fixed_time.append((result.after.cycles, outcome.cycles))
            elif cpu == "68000" and state.style is Style.RANDOM:
                report.varying_time.append((result.after.cycles, outcome.cycles))
    return report


def _modes(job: Rtx | Block) -> dict[int, str]:
    patterns = [job] if isinstance(job, Rtx) else [insn.pattern for insn in job.insns if insn.pattern]
    return {x.number: x.mode for pattern in patterns for x in pattern.walk() if x.code == "reg"}


def _halves(name: str, word: Word, mode: str) -> dict[str, Word]:
    if mode != "DI":
        width = INT_BITS[mode]
        return {name: Word(word.value % (1 << width), word.unknown % (1 << width) | (1 << 32) - (1 << width))}
    return {name: word.part(32, 32), registers.NAMES[registers.NAMES.index(name) + 1]: word.part(0, 32)}


def _inputs(job: Rtx | Block, asm: Assembly, state: State) -> Iterator[tuple[str, int]]:
    """A narrow register arrives with whatever the state has above it."""
    modes = _modes(job)
    if isinstance(job, Block) and job.reloaded:
        yield from ((registers.NAMES[number], state.register(number)) for number in range(16))
    for number, name in asm.registers.items():
        halves = _halves(name, Word(state.register(number)), "DI" if modes.get(number) == "DI" else "SI")
        yield from ((half, word.value) for half, word in halves.items())


def _expected(job: Rtx | Block, machine: Machine, asm: Assembly) -> dict[str, Word] | None:
    if isinstance(job, Rtx):
        assert asm.result
        mode = job.mode if job.mode != VOID else "SI"
        return _halves(asm.result, machine.value(job, mode), mode)
    try:
        for insn in job.insns:
            machine.execute(insn)
    except UndeterminedError:
        return None
    modes = _modes(job)
    expected: dict[str, Word] = {}
    kept = {number: registers.NAMES[number] for number in job.live_out if number < 16 and job.reloaded}
    for number, name in (kept | dict(asm.outputs)).items():
        expected |= _halves(name, machine.register(number), "SI" if number < 16 else modes[number])
    return expected


def _wraps(machine: Machine) -> bool:
    """Whether two addresses that the code uses are one to a CPU with 24 address lines."""
    used = machine.loaded | machine.stored
    return len({address % (1 << ADDRESS_LINES) for address in used}) < len(used)


def _differences(expected: Mapping[str, Word], machine: Machine, outcome: musashi.Outcome) -> Iterator[str]:
    for name, word in expected.items():
        if (outcome.registers[name] ^ word.value) & ~word.unknown:
            yield f"{name} is {outcome.registers[name]:#x}, not {word.value:#x}"
    stored = {address % (1 << ADDRESS_LINES): byte for address, byte in machine.memory.items()}
    for address in outcome.stores.keys() - stored.keys():
        yield f"stores to {address:#x}"
    for address, byte in stored.items():
        on_stack = musashi.STACK_TOP - 4096 <= address < musashi.STACK_TOP
        if not on_stack and (outcome.stores.get(address, ~byte.value) ^ byte.value) & ~byte.unknown & 255:
            yield f"the byte at {address:#x} is not {byte.value:#x}"
