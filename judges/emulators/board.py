"""Whole programs on a bare board: 8 MB of memory with no wait states, a tiny C library and libgcc's helpers.

A program is `unsigned run(const void *input, unsigned size, void *output)`, and may ignore its arguments.
The 68000 is that of `exact`, so a word at an odd address fails the run. The 68020 is Musashi's,
with its own counts of cycles.
"""

import multiprocessing
import struct
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from random import Random
from typing import NoReturn

import machine68k

from judges.emulators import exact
from judges.emulators.musashi import LIBCALLS
from judges.toolchain import gcc
from judges.toolchain.compilers import GCC, Compiler

CPUS = ("68000", "68020")

_LIBC = Path(__file__).parent / "runtime" / "libc.c"
_C_HELPERS = (
    *("muldi3", "divdi3", "moddi3", "udivdi3", "umoddi3", "udivmoddi4", "ashldi3", "ashrdi3", "lshrdi3"),
    *("clz", "clzsi2", "ctzsi2", "bswapsi2"),
)

# The vectors come first, and all lead to _FAULT. The heap follows the program, and the stack is at the top.
_FAULT, _EXIT, _ORIGIN = 0x400, 0x410, 0x1000
_INPUT, _OUTPUT, _OUTPUT_END, _TOP = 0x500000, 0x600000, 0x700000, 0x800000
_MISSING = 0xC00000
"""Symbols that nothing defines lie here, outside the memory, so a program may name what it never uses."""
_SUPERVISOR = 0x2700
_MAX_CYCLES = 500_000_000
_LONGEST_CALM = 40
"""The cycles between two interrupts."""
INTERRUPT_BYTES = 512
"""Of the stack, what one overwrites."""


class RunError(Exception):
    """A program took an exception, left the memory, or never ended."""


@dataclass(frozen=True)
class Image:
    cpu: str
    elf: Path
    memory: bytes
    symbols: Mapping[str, int]

    @property
    def runtime(self) -> range:
        """The addresses of the C library's code and the helpers'."""
        return range(self.symbols["_runtime"], self.symbols["_program"])

    def place(self, address: int) -> str:
        """Such as `0x1234 (inflate+0x10)`."""
        start, name = max(((at, name) for name, at in self.symbols.items() if at <= address), default=(0, ""))
        return f"{address:#x} ({name}+{address - start:#x})" if name else f"{address:#x}"


@dataclass(frozen=True)
class Outcome:
    value: int
    output: bytes
    """Without its trailing zeros."""
    cycles: int


@dataclass(frozen=True)
class Trace:
    """Counts for each instruction, by its address."""

    runs: Mapping[int, int]
    cycles: Mapping[int, int]
    """A call into the runtime is charged with the cycles spent there."""


def _runtime(cpu: str, compiler: Compiler) -> Path:
    """An archive, built from source because Debian's libgcc is 68020 code."""

    def build(folder: Path) -> None:
        def make(*arguments: str | Path) -> None:
            compiler.output(
                [f"-m{cpu}", "-O2", "-fno-pic", "-fomit-frame-pointer", "-w", "-c", *arguments], folder
            )

        make("-ffreestanding", "-fno-tree-loop-distribute-patterns", _LIBC)
        for name in LIBCALLS:
            make(f"-DL_{name}", gcc.source("libgcc/config/m68k/lb1sf68.S"), "-o", f"{name}.o")
        # GCC's build makes these headers. The integer helpers need only the size of a word from them.
        for header in ("tconfig.h", "tsystem.h", "coretypes.h", "tm.h", "libgcc_tm.h"):
            (folder / header).write_text("#include <stddef.h>\n#define MIN_UNITS_PER_WORD 4\n")
        flags = ["-fbuilding-libgcc", "-I.", f"-I{gcc.source('include')}"]
        for name in _C_HELPERS:
            make(*flags, f"-DL_{name}", gcc.source("libgcc/libgcc2.c"), "-o", f"{name}.o")
        gcc.tool("ar", "rcs", "runtime.a", *sorted(folder.glob("*.o")), cwd=folder)

    key = (cpu, _LIBC.read_bytes(), LIBCALLS, _C_HELPERS, compiler.identity())
    return gcc.cached("runtime", key, build) / "runtime.a"


