"""Multiplication and division by each small constant on the 68000, against GCC 12 at -O2.

Both run on Musashi with the operand in a data register, may use every register, and leave the result in any.
A case's time is its mean on the same random operands. Our results are checked on the edge cases too.
"""

import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from random import Random
from statistics import mean
from typing import NamedTuple

import click

import egraph
from bench.report import fail_on
from judges.emulators import musashi
from judges.toolchain import gcc
from rtl.modes import INT_BITS, mask, signed

_OPERANDS = 8
_FREE_REGISTERS = [
    f"-fcall-used-{bank}{n}" for bank, last in (("d", 7), ("a", 5)) for n in range(2, last + 1)
]
_CALLED = ["pea 9f"], ["9:"]
"""What stands around a body that ends in `rts`."""


@dataclass(frozen=True)
class Kind:
    c_type: str
    c_operator: str
    code: str
    mode: str
    constants: range
    value: Callable[[int, int], int]


KINDS = {
    "multiply": Kind("int", "*", "mult", "SI", range(-1024, 1025), lambda x, c: x * c),
    "unsigned": Kind("unsigned short", "/", "udiv", "HI", range(2, 1025), lambda x, c: x % 65536 // c),
    "signed": Kind("short", "/", "div", "HI", range(2, 1025), lambda x, c: int(signed(x, "HI") / c)),
}


class Case(NamedTuple):
    constant: int
    ours: float
    gccs: float
    is_right: bool
    lines: tuple[str, ...]

    @property
    def ratio(self) -> float:
        return self.ours / self.gccs if self.gccs else 1 + self.ours

    @property
    def fault(self) -> str:
        if not self.is_right:
            return "wrong"
        if any(line.startswith("jsr") for line in self.lines):
            return "calls a helper"
        return f"takes {self.ours:g} cycles, and GCC's {self.gccs:g}" if self.ours > self.gccs else ""


def _gccs_bodies(kind: Kind, constants: Sequence[int]) -> list[list[str]]:
    source = "".join(
        f'void f{n}(void) {{ register {kind.c_type} in asm ("d0"); asm volatile ("" : "=d" (in));'
        f' asm volatile ("" : : "r" (({kind.c_type}) (in {kind.c_operator} {constant}))); }}\n'
        for n, constant in enumerate(constants)
    )
    flags = ["-m68000", "-O2", "-fomit-frame-pointer", "-fno-asynchronous-unwind-tables", *_FREE_REGISTERS]
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "all.c").write_text(source)
        text = gcc.tool("gcc", *flags, "-S", "all.c", "-o", "-", cwd=Path(folder))
    return [
        body.splitlines() for body in re.findall(r"^f\d+:\n(.*?)\t\.size", text, re.MULTILINE | re.DOTALL)
    ]


def compare(kind: Kind, constants: Sequence[int]) -> Iterator[Case]:
    jobs = (f"({kind.code}:{kind.mode} (reg:{kind.mode} 100) (const_int {c}))" for c in constants)
    listings = [r.asm for r in egraph.optimize("\n".join(jobs), cpu="68000", asm=True) if r.asm]
    ours = musashi.assemble([asm.lines for asm in listings], "68000")
    bodies = [*_gccs_bodies(kind, constants), ["rts"]]
    gccs = musashi.assemble([[*_CALLED[0], *body, *_CALLED[1]] for body in bodies], "68000")
    call, half = gccs.run(len(constants), {}).cycles, 1 << INT_BITS[kind.mode] - 1
    rng = Random(0)
    operands = [rng.getrandbits(32) & ~half | half * (n % 2) for n in range(_OPERANDS)]
    for n, (c, asm) in enumerate(zip(constants, listings, strict=True)):
        assert asm.result
        edges = [x for end in (half, 2 * half) for x in (end - 1, end - end % (c or 1) - 1)] + [half, -c]
        runs = {x: ours.run(n, {asm.registers.get(100, "d0"): x}) for x in (*operands, *edges)}
        yield Case(
            c,
            mean(runs[x].cycles for x in operands),
            mean(gccs.run(n, {"d0": x}).cycles - call for x in operands),
            all(
                (run.registers[asm.result] - kind.value(x, c)) & mask(kind.mode) == 0
                for x, run in runs.items()
            ),
            asm.lines,
        )


@click.command()
@click.argument("kinds", nargs=-1, type=click.Choice(list(KINDS)))
@click.option("--every", type=click.IntRange(min=1), default=1, help="Take only every so many constants.")
def main(kinds: tuple[str, ...], every: int) -> None:
    click.echo(f"{'':<10}{'cases':>6}{'GCC':>8}{'ours':>8}{'mean ratio':>12}{'worst':>7}{'faults':>8}")
    faults = []
    for name in kinds or KINDS:
        cases = list(compare(KINDS[name], KINDS[name].constants[::every]))
        found = [f"{name} {c.constant}: {c.fault}: {'; '.join(c.lines)}" for c in cases if c.fault]
        ratios = [case.ratio for case in cases]
        click.echo(
            f"{name:<10}{len(cases):>6}{mean(c.gccs for c in cases):>8.1f}{mean(c.ours for c in cases):>8.1f}"
            f"{mean(ratios):>12.3f}{max(ratios):>7.2f}{len(found):>8}"
        )
        faults += found
    fail_on(faults)
