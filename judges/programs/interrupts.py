"""Random programs that use the stack in many ways, run while interrupts overwrite all below sp.

Their functions have early exits, rare calls, loops, local arrays, divisions, and structs or a varying number
of arguments. Each result must be that of GCC's own code, run in peace.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from random import Random
from typing import NamedTuple

from judges.emulators import board
from judges.toolchain.compilers import Compiler

_HEAD = """#include <stdarg.h>
#define APART __attribute__((noipa))
typedef unsigned long u32;
struct triple { u32 x, y, z; };
u32 trail, cells[8];
APART u32 note(u32 x) { return trail = (trail << 3 | trail >> 29) + x; }
APART void fill(u32 *p, u32 x) { p[0] = x; p[1] = ~x; p[2] = note(x); p[3] = 7; }
APART u32 whole(struct triple t) { return note(t.x - t.y) ^ t.z; }
APART u32 several(int n, ...) {
  va_list list; u32 sum = 0; va_start(list, n);
  while (n--) sum += sum + va_arg(list, u32);
  va_end(list); return sum;
}
"""
_RUN = """u32 run(void) {
  static u32 (*const all[])(u32 *, u32, u32, u32) = {%s};
  u32 x = 1;
  for (unsigned i = 0; i < sizeof all / sizeof *all; i++)
    for (int turn = 0; turn < 12; turn++) {
      x ^= x << 13, x ^= x >> 17, x ^= x << 5;
      note(all[i](cells + (x & 3), x >> 3, x >> 27, x & 0x108));
    }
  return note(cells[0] ^ cells[1] ^ cells[2] ^ cells[3] ^ cells[4] ^ cells[5] ^ cells[6]);
}
"""
_LEVELS = 3
"""Of calls among the random functions."""


class Result(NamedTuple):
    faults: Sequence[str]
    stages: Sequence[str]
    """The pass of each change."""


def program(seed: int, count: int = 6) -> str:
    """The C of so many functions, `f0` and on, and of the `run` that calls them."""
    rng = Random(seed)
    functions = (_Generator(rng, range(n - n % _LEVELS, n)).function(f"f{n}") for n in range(count))
    return _HEAD + "".join(functions) + _RUN % ", ".join(f"f{n}" for n in range(count))


class _Generator:
    """`p` points to four cells, and `a` to `e` are numbers."""

    def __init__(self, rng: Random, callees: range) -> None:
        self._rng, self._callees = rng, callees

    def function(self, name: str) -> str:
        rng = self._rng
        body = [self._statement(2) for _ in range(rng.randrange(1, 4))]
        for _ in range(rng.randrange(3)):
            body.insert(0, f"if ({self._condition()}) return {self._value(1)};")
        result = rng.choice([self._call(), self._value(2), "a + b + c + d + e"])
        lines = "".join(f"  {x}\n" for x in ("u32 d = 0, e = b;", *body, f"return {result};"))
        return f"APART u32 {name}(u32 *p, u32 a, u32 b, u32 c) {{\n{lines}}}\n"

    def _value(self, depth: int) -> str:
        rng = self._rng
        if not depth:
            return rng.choice([*"abcde", f"p[{rng.randrange(4)}]", f"{rng.randrange(9)}ul"])
        x, y = self._value(depth - 1), self._value(0)
        plain = [x, *(f"({x} {operator} {y})" for operator in "+-^&")] * 4
        return rng.choice([*plain, f"({x} / ({y} | 1))", f"({x} * {y})", f"({x} % 10)"])

    def _condition(self) -> str:
        return self._rng.choice(["!c", "a & 1", "b < 9", "*p & 2", "(a & 31) == b", "(short) a < 0", "d > e"])

    def _call(self) -> str:
        three = ", ".join(self._value(self._rng.randrange(2)) for _ in range(3))
        simple = [f"note({self._value(1)})"] * 3
        others = [f"several(3, {three})", f"whole((struct triple) {{{three}}})"]
        return self._rng.choice([*simple, *others, *(f"f{n}(p, {three})" for n in self._callees)])

    def _statement(self, depth: int) -> str:
        rng = self._rng
        variable = rng.choice("abcde")
        if depth and rng.random() < 0.6:
            body = " ".join(self._statement(depth - 1) for _ in range(rng.randrange(1, 4)))
            cases = " ".join(f"case {n}: {variable} += {self._value(0)}; break;" for n in range(1, 6))
            return rng.choice(
                [
                    *[f"if ({self._condition()}) {{ {body} }}"] * 2,
                    f"if ({self._condition()}) {{ {body} }} else {{ {self._statement(0)} }}",
                    f"if ({self._call()} & 1) {{ {body} return {self._value(1)}; }}",
                    f"for (int i = b & 3; i; i--) {{ {body} }}",
                    f"switch (a & 7) {{ case 0: {{ {body} }} break; {cases} }}",
                ]
            )
        return rng.choice(
            [
                *[f"{variable} += {self._call()};"] * 2,
                f"{self._call()};",
                f"{variable} ^= {self._value(2)};",
                f"p[{rng.randrange(4)}] = {self._value(2)};",
                "d += p[0] ^ a; e += p[1] & d; a -= p[2] | e; c += p[3] ^ b;",
                f"{{ u32 t[4]; fill(t, {self._value(1)}); {variable} += t[{self._value(0)} & 3]; }}",
            ]
        )


def judge(source: str, flags: Sequence[str], cpu: str, compiler: Compiler, folder: Path) -> Result:
    """Builds a program with the compiler and with its GCC alone."""
    (folder / "program.c").write_text(source)
    images = []
    for each in (compiler.alone, compiler):
        done = each.compile([*flags, f"-m{cpu}", "-fno-pic", "-w", "-c", "program.c"], folder, 3600)
        if done.process.status != 0:
            raise RuntimeError(done.process.errors)
        images.append(board.link([folder / "program.o"], cpu, folder, compiler))
    return Result(
        [*done.warnings, *differences(images[0], images[1])], [row["stage"] for row in done.changes]
    )


def differences(old: board.Image, new: board.Image, data: bytes = b"", runs: int = 2) -> Iterator[str]:
    """`old` runs in peace, and `new` so often with interrupts."""
    wanted = board.run(old, data)
    for seed in range(runs):
        try:
            got = board.run_interrupted(new, seed, data)
        except board.RunError as error:
            yield f"with the interrupts of seed {seed}, {error}"
            continue
        if (got.value, got.output) != (wanted.value, wanted.output):
            yield f"with the interrupts of seed {seed}, the result differs"