def link(objects: Sequence[Path], cpu: str, folder: Path, compiler: Compiler = GCC) -> Image:
    """Link with the runtime, leaving the files in `folder`. GCCs differ in ABI, so `compiler` builds it."""
    inputs = [*objects, _runtime(cpu, compiler.alone)]
    gcc.tool("ld", "-r", *inputs, "-o", "whole.o", cwd=folder)
    missing = [name for name in gcc.tool("nm", "-uj", "whole.o", cwd=folder).split() if name != "_end"]
    (folder / "board.ld").write_text(
        f"""SECTIONS {{
            .text {_ORIGIN:#x} : {{ _runtime = .; *runtime.a:(.text*) _program = .; *(.text*) }}
            .data : {{ *(.rodata*) *(.data*) *(.got*) }}
            .bss : {{ *(.bss*) *(COMMON) _end = .; }}
            /DISCARD/ : {{ *(.eh_frame) *(.note*) }}
        }}
        {"".join(f"{name} = {_MISSING + 256 * n};" for n, name in enumerate(missing))}"""
    )
    gcc.tool("ld", "-T", "board.ld", "-e", "run", *inputs, "-o", "program", cwd=folder)
    gcc.tool("objcopy", "-Obinary", "program", "program.bin", cwd=folder)
    rows = map(str.split, gcc.tool("nm", "--defined-only", "program", cwd=folder).splitlines())
    symbols = {name: int(address, 16) for address, _, name in rows}
    return Image(cpu, folder / "program", (folder / "program.bin").read_bytes(), symbols)


def run(image: Image, data: bytes = b"") -> Outcome:
    return _workers().submit(_run, image, data).result()


def run_interrupted(image: Image, seed: int, data: bytes = b"") -> Outcome:
    """As `run`, but at random instructions an interrupt overwrites what lies below sp. It takes no cycles."""
    return _workers().submit(_run_interrupted, image, data, seed).result()


def trace(image: Image, data: bytes = b"") -> Trace:
    """Step through a program that `run` has seen to end."""
    return _workers().submit(_trace, image, data).result()


@cache
def _workers() -> ProcessPoolExecutor:
    """One starts for each thread that asks. Musashi's state is global, and the 68000 holds the GIL."""
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def _run(image: Image, data: bytes) -> Outcome:
    with closing(_board(image, data)) as board:
        cycles = board.advance(_MAX_CYCLES)
        if board.pc != _EXIT:
            raise RunError(f"no end after {_MAX_CYCLES:,} cycles")
        return Outcome(board.value, board.output.rstrip(b"\0"), cycles)


def _run_interrupted(image: Image, data: bytes, seed: int) -> Outcome:
    rng, cycles = Random(seed), 0
    with closing(_board(image, data)) as board:
        while board.pc != _EXIT:
            if (cycles := cycles + board.advance(rng.randrange(1, _LONGEST_CALM))) > _MAX_CYCLES:
                raise RunError(f"no end after {_MAX_CYCLES:,} cycles")
            board.put_below_sp(rng.randbytes(INTERRUPT_BYTES))
        return Outcome(board.value, board.output.rstrip(b"\0"), cycles)


def _trace(image: Image, data: bytes) -> Trace:
    runs, cycles = Counter[int](), Counter[int]()
    charged, runtime = image.symbols["run"], image.runtime
    with closing(_board(image, data)) as board:
        while (pc := board.pc) != _EXIT:
            if pc not in runtime:
                charged = pc
                runs[pc] += 1
            cycles[charged] += board.advance(1)
    return Trace(runs, cycles)


def _board(image: Image, data: bytes) -> "_Exact | _Musashi":
    """A machine that is about to enter `run`."""
    contents = {
        _ORIGIN: image.memory,
        _INPUT: data,
        _TOP - 16: struct.pack(">4I", _EXIT, _INPUT, len(data), _OUTPUT),
    }
    return (_Exact if image.cpu == "68000" else _Musashi)(image, contents)


