"""Where a program's cycles go: its functions, and its hottest basic blocks with their disassembly."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from judges.emulators import board
from judges.toolchain import gcc

_FUNCTION = re.compile(r"[0-9a-f]+ <(.+)>:")
_INSTRUCTION = re.compile(r" *([0-9a-f]+):\t(.+)")
_JUMP = re.compile(r"(b(ra|cc|cs|eq|ne|ge|gt|le|lt|hi|ls|mi|pl|vc|vs)[swl]|db\w+|jmp|rts)\b")


@dataclass(frozen=True)
class _Instruction:
    function: str
    address: int
    text: str


def _disassembly(image: board.Image) -> Iterator[_Instruction]:
    function = ""
    for line in gcc.tool("objdump", "-d", "--no-show-raw-insn", image.elf).splitlines():
        if heading := _FUNCTION.fullmatch(line):
            function = heading[1]
        elif row := _INSTRUCTION.fullmatch(line):
            yield _Instruction(
                function, int(row[1], 16), re.sub(rf" <{re.escape(function)}\+.*>", "", row[2])
            )


def _blocks(code: Sequence[_Instruction], trace: board.Trace) -> list[list[_Instruction]]:
    """A block ends at a jump, or where the next instruction ran a different number of times."""
    blocks: list[list[_Instruction]] = []
    for instruction in code:
        last = blocks[-1][-1] if blocks else None
        if not last or _JUMP.match(last.text) or trace.runs[last.address] != trace.runs[instruction.address]:
            blocks.append([])
        blocks[-1].append(instruction)
    return blocks


def describe(image: board.Image, data: bytes, count: int) -> Iterator[str]:
    """The `count` hottest blocks, by address. A call into the runtime includes the cycles spent there."""
    trace = board.trace(image, data)
    code = [instruction for instruction in _disassembly(image) if instruction.address in trace.runs]
    total = sum(trace.cycles.values())

    def cycles(block: Sequence[_Instruction]) -> int:
        return sum(trace.cycles[instruction.address] for instruction in block)

    functions = Counter[str]()
    for instruction in code:
        functions[instruction.function] += trace.cycles[instruction.address]
    for name, spent in functions.most_common(10):
        yield f"{spent / total:6.1%} {spent:12,}  {name}"
    hottest = sorted(_blocks(code, trace), key=cycles, reverse=True)[:count]
    for block in sorted(hottest, key=lambda block: block[0].address):
        first, runs = block[0], trace.runs[block[0].address]
        share, each = cycles(block) / total, cycles(block) / runs
        yield f"\n{share:.1%}  {first.function} at {first.address:x}: {runs:,} runs of {each:.0f} cycles"
        for instruction in block:
            yield f"{trace.cycles[instruction.address] / runs:6.0f}  {instruction.text}"
