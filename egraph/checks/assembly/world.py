"""What the two versions of a function share in a round of runs: its inputs, and how its stack is laid out."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from random import Random
from typing import TypeAlias

from rewrites.proof.code.summary import end_of_slots
from rtl.flow.callees import helper_named
from rtl.flow.function import Function
from rtl.flow.stack import mems
from rtl.registers import FLOAT, STACK_POINTER
from rtl.semantics.state import State, Style

Sources: TypeAlias = int
"""A set of inputs, one to a bit. Each constant that is put somewhere counts as one too."""
Value: TypeAlias = tuple[int, Sources]
GARBAGE: Sources = 1
"""The source of what has no right value, such as the registers that a helper leaves."""

TOP = 0x5A00_0000
"""sp on entry."""
STACK = range(TOP - (1 << 24), TOP + (1 << 16))
_SOURCES = 4095
"""After so many, bits are used again. That can hide a fault, but never make one up."""
_BLENDS = ("rrttwcn", "r", "rt", "ttts", "rrcn", "rrtswcn", "rtwn", "cc")
"""For each round, the kinds of its inputs: random, tiny, small, tiny words, corners, near a constant."""


@dataclass(frozen=True)
class Stack:
    """The layout of a frame, from sp on entry. What no pointer can reach is *private*, and may differ."""

    floor: float = float("inf")
    """Where the prologue leaves sp. The arguments of calls lie below it."""
    exposed: float = float("inf")
    """What lies here and above is not private, unless it is `hidden`."""
    hidden: frozenset[int] = frozenset()
    end: float = float("inf")
    """Of the arguments that the old version uses."""
    is_rigid: bool = True
    """sp is not understood, so anything may lie below the floor."""
    owns_arguments: bool = False
    """The caller does not look at them again."""

    def is_private(self, address: int) -> bool:
        return address in STACK and (address - TOP < self.exposed or address - TOP in self.hidden)


def stack_of(function: Function, keeps_convention: bool) -> Stack:
    """`function` is as it was lifted."""
    frame, locals_ = function.frame, _start_of_locals(function)
    hidden = [(0, 4), *((at, 12 if number in FLOAT else 4) for number, at in frame.saved.items())]
    hidden += [(slot.offset, slot.size) for slot in frame.slots if slot.is_spill]
    end = end_of_slots(function)
    return Stack(
        min([locals_, *frame.saved.values()]),
        locals_ if frame.escapes else float("inf"),
        frozenset(byte for start, size in hidden for byte in range(start, start + size)),
        end + -end % 4,
        frame.obstacle is not None,
        keeps_convention,
    )


def _start_of_locals(function: Function) -> int:
    """The space that is made before the first push, as far as it stays at each call and branch."""
    start, first = 0, function.blocks[0].insns
    for insn, after in pairwise(first):
        is_link = (
            insn.writes.bit_count() > 4 and any(mems(insn.patterns)) and len(after.stack) > len(insn.stack)
        )
        depth = after.stack.get(STACK_POINTER)
        if depth is None or insn.is_call or (depth < start and any(mems(insn.patterns)) and not is_link):
            break
        start = min(start, depth)
    lasting = [x for x in function.insns() if x.is_call]
    lasting += [block.insns[-1] for block in function.blocks if block.insns and len(block.edges) > 1]
    return min(0, max([start, *(x.stack.get(STACK_POINTER) or start for x in lasting)]))


class SharedInputs:
    """The seeded values that both versions read, and what the old one has been seen to access."""

    def __init__(self, seed: int, constants: Sequence[int], stack: Stack, knows_helpers: bool) -> None:
        """With `knows_helpers`, a call of one of libgcc's helpers is its operation."""
        self.seed, self.stack = seed, stack
        self.helpers: dict[int, str] = {}
        """By their addresses."""
        self.plain: set[int] = set()
        """The bytes that the old version has accessed other than as volatile."""
        self.odd_pages: set[int] = set()
        """Where it has taken an odd address for even, so that a real run could not have this state."""
        self.trespasses: set[int] = set()
        """The bytes below sp that it has reached, and those of its caller's that it has stored to."""
        self._random, self._blend = Random(seed), _BLENDS[seed % len(_BLENDS)]
        self._knows_helpers = knows_helpers
        self._constants, self._corners = constants, State(seed, Style.CORNERS)
        self._inputs: dict[object, Value] = {}
        self._bytes: dict[int, Value] = {}
        self._symbols: dict[str, int] = {}
        self._count = 0

    @property
    def is_modest(self) -> bool:
        """Its inputs are all small, so a loop that they count ends soon."""
        return set(self._blend) <= set("ts")

    def new_source(self) -> Sources:
        self._count += 1
        return 2 << self._count % _SOURCES

    def input(self, key: object) -> Value:
        """A long that is drawn when it is first asked for."""
        if not (found := self._inputs.get(key)):
            found = self._inputs[key] = self._new_input()
        return found

    def _new_input(self) -> Value:
        return self.draw() & 0xFFFF_FFFF, self.new_source()

    def first_byte(self, address: int, calls: int) -> Value:
        """What memory holds after so many calls, before a store. A whole long is drawn at once."""
        if (key := calls << 32 | address) not in self._bytes:
            value, source = self._new_input()
            for at, byte in enumerate(value.to_bytes(4), key & ~3):
                self._bytes[at] = byte, source
        return self._bytes[key]

    def draw(self) -> int:
        bits = self._random.getrandbits(64)
        match self._blend[(bits >> 32) % len(self._blend)]:
            case "t":
                return bits % 5
            case "s":
                return bits % 72 - 4
            case "w":
                return bits & 0x3_0003
            case "c":
                return self._corners.draw(bits)
            case "n":
                return self._constants[bits % len(self._constants)] + (-1, 0, 0, 1)[bits >> 62]
        return bits

    def symbol(self, name: str) -> int:
        """A suffix such as `@GOT` makes no difference. The address may be odd."""
        if (found := self._symbols.get(name)) is None:
            stem = name.partition("@")[0]
            found = self._symbols.setdefault(stem, self._random.getrandbits(30))
            self._symbols[name] = found
            if self._knows_helpers and (helper := helper_named(stem)):
                self.helpers[found] = helper
        return found
