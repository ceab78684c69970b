"""Runs rows of the table of instructions on emulators, and compares what they did with what the table says.

Of an inexact row, the `unspec`s count as unknown. So all that it does not write must still agree.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import Any, NamedTuple

from judges.emulators import exact, musashi, qemu
from judges.emulators.musashi import STACK_TOP, CpuError, Outcome, Program
from judges.instructions.row_cases import TAKEN, Case, draw
from judges.toolchain import assembler
from rtl.asm.effect import LOW_WORD_FIRST, Effect, InstructionAccess
from rtl.asm.syntax import read_instruction
from rtl.asm.table import effect_of
from rtl.asm.table.rows import InstructionRow
from rtl.expr import Rtx, const_int, reg
from rtl.flow.patterns import plus
from rtl.program import ChainInsn
from rtl.registers import ADDRESS, FLAGS, FLOAT, NAMES, STACK_POINTER
from rtl.semantics.concrete import Machine, UndeterminedError
from rtl.semantics.partial import Word
from rtl.semantics.state import ADDRESS_LINES, State, Style, digest

_SPACE = 1 << ADDRESS_LINES
_REGISTERS = NAMES[: ADDRESS.stop]
_STYLES = (Style.CORNERS, Style.MIXED, Style.SMALL, Style.RANDOM, Style.CORNERS, Style.MIXED, Style.EQUAL)

# Musashi and QEMU give back registers and memory alone. So d7 gets the flags, and in bit 8 whether it jumped.
_REPORT = ("move.w %ccr,%d7", "bra.s 2f", "1: move.w %ccr,%d7", "bset #8,%d7", "2:")
_PADDING = ("nop", "nop", "1: nop", "nop", "nop")
_BYTES_AFTER, _BYTES_AFTER_TAKEN = 10, 6
# They also hide the stores just below STACK_TOP.
_HIDDEN = range(STACK_TOP - 1024, STACK_TOP)
_RAISE_STACK = "lea 512(%sp),%sp"

_PRIVILEGED = (
    r"(rte|stop|lpstop|halt|reset|movec|moves|strldsr|cinv|cpush|pflush|plpa|intouch|wd|fsave|frestore).*"
)
CANNOT_JUDGE: Mapping[str, Mapping[str, str]] = {
    "exact": {},
    "Musashi": {
        r".*,%sr|rte|stop .*": "the snippet would not reach its end",
        r"f.*|tbl.*|bgnd|bkpt.*|lpstop.*|pflush.*": "it lacks the instruction",
        r"c(mp|hk)2.[bw] .*,%(a.|sp)": "it compares only a part of An",
        r"nbcd [^%].*": "it does not store a zero",
        r"cas2.w.*": "it clears the high words of the registers",
        r"bf(clr|set|chg|ins) (%d.,)?[^%].*": "it stores a whole long, and the wrong bits in a fifth byte",
        r"(pack|unpk) -.*": "it has the two bytes in the other order than the manual",
        r"(?<!68010 )movem.* .*(?P<An>%a.|%sp).*,-\((?P=An)\)": "it stores An as a 68000 does",
    },
    "QEMU": {
        rf"{_PRIVILEGED}|.*%(sr|usp)\b.*": "it runs in user mode",
        r"cmp2.*|chk2.[wl].*|pack.*|unpk.*|bkpt.*|fdb.*": "it lacks the instruction",
        r"(?<=68060 )(pulse|move16.*)": "its 68060 lacks the instruction",
        r"(?<=68060 )(movep|cas2|chk2|(mul|div)[su].l .*:).*": "the 68060 leaves it to software",
        r"trap #0": "it would make a system call on the host, with random arguments",
        r"fmovem?.l -.*,%fp(cr|sr|iar)": "it does not step An",
        r"(addx|subx|tas|cas|f\w+).b .*(-\(%sp\)|\(%sp\)\+).*": "it steps sp by one byte",
        r"[al]s[lr].w [^#%].*": "it tells an arithmetic shift from a logical one by the wrong bit",
    },
}
"""For each emulator, patterns of the lines that it cannot judge, and why."""


def emulator_of(cpu: str) -> str:
    return "exact" if cpu == "68000" else "Musashi" if cpu in musashi.MODELS else "QEMU"


def excuse(line: str, cpu: str) -> str:
    """Why the CPU's emulator cannot judge the line, if it cannot."""
    reasons = CANNOT_JUDGE[emulator_of(cpu)].items()
    return next((reason for text, reason in reasons if re.fullmatch(rf"\w+ ({text})", f"{cpu} {line}")), "")


