"""Functions with one instruction changed, and whether the exact 68000 can tell them from the original.

It looks at what `egraph verify` promises to keep, and knows nothing else of it.
"""

import re
from collections.abc import Iterator, Sequence
from random import Random
from typing import NamedTuple

from judges.emulators import exact
from judges.emulators.musashi import ORIGIN, Program
from rtl.registers import NAMES
from rtl.semantics.state import State, Style, digest

Lines = tuple[str, ...]
"""A function's labels, instructions and jump tables."""

_STACK, _REACH, _RETURN, _STEPS = 0xF0_0000, 0x8000, 0xE0_0000, 400
_STYLES = (Style.SMALL, Style.MIXED, Style.RANDOM, Style.CORNERS)
_TRAP = ("trap",)
_SCRATCH = ("d0", "d1", "a0", "a1")
_ALIKE = [
    group.split()
    for group in (
        "add sub cmp and or eor",
        "addq subq",
        "addx subx",
        "lsl lsr asl asr rol ror",
        "neg not clr tst",
        "mulu muls",
        "divu divs",
        "btst bset bclr bchg",
        "jeq jne jlt jge jgt jle jcs jcc jhi jls jmi jpl",
        "seq sne slt sge sgt sle scs scc shi sls smi spl",
    )
]


class Flags(NamedTuple):
    gcc_abi: bool
    plain_memory: bool


def compiled_functions(text: str) -> Iterator[Lines]:
    """Those of GCC's output. Data that they name is left to be outside symbols."""
    for found in re.finditer(r"^\t\.type\t(\S+), @function\n\1:\n(.*?)^\t\.size\t\1,", text, re.S | re.M):
        lines = [x.strip() for x in found[2].splitlines() if not re.match(r"\t\.cfi|\.LF|\.LCFI", x)]
        labels = {x[:-1] for x in lines if x.endswith(":")}
        named = [
            "".join(
                x[1:] if x.startswith(".L") and x not in labels else x for x in re.split(r"(\.L\w+)", line)
            )
            for line in lines
        ]
        if not any(x.startswith(("#", ".section", ".text")) or "#.L" in x for x in named):
            yield tuple(named)


def random_function(rng: Random) -> Lines:
    """It has a frame, branches, and perhaps counted loops and calls."""
    labels = iter(range(100))

    def operand() -> str:
        memory = [
            "(%a0)",
            "(%a1)+",
            "-(%a0)",
            f"{2 * rng.randrange(8)}(%a1)",
            f"{4 * rng.randrange(2)}(%sp)",
            "g1",
        ]
        return rng.choice([*memory, "20(%sp)", *[f"%d{n}" for n in (0, 0, 1, 1, 2, 2)]])

    def instruction() -> str:
        size, d, small = rng.choice("bwll"), f"%d{rng.randrange(3)}", rng.randrange(1, 9)
        return rng.choice(
            [
                f"move.{size} {operand()},{d}",
                f"move.{size} {d},{operand()}",
                f"{rng.choice(_ALIKE[0][:5])}.{size} {operand()},{d}",
                f"{rng.choice(_ALIKE[0])}.{size} #{rng.randrange(128)},{d}",
                f"{rng.choice(_ALIKE[1])}.{size} #{small},{operand()}",
                f"{rng.choice(_ALIKE[2])}.{size} %d1,{d}",
                f"{rng.choice(_ALIKE[3])}.{size} #{small},{d}",
                f"{rng.choice(_ALIKE[4])}.{size} {operand()}",
                rng.choice([f"swap {d}", f"ext.l {d}", f"mulu.w %d1,{d}", f"{rng.choice(_ALIKE[-1])} {d}"]),
            ]
        )

    def piece(depth: int, in_loop: bool) -> list[str]:
        kind, label = rng.randrange(8) if depth else 7, f".L{next(labels)}"
        if kind < 2:
            test = [f"cmp.w {operand()},%d{rng.randrange(3)}", f"{rng.choice(_ALIKE[-2])} {label}"]
            return [*test, *body(depth - 1, in_loop), f"{label}:"]
        if kind == 2 and not in_loop:
            count = rng.choice([f"moveq #{rng.randrange(1, 6)},%d3", "move.w 22(%sp),%d3"])
            return [count, f"{label}:", *body(depth - 1, True), f"dbra %d3,{label}"]
        if kind == 3:
            return [
                f"move.l %d{rng.randrange(3)},-(%sp)",
                "jsr callee",
                "addq.l #4,%sp",
                "move.l 24(%sp),%a1",
            ]
        return [instruction()]

    def body(depth: int, in_loop: bool) -> list[str]:
        return [line for _ in range(rng.randrange(2, 5)) for line in piece(depth, in_loop)]

    first = ["movem.l %d2-%d3,-(%sp)", "move.l %d1,-(%sp)", "move.l %d0,-(%sp)"]
    return (*first, *body(2, False), "addq.l #8,%sp", "movem.l (%sp)+,%d2-%d3", "rts")


