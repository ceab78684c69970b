"""The price of assembler text, such as GCC writes, by a CPU's tables."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import accumulate

from extract.cost import Cost, summed
from extract.syntax import Instruction, Operand, Statement, statements
from extract.target import Target
from extract.timing import LIST, MEMORY, extension_bytes, figure_names, listed_name, quick_form

_BRANCH = re.compile(r"(?:jb?|b)(ra|sr|hi|ls|cc|hs|cs|lo|ne|eq|vc|vs|pl|mi|ge|lt|gt|le)(?:\.?([sbwl]))?")
_LOCAL = re.compile(r"\.?L\w*\d|\d+[fb]|\.[-+]\d+")
_FLOAT_BYTES = {"b": 2, "w": 2, "d": 8, "x": 12, "p": 12}
_DATA_BYTES = {".byte": 1, ".word": 2, ".short": 2, ".long": 4}
_NO_REGISTER_IS_SAFE = ("jsr", "jbsr", "bsr", "movem", "exg", "trap")


@lru_cache(1 << 16)
def price_line(line: str, target: Target) -> Cost:
    """Nothing for a label, a directive or a comment, and a nominal figure for what the tables lack.

    A branch is taken. One whose size is left to the assembler has a word displacement if its label is local.
    A call adds the time of a helper that the tables have, such as `__mulsi3`.
    """
    return summed(_price(each.instruction, target) for each in statements(line) if each.instruction)


def price_lines(lines: Sequence[str], target: Target) -> list[Cost]:
    """`price_line` of each, but branches have the size that reaches, and a count from `moveq` is known."""
    flat = [(number, each) for number, line in enumerate(lines) for each in statements(line)]
    code = [each for _, each in flat]
    costs = _relaxed(code, list(_prices(code, target)), target)
    found = [Cost()] * len(lines)
    for (number, _), cost in zip(flat, costs, strict=True):
        found[number] = found[number].plus(cost)
    return found


@lru_cache(1 << 16)
def is_listed(line: str, target: Target) -> bool:
    """Whether the CPU's tables have each instruction of the line, with its addressing modes."""
    return all(_listed(each.instruction, target) for each in statements(line) if each.instruction)


def _prices(code: Sequence[Statement], target: Target) -> Iterator[Cost]:
    loaded: dict[str, int | None] = {}
    for labels, instruction, _ in code:
        if labels or (instruction and instruction.mnemonic.startswith(_NO_REGISTER_IS_SAFE)):
            loaded.clear()
        if not instruction or not instruction.operands:
            yield _price(instruction, target) if instruction else Cost()
            continue
        first, last = instruction.operands[0], instruction.operands[-1]
        yield _price(instruction, target, loaded.get(first.text))
        for name in last.text.split(":"):
            loaded.pop(name, None)
        if instruction.mnemonic.startswith("move") and (first.kind, last.kind) == ("i", "d"):
            loaded[last.text] = None if instruction.mnemonic == "move.b" else first.value


def _relaxed(code: Sequence[Statement], costs: list[Cost], target: Target) -> list[Cost]:
    """Start with short branches, and lengthen those that do not reach until all do."""
    places = {label: index for index, each in enumerate(code) for label in each.labels}
    jumps = {}
    for index, (_, instruction, _) in enumerate(code):
        if instruction and instruction.mnemonic != "jsr" and len(instruction.operands) == 1:
            branch = _BRANCH.fullmatch(instruction.mnemonic)
            if branch and not branch[2] and (to := places.get(instruction.operands[0].text)) is not None:
                jumps[index] = to, 2 if branch[0][0] == "j" else 4
    sizes = [cost.bytes + _data_bytes(each.directive) for each, cost in zip(code, costs, strict=True)]
    for index, (_, least) in jumps.items():
        sizes[index] = least
    growing = True
    while growing:
        starts, growing = [0, *accumulate(sizes)], False
        for index, (to, _) in jumps.items():
            distance = starts[to] - starts[index] - 2
            needed = 2 if distance and -128 <= distance < 128 else 4 if -32768 <= distance < 32768 else 6
            if needed > sizes[index]:
                sizes[index], growing = needed, True
    for index in jumps:
        instruction = code[index].instruction
        assert instruction
        near = instruction._replace(operands=(Operand(MEMORY, ".L0"),))
        costs[index] = Cost(_price(near, target).cycles, sizes[index])
    return costs


