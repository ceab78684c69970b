"""Functions, their blocks and their insns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from rtl.asm.statement import Statement
from rtl.expr import Rtx
from rtl.registers import FLAGS, FLOAT, FLOAT_CONTROL, FLOAT_STATUS

Lanes: TypeAlias = int
"""A set of bytes of registers, with four bits for each register. A flag has only the lowest."""
WHOLE = 0b1111


def lanes(*registers: int, mask: int = WHOLE) -> Lanes:
    """In `mask`, 1 is the low byte."""
    return sum(mask << 4 * number for number in set(registers))


def bytes_of(found: Lanes, register: int) -> int:
    """The mask of those that are in `found`."""
    return found >> 4 * register & WHOLE


ALL_FLAGS = lanes(*FLAGS.values(), mask=1)
EVERYTHING = lanes(*range(FLOAT.stop), FLOAT_STATUS, FLOAT_CONTROL) | ALL_FLAGS


@dataclass(frozen=True, slots=True, eq=False)
class Insn:
    """Two insns are equal only if they are one object."""

    patterns: tuple[Rtx, ...]
    """They run one after another. A `mem/v` may be a device, or shared with an interrupt; no other is."""
    reads: Lanes
    """Those of a call include what the callee reads."""
    writes: Lanes
    """What it may change."""
    kills: Lanes
    """What cannot be counted on to keep its old value."""
    origin: int
    """The index of its statement in the input. A new insn has that of the one that it was made for."""
    line: int
    opaque: str = ""
    """Why it is not understood. It may then read and change anything, and jump anywhere.
    Its one pattern is an `asm_input` of its text."""
    stack: Mapping[int, int | None] = field(default_factory=dict, compare=False)
    """The registers that point into the stack before it, each with its `Slot.offset` if that is known."""
    call_site: str = ""
    """The label of the range of a table of exceptions that it lies in, which decides where one goes."""
    pattern: Rtx | None = None
    """All that matters of it as one set or branch, in GCC's manner and without flags. `patterns` then has
    just this. Without one, the insn must stay where it is."""
    code: tuple[Statement, ...] = ()
    """Its instructions. Their labels are its own, and mean nothing to another insn."""
    is_new: bool = False
    """It does not stand in the input as it is."""

    @property
    def is_call(self) -> bool:
        return bool(self.patterns) and self.patterns[-1].code == "call"


class Edge(NamedTuple):
    kind: Literal["next", "jump", "return"]
    block: int | None
    """None if it leaves the function."""
    address: Rtx | None = None
    """Where it leaves for, if the text tells."""
    live: Lanes = 0
    """What is needed there."""


class JumpTable(NamedTuple):
    """Entry n is `step` * n bytes after `label`, and leads along its block's edge n."""

    label: str
    step: int
    entries: tuple[Rtx, ...]
    """Constants, such as `.L5 - .L4`. Empty for a table of branches, where the jump lands on the entry."""


@dataclass(frozen=True, slots=True)
class Block:
    """Control enters at the top. A call or an opaque insn does not end it."""

    labels: tuple[str, ...]
    insns: tuple[Insn, ...]
    edges: tuple[Edge, ...]
    """A branch has its jump first. There are none after a call that does not return."""
    frequency: float = 1.0
    """Runs for each run of the function."""
    table: JumpTable | None = None

    @property
    def successors(self) -> list[int]:
        return list(dict.fromkeys(edge.block for edge in self.edges if edge.block is not None))


class Obstacle(NamedTuple):
    line: int
    cause: str


class Slot(NamedTuple):
    offset: int
    """From sp on entry, so the return address is at 0 and the arguments start at 4."""
    size: int
    is_spill: bool = False
    """The compiler says that no pointer reaches it."""


@dataclass(frozen=True)
class Frame:
    slots: tuple[Slot, ...] = ()
    """Each known place and size at which the stack is accessed, in order. They may overlap."""
    saved: Mapping[int, int] = field(default_factory=dict)
    """The offset at which each register is kept for the caller."""
    escapes: bool = True
    """Whether a slot may be reached other than at a known offset from sp or the frame pointer."""
    obstacle: Obstacle | None = None
    """The first use of sp that is not understood. With one, the frame must stay as it is."""


@dataclass(frozen=True)
class Function:
    name: str
    line: int
    blocks: tuple[Block, ...]
    """In the order of the text."""
    entries: tuple[int, ...] = (0,)
    """The blocks that control may reach from elsewhere, in any state. Every block is reached from one."""
    frame: Frame = Frame()
    refusal: Obstacle | None = None
    """Why it could not be lifted. All its insns are then opaque."""
    hinted: bool = False
    """Whether the compiler's hints were there."""
    usable: frozenset[int] | None = frozenset()
    """The hard registers that may hold any value where they are dead. None before allocation, when there is
    any number of pseudos."""
    unsaved: frozenset[int] = frozenset()
    """Those of `usable` that the function must begin to save once it changes them."""

    def insns(self) -> Iterator[Insn]:
        return (insn for block in self.blocks for insn in block.insns)

    def predecessors(self) -> list[list[int]]:
        found: list[list[int]] = [[] for _ in self.blocks]
        for number, block in enumerate(self.blocks):
            for successor in block.successors:
                found[successor].append(number)
        return found
