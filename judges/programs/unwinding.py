"""Judges unwinding information: `readelf` decodes it, and Musashi shows where each frame really is."""

import re
from bisect import bisect_right
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import machine68k

from judges.emulators import musashi
from judges.toolchain import gcc

_START, _STACK, _END = 0x1000, 0xF000, 0x400
_SAVED = (*range(2, 8), *range(10, 15))
_MAX_STEPS = 200_000


class Run(NamedTuple):
    result: int
    judged: int
    """How many instructions were."""
    faults: list[str]


class _Row(NamedTuple):
    address: int
    cfa: str
    rules: dict[int, str]


def run(assembly: bytes, folder: Path, functions: Collection[str], cpu: str = "68000") -> Run:
    """Calls `main`. At each instruction of these functions, the caller's sp and registers must be found."""
    (folder / "a.s").write_bytes(assembly)
    gcc.tool("as", f"-m{cpu}", "a.s", "-o", "a.o", cwd=folder)
    gcc.tool("ld", f"-Ttext={_START:x}", "-N", "-e", "main", "a.o", "-o", "a", cwd=folder)
    gcc.tool("objcopy", "-O", "binary", "a", "a.bin", cwd=folder)
    table = gcc.tool("readelf", "-sW", "--debug-dump=frames-interp", "a", cwd=folder)
    symbols = {
        x[3]: (int(x[1], 16), int(x[2])) for x in re.finditer(r": (\w{8}) +(\d+) FUNC .* (\S+)\n", table)
    }
    judged = {at for name in functions for at in range(symbols[name][0], sum(symbols[name]))}
    musashi.release()
    machine = machine68k.Machine(getattr(machine68k.CPUType, musashi.MODELS[cpu]), 64)
    try:
        machine.mem.w_block(_START, (folder / "a.bin").read_bytes())
        return _step_through(machine, symbols["main"][0], _rows(table), judged)
    finally:
        machine.cleanup()


def _rows(table: str) -> list[_Row]:
    found = []
    for start, body in re.findall(r" FDE .* pc=(\w+)\.\..*\n((?:.+\n)*)", table):
        found.append(_Row(int(start, 16), "r15+4", {}))
        head, *lines = [line.split() for line in body.splitlines()] or [[]]
        for address, cfa, *rules in lines:
            named = zip(head[2:], rules, strict=True)
            found.append(_Row(int(address, 16), cfa, {int(n[1:]): x for n, x in named if n != "ra"}))
    return sorted(found, key=lambda row: row.address)


def _step_through(machine: machine68k.Machine, main: int, rows: list[_Row], judged: set[int]) -> Run:
    cpu, memory = machine.cpu, machine.mem
    cpu.pulse_reset()
    cpu.execute(1)
    for number in range(15):
        cpu.w_reg(number, 0x01010101 * (number + 1))
    cpu.w_reg(15, _STACK)
    cpu.w_pc(main)
    memory.w32(_STACK, _END)
    callers, faults, count = [[cpu.r_reg(n) for n in range(16)]], list[str](), 0
    for _ in range(_MAX_STEPS):
        if (pc := cpu.r_pc()) == _END:
            lost = [f"main changes register {n}" for n in _SAVED if cpu.r_reg(n) != 0x01010101 * (n + 1)]
            return Run(cpu.r_reg(0), count, faults + lost)
        if pc in judged:
            count += 1
            row = rows[bisect_right(rows, pc, key=lambda row: row.address) - 1]
            register, offset = map(int, row.cfa[1:].split("+"))
            cfa = cpu.r_reg(register) + offset
            if cfa != callers[-1][15] + 4:
                faults.append(f"{pc:#x}: the frame is not at {row.cfa}")
                cfa = callers[-1][15] + 4
            for n in _SAVED:
                rule = row.rules.get(n, "u")
                if (memory.r32(cfa + int(rule[1:])) if rule[0] == "c" else cpu.r_reg(n)) != callers[-1][n]:
                    faults.append(f"{pc:#x}: register {n} is not at {rule}")
        opcode = memory.r16(pc)
        cpu.execute(1)
        if opcode & 0xFFC0 == 0x4E80 or opcode >> 8 == 0x61:  # jsr, bsr
            callers.append([cpu.r_reg(n) for n in range(16)])
        elif opcode == 0x4E75:  # rts
            callers.pop()
    raise musashi.CpuError("the program does not end")
