"""Whether the flags that some instructions leave already say what a test would.

    add.l d1,d0 ; tst.l d0 ; bge L       needs no `tst` if the branch is `bpl`

`simplified` adds a test only where this finds it needless, so the pass `flags` can always drop it again.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from itertools import count, islice
from typing import Final, TypeAlias

from rtl.asm.lift.simplify.bits import BitSources
from rtl.asm.lift.simplify.terms import ZERO, NoTermError, SymbolicRun
from rtl.asm.syntax.mnemonics import CONDITIONS
from rtl.asm.table import effect_of
from rtl.expr import Rtx, const_int, reg
from rtl.flow.function import Function
from rtl.flow.lanes import ALL_FLAGS, Lanes, lanes, registers_in
from rtl.instruction import Instruction, Register
from rtl.modes import INT_BITS
from rtl.registers import DATA, FIRST_NEW_PSEUDO, FLAGS
from rtl.statement import Statement

REACH = 10
"""The most instructions that flags are followed across."""
_ROWS = 256
_TRUE = (1 << _ROWS) - 1
_COLUMNS = [sum(1 << row for row in range(_ROWS) if row >> n & 1) for n in range(8)]
"""The columns of a truth table, for four flags before a test and four after it."""
_SWAPPED = {"eq": "eq", "ne": "ne", "lt": "gt", "le": "ge", "cs": "hi", "ls": "cc"}
_SWAPPED |= {other: name for name, other in _SWAPPED.items()}
Code: TypeAlias = tuple[Instruction, ...]


@dataclass(slots=True, unsafe_hash=True)
class AddedTest(Statement):
    """A `tst` or `cmp` that `simplified` added, and that the input did without."""

    user: Final[Statement | None] = None
    """The input's branch or `scc` that it was added for."""


def condition_of(instruction: Instruction | None) -> str:
    """The condition of a branch or an `scc`, such as `eq`; else nothing."""
    name = instruction.mnemonic if instruction else " "
    return name[1:] if name[0] in "bs" and name[1:] in CONDITIONS else ""


def with_condition(statement: Statement, name: str) -> Statement:
    assert statement.instruction
    mnemonic = statement.instruction.mnemonic[0] + name
    return replace(statement, instruction=replace(statement.instruction, mnemonic=mnemonic))


@cache
def formula(name: str) -> Rtx:
    """The condition as an expression over the flags."""
    effect = effect_of(Instruction(f"s{name}", "", (Register(0),)))
    assert effect
    return effect.statements[0][1]


def sole_predecessors(function: Function) -> list[int | None]:
    """For each block, the one from which alone control can reach it."""
    entries = set(function.entries)
    rows = enumerate(function.predecessors())
    return [row[0] if len(row) == 1 and number not in entries else None for number, row in rows]


def places_before(
    rows: Sequence[Sequence[object]], sole: Sequence[int | None], block: int, index: int
) -> Iterator[tuple[int, int]]:
    """The block and the index of each insn that surely ran before this one, from the latest."""
    at: int | None = block
    for _ in range(REACH):
        if at is None:
            return
        yield from ((at, n) for n in reversed(range(index)))
        at = sole[at]
        index = 0 if at is None else len(rows[at])


def since_flags(earlier: Iterable[Instruction | None], wanted: Lanes, cpu: str) -> Code:
    """The instructions since the `wanted` flags were set, in order. `earlier` goes from the latest back."""
    found = []
    for instruction in islice(earlier, REACH):
        if not instruction or not (effect := effect_of(instruction, cpu)):
            break
        if not effect.exact or effect.control == "call":
            break
        found.append(instruction)
        if not (wanted := wanted & ~effect.writes.lanes):
            return tuple(reversed(found))
    return ()


class _History(SymbolicRun):
    """Any load may be from a device, and so gives a new value, until `is_testing`."""

    def __init__(self) -> None:
        super().__init__()
        self.is_testing = False
        self._memory: dict[tuple[str, Rtx], Rtx] = {}
        self._names = count(FIRST_NEW_PSEUDO)

    def load(self, mem: Rtx) -> Rtx:
        if self.is_testing and (mem.mode, mem[0]) not in self._memory:
            for (mode, address), value in self._memory.items():
                if address == mem[0] and (lower := INT_BITS.get(mode, 0) - INT_BITS.get(mem.mode, 64)) > 0:
                    return Rtx("truncate", mem.mode, (Rtx("lshiftrt", mode, (value, const_int(lower))),))
        if not self.is_testing or (mem.mode, mem[0]) not in self._memory:
            self._memory[mem.mode, mem[0]] = reg(mem.mode, next(self._names))
        return self._memory[mem.mode, mem[0]]

    def store(self, mem: Rtx, value: Rtx) -> None:
        self._memory = {(mem.mode, mem[0]): value}

    def flags(self) -> dict[int, Rtx]:
        return {FLAGS[name]: self.read("QI", FLAGS[name]).rtx for name in "NZVC"}