def mutant(lines: Lines, rng: Random) -> Lines:
    """One instruction is dropped, or gets another mnemonic, size, register, number or target."""
    at = rng.choice(
        [n for n, line in enumerate(lines) if not line.startswith(".") and not line.endswith(":")]
    )
    line, labels = lines[at], [x[:-1] for x in lines if x.endswith(":")]
    changes = [
        (found.span(), rng.choice(group))
        for group in _ALIKE
        if (found := re.match(r"\w+", line)) and found[0] in group
    ]
    changes += [(x.span(), rng.choice("bwl")) for x in re.finditer(r"(?<=\w\.)[bwl]\b", line)]
    changes += [(x.span(), str(rng.randrange(7))) for x in re.finditer(r"(?<=%[ad])\d", line)]
    changes += [(x.span(), rng.choice(labels)) for x in re.finditer(r"(?<= )\.L\d+$", line)]
    for x in re.finditer(r"(?<![\w%.])-?\d+\b", line):
        changes.append((x.span(), str(int(x[0]) + rng.choice((-4, -2, -1, 1, 2, 4, 16)))))
    (start, end), text = rng.choice([*changes, ((0, len(line)), "nop")])
    return (*lines[:at], line[:start] + text + line[end:], *lines[at + 1 :])


def told_apart(program: Program, old: int, new: int, flags: Flags, states: int) -> bool:
    """Of two snippets. A trap of the old one ends the comparison. What varies with garbage is left out."""
    for seed in range(states):
        wanted = _Run(program, flags, seed, 0).seen(old)
        wanted = wanted and [x for x in wanted if x != _TRAP]
        if wanted is None or (got := _Run(program, flags, seed, 0).seen(new)) == wanted:
            continue
        again = _Run(program, flags, seed, 0xFF).seen(old)
        if again is None:
            continue
        for a, b, c in zip(wanted, again, got or [], strict=False):
            if a != b and a[0] != b[0]:
                break
            if a == b != c and None not in (a[-1], c[-1]):
                return True
    return False


class _Run:
    """The callees are stubs that return numbers. To be one, a helper of libgcc must have another name."""

    def __init__(self, program: Program, flags: Flags, seed: int, garbage: int) -> None:
        self.program, self.flags, self.garbage = program, flags, garbage
        self.state = State(seed, _STYLES[seed % len(_STYLES)])
        self.callees = {address % (1 << 24): name for name, address in program.symbols.items()}

    def _long(self, *key: object) -> int:
        """Mostly even, so that it can be a pointer."""
        return self.state.draw(*key) % (1 << 32) & ~(0x1_0001 * bool(digest(self.state.seed, key) % 8))

    def _byte(self, address: int) -> int:
        if 0 <= address - ORIGIN < len(self.program.image):
            return self.program.image[address - ORIGIN]
        if _STACK - _REACH <= address < _STACK:
            return self.garbage
        return (_RETURN if address & ~3 == _STACK else self._long(address & ~3)) >> 8 * (~address & 3) & 0xFF

    def seen(self, index: int) -> list[tuple[object, ...]] | None:
        """In order. For a run that does not end, what it has shown so far. None if it shows nothing sure."""
        machine = exact.Machine(self.program.image, ORIGIN, self._byte)
        registers = {name: self._long(name) for name in NAMES[:15]} | {"sp": _STACK}
        pc, ccr, found = self.program.starts[index], self.state.seed % 32, list[tuple[object, ...]]()
        end = pc + self.program.sizes[index]
        for calls in range(20):
            outcome = machine.run(pc, registers, ccr, end=end, steps=_STEPS)
            registers, ccr, stores = dict(outcome.registers), outcome.flags, outcome.stores
            assert isinstance(stores, dict)
            cycles = [x for x in outcome.accesses if abs(x.address - _STACK) > _REACH]
            if any(x.kind == "write" and 0 <= x.address - ORIGIN < len(self.program.image) for x in cycles):
                return None
            if not self.flags.plain_memory:
                outside = (x for x in cycles if not 0 <= x.address - ORIGIN < len(self.program.image))
                found += [((x.kind, x.address, x.size), x.value) for x in outside]
            if outcome.trap:
                return [*found, _TRAP]
            sp, pc = registers["sp"], outcome.pc % (1 << 24)
            memory = sorted((at, x) for at, x in stores.items() if at >= _STACK or at < _STACK - _REACH)
            if pc != _RETURN and pc not in self.callees:
                return found
            changed = [(at, x) for at, x in memory if x != self._byte(at)]
            found += [(self.callees.get(pc, "return"),), ("memory", changed)]
            if pc == _RETURN:
                kept = [x for x in registers if x != "a1" or not self.flags.gcc_abi]
                return [*found, *((x, registers[x]) for x in kept), ("flags", ccr * (not self.flags.gcc_abi))]
            found += self._arguments(outcome, sp)
            if self.callees[pc] in ("abort", "exit"):
                return found
            if sp == _STACK or any(sp + n not in stores for n in range(4)):  # A tail call.
                return found
            pc, registers["sp"] = int.from_bytes(stores[sp + n] for n in range(4)), sp + 4
            if pc & 1:
                return [*found, _TRAP]
            for at in [at for at in stores if _STACK - _REACH <= at < sp + 4]:
                del stores[at]
            registers |= {
                name: self._long(name, calls) ^ self.garbage * 2 * (name == "a1") for name in _SCRATCH
            }
            ccr = self.garbage % 32
        return found

    def _arguments(self, outcome: exact.Outcome, sp: int) -> Sequence[tuple[object, ...]]:
        """By GCC's convention, only a long that was pushed just before the call is surely one."""
        first = [outcome.stores.get(sp + n) for n in range(4, 8)]
        if not self.flags.gcc_abi:
            return [*outcome.registers.items(), ("flags", outcome.flags), ("argument", first)]
        is_pushed = {x.address for x in outcome.accesses[-4:-2] if x.kind == "write"} == {sp + 4, sp + 6}
        return [("argument", first if is_pushed else None)]
