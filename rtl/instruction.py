"""One machine instruction, whatever the dialect that spelled it.

A number or an address is RTL: a `const_int`, a `symbol_ref`, or an operator over those.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Final, Literal, TypeAlias

from rtl.expr import Rtx


@dataclass(frozen=True, slots=True)
class Register:
    """A data, address or floating-point register."""

    number: int
    """As GCC numbers them: d0 is 0, a0 is 8 and fp0 is 16."""


@dataclass(frozen=True, slots=True)
class Special:
    """A register that GCC has no number for."""

    name: str
    """In lower case: `ccr`, `sr`, `usp`, `vbr`, `fpcr`."""


@dataclass(frozen=True, slots=True)
class Immediate:
    """`#value`."""

    value: Rtx


@dataclass(frozen=True, slots=True)
class Index:
    """The index of an address, such as `d0.w*2`."""

    register: int
    size: Literal["w", "l"]
    scale: int = 1


@dataclass(frozen=True, slots=True)
class Memory:
    """An effective address. With a `displacement` alone it is absolute, as the target of a branch is."""

    base: int | None = None
    displacement: Rtx | None = None
    index: Index | None = None
    step: Literal["", "post_inc", "pre_dec"] = ""
    pc_relative: bool = False
    """`displacement` is then the address that is meant, not its distance from the PC."""
    size: Literal["", "b", "w", "l"] = ""
    """Of the displacement, where the text gives one."""
    indirect: Literal["", "pre", "post"] = ""
    """In a memory-indirect mode, whether the index is added before the pointer is loaded, or after."""
    outer: Rtx | None = None


@dataclass(frozen=True, slots=True)
class RegisterList:
    """The registers of a `movem`."""

    numbers: tuple[int, ...]
    """Ascending."""


@dataclass(frozen=True, slots=True)
class Pair:
    """`Dr:Dq` of a division, or `Dh:Dl` of a product."""

    high: int
    low: int


@dataclass(frozen=True, slots=True)
class BitField:
    """`base{offset:width}`."""

    base: Register | Memory
    offset: Register | Immediate
    width: Register | Immediate


Operand: TypeAlias = Register | Special | Immediate | Memory | RegisterList | Pair | BitField


@dataclass(slots=True)
class Instruction:
    """A mnemonic, a size and operands. It is the key of many caches, so it keeps its hash."""

    mnemonic: Final[str]
    """Motorola's, in lower case and without its size, such as `beq` for `jeq` and `dbf` for `dbra`.

    Conditions are `cc` and `cs`, not `hs` and `lo`. Where the operands tell the variant, the name does not:
    `add` stands for `adda` and `addi` too. The quick forms, `cmpm`, `addx` and their like keep their names.
    """
    size: Final[str]
    """`b`, `w`, `l` or a float's letter; the assembler's default is filled in. A branch has `s`, `w` or `l`,
    or nothing if that is left to the assembler. Empty for an instruction of one size, such as `lea`."""
    operands: Final[tuple[Operand, ...]]
    _hash: int = field(default=0, init=False, repr=False, compare=False)

    def __hash__(self) -> int:
        if not self._hash:
            self._hash = hash((self.mnemonic, self.size, self.operands))
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the hash, which differs from process to process."""
        return Instruction, (self.mnemonic, self.size, self.operands)


def is_bare_address(x: Operand) -> bool:
    """Whether it is an absolute address that is a number and has no size."""
    number = x.displacement if isinstance(x, Memory) else None
    return number is not None and number.code == "const_int" and x == Memory(displacement=number)


def renamed(
    instruction: Instruction, register: Callable[[int], int], value: Callable[[Rtx], Rtx]
) -> Instruction:
    """With `register` applied to each register's number, and `value` to each number or address."""
    operands = tuple([_renamed(x, register, value) for x in instruction.operands])
    return Instruction(instruction.mnemonic, instruction.size, operands)


def _renamed(x: Operand, register: Callable[[int], int], value: Callable[[Rtx], Rtx]) -> Operand:
    match x:
        case Register(number):
            return Register(register(number))
        case Immediate(number_or_address):
            return Immediate(value(number_or_address))
        case Memory():
            return replace(
                x,
                base=None if x.base is None else register(x.base),
                displacement=x.displacement and value(x.displacement),
                index=x.index and replace(x.index, register=register(x.index.register)),
                outer=x.outer and value(x.outer),
            )
        case RegisterList(numbers):
            return RegisterList(tuple(sorted(map(register, numbers))))
        case Pair(high, low):
            return Pair(register(high), register(low))
        case BitField():
            parts: list[Any] = [_renamed(part, register, value) for part in (x.base, x.offset, x.width)]
            return BitField(*parts)
    return x