@dataclass
class Report:
    runs: Counter[InstructionRow] = field(default_factory=Counter)
    """Those that were compared, and that did not end at an odd address."""
    faults: list[str] = field(default_factory=list)


class _Cycle(NamedTuple):
    kind: str
    address: int
    size: int


class _Prediction(Machine):
    """What the table says of some instructions, from one state. `guess` is the value of any `unspec:QI`."""

    def __init__(self, effects: Sequence[Effect], state: State, word_bus: bool, guess: int | None) -> None:
        super().__init__(state)
        self.bus: list[_Cycle] = []
        self.vector: int | None = None
        self.target: Word | None = None
        self._word_bus, self._guess = word_bus, guess
        for effect in effects:
            self._run(effect)

    def _run(self, effect: Effect) -> None:
        for index, statement in enumerate(effect.statements):
            for access in _bus_cycles(effect) if self._word_bus else ():
                if access.statement == index and self.vector is None:
                    self._cycle(access.stores, self.value(access.mem[0]).value, access.mem.mode)
            if self.vector is not None:
                return
            if statement.code in ("call", "return"):
                self._transfer(effect)
            elif statement.code == "trap_if":
                self.vector = statement[1].number if self._is_true(self.value(statement[0], "QI")) else None
            else:
                self.execute(ChainInsn("insn", statement))
        if self._word_bus and self.target and self.target.value % 2:
            self.vector = exact.ADDRESS_ERROR

    def _cycle(self, stores: bool, address: int, mode: str) -> None:
        if mode != "QI" and address % 2:
            self.vector = exact.ADDRESS_ERROR
        else:
            self.bus.append(_Cycle("write" if stores else "read", address % _SPACE, 1 + (mode != "QI")))

    def _transfer(self, effect: Effect) -> None:
        """The return address, which a call and a return leave implied."""
        top = self.register(STACK_POINTER)
        if effect.target:
            self.target, top = self.value(effect.target), self.bits.const(top.value - 4, 32)
            self._put(top, 4, Word(self.state.symbol("next")))
        else:
            self.target, top = self._fetch(top, 4, False), self.bits.const(top.value + 4 + effect.pops, 32)
        self.registers[STACK_POINTER] = top

    def _jump(self, target: Word) -> None:
        if self._number(target) != self.value(Rtx("pc")).value:
            self.target = target

    def _effect(self, x: Rtx, width: int) -> Word:
        return self._open_bits(width)

    def _function(self, key: tuple[Any, ...], args: Sequence[Word], width: int) -> Word:
        if "unspec" not in key:
            return super()._function(key, args, width)
        return Word(self._guess) if self._guess is not None and width == 8 else self._open_bits(width)

    def _incoming(self, number: int, renewals: int) -> Word:
        return self._open_bits(96) if number in FLOAT else super()._incoming(number, renewals)

    def differences(
        self, registers: Mapping[str, int], flags: int, stores: Mapping[int, int]
    ) -> Iterator[str]:
        for number, name in enumerate(_REGISTERS):
            if name in registers and not self.register(number).admits(Word(registers[name])):
                yield f"{name} is {registers[name]:#x}, not {self.register(number)}"
        for bit, (name, number) in enumerate(reversed(FLAGS.items())):
            if not self.register(number).part(0, 8).admits(Word(0xFF * (flags >> bit & 1))):
                yield f"{name} is {flags >> bit & 1}"
        ours = {address % _SPACE: byte for address, byte in self.memory.items()}
        for address in sorted({*ours, *stores}):
            if (
                address not in ours
                or address not in stores
                or not ours[address].admits(Word(stores[address]))
            ):
                yield f"it stores {stores.get(address)} at {address:#x}, not {ours.get(address)}"


