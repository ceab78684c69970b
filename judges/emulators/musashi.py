"""GNU as, and the Musashi emulator: the size, effect and time of snippets of assembly."""

import re
import struct
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import machine68k

from judges.toolchain import gcc
from judges.toolchain.assembler import cpu_option
from rtl.registers import DATA, NAMES, STACK_POINTER
from rtl.semantics.state import ADDRESS_LINES, State, digest

LIBCALLS = ("mulsi3", "divsi3", "udivsi3", "modsi3", "umodsi3")
STACK_TOP = 0x9D7C00
_STACK = range(STACK_TOP - 1024, STACK_TOP)
ORIGIN = 0xA30000
NEAR = "near"
"""A symbol that each snippet has for itself, just after its end, for the PC-relative modes."""
_NEAR = range(6, 38)
_SPACE = 1 << ADDRESS_LINES
_MAX_STEPS = 100_000
_SUPERVISOR = 0x2700

# The 68EC020 is a 68020 with the 68000's 24 address lines, all of which the emulator can map.
MODELS = {"68000": "M68000", "68010": "M68010"} | dict.fromkeys(("68020", "68030", "cpu32"), "M68EC020")


class CpuError(Exception):
    """A snippet took an exception, as for a division by zero, or never ended."""


@dataclass(frozen=True)
class Outcome:
    registers: Mapping[str, int]
    """Unsigned, by name: `d0` to `a6`, and `sp`."""
    stores: Mapping[int, int]
    """Bytes by 24-bit address, without those of the stack below STACK_TOP."""
    loads: frozenset[int]
    cycles: int
    """On the 68000, as in its manual. `divu` and `divs` count their worst cases, 140 and 158."""