@lru_cache(1 << 14)
def without_test(history: Code, test: Instruction, name: str, cpu: str, instead: Code = ()) -> str:
    """The condition that holds after `history` just where `name` does after `test` too, if there is one.

    `instead` runs in the test's place, and has no access. The test must be of memory that is no device's.
    """
    if _is_unrelated(test, (*history, *instead), cpu):
        return ""
    found = _without_test(history, test, name, cpu, instead)
    match test:
        case Instruction("cmp", size, (Register(x), Register(y))) if not found and name in _SWAPPED:
            if size == "l" or max(x, y) in DATA:
                other = replace(test, operands=test.operands[::-1])
                return _without_test(history, other, _SWAPPED[name], cpu, instead)
    return found


def _is_unrelated(test: Instruction, code: Code, cpu: str) -> bool:
    """Whether it tests only registers, and none that the code uses. That is so for most tests."""
    own, *others = filter(None, (effect_of(x, cpu) for x in (test, *code)))
    tested = 0 if own.accesses else lanes(*registers_in(own.reads.lanes & ~ALL_FLAGS))
    return bool(tested) and not any((x.reads.lanes | x.writes.lanes) & tested for x in others)


def _without_test(history: Code, test: Instruction, name: str, cpu: str, instead: Code) -> str:
    try:
        run = _after(history, cpu)
        before = (_after((*history, *instead), cpu) if instead else run).flags()
        run.is_testing = True
        after = _after((test,), cpu, run).flags()
    except NoTermError:
        return ""
    if before == after:
        return name
    bits, columns = BitSources(), dict[object, int]({0: 0})

    def column(x: Rtx) -> int:
        key, is_inverted = _key(x, bits)
        if key not in columns:
            columns[key] = _COLUMNS[len(columns) - 1]
        return columns[key] ^ _TRUE * is_inverted

    old, new = ({number: column(x) for number, x in flags.items()} for flags in (before, after))
    wanted = _truth(formula(name), new)
    return next((other for other in (name, *CONDITIONS) if _truth(formula(other), old) == wanted), "")


def _after(code: Code, cpu: str, run: _History | None = None) -> _History:
    run = run or _History()
    for instruction in code:
        effect = effect_of(instruction, cpu)
        assert effect
        run.run(effect.statements)
    return run


def doubled_with_carry(flag: Rtx) -> Rtx | None:
    """If it is the table's formula for the carry of `addx.l Dn,Dn`, the long whose top bit that is."""
    if flag.code != "if_then_else" or flag[1].code != "leu" or flag[2] != Rtx("ltu", "QI", flag[1].ops):
        return None
    total, x = flag[1].children()
    doubled = Rtx("minus", "SI", (Rtx("plus", "SI", (x, x)), Rtx("sign_extend", "SI", (flag[0],))))
    return x if total == doubled else None


def _key(flag: Rtx, bits: BitSources) -> tuple[object, bool]:
    """A key that is equal for flags that tell of the same bits, and whether this one says the opposite."""
    match flag:
        case Rtx("const_int"):
            return 0, bool(flag.number)
        case Rtx("ltu", _, (Rtx("plus", mode, (Rtx() as x, y)), z)) if x == y == z:
            bit = bits.of(x, mode)[-1]
        case Rtx("if_then_else") if doubled := doubled_with_carry(flag):
            bit = bits.of(doubled, "SI")[-1]
        case Rtx("ltu", _, (Rtx("plus") as total, x)) if x in total.ops:
            return (total,), False
        case Rtx("ltu", mode, (x, Rtx("const_int", _, (1,)))):
            return _key(Rtx("eq", mode, (x, ZERO)), bits)
        case Rtx("lt", _, (Rtx(_, mode) as x, zero)) if zero == ZERO and mode in INT_BITS:
            bit = bits.of(x, mode)[-1]
        case Rtx("eq" | "ne", _, (Rtx(_, mode) as x, zero)) if zero == ZERO and mode in INT_BITS:
            x = x.with_ops(x[1], x[0]) if x.code == "minus" and x[0].code == "const_int" else x
            if len(some := frozenset(bits.of(x, mode)) - {0}) != 1:
                return some, flag.code == "eq"
            bit = min(some) ^ (flag.code == "eq")
        case _:
            return flag, False
    return bit & ~1, bool(bit & 1)


def _truth(x: Rtx, columns: dict[int, int]) -> int:
    if x.code == "reg":
        return columns[x.number]
    first, *others = (_truth(y, columns) for y in x.children())
    return first ^ _TRUE if x.code == "not" else first ^ others[0] if x.code == "xor" else first | others[0]