class _Trial(NamedTuple):
    case: Case
    snippet: int
    registers: dict[str, int]
    flags: int
    state: State
    expected: _Prediction
    otherwise: _Prediction | None
    """Where the way depends on the FPU's condition, either may be taken."""

    def fault(self, cpu: str, differences: Iterable[str]) -> list[str]:
        named = [name for name in self.registers if f"%{name}" in " ".join(self.case.lines)]
        start = " ".join(
            [*(f"{name}={self.registers[name]:#x}" for name in named), f"XNZVC={self.flags:05b}"]
        )
        found = [*differences][:3]
        return [f"{cpu}: {self.case.lines[-1]} from {start}: {'; '.join(found)}"] if found else []


def try_rows(rows: Iterable[InstructionRow], cpu: str, instances: int, states: int, seed: int = 0) -> Report:
    """Each row with so many instructions, each from so many states. One that has not run gets more."""
    rng, report, rows = Random(f"{cpu} {seed}"), Report(), [*rows]
    for count in (instances, 6, 12):
        if cases := _cases([row for row in rows if not report.runs[row]], cpu, count, rng):
            _try(cases, cpu, states, rng, report)
    return report


def _try(cases: Sequence[Case], cpu: str, states: int, rng: Random, report: Report) -> None:
    emulator = emulator_of(cpu)
    tail = _PADDING if emulator == "exact" else _REPORT
    program = musashi.assemble([[*map(_assembled, case.lines), *tail] for case in cases], cpu)
    trials = [
        _trial(program, index, case, State(rng.getrandbits(48), _STYLES[(index + n) % len(_STYLES)]))
        for index, case in enumerate(cases)
        for n in range(states)
    ]
    if emulator != "exact":
        trials = [
            x
            for x in trials
            if not any(at % _SPACE in _HIDDEN for at in x.expected.stored | x.expected.loaded)
        ]
    if emulator == "Musashi":
        trials = [trial for trial in trials if not _divides_the_least(trial)]
    if emulator == "QEMU":
        trials = [trial for trial in trials if qemu.can_run(program, _qemu_run(trial))]
        outcomes = qemu.outcomes(program, [*map(_qemu_run, trials)])
    else:
        outcomes = [_on_musashi(program, trial) for trial in trials if emulator == "Musashi"]
    for n, trial in enumerate(trials):
        found = [*(_against_exact(program, trial) if emulator == "exact" else _against(outcomes[n], trial))]
        if found and trial.otherwise:
            found = [*_against(outcomes[n], trial._replace(expected=trial.otherwise))]
        report.faults += trial.fault(cpu, found)
        report.runs[trial.case.row] += trial.expected.vector != exact.ADDRESS_ERROR


def _divides_the_least(trial: _Trial) -> bool:
    """Musashi gives 0 for -2**31 / -1, and no overflow."""
    line = trial.case.lines[-1]
    return line.startswith("divs") and any(trial.registers[x] == 1 << 31 for x in re.findall(r"%(d\d)", line))


def _assembled(line: str) -> str:
    return line.replace(TAKEN, "1f")


def _cases(rows: Iterable[InstructionRow], cpu: str, instances: int, rng: Random) -> list[Case]:
    is_exact = emulator_of(cpu) == "exact"
    drawn = [case for row in rows for _ in range(instances) if (case := draw(row, cpu, rng, 7 + is_exact))]
    lines = [case.lines[-1] for case in drawn if not excuse(case.lines[-1], cpu)]
    local = [f"{re.sub(rf'{TAKEN}|{musashi.NEAR}', '1f', line)}; nop; 1:" for line in lines]
    accepted = {*assembler.accepted(local, cpu)}
    legal = {line for line, text in zip(lines, local, strict=True) if text in accepted}
    kept = [case for case in drawn if case.lines[-1] in legal]
    return kept if is_exact else [case._replace(lines=(_RAISE_STACK, *case.lines)) for case in kept]


