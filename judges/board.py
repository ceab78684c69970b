"""Whole programs on a bare board: Musashi, 8 MB of memory, a tiny C library and libgcc's helpers.

A program is `unsigned run(const void *input, unsigned size, void *output)`, and may ignore its arguments.
Cycles are Musashi's own counts, with no correction.
"""

import multiprocessing
import struct
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import machine68k

from judges import gcc
from judges.musashi import LIBCALLS

CPUS = ("68000", "68020")

_LIBC = Path(__file__).parent / "runtime" / "libc.c"
_C_HELPERS = (
    *("muldi3", "divdi3", "moddi3", "udivdi3", "umoddi3", "udivmoddi4", "ashldi3", "ashrdi3", "lshrdi3"),
    *("clz", "clzsi2", "ctzsi2", "bswapsi2"),
)

# The vectors come first, and all lead to _FAULT. The heap follows the program, and the stack is at the top.
_FAULT, _EXIT, _ORIGIN = 0x400, 0x410, 0x1000
_INPUT, _OUTPUT, _OUTPUT_END, _TOP = 0x500000, 0x600000, 0x700000, 0x800000
_MAX_CYCLES = 2_000_000_000
_SLICE = 10_000_000


class RunError(Exception):
    """A program took an exception, left the memory, or never ended."""


@dataclass(frozen=True)
class Image:
    cpu: str
    elf: Path
    memory: bytes
    entry: int
    runtime: range
    """The addresses of the C library's code and the helpers'."""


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
    odd_accesses: Mapping[int, int]
    """Of words and long words. Musashi allows them, but a real 68000 does not."""


def _runtime(cpu: str) -> Path:
    """An archive, built from source because Debian's libgcc is 68020 code."""

    def build(folder: Path) -> None:
        flags = [f"-m{cpu}", "-O2", "-fno-pic", "-fomit-frame-pointer", "-w", "-c"]
        gcc.tool("gcc", *flags, "-ffreestanding", "-fno-tree-loop-distribute-patterns", _LIBC, cwd=folder)
        for name in LIBCALLS:
            source = gcc.source("libgcc/config/m68k/lb1sf68.S")
            gcc.tool("gcc", *flags, f"-DL_{name}", source, "-o", f"{name}.o", cwd=folder)
        # GCC's build makes these headers. The integer helpers need only the size of a word from them.
        for header in ("tconfig.h", "tsystem.h", "coretypes.h", "tm.h", "libgcc_tm.h"):
            (folder / header).write_text("#include <stddef.h>\n#define MIN_UNITS_PER_WORD 4\n")
        flags += ["-fbuilding-libgcc", "-I.", f"-I{gcc.source('include')}"]
        for name in _C_HELPERS:
            source = gcc.source("libgcc/libgcc2.c")
            gcc.tool("gcc", *flags, f"-DL_{name}", source, "-o", f"{name}.o", cwd=folder)
        gcc.tool("ar", "rcs", "runtime.a", *sorted(folder.glob("*.o")), cwd=folder)

    return gcc.cached("runtime", (cpu, _LIBC.read_bytes(), LIBCALLS, _C_HELPERS), build) / "runtime.a"


def link(objects: Sequence[Path], cpu: str, folder: Path) -> Image:
    """Link with the runtime, leaving the files in `folder`."""
    (folder / "board.ld").write_text(
        f"""SECTIONS {{
            .text {_ORIGIN:#x} : {{ _runtime = .; *runtime.a:(.text*) _program = .; *(.text*) }}
            .data : {{ *(.rodata*) *(.data*) *(.got*) }}
            .bss : {{ *(.bss*) *(COMMON) _end = .; }}
            /DISCARD/ : {{ *(.eh_frame) *(.note*) }}
        }}"""
    )
    gcc.tool("ld", "-T", "board.ld", "-e", "run", *objects, _runtime(cpu), "-o", "program", cwd=folder)
    gcc.tool("objcopy", "-Obinary", "program", "program.bin", cwd=folder)
    rows = map(str.split, gcc.tool("nm", "--defined-only", "program", cwd=folder).splitlines())
    symbols = {name: int(address, 16) for address, _, name in rows}
    runtime = range(symbols["_runtime"], symbols["_program"])
    return Image(cpu, folder / "program", (folder / "program.bin").read_bytes(), symbols["run"], runtime)


def run(image: Image, data: bytes = b"") -> Outcome:
    return _worker().submit(_run, image, data).result()


def trace(image: Image, data: bytes = b"") -> Trace:
    """Step through a program that `run` has seen to end. This is about a hundred times slower."""
    return _worker().submit(_trace, image, data).result()


@cache
def _worker() -> ProcessPoolExecutor:
    """Musashi keeps its state in globals, which `judges.musashi` may be using in this process."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


class _Board:
    """A machine that is about to enter `run`."""

    def __init__(self, image: Image, data: bytes) -> None:
        self.machine = machine68k.Machine(getattr(machine68k.CPUType, f"M{image.cpu}"), _TOP // 1024)
        self.cpu, self.memory = self.machine.cpu, self.machine.mem
        self.memory.set_invalid_func(self._refuse)
        self.cpu.pulse_reset()
        self.cpu.execute(1)  # The reset's own cycles.
        self.memory.w_block(0, struct.pack(">I", _FAULT) * 256)
        stop = 0xA000 | self.machine.traps.alloc(lambda opcode, pc: None)
        self.memory.w16(_FAULT, stop)
        self.memory.w16(_EXIT, stop)
        self.memory.w_block(_ORIGIN, image.memory)
        self.memory.w_block(_INPUT, data + b"\0")
        self.memory.w_block(_TOP - 16, struct.pack(">4I", _EXIT, _INPUT, len(data), _OUTPUT))
        self.cpu.w_sr(0x2700)
        self.cpu.w_sp(_TOP - 16)
        self.cpu.w_pc(image.entry)

    def _refuse(self, mode: str, width: int, address: int) -> None:
        raise RunError(f"an access to {address:#x}, outside the memory, near {self.cpu.r_pc():#x}")


def _run(image: Image, data: bytes) -> Outcome:
    board, cycles = _Board(image, data), 0
    try:
        while cycles < _MAX_CYCLES:
            done = board.cpu.execute(_SLICE)
            cycles += done.cycles
            if done.was_trap:
                if board.cpu.r_pc() != _EXIT + 2:
                    raise RunError(f"an exception near {board.memory.r32(board.cpu.r_sp() + 2):#x}")
                output = bytes(board.memory.r_block(_OUTPUT, _OUTPUT_END - _OUTPUT)).rstrip(b"\0")
                return Outcome(board.cpu.r_reg(0), output, cycles)
        raise RunError(f"no end after {_MAX_CYCLES:,} cycles")
    finally:
        board.machine.cleanup()


def _trace(image: Image, data: bytes) -> Trace:
    board = _Board(image, data)
    runs, cycles, odd = Counter[int](), Counter[int](), Counter[int]()
    charged = image.entry

    def watch(mode: str, width: int, address: int, value: int) -> None:
        if width and address & 1:
            odd[charged] += 1

    board.memory.set_trace_func(watch)
    board.memory.set_trace_mode(True)
    try:
        while (pc := board.cpu.r_pc()) not in (_EXIT, _FAULT):
            if pc not in image.runtime:
                charged = pc
                runs[pc] += 1
            cycles[charged] += board.cpu.execute(1).cycles
    finally:
        board.machine.cleanup()
    return Trace(runs, cycles, odd)
