"""Functions and their blocks."""

from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache, wraps
from itertools import chain
from typing import Any, Final, Literal, NamedTuple, TypeVar, TypeVarTuple

from rtl.expr import Rtx
from rtl.flow.insn import Insn
from rtl.flow.lanes import Lanes, lanes
from rtl.operators import COMPARISONS, REVERSED
from rtl.registers import FIRST_NEW_PSEUDO, HARD, bank_of

T = TypeVar("T")
Ts = TypeVarTuple("Ts")


def bank_in(x: Rtx, is_allocated: bool) -> str:
    """Where a `reg` lives in a function that has hard registers, or will live in one that has not."""
    return bank_of(x.number) if is_allocated or x.number in HARD else "a" if "f" in x.flags else "d"


class Edge(NamedTuple):
    """A way out of a block."""

    kind: Literal["next", "jump", "return"]
    block: int | None
    """None if it leaves the function."""
    address: Rtx | None = None
    """Where it leaves for, if the text tells."""
    live: Lanes = 0
    """What is needed there."""


class JumpTable(NamedTuple):
    """The table of an indexed jump. Entry n is `step` * n bytes after `label`, and leads along edge n."""

    label: str
    step: int
    entries: tuple[Rtx, ...]
    """Constants, such as `.L5 - .L4`. Empty for a table of branches, where the jump lands on the entry."""

    @property
    def has_addresses(self) -> bool:
        """Whether its entries are the labels themselves, which need not lie near the jump."""
        return bool(self.entries) and self.entries[0].code != "minus"


class Decision(NamedTuple):
    """A branch of the input, or a jump to one of several places."""

    origin: int
    is_inverted: bool = False


# `Final`, not `frozen`, as in `Insn`.
@dataclass(slots=True, unsafe_hash=True)
class Block:
    """A basic block. Control enters at the top. A call or an opaque insn does not end it."""

    labels: Final[tuple[str, ...]]
    insns: Final[tuple[Insn, ...]]
    edges: Final[tuple[Edge, ...]]
    """A branch has its jump first. There are none after a call that does not return."""
    frequency: Final[float] = 1.0
    """Runs for each run of the function."""
    table: Final[JumpTable | None] = None
    taken: Final[float] = 0.5
    """The share of its runs in which its branch is taken."""
    source: Final[int | None] = None
    """The origin at which a block of the input starts, if this one or a copy starts whenever that does."""
    decision: Final[Decision | None] = None
    """That of the input, if this block or a copy ends by making it whenever the input does."""
    successors: list[int] = field(init=False, repr=False, compare=False)
    needed: Lanes = field(init=False, repr=False, compare=False)
    """What is live at its end whatever its successors read, as at a return."""

    def __post_init__(self) -> None:
        self.successors, self.needed = [*{x.block: None for x in self.edges if x.block is not None}], 0
        for edge in self.edges:
            self.needed |= edge.live

    def with_insns(self, insns: Iterable[Insn]) -> "Block":
        if (insns := tuple(insns)) == self.insns:
            return self
        rest = self.edges, self.frequency, self.table, self.taken, self.source, self.decision
        return Block(self.labels, insns, *rest)

    def condition(self, way: int = 0) -> Rtx | None:
        """If it ends in a branch on a comparison, the one that holds on the edge of that number."""
        x = self.insns[-1].single_set if self.insns and len(self.edges) == 2 else None
        if not x or x[0].code != "pc" or (test := x[1][0]).code not in COMPARISONS:
            return None
        holds = (self.edges[way].kind == "jump") == (x[1][1].code == "label_ref")
        return test if holds else Rtx(REVERSED[test.code], test.mode, test.ops)

    @property
    def end(self) -> int:
        """Where an insn goes that is appended: before the last, unless the block just falls through."""
        falls = len(self.edges) == 1 and self.edges[0].kind == "next"
        return len(self.insns) if falls else max(len(self.insns) - 1, 0)


class Obstacle(NamedTuple):
    """Why something must be left as it is, and the line to blame."""

    line: int
    cause: str


class Slot(NamedTuple):
    """Bytes of the stack that the function accesses."""

    offset: int
    """From sp on entry, so the return address is at 0 and the arguments start at 4."""
    size: int
    is_spill: bool = False
    """The compiler says that no pointer reaches it."""