@dataclass(frozen=True)
class Program:
    """Snippets, linked with libgcc's multiply and divide libcalls."""

    cpu: str
    image: bytes
    starts: Sequence[int]
    sizes: Sequence[int]
    symbols: Mapping[str, int]
    """The address of each symbol that the snippets name. Give these to the evaluator's `State`."""

    def near(self, index: int) -> range:
        """The bytes around a snippet's NEAR."""
        end = self.starts[index] + self.sizes[index]
        return range(end + _NEAR.start, end + _NEAR.stop)

    def symbols_of(self, index: int) -> dict[str, int]:
        return {**self.symbols, NEAR: self.near(index)[len(_NEAR) // 2]}

    def run(self, index: int, registers: Mapping[str, int], state: State | None = None) -> Outcome:
        """Run one snippet on the memory of `state`. Registers that are not given hold arbitrary values."""
        return _emulator(self.cpu).run(self, index, registers, state or State())


def assemble(snippets: Sequence[Sequence[str]], cpu: str = "68020") -> Program:
    """Assemble lists of lines, all in one run. Raises `gcc.ToolError` with the faulty lines."""
    lines = [".text", ".globl _start", "_start:"]
    lines += [f".long .Lstart{i}, .Lend{i} - .Lstart{i}" for i in range(len(snippets))]
    for index, snippet in enumerate(snippets):
        code = [re.sub(rf"\b{NEAR}\b", f".Lnear{index}", f"\t{line}") for line in snippet]
        lines += [f".Lstart{index}:", *code, f".Lend{index}:", f".space {_NEAR[len(_NEAR) // 2]}"]
        lines += [f".Lnear{index}:", f".space {len(_NEAR) // 2}"]
    text = "\n".join(lines) + "\n"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "all.s").write_text(text)
        try:
            gcc.tool("as", cpu_option(cpu), "--fatal-warnings", "all.s", "-o", "all.o", cwd=folder)
        except gcc.ToolError as error:
            numbers = re.findall(r"^all\.s:(\d+):", str(error), re.MULTILINE)[:20]
            faulty = [f"{number}:{text.splitlines()[int(number) - 1]}" for number in numbers]
            raise gcc.ToolError("\n".join([*str(error).splitlines()[:21], *faulty])) from None
        undefined = gcc.tool("nm", "-uj", "all.o", cwd=folder).split()
        symbols = {s: digest(s) % (1 << 31) * 2 for s in undefined if s.removeprefix("__") not in LIBCALLS}
        placed = [f"--defsym={symbol}={address}" for symbol, address in symbols.items()]
        helpers = _libcalls(cpu if cpu[0] == "5" else "68000") if len(symbols) < len(undefined) else []
        gcc.tool("ld", f"-Ttext={ORIGIN:#x}", *placed, "all.o", *helpers, "-o", "all", cwd=folder)
        gcc.tool("objcopy", "-Obinary", "-j.text", "all", "all.bin", cwd=folder)
        image = (folder / "all.bin").read_bytes()
    table = struct.unpack_from(f">{2 * len(snippets)}I", image)
    return Program(cpu, image, table[0::2], table[1::2], symbols)


def _libcalls(cpu: str) -> list[Path]:
    """Debian's libgcc is 68020 code, so these are built from the source."""

    def build(folder: Path) -> None:
        for name in LIBCALLS:
            source = gcc.source("libgcc/config/m68k/lb1sf68.S")
            gcc.tool("gcc", cpu_option(cpu), f"-DL_{name}", "-c", source, "-o", f"{name}.o", cwd=folder)

    return sorted(gcc.cached("libcalls", (LIBCALLS, cpu), build).glob("*.o"))


def starting_registers(given: Mapping[str, int], state: State) -> dict[str, int]:
    """All sixteen, in order. Those that are not given hold arbitrary values."""
    named = {"sp": STACK_TOP} | {name.lstrip("%").replace("a7", "sp"): v for name, v in given.items()}
    names = NAMES[: STACK_POINTER + 1]
    return {name: (named[name] if name in named else digest(state.seed, name)) % (1 << 32) for name in names}


def _correction(opcode: int, last_read: int, data_registers: Sequence[int]) -> int:
    """The 68000 manual's cycles for an instruction, less Musashi's. `last_read` is its last word read."""
    line, opmode, source = opcode >> 12, opcode >> 6 & 7, opcode & 0o77
    is_register, is_immediate = source < 0o20, source == 0o74
    if line in (0x8, 0x9, 0xC, 0xD) and opmode == 2 and is_register:  # or.l, sub.l, and.l, add.l
        return 2
    if line in (0x9, 0xD) and opmode == 7 and is_register:  # suba.l, adda.l
        return 2
    if line in (0x9, 0xD) and opmode == 3 and is_immediate:  # suba.w #, adda.w #
        return -2
    if opcode & 0xF1F8 == 0x5048:  # addq.w to An
        return 4
    if opcode & 0xFFC0 == 0x4AC0 and 0o20 <= source < 0o74:  # tas in memory
        return -4
    if opcode & 0xF1FF == 0x013C:  # btst Dn,#
        return 2
    if opcode & 0xFFF8 == 0x0280:  # andi.l to Dn
        return 2
    if (
        line == 0xC and opmode == 7
    ):  # muls, which misses the step from a positive source's top 1 to the 0 above
        factor = data_registers[source] if source < 0o10 else last_read
        return 2 * (0 < factor % 0x10000 < 0x8000)
    if line == 0 and opmode & 3 and source < 0o10:  # bchg, bclr, bset of Dn
        if opmode & 4:
            return -2 * (data_registers[opcode >> 9 & 7] % 32 < 16)
        if opcode >> 8 == 0x08:
            return -2 * (last_read % 32 < 16)
    return 0


class _Emulator:
    """A CPU whose every memory access comes to Python."""

    def __init__(self, cpu: str) -> None:
        self.name = cpu
        self.machine = machine68k.Machine(getattr(machine68k.CPUType, MODELS[cpu]), 64)
        self.cpu = self.machine.cpu
        self.cpu.pulse_reset()
        self.cpu.execute(1)  # The reset's own cycles.
        self.image, self.state, self.last_read = b"", State(), 0
        self.stores: dict[int, int] = {}
        self.loads: set[int] = set()
        for width in range(3):
            read, write = partial(self._read, 1 << width), partial(self._write, 1 << width)
            for page in range(0, _SPACE, 1 << 16):
                self.machine.mem.set_special_range_read_func(page, width, read)
                self.machine.mem.set_special_range_write_func(page, width, write)

    def _code(self, address: int, size: int) -> int:
        return int.from_bytes(self.image[address - ORIGIN : address - ORIGIN + size])

    def _read(self, size: int, address: int) -> int:
        # Only a fetch sees the code, so that data at the same addresses is still the evaluator's.
        if address + size == self.cpu.r_pc():
            self.last_read = self._code(address, size)
        else:
            places = [(address + offset) % _SPACE for offset in range(size)]
            self.loads.update(places)
            self.last_read = int.from_bytes(bytes(self.stores.get(at, self.state.byte(at)) for at in places))
        return self.last_read

    def _write(self, size: int, address: int, value: int) -> None:
        for offset, byte in enumerate((value % (1 << 8 * size)).to_bytes(size)):
            self.stores[(address + offset) % _SPACE] = byte

    def run(self, program: Program, index: int, registers: Mapping[str, int], state: State) -> Outcome:
        self.image, self.state, self.stores, self.loads = program.image, state, {}, set()
        values = starting_registers(registers, state)
        self.cpu.w_sr(_SUPERVISOR | digest(state.seed, "flags") % 32)
        for number, value in enumerate(values.values()):
            self.cpu.w_reg(number, value)
        cycles = self._step_through(program.starts[index], program.starts[index] + program.sizes[index])
        return Outcome(
            {name: self.cpu.r_reg(number) for number, name in enumerate(values)},
            {address: byte for address, byte in self.stores.items() if address not in _STACK},
            frozenset(address for address in self.loads if address not in _STACK),
            cycles,
        )

    def _step_through(self, start: int, end: int) -> int:
        self.cpu.w_pc(start)
        cycles = 0
        for _ in range(_MAX_STEPS):
            pc = self.cpu.r_pc()
            if pc == end:
                return cycles
            if not ORIGIN <= pc < ORIGIN + len(self.image):
                raise CpuError(f"the snippet at {start:#x} trapped or jumped away")
            data_registers = [self.cpu.r_reg(number) for number in DATA]
            cycles += self.cpu.execute(1).cycles
            if self.name == "68000":
                cycles += _correction(self._code(pc, 2), self.last_read, data_registers)
        raise CpuError(f"the snippet at {start:#x} does not end")


_RUNNING: list[_Emulator] = []


def release() -> None:
    """Musashi keeps its state in globals, so a process has one emulator at a time."""
    if _RUNNING:
        _RUNNING.pop().machine.cleanup()


def _emulator(cpu: str) -> _Emulator:
    if _RUNNING and _RUNNING[0].name != cpu:
        release()
    if not _RUNNING:
        _RUNNING.append(_Emulator(cpu))
    return _RUNNING[0]
