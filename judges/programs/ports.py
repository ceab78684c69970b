"""Random C functions over volatile ports, and what the exact 68000 sees of each as two compilers build it.

A device gives a new value at each read. The bus cycles to devices, the memory, the result and the registers
that must come back are compared.
"""

import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from random import Random
from typing import NamedTuple

from judges.emulators import board, exact
from judges.toolchain.compilers import Compiler
from rtl.registers import NAMES
from rtl.semantics.state import State, Style, digest

_PORTS, _RAM, _STACK, _RETURN, _ORIGIN = 0xA0_0000, 0x20_0000, 0x70_0000, 0xE0_0000, 0x1000
_STYLES = (Style.RANDOM, Style.CORNERS, Style.SMALL)
_TYPES = {"u8": 1, "s8": 1, "u16": 2, "s16": 2, "u32": 4, "s32": 4}
_HEAD = """typedef unsigned char u8; typedef signed char s8; typedef unsigned short u16; typedef short s16;
typedef unsigned long u32; typedef long s32;
""" + "".join(f"extern volatile {t} port_{t}[8]; extern {t} ram_{t}[16];\n" for t in _TYPES)
_NUMBERS = (0, 1, 2, 3, 5, 8, 10, 0x7F, 0x80, 0xFF, 0x100, 0x8000, 0xFF00, 0xFFFF, 0x1_0000, 0xFFFF_0000, -1)


class Subject(NamedTuple):
    name: str
    text: str
    is_handler: bool


class Finding(NamedTuple):
    subject: Subject
    fault: str


class Result(NamedTuple):
    findings: Sequence[Finding]
    changed: int
    """How many of the functions the second compiler has reported a change of."""
    warnings: Sequence[str]


def subject(seed: int) -> Subject:
    """One in four is an interrupt handler."""
    return _Generator(Random(seed)).function(f"f{seed}", seed % 4 == 3)


class _Generator:
    """`p` and `q` point to ports, and `m` to memory. `a`, `b` and `c` are numbers."""

    def __init__(self, rng: Random) -> None:
        self._rng = rng
        self._types = {name: rng.choice([*_TYPES]) for name in "pqmabc"}

    def function(self, name: str, is_handler: bool) -> Subject:
        t = self._types
        inputs = [f"volatile {t['p']} *p", f"volatile {t['q']} *q", f"{t['m']} *m"]
        inputs += [f"{t[x]} {x}" for x in "abc"]
        body = "".join(f"  {self._statement(2)}\n" for _ in range(self._rng.randrange(2, 6)))
        if not is_handler:
            return Subject(
                name, f"u32 {name}({', '.join(inputs)}) {{\n{body}  return {self._value(1)};\n}}\n", False
            )
        values = [f"(void *) {x:#x}" for x in (_PORTS + 0x400, _PORTS + 0x800, _RAM + 0x400)]
        values += [f"ram_{t[x]}[{n}]" for n, x in enumerate("abc")]
        start = "".join(f"  {x} = {value};\n" for x, value in zip(inputs, values, strict=True))
        return Subject(
            name, f"__attribute__((interrupt_handler)) void {name}(void) {{\n{start}{body}}}\n", True
        )

    def _number(self) -> str:
        return hex(self._rng.choice(_NUMBERS))

    def _port(self, steps: bool = False) -> str:
        rng = self._rng
        kind, pointer, index = rng.choice([*_TYPES]), rng.choice("pq"), rng.randrange(3)
        fixed = [f"(*(volatile {kind} *) {_PORTS + 4 * index:#x})", f"port_{kind}[{index}]"]
        stepped = [f"(*{pointer}++)", f"(*--{pointer})"] * 2 * steps
        return rng.choice([*fixed, f"(*{pointer})", f"{pointer}[{index}]", f"{pointer}[a & 3]", *stepped])

    def _memory(self) -> str:
        rng = self._rng
        return rng.choice(["(*m)", f"m[{rng.randrange(4)}]", f"ram_{rng.choice([*_TYPES])}[b & 7]"])

    def _value(self, depth: int) -> str:
        rng = self._rng
        if not depth:
            return rng.choice([*"abc", self._number(), self._port(), self._port(), self._memory()])
        x, y = self._value(depth - 1), self._value(rng.randrange(depth))
        return rng.choice(
            [
                x,
                f"((u32) {x} {rng.choice('+-&|^*')} {y})",
                f"((s32) (s16) {x} * (s16) {y})",
                f"((u32) {x} {rng.choice('*&|')} {self._number()})",
                f"((u32) {x} {rng.choice('/%')} {rng.choice(['3', '10', f'((u8) {y} + 1)'])})",
                f"((u32) {x} {rng.choice(['<<', '>>'])} {rng.choice([1, 4, 8, 16, 24])})",
                f"(({rng.choice([*_TYPES])}) {x})",
            ]
        )

    def _condition(self) -> str:
        rng = self._rng
        bit, port = 1 << rng.choice([0, 3, 7, 8, 15, 16, 31]), self._port()
        return rng.choice([f"{port} & {bit:#x}", f"!({port} & {bit:#x})", port, f"{port} < {self._value(0)}"])

    def _statement(self, depth: int) -> str:
        rng, port, stepped = self._rng, self._port(), self._port(steps=True)
        variable, bit = rng.choice("abc"), 1 << rng.randrange(32)
        if depth and rng.random() < 0.3:
            body = " ".join(self._statement(depth - 1) for _ in range(rng.randrange(1, 3)))
            kind, i, count = rng.choice(["u16", "int", "u8"]), f"i{depth}", rng.choice(["4", "(c & 7)"])
            indexed = rng.choice([f"p[{i}] = m[{i}];", f"q[8 - {i}] = {i};", f"m[{i}] = *p;", "", ""])
            return rng.choice(
                [
                    f"if ({self._condition()}) {{ {body} }}",
                    f"if ({self._condition()}) {{ {body} }} else {{ {self._statement(0)} }}",
                    f"for ({kind} {i} = 0; {i} < ({count} & 7); {i}++) {{ {indexed} {body} }}",
                    f"for ({kind} {i} = {count}; {i}; {i}--) {{ {indexed} {body} }}",
                    f"for ({kind} {i} = 0; {i} < 5 && ({self._condition()}); {i}++) ;",
                ]
            )
        return rng.choice(
            [
                f"{stepped} = {rng.choice('abc')};",
                f"{port} = {self._value(2)};",
                f"{stepped} = {rng.choice(['0', '0', '-1', self._number()])};",
                f"{port} {rng.choice('+-&|^')}= {self._value(0)};",
                f"{stepped} {rng.choice([f'|= {bit:#x}', f'&= ~{bit:#x}', '+= 0', '*= 10', '>>= 1'])};",
                f"{port} = {port};",
                f"{port} = {self._port()};",
                f"{stepped} = {rng.choice(['*m++', '*--m'])};",
                f"{rng.choice(['*m++', '*--m'])} = {stepped};",
                f"{self._memory()} = {self._value(1)};",
                f"(void) {stepped};",
                f"{port} = 0; {port} = {rng.choice(['0', variable])};",
                f"{variable} = {self._value(2)};",
                f"{variable} = (u32) {port} {rng.choice('-^*')} {port};",
                f"{port} = {self._condition()} ? -1 : 0;",
            ]
        )