@dataclass(frozen=True)
class Frame:
    """How a function uses the stack."""

    slots: tuple[Slot, ...] = ()
    """Each known place and size at which the stack is accessed, in order. They may overlap."""
    saved: Mapping[int, int] = field(default_factory=dict)
    """The offset at which each register is kept for the caller."""
    escapes: bool = True
    """Whether a slot may be reached other than at a known offset from sp or the frame pointer."""
    obstacle: Obstacle | None = None
    """The first use of sp that is not understood. With one, the frame must stay as it is."""
    keeps_link: bool = True
    """Whether others may follow the chain of frame pointers, for all that the compiler's flags tell."""

    def with_spills(self, spills: Container[tuple[int | None, int]]) -> "Frame":
        """`spills` has the offset and the size of each slot that the compiler calls a spill."""
        return replace(self, slots=tuple(x._replace(is_spill=x[:2] in spills) for x in self.slots))


@dataclass(slots=True)
class Function:
    """A control-flow graph of insns, from assembly or from a dump. Passes work on this."""

    name: Final[str]
    line: Final[int]
    blocks: Final[tuple[Block, ...]]
    """In the order of the text."""
    entries: Final[tuple[int, ...]] = (0,)
    """The blocks that control may reach from elsewhere, in any state. Every block is reached from one."""
    frame: Final[Frame] = Frame()
    refusal: Final[Obstacle | None] = None
    """Why it could not be lifted. All its insns are then opaque."""
    hinted: Final[bool] = False
    """Whether the compiler's hints were there."""
    usable: Final[frozenset[int] | None] = frozenset()
    """The hard registers that may hold any value where they are dead. None before allocation, when there is
    any number of pseudos."""
    unsaved: Final[frozenset[int]] = frozenset()
    """The registers of `usable` that the function must begin to save once it changes them."""
    is_rtl: Final[bool] = False
    """It is written back as RTL, so its insns keep to GCC's patterns and have no `code`."""
    is_flexible: Final[bool] = False
    """Its text allows its graph to change: see `rtl.asm.reshape`."""
    reshapings: Final[int] = 0
    """How often its graph has changed. If never, its blocks are those of the input."""
    branch_size: Final[Callable[[int, str], str]] = field(default=lambda origin, name: "", compare=False)
    """That of a branch from a statement to a function of the file, if one reaches and pays."""
    is_allocated: bool = field(init=False, repr=False, compare=False)
    """Whether it has hard registers. A pseudo then stands for a stack slot, or dies within a region."""
    owned: Lanes = field(init=False, repr=False, compare=False)
    """The registers of which it is ours to decide what they hold, and for how long."""
    analyses: dict[Hashable, Any] = field(init=False, repr=False, compare=False, default_factory=dict)
    """What `once` keeps."""

    def __post_init__(self) -> None:
        self.is_allocated = self.usable is not None
        self.owned = lanes(*self.usable or ()) | -1 << 4 * FIRST_NEW_PSEUDO

    def owns(self, number: int) -> bool:
        return number >= FIRST_NEW_PSEUDO or number in (self.usable or ())

    def bank(self, x: Rtx) -> str:
        """Where a `reg` lives: `d`, `a`, or `m` for a stack slot."""
        return bank_in(x, self.is_allocated)

    def insns(self) -> Iterator[Insn]:
        return chain.from_iterable([block.insns for block in self.blocks])

    @property
    def length(self) -> int:
        """The number of its insns."""
        return sum(len(block.insns) for block in self.blocks)

    def with_insns(self, rows: Iterable[Iterable[Insn]]) -> "Function":
        """The same blocks, each with the insns of its row."""
        blocks = [block.with_insns(row) for block, row in zip(self.blocks, rows, strict=True)]
        return replace(self, blocks=tuple(blocks))

    def predecessors(self) -> list[list[int]]:
        found: list[list[int]] = [[] for _ in self.blocks]
        for number, block in enumerate(self.blocks):
            for successor in block.successors:
                found[successor].append(number)
        return found


by_insns = lru_cache(1 << 12)
"""For a part of an analysis that takes a block's insns. A change leaves most of those as they are, so the
next version of the function finds its results here. They are shared too."""


def once(analysis: Callable[[Function, *Ts], T]) -> Callable[[Function, *Ts], T]:
    """The analysis, run once for each function. All who ask get the same result, so none may change it."""

    @wraps(analysis)
    def kept(function: Function, *more: *Ts) -> T:
        if (key := (analysis, more)) not in function.analyses:
            function.analyses[key] = analysis(function, *more)
        found: T = function.analyses[key]
        return found

    return kept