class _Exact:
    def __init__(self, image: Image, contents: Mapping[int, bytes]) -> None:
        self.image = image
        self.memory = memory = bytearray(_TOP)
        for address, block in contents.items():
            memory[address : address + len(block)] = block

        def read_word(address: int) -> int:
            return memory[address] << 8 | memory[address + 1]

        def write_word(address: int, value: int) -> None:
            memory[address] = value >> 8
            memory[address + 1] = value & 0xFF

        self.cpu = exact.Cpu(memory.__getitem__, read_word, memory.__setitem__, write_word)
        self.cpu.SR, self.cpu.ssp = _SUPERVISOR, _TOP - 16
        self.cpu.set_pc(image.symbols["run"])

    @property
    def pc(self) -> int:
        return self.cpu.PC

    @property
    def value(self) -> int:
        return self.cpu.R[0]

    @property
    def output(self) -> bytes:
        return bytes(self.memory[_OUTPUT:_OUTPUT_END])

    def advance(self, least: int) -> int:
        """Run to the exit, or for at least so many cycles. Gives the cycles spent."""
        cpu, step, cycles = self.cpu, self.cpu.step, 0
        try:
            while (pc := cpu.PC) != _EXIT and cycles < least:
                cycles += step()
        except exact.Trap as trap:
            raise RunError(f"an exception at {self.image.place(pc)}: {trap}") from None
        except IndexError:
            raise RunError(f"an access outside the memory at {self.image.place(pc)}") from None
        return cycles

    def put_below_sp(self, junk: bytes) -> None:
        self.memory[self.cpu.R[15] - len(junk) : self.cpu.R[15]] = junk

    def close(self) -> None:
        self.memory.clear()


class _Musashi:
    def __init__(self, image: Image, contents: Mapping[int, bytes]) -> None:
        self.image, self.stopped = image, False
        self.machine = machine68k.Machine(getattr(machine68k.CPUType, f"M{image.cpu}"), _TOP // 1024)
        self.cpu, self.memory = self.machine.cpu, self.machine.mem
        self.memory.set_invalid_func(self._refuse)
        self.cpu.pulse_reset()
        self.cpu.execute(1)  # The reset's own cycles.
        self.memory.w_block(0, struct.pack(">I", _FAULT) * 256)
        stop = 0xA000 | self.machine.traps.alloc(lambda opcode, pc: None)
        self.memory.w16(_FAULT, stop)
        self.memory.w16(_EXIT, stop)
        for address, block in contents.items():
            if block:
                self.memory.w_block(address, block)
        for number in range(15):  # A reset leaves them as the last program did.
            self.cpu.w_reg(number, 0)
        self.cpu.w_sr(_SUPERVISOR)
        self.cpu.w_sp(_TOP - 16)
        self.cpu.w_pc(image.symbols["run"])

    @property
    def pc(self) -> int:
        return _EXIT if self.stopped else int(self.cpu.r_pc())

    @property
    def value(self) -> int:
        return int(self.cpu.r_reg(0))

    @property
    def output(self) -> bytes:
        return bytes(self.memory.r_block(_OUTPUT, _OUTPUT_END - _OUTPUT))

    def advance(self, least: int) -> int:
        done = self.cpu.execute(least)
        self.stopped = done.was_trap
        if self.stopped and self.cpu.r_pc() != _EXIT + 2:
            raise RunError(f"an exception near {self.image.place(self.memory.r32(self.cpu.r_sp() + 2))}")
        return int(done.cycles)

    def put_below_sp(self, junk: bytes) -> None:
        self.memory.w_block(self.cpu.r_sp() - len(junk), junk)

    def close(self) -> None:
        self.machine.cleanup()

    def _refuse(self, mode: str, width: int, address: int) -> NoReturn:
        raise RunError(f"an access outside the memory near {self.image.place(self.cpu.r_pc())}")
