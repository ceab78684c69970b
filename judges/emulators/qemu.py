"""Snippets of assembly on QEMU, for the CPUs that Musashi lacks. It has no cycle counts.

Only the pages that a run should touch are mapped, so a stray access is a fault or shows as a changed byte.
"""

import struct
import subprocess
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from judges.emulators.musashi import ORIGIN, STACK_TOP, CpuError, Outcome, Program, starting_registers
from judges.toolchain import gcc
from rtl.semantics.state import ADDRESS_LINES, State, digest

MODELS = {"68040": "m68040", "68060": "m68060", "5206": "m5206", "cfv4": "cfv4e", "cfv4e": "cfv4e"}
MODELS |= dict.fromkeys(("coldfire", "5206e", "5249", "5208", "5211", "5329"), "m5208")
MODELS |= dict.fromkeys(("51qe", "51em", "51jf", "54455"), "any")  # Only that one has ISA_C.

_SOURCE = Path(__file__).with_name("runtime") / "snippets.c"
_DRIVER = range(0x5A300000, 0x5A340000)
_JUMP = 0x4EF9
_PAGE = 4096
_MARGIN = 4
_REGISTERS = 16


class Run(NamedTuple):
    snippet: int
    registers: Mapping[str, int]
    state: State
    loads: Collection[int]
    stores: Collection[int]
    """The addresses that it should use."""


def can_run(program: Program, run: Run) -> bool:
    """Whether its data keeps clear of the code, and of the last page, which Linux does not map."""
    image = range(ORIGIN, ORIGIN + len(program.image) + _PAGE)
    return not _is_misread(program, run.snippet) and not any(
        at in _DRIVER or at >= (1 << 32) - _PAGE or (at in image and at not in program.near(run.snippet))
        for at in _bytes(run)
    )


def _is_misread(program: Program, snippet: int) -> bool:
    """QEMU tells `lsr` from `asr` in memory by bit 3, as for a register. The CPU does by bit 9."""
    words = struct.unpack_from(
        f">{program.sizes[snippet] // 2}H", program.image, program.starts[snippet] - ORIGIN
    )
    return any(word & 0xFDC0 == 0xE0C0 and word >> 9 & 1 != word >> 3 & 1 for word in words)


def outcomes(program: Program, runs: Sequence[Run]) -> list[Outcome | CpuError]:
    """All in one process, and after a fault the rest in another."""
    found: list[Outcome | CpuError] = []
    start, records = _start(program), [_record(program, run) for run in runs]
    while len(found) < len(runs):
        limits = 'ulimit -c 0; ulimit -t 60; exec "$@"'
        command = ["sh", "-c", limits, "sh", "qemu-m68k", "-cpu", MODELS[program.cpu], str(_driver())]
        done = subprocess.run(command, input=b"".join([start, *records[len(found) :]]), capture_output=True)
        if done.returncode > 0:
            raise gcc.ToolError(f"QEMU could not run the snippets: {done.stderr.decode(errors='replace')}")
        offset = 0
        for run in runs[len(found) :]:
            if offset == len(done.stdout):
                found.append(CpuError(f"QEMU stops it with signal {-done.returncode}"))
                break
            longs = struct.unpack_from(f">{_REGISTERS + 1 + len(_bytes(run))}I", done.stdout, offset)
            found.append(_outcome(run, longs))
            offset += 4 * len(longs)
    return found


def _driver() -> Path:
    def build(folder: Path) -> None:
        options = ["-mcpu=5206", "-O1", "-static", "-nostdlib", "-fno-delete-null-pointer-checks"]
        place = f"-Wl,-Ttext-segment={_DRIVER.start:#x}"
        gcc.tool("gcc", *options, place, _SOURCE, "-o", "snippets", cwd=folder)

    return gcc.cached("snippets", (_SOURCE.read_bytes(), _DRIVER), build) / "snippets"


def _longs(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


def _start(program: Program) -> bytes:
    image = bytearray(program.image + bytes(-len(program.image) % 4))
    leave = next(line for line in gcc.tool("nm", _driver()).splitlines() if line.endswith(" leave"))
    for start, size in zip(program.starts, program.sizes, strict=True):
        struct.pack_into(">HI", image, start + size - ORIGIN, _JUMP, int(leave.split()[0], 16))
    return _longs(ORIGIN, len(image) // 4) + image + _longs(STACK_TOP & -_PAGE)


def _bytes(run: Run) -> list[int]:
    """With their neighbours, so that an access that is too wide does not see or leave only zeros."""
    return sorted({(at + n) % (1 << 32) for at in {*run.loads, *run.stores} for n in (-_MARGIN, 0, _MARGIN)})


def _record(program: Program, run: Run) -> bytes:
    places = _bytes(run)
    pages = {at & -_PAGE for at in places if at not in program.near(run.snippet)} - {STACK_TOP & -_PAGE}
    return _longs(
        *starting_registers(run.registers, run.state).values(),
        digest(run.state.seed, "flags") % 32,
        program.starts[run.snippet],
        len(pages),
        *pages,
        len(places),
        *(long for at in places for long in (at, run.state.byte(at))),
    )


def _outcome(run: Run, longs: Sequence[int]) -> Outcome | CpuError:
    stray, *contents = longs[_REGISTERS:]
    if stray != (1 << 32) - 1:
        return CpuError(f"stores near {stray:#x}")
    stores = {
        at % (1 << ADDRESS_LINES): byte
        for at, byte in zip(_bytes(run), contents, strict=True)
        if (at in run.stores or byte != run.state.byte(at)) and not STACK_TOP - 1024 <= at < STACK_TOP
    }
    names = starting_registers(run.registers, run.state)
    return Outcome(dict(zip(names, longs, strict=False)), stores, frozenset(), 0)
