"""The registers, the stack and the memory of one side."""

import copy
from typing import Self, TypeVar

from rewrites.proof.code.accesses import SymbolicAccess, distance
from rewrites.proof.code.execution.memory import Memories
from rewrites.proof.code.execution.world import ALL, MEMORY, NOTHING, STACK_REACH, ExposedError, World
from rewrites.proof.smt.bitvectors.terms import UNSHOWN, BitTerm, TermPool
from rewrites.proof.smt.bitvectors.words import UNDEFINED, Byte, bytes_in, joined
from rtl.registers import FLAGS, FLOAT, FLOAT_CONTROL, FLOAT_STATUS, NAMES, STACK_POINTER

K = TypeVar("K")
REGISTERS = {
    **{number: (NAMES[number], 96 if number in FLOAT else 32) for number in range(FLOAT.stop)},
    **{number: (name, 1) for name, number in FLAGS.items()},
    FLOAT_STATUS: ("fpsr", 32),
    FLOAT_CONTROL: ("fpcr", 32),
}
"""The name and the bits of each."""
BELOW_SP = " stack"
_MOST_LOST = 64
"""Of one pop, the bytes nearest to sp that are marked. `SymbolicState.floor` guards the others."""


class SymbolicState:
    """What one side holds, and the accesses that it has made since they were last compared."""

    def __init__(self, world: World, memories: Memories, is_new: bool) -> None:
        self.world, self.terms, self.memories, self.is_new = world, world.terms, memories, is_new
        self.registers: dict[int, BitTerm] = {STACK_POINTER: world.sp}
        self.marks: dict[int, str] = {}
        """Of a register that is not in `registers`, the mark of the call that gave it its value."""
        self.frame: dict[int, Byte] = {}
        """The private part of the stack, by offset."""
        self.memory = memories.named(MEMORY)
        self.accesses: dict[SymbolicAccess, BitTerm] = {}
        self.wide: dict[BitTerm, BitTerm] = {}
        """The addresses that must be even. Like an access, each has the condition under which it counts."""
        self.floor: BitTerm | None = None
        """Of the new code: below it are lost bytes that are not marked, so sp must not go there again."""
        self._garbage = 0

    def copy(self) -> Self:
        other = copy.copy(self)
        other.registers, other.frame = dict(self.registers), dict(self.frame)
        other.accesses, other.wide = dict(self.accesses), dict(self.wide)
        return other

    def undefined(self, width: int, what: str = "") -> BitTerm:
        self._garbage += 1
        return self.garbage(f"{UNDEFINED}{what}{self._garbage}{UNSHOWN}{width}", width)

    def garbage(self, name: str, width: int) -> BitTerm:
        """The new code must do with any value. So where numbers run it gets one, but the old does not."""
        return self.world.input(name, width) if self.is_new else self.terms.input(name, width)

    def register(self, number: int) -> BitTerm:
        if number not in self.registers:
            name, width = REGISTERS[number]
            self.registers[number] = self.world.input(name + self.marks.get(number, ""), width)
        return self.registers[number]

    def renew(self, numbers: list[int], mark: str) -> None:
        self.marks = self.marks | dict.fromkeys(numbers, mark)
        for number in numbers:
            self.registers.pop(number, None)

    @property
    def sp(self) -> BitTerm:
        return self.registers[STACK_POINTER]

    def depth(self) -> int:
        """The offset of sp. Where that is not known, no part of the stack is private."""
        offset = self.world.stack_offset(self.sp)
        if offset is None and self.world.private != NOTHING and not (self.world.draw and self.is_new):
            raise ExposedError
        return NOTHING if offset is None else offset

    def private_bytes(self, address: BitTerm, size: int) -> tuple[int, int]:
        """The offset of the address on the stack, and how many of the bytes there are private."""
        offset = self.world.stack_offset(address)
        if offset is None:
            return 0, 0
        count = min(size, max(0, self.world.private - offset))
        while count < size and offset + count in self.world.env.spills:
            count += 1
        return offset, count

    def byte(self, offset: int) -> Byte:
        """Of the private part."""
        if offset not in self.frame:
            if offset < 0:
                self.frame[offset] = Byte(self.undefined(8, BELOW_SP), 0)
            else:
                self.frame[offset] = Byte(self.world.input(f"{offset & ~3}(sp)", 32), 8 * (~offset & 3))
        return self.frame[offset]

    def read(self, address: BitTerm, size: int) -> BitTerm:
        t, (offset, count) = self.terms, self.private_bytes(address, size)
        pieces = [joined(t, map(self.byte, range(offset, offset + count)))] if count else []
        if count < size:
            pieces.append(self.memories.load(self.memory, t.offset(address, count), size - count))
        return t.concat(pieces)

    def write(self, address: BitTerm, value: BitTerm, is_loss: bool = False) -> None:
        t, (offset, count) = self.terms, self.private_bytes(address, value.width // 8)
        self.frame.update(enumerate(bytes_in(value)[:count], offset))
        if rest := value.width - 8 * count:
            shared = t.part(value, 0, rest)
            self.memory = self.memories.store(self.memory, t.offset(address, count), shared, is_loss)

    def bytes_below(self, sp: BitTerm, address: BitTerm, size: int) -> int:
        """How many of them, as far as the terms tell."""
        apart = distance(self.terms, sp, address) or 0
        return min(size, apart) if 0 < apart < STACK_REACH else 0

    def lose(self, address: BitTerm, size: int) -> None:
        """An interrupt may overwrite these bytes."""
        offset, count = self.private_bytes(address, size)
        gone = max(0, min(count, -offset))
        if self.world.stack_offset(address) is not None:
            for at in [at for at in self.frame if offset <= at < min(0, offset + size)]:
                del self.frame[at]
        if self.is_new and size - gone > _MOST_LOST:
            self.floor = self.terms.offset(address, size - _MOST_LOST)
        if rest := min(size - gone, _MOST_LOST):
            self.write(
                self.terms.offset(address, size - rest), self.undefined(8 * rest, BELOW_SP), is_loss=True
            )

    def guard_level(self, sp: BitTerm) -> BitTerm:
        """The sp that protects what pointers can reach."""
        private, offset = self.world.private, self.world.stack_offset(sp)
        if private == ALL:
            return self.world.sp
        return sp if offset is None or offset > private else self.terms.offset(self.world.sp, private)

    def absorb(self, condition: BitTerm, other: Self) -> None:
        """Becomes what it is if `condition` holds, and else `other`."""
        t = self.terms
        self._garbage = other._garbage = max(self._garbage, other._garbage)
        self.floor = self.floor or other.floor
        renewed = {n for n in {*self.marks, *other.marks} if self.marks.get(n) != other.marks.get(n)}
        for number in sorted({*self.registers, *other.registers, *renewed}):
            if number in REGISTERS:
                self.registers[number] = t.choose(condition, self.register(number), other.register(number))
            elif number in self.registers and number in other.registers:
                self.registers[number] = t.choose(condition, self.registers[number], other.registers[number])
        for offset in sorted({*self.frame, *other.frame}):
            if (a := self.byte(offset)) != (b := other.byte(offset)):
                if (a.low, a.word.width) != (b.low, b.word.width):
                    a, b = Byte(a.term(t), 0), Byte(b.term(t), 0)
                self.frame[offset] = Byte(t.choose(condition, a.word, b.word), a.low)
        self._garbage = max(self._garbage, other._garbage)
        self.memory = self.memories.choose(condition, self.memory, other.memory)
        self.accesses = _chosen(t, condition, self.accesses, other.accesses)
        self.wide = _chosen(t, condition, self.wide, other.wide)


def _chosen(t: TermPool, condition: BitTerm, a: dict[K, BitTerm], b: dict[K, BitTerm]) -> dict[K, BitTerm]:
    return {key: t.choose(condition, a.get(key, t.false), b.get(key, t.false)) for key in a | b}