def _trial(program: Program, index: int, case: Case, seeded: State) -> _Trial:
    is_exact = emulator_of(program.cpu) == "exact"
    registers = {name: seeded.draw("reg", name) % (1 << 32) for name in _REGISTERS}
    if not is_exact:
        registers["sp"] = STACK_TOP
    elif seeded.seed % 8:  # Most runs should get past their addresses.
        line = case.lines[-1]
        pointers = {"sp", *re.findall(r"%(\w+)(?=[^()]*\))", line)}
        registers = {name: value & ~(name in pointers) for name, value in registers.items()}
    flags, end = digest(seeded.seed, "flags") % 32, program.starts[index] + program.sizes[index]
    numbered = dict(enumerate(registers.values()))
    numbered |= {number: 0xFF * (flags >> bit & 1) for bit, number in enumerate(reversed(FLAGS.values()))}
    symbols = program.symbols_of(index) | {TAKEN: end - _BYTES_AFTER_TAKEN, "next": end - _BYTES_AFTER}
    state = State(seeded.seed, seeded.style, numbered, symbols)
    effects = [effect for line in case.lines if (effect := effect_of(read_instruction(line), program.cpu))]
    assert len(effects) == len(case.lines)
    try:
        first, second = _Prediction(effects, state, is_exact, None), None
    except UndeterminedError:
        first, second = (_Prediction(effects, state, is_exact, guess) for guess in (0, 1))
    return _Trial(case, index, registers, flags, state, first, second)


def _against_exact(program: Program, trial: _Trial) -> Iterator[str]:
    expected, steps = trial.expected, len(trial.case.lines)
    outcome = exact.run(program, trial.snippet, trial.registers, trial.state, flags=trial.flags, steps=steps)
    if (vector := outcome.trap and outcome.trap.vector) != expected.vector:
        yield f"it takes the trap {vector}, not {expected.vector}"
    bus = [_Cycle(cycle.kind, cycle.address, cycle.size) for cycle in outcome.accesses]
    # A `jsr` to an odd address traps before it pushes.
    if bus != expected.bus and not (expected.target and expected.vector and bus == expected.bus[:-2]):
        yield f"its bus cycles are {bus}, not {expected.bus}"
    if vector is None:
        is_stopped = trial.case.row.mnemonic == "stop"
        if not is_stopped and outcome.pc != (
            expected.target.value if expected.target else trial.state.symbol("next")
        ):
            yield f"it goes to {outcome.pc:#x}"
        yield from expected.differences(outcome.registers, outcome.flags, outcome.stores)


def _qemu_run(trial: _Trial) -> qemu.Run:
    return qemu.Run(trial.snippet, trial.registers, trial.state, trial.expected.loaded, trial.expected.stored)


def _on_musashi(program: Program, trial: _Trial) -> Outcome | CpuError:
    try:
        return program.run(trial.snippet, trial.registers, trial.state)
    except CpuError as error:
        return error


def _against(outcome: Outcome | CpuError, trial: _Trial) -> Iterator[str]:
    expected = trial.expected
    if isinstance(outcome, CpuError) or expected.vector is not None:
        if not isinstance(outcome, CpuError) or expected.vector is None:
            yield str(outcome) if isinstance(outcome, CpuError) else "it does not trap"
        return
    registers = dict(outcome.registers)
    report = registers.pop("d7")
    if report >> 8 & 1 != bool(expected.target):
        yield "it jumps" if report >> 8 & 1 else "it does not jump"
    if trial.case.row.mnemonic == "mvz":  # QEMU takes N from the source. The manual says that it is cleared.
        report &= ~8
    yield from expected.differences(registers, report % 32, outcome.stores)


def _bus_cycles(effect: Effect) -> Iterator[InstructionAccess]:
    """A 68000's accesses in order, with that of the return address. On its bus, a long is two words."""
    accesses, last, top = [*effect.accesses], len(effect.statements) - 1, reg("SI", STACK_POINTER)
    if effect.control in ("call", "return"):
        pushes = effect.control == "call"
        accesses.append(InstructionAccess(last, Rtx("mem", "SI", (plus(top, -4 * pushes),)), pushes))
    for access in accesses:
        if access.mem.mode != "SI":
            yield access
            continue
        addresses = [access.mem[0], Rtx("plus", "SI", (access.mem[0], const_int(2)))]
        for address in addresses[:: -1 if LOW_WORD_FIRST in access.mem.flags else 1]:
            yield access._replace(mem=Rtx("mem", "HI", (address,)))
