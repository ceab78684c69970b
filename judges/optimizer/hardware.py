"""Assembles the optimizer's assembly and runs it on an emulator, against the input on the evaluator."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from egraph.results import JobResult
from extract.emit.assembly import Assembly
from judges.emulators import musashi, qemu
from rtl import registers
from rtl.expr import Rtx
from rtl.modes import INT_BITS, VOID
from rtl.program import Region
from rtl.semantics.concrete import Machine, UndeterminedError
from rtl.semantics.evaluate import states
from rtl.semantics.partial import Word
from rtl.semantics.state import ADDRESS_LINES, State, Style

_RUNS = 4
_VARIES = re.compile(
    r"jsr|b..\.s |s(?!ub|wap)\w+ %d|mul..w [^#]|([la]s[lr]|ro[lr])\.. %d|b(set|clr|chg) %d.,%d"
)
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
    mistimed: list[str] = field(default_factory=list)
    """The jobs of fixed time that take other cycles than they claim."""


class Trial(NamedTuple):
    snippet: int
    registers: Mapping[str, int]
    state: State
    machine: Machine
    """The evaluator, after it has run what the snippet should do."""
    expected: Mapping[str, Word]


def emulator_name(cpu: str) -> str:
    return f"Musashi's {musashi.MODELS[cpu]}" if cpu in musashi.MODELS else f"QEMU's {qemu.MODELS[cpu]}"


def has_fixed_time(lines: Sequence[str]) -> bool:
    return not any(map(_VARIES.match, lines))


def is_defined(machine: Machine) -> bool:
    return not (machine.trapped or machine.loaded_anywhere or _wraps(machine))


def outcomes(program: musashi.Program, trials: Sequence[Trial]) -> Iterator[tuple[Trial, int, str]]:
    """Those that the CPU's emulator can run, each with its cycles and what it did wrong."""
    found: Iterable[musashi.Outcome | musashi.CpuError]
    if program.cpu in musashi.MODELS:
        found = (_on_musashi(program, trial) for trial in trials)
    else:
        trials = [trial for trial in trials if qemu.can_run(program, _for_qemu(trial))]
        found = qemu.outcomes(program, list(map(_for_qemu, trials)))
    for trial, outcome in zip(trials, found, strict=True):
        if isinstance(outcome, musashi.CpuError):
            yield trial, 0, str(outcome)
        else:
            yield trial, outcome.cycles, next(_differences(trial.expected, trial.machine, outcome), "")


def _on_musashi(program: musashi.Program, trial: Trial) -> musashi.Outcome | musashi.CpuError:
    try:
        return program.run(trial.snippet, trial.registers, trial.state)
    except musashi.CpuError as error:
        return error


def _for_qemu(trial: Trial) -> qemu.Run:
    return qemu.Run(trial.snippet, trial.registers, trial.state, trial.machine.loaded, trial.machine.stored)


def try_on_hardware(
    jobs: Sequence[Rtx | Region],
    results: Sequence[JobResult],
    cpu: str,
    is_fixed: Callable[[Sequence[str]], bool] = has_fixed_time,
) -> Hardware:
    """Blocks that call or jump are not run."""
    ready = [(job, r, r.asm) for job, r in zip(jobs, results, strict=True) if r.asm]
    report = Hardware(assembled=len(ready), refused=len(results) - len(ready))
    if not ready:
        return report
    program = musashi.assemble([[*map(_with_own_labels, asm.lines), "9:"] for *_, asm in ready], cpu)
    trials, wrong, mistimed = [], {}, {}
    for index, (job, result, asm) in enumerate(ready):
        if program.sizes[index] != result.after.bytes:
            wrong[index] = f"has {program.sizes[index]} bytes"
        if isinstance(job, Region) and any(insn.kind != "insn" for insn in job.insns):
            continue
        for state in states(index, _RUNS):
            stack = {registers.STACK_POINTER: musashi.STACK_TOP}
            state = replace(state, symbols=program.symbols_of(index), registers=stack)
            expected = _expected(job, machine := Machine(state), asm)
            if expected is not None and is_defined(machine):
                trials.append(Trial(index, dict(_inputs(job, asm, state)), state, machine, expected))
    for trial, cycles, fault in outcomes(program, trials):
        _, result, asm = ready[trial.snippet]
        report.runs += 1
        if fault:
            wrong.setdefault(trial.snippet, fault)
        elif cpu == "68000" and is_fixed(asm.lines):
            report.fixed_time.append((result.after.cycles, cycles))
            if cycles != result.after.cycles:
                mistimed[trial.snippet] = f"takes {cycles} cycles"
        elif cpu == "68000" and trial.state.style is Style.RANDOM:
            report.varying_time.append((result.after.cycles, cycles))
    report.faults, report.mistimed = (
        [f"{ready[n][1].input}\n{ready[n][1].comments()}\n{fault}" for n, fault in found.items()]
        for found in (wrong, mistimed)
    )
    return report


def _with_own_labels(line: str) -> str:
    """A branch goes to the end of its snippet, and any other label is the data that follows."""
    return re.sub(r"\.L\d+", "9f" if line.startswith("b") and "(" not in line else musashi.NEAR, line)


def _labels_as_near(x: Rtx) -> Rtx:
    return Rtx("symbol_ref", "SI", (musashi.NEAR,)) if x.code == "label_ref" else x.map(_labels_as_near)


def _modes(job: Rtx | Region) -> dict[int, str]:
    patterns = [job] if isinstance(job, Rtx) else [insn.pattern for insn in job.insns if insn.pattern]
    return {x.number: x.mode for pattern in patterns for x in pattern.walk() if x.code == "reg"}


def _halves(name: str, word: Word, mode: str) -> dict[str, Word]:
    if mode != "DI":
        width = INT_BITS[mode]
        return {name: Word(word.value % (1 << width), word.unknown % (1 << width) | (1 << 32) - (1 << width))}
    return {name: word.part(32, 32), registers.NAMES[registers.NAMES.index(name) + 1]: word.part(0, 32)}


def _inputs(job: Rtx | Region, asm: Assembly, state: State) -> Iterator[tuple[str, int]]:
    """A narrow register arrives with whatever the state has above it."""
    modes = _modes(job)
    if isinstance(job, Region) and job.hard_only:
        yield from ((registers.NAMES[number], state.register(number)) for number in range(16))
    for number, name in asm.registers.items():
        halves = _halves(name, Word(state.register(number)), "DI" if modes.get(number) == "DI" else "SI")
        yield from ((half, word.value) for half, word in halves.items())


def _expected(job: Rtx | Region, machine: Machine, asm: Assembly) -> dict[str, Word] | None:
    if isinstance(job, Rtx):
        assert asm.result
        mode = job.mode if job.mode != VOID else "SI"
        return _halves(asm.result, machine.value(_labels_as_near(job), mode), mode)
    try:
        for insn in job.insns:
            machine.execute(replace(insn, pattern=insn.pattern and _labels_as_near(insn.pattern)))
    except UndeterminedError:
        return None
    modes = _modes(job)
    expected: dict[str, Word] = {}
    kept = {number: registers.NAMES[number] for number in job.live_out if number < 16 and job.hard_only}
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
