"""Random instructions for a row of the table of instructions, over all its addressing modes."""

from collections.abc import Iterator, Mapping
from random import Random
from typing import NamedTuple

from judges.emulators.musashi import MODELS, NEAR
from rtl.asm.syntax import read_instruction
from rtl.asm.syntax.mnemonics import BRANCHES
from rtl.asm.table import effect_of
from rtl.asm.table.operands import SPECIALS
from rtl.asm.table.rows import InstructionRow, table
from rtl.c.integers import wrap
from rtl.modes import INT_BITS
from rtl.registers import NAMES
from rtl.source import InputError

TAKEN = "taken"
"""The symbol that branches go to."""

_SIZES = {"QI": ".b", "HI": ".w", "SI": ".l", "SF": ".s", "DF": ".d", "XF": ".x"}
_UNSIZED = ("bf", "abcd", "sbcd", "nbcd", "db", "fdb", "stop", "lpstop")
_EDGES = (0, 1, 2, 7, 8, 9, 15, 16, 31, 32, 0x7F, 0x80, 0x99, 0xFF, 0x7FFF, 0x8000, 0xFFFF, 1 << 31)
_BEFORE = {"rts": [f"pea {TAKEN}"], "rtd": [f"pea {TAKEN}"], "rtr": [f"pea {TAKEN}", "move.w %d0,-(%sp)"]}
_BEFORE["rte"] = [
    f"pea {TAKEN}",
    "move.b %d0,%d1",
    "and.w #0x1f,%d1",
    "or.w #0x2700,%d1",
    "move.w %d1,-(%sp)",
]
_BYTE_IMMEDIATES = {"btst": 32, "bset": 32, "bclr": 32, "bchg": 32, "trap": 16, "bkpt": 8, "fmovecr": 64}


class Case(NamedTuple):
    row: InstructionRow
    lines: tuple[str, ...]
    """The last is the row's. Any others prepare for it."""


def rows_of(cpu: str) -> Iterator[InstructionRow]:
    return (row for rows in table().rows.values() for row in rows if table().has(row.condition, cpu))


def draw(row: InstructionRow, cpu: str, rng: Random, data_registers: int = 8) -> Case | None:
    """None if the CPU, or an earlier row, leaves it no instruction. The assembler may yet refuse the case."""
    for _ in range(40):
        line = _Drawing(row, table().features(cpu), rng, data_registers).line()
        try:
            instruction = read_instruction(line)
        except InputError:
            continue
        if table().row_of(instruction, cpu) is row and effect_of(instruction, cpu):
            if row.mnemonic in ("cmp2", "chk2") and cpu in MODELS:
                return _bounded(row, line, rng)
            return Case(row, (*_BEFORE.get(row.mnemonic, ()), line))
    return None


def _bounded(row: InstructionRow, line: str, rng: Random) -> Case:
    """Musashi is right only for bounds that are positive and in order."""
    bits, (low, high) = INT_BITS[row.mode], sorted(rng.choices((0, 1, 2, 3, 40, 127), k=2))
    both = (low << bits | high) << 64 - 2 * bits
    name, register = line.partition(" ")[0], line.rpartition(",")[2]
    return Case(row, (f"pea {both % (1 << 32)}", f"pea {both >> 32}", f"{name} (%sp),{register}"))