def judge(
    subjects: Sequence[Subject], level: str, compiler: Compiler, folder: Path, states: int = 4
) -> Result:
    """Builds them as one file, with the compiler and with its GCC alone."""
    (folder / "ports.c").write_text(_HEAD + "".join(x.text for x in subjects) + "void run(void) {}\n")
    images, flags = [], [level, "-m68000", "-fno-pic", "-fomit-frame-pointer", "-w", "-c", "ports.c", "-o"]
    for name, each in (("old", compiler.alone), ("new", compiler)):
        done = each.compile([*flags, f"{name}.o"], folder, 3600)
        if done.process.status != 0:
            raise RuntimeError(done.process.errors)
        images.append(board.link([folder / f"{name}.o"], "68000", folder, compiler))
    findings = [
        Finding(x, fault) for x in subjects for fault in [*differences(x, *images, states=states)][:1]
    ]
    return Result(findings, len({row["function"] for row in done.changes}), done.warnings)


def differences(subject: Subject, *images: board.Image, states: int) -> Iterator[str]:
    for seed in range(states):
        old, new = (_seen(image, subject, State(seed, _STYLES[seed % len(_STYLES)])) for image in images)
        for key, wanted in old.items():
            if wanted != new[key]:
                yield f"in state {seed}, {key}: {new[key]}, not {wanted}"


def _seen(image: board.Image, subject: Subject, state: State) -> dict[str, object]:
    named = [at % (1 << 24) for name, at in image.symbols.items() if name.startswith("port_")]
    numbers = [state.draw(name) % (1 << 32) for name in "abc"]
    frame = struct.pack(
        ">7I", _RETURN, _PORTS + 0x400, _PORTS + 0x400 + 0x400 * (state.seed % 2), _RAM + 0x400, *numbers
    )
    frame = struct.pack(">H", 0x2715) + frame if subject.is_handler else frame
    reads = iter(range(1 << 30))

    def is_port(address: int) -> bool:
        return abs(address - _PORTS) < 0x1_0000 or any(0 <= address - at < 32 for at in named)

    def device(address: int, size: int) -> int | None:
        if not is_port(address):
            return None
        nth = next(reads)
        return (state.draw("port", nth) if nth % 2 else digest(state.seed, nth)) % (1 << 8 * size)

    def memory(address: int) -> int:
        for start, block in ((_ORIGIN, image.memory), (_STACK, frame)):
            if 0 <= address - start < len(block):
                return block[address - start]
        return state.byte(address)

    before = {name: digest(state.seed, name) % (1 << 32) for name in NAMES[:15]} | {"sp": _STACK}
    outcome = exact.Machine(image.memory, _ORIGIN, memory, device).run(image.symbols[subject.name], before)
    kept = [name for name in before if subject.is_handler or name not in ("d1", "a0", "a1")]
    return {
        "the end": (outcome.pc, None) if not outcome.trap else str(outcome.trap),
        "the cycles": [
            (x.kind, hex(x.address), x.size, x.value) for x in outcome.accesses if is_port(x.address)
        ],
        "the memory": {
            hex(at): value
            for at, value in sorted(outcome.stores.items())
            if abs(at - _STACK) > 0x1_0000 and not is_port(at) and value != memory(at)
        },
        **{name: hex(outcome.registers[name]) for name in kept},
    }