def _data_bytes(directive: str) -> int:
    name, *values = directive.split(None, 1) or [""]
    return _DATA_BYTES.get(name, 0) * ("".join(values).count(",") + 1)


@lru_cache(1 << 16)
def _price(instruction: Instruction, target: Target, loaded: int | None = None) -> Cost:
    """`loaded` is what its first operand holds, if that is a register."""
    cost = _listed(instruction, target, loaded) or _nominal(instruction, target)
    if instruction.operands and instruction.mnemonic.startswith(("j", "bsr", "bra")):
        callee = re.search(r"(?<!\w)__\w+", instruction.operands[0].text)
        if callee and (helper := target.cpu.cycles.find(callee[0], ())):
            return cost.plus(Cost(helper.figure({})))
    return cost


def _listed(instruction: Instruction, target: Target, loaded: int | None = None) -> Cost | None:
    mnemonic, operands = instruction
    if mnemonic != "jsr" and len(operands) == 1 and (branch := _BRANCH.fullmatch(mnemonic)):
        return _branch(branch, operands[0], target)
    if listed_name(mnemonic) == "dbcc" and len(operands) == 2:
        operands = (operands[0], Operand("l", ""))
    elif mnemonic[:4] == "cmp." and [operand.mode for operand in operands] == ["(An)+"] * 2:
        mnemonic = f"cmpm{mnemonic[3:]}"
    elif mnemonic == "link.w" and operands and not -32768 <= (operands[-1].value or 0) < 65536:
        mnemonic = "link.l"
    kinds = tuple(operand.kind for operand in operands)
    n = operands[0].value if kinds[:1] == ("i",) else loaded
    short, values = quick_form(mnemonic, kinds)
    return _by_rows(short if n is not None and n in values else mnemonic, operands, n, target)


def _by_rows(mnemonic: str, operands: Sequence[Operand], n: int | None, target: Target) -> Cost | None:
    kinds = tuple(operand.kind for operand in operands)
    count = next((operand.value or 0 for operand in operands if operand.kind == LIST), 0)
    names, modes = figure_names(mnemonic, kinds, n, count), _modes(operands, target)
    length = target.description.cpus.lengths.find(mnemonic, kinds)
    for row in target.cpu.cycles.fitting(mnemonic, kinds):
        uses = row.uses if len(row.uses) == len(modes) else ["fetch"] * len(modes)
        times = [target.cpu.address_cycles[use].get(mode) for use, mode in zip(uses, modes, strict=True)]
        if length and None not in times:
            cycles = row.figure(names) + sum(time or 0 for time in times)
            return Cost(cycles, length.figure(names) + sum(map(extension_bytes, modes)))
    return None


def _modes(operands: Sequence[Operand], target: Target) -> list[str]:
    has_long_displacements = "d32(B)" in target.cpu.address_cycles["fetch"]
    return [x.mode if has_long_displacements else x.short_mode for x in operands if x.kind == MEMORY]


def _branch(branch: re.Match[str], to: Operand, target: Target) -> Cost | None:
    def with_size(size: str) -> Cost | None:
        return _by_rows(f"b{branch[1]}.{size}", [Operand("l", "")], None, target)

    if branch[2] == "l":
        return with_size("l")
    if branch[2] or branch[0][0] == "b" or _LOCAL.fullmatch(to.text):
        taken = with_size("w")
        return Cost(taken.cycles, 2) if taken and branch[2] in ("s", "b") else taken
    if to.mode == "abs.l" and (long := with_size("l")):
        return long
    far = _by_rows("jsr" if branch[1] == "sr" else "jmp", [to], None, target)
    # The opposite condition then branches around a jump.
    around = Cost() if branch[1] in ("sr", "ra") else with_size("s")
    return far.plus(around) if far and around is not None else None


def _nominal(instruction: Instruction, target: Target) -> Cost:
    """As if it were the FPU's: two words, its addresses and its immediate."""
    mnemonic, operands = instruction
    cycles = target.kept("opaque").cost(()).cycles
    if re.match(r"f[jb]", mnemonic):
        return Cost(cycles, 4)
    size = 4 + sum(map(extension_bytes, _modes(operands, target)))
    if operands and operands[0].kind == "i" and not mnemonic.startswith(("fmovem", "fmovecr")):
        size += _FLOAT_BYTES.get(mnemonic[-1], 4)
    return Cost(cycles, size)