class _Drawing:
    def __init__(
        self, row: InstructionRow, features: Mapping[str, bool], rng: Random, data_registers: int
    ) -> None:
        self.row, self.features, self.rng = row, features, rng
        # With few registers, operands often share one.
        few = rng.choice((1, 2, 7, 7))
        self.data = rng.sample(range(data_registers), few)
        self.address = rng.sample([*range(8, 16), 15], few)

    def line(self) -> str:
        row, name = self.row, self.row.mnemonic
        parts = [self.operand(sorted(kinds), n) for n, kinds in enumerate(row.shape.kinds)]
        if name == "cas2":
            parts[4:] = [f"({each})" for each in parts[4:]]
        marks = [*row.shape.punctuation.replace("},", "}").ljust(len(parts))]
        text = "".join(part + mark for part, mark in zip(parts, marks, strict=True)).replace("}", "},")
        size = "" if name.startswith(_UNSIZED) else _SIZES.get(row.mode, "")
        if name in BRANCHES:
            size = self.rng.choice((".s", ".w", ".l"))
        elif name.lstrip("f").startswith(("trap", "tpf")) and name != "trap" and parts:
            size = self.rng.choice((".w", ".l"))
        return f"{name}{size} {text.rstrip(', ')}".strip()

    def operand(self, kinds: list[str], position: int) -> str:
        rng, kind = self.rng, self.rng.choice([k for k in kinds for _ in range(3 if k in "mco" else 1)])
        if kind in SPECIALS:
            return f"%{kind}"
        if kind == "x":
            return rng.choice(("%sfc", "%dfc", "%usp", "%vbr") if self.row.mnemonic == "movec" else ("%bc",))
        if kind in "daf":
            banks = {"d": self.data, "a": self.address, "f": range(16, 24)}
            return f"%{NAMES[rng.choice(banks[kind])]}"
        if kind in "lF":
            bank = [*{*self.data, *self.address}] if kind == "l" else range(16, 24)
            return "/".join(f"%{NAMES[n]}" for n in sorted(rng.sample(bank, rng.randint(1, len(bank)))))
        return f"#{self.immediate(kind, position)}" if kind in "iqkt" else self.memory(kind)

    def immediate(self, kind: str, position: int) -> int | str:
        rng, row = self.rng, self.row
        if kind != "i":
            return int(rng.choice({"q": range(1, 9), "k": range(-128, 128), "t": (-1, *range(1, 8))}[kind]))
        if row.mnemonic.startswith("bf"):
            return rng.choice((0, 8, 16, 24, 31, rng.randrange(32), rng.randrange(32)))
        if row.mnemonic in _BYTE_IMMEDIATES:
            return rng.randrange(_BYTE_IMMEDIATES[row.mnemonic])
        if row.mode in ("SF", "DF", "XF"):
            return "0r1.5"
        bits = 8 if "ccr" in row.operands else INT_BITS.get(row.mode, 16)
        value = rng.choice((rng.getrandbits(bits), rng.choice(_EDGES), -rng.choice(_EDGES)))
        return wrap(value, bits, unsigned=False)

    def memory(self, kind: str) -> str:
        rng, features, name = self.rng, self.features, self.row.mnemonic
        jumps = name in ("jmp", "jsr")
        if name in BRANCHES or name.startswith(("db", "fb", "fdb")):
            return TAKEN
        if jumps and not features["M68000"]:  # Only the exact emulator says where else it went.
            return rng.choice((TAKEN, f"{TAKEN}(%pc)"))
        base = f"%{NAMES[rng.choice(self.address)]}"
        index = f"%{NAMES[rng.choice(self.data + self.address)]}.{rng.choice('wl')}{self.scale()}"
        short, word, long = (self.displacement(bits) for bits in (8, 16, 32))
        modes = {"+": [f"({base})+"], "-": [f"-({base})"], "n": [f"({base})", f"{word}({base})"]}
        modes["r"] = modes["n"][:1]
        modes["L"] = [f"{word}.w", f"{long}", "far"]
        modes["o"] = [*modes["n"], *modes["L"], f"{short}({base},{index})", f"({base},{index})"]
        modes["p"] = [f"{NEAR}(%pc)", f"{NEAR}(%pc,{index})"]
        if features["FULL_EXTENSION"]:
            modes["o"] += [f"({rng.choice((word, long))},{base},{index})", f"({long},{base})"]
            modes["o"] += [f"({long},{index})"]
        if features["MEMORY_INDIRECT"]:
            outer = rng.choice(("", f",{word}", f",{long}"))
            modes["o"] += [f"([{short},{base},{index}]{outer})", f"([{long},{base}],{index}{outer})"]
            modes["p"] += [f"([{NEAR},%pc],{index}{outer})"]
        modes["m"] = [*modes["o"], *2 * modes["+"], *2 * modes["-"]]
        modes["c"] = modes["o"] + modes["p"]
        return rng.choice(modes[kind])

    def scale(self) -> str:
        return self.rng.choice(("", "*2", "*4", "*8")) if self.features["SCALED_INDEX"] else ""

    def displacement(self, bits: int) -> int:
        half = 1 << bits - 1
        value = self.rng.choice((-half, half - 2, self.rng.randrange(-half, half), self.rng.randrange(-8, 8)))
        return value if self.rng.random() < 0.05 else value & -2
