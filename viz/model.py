"""What pictures, tables and pages are made from: plain data, gathered elsewhere."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


class ShownCost(NamedTuple):
    cycles: int
    bytes: int


@dataclass(frozen=True)
class Summary:
    """The outcome for one expression or block."""

    number: int
    """From 1, in the order of the input."""
    source: str
    cpu: str
    unit: str
    """The measure that counts first: `cycles` or `bytes`."""
    before: ShownCost
    after: ShownCost
    stop: str
    function: str = ""
    place: str = ""
    """`FILE:LINE` in the C source, if the input tells."""

    @property
    def title(self) -> str:
        """Such as `adler32.c:85 in adler32`."""
        return (self.place or self.source) + (f" in {self.function}" if self.function else "")

    def measure(self, price: ShownCost) -> int:
        return price.bytes if self.unit == "bytes" else price.cycles

    @property
    def gain(self) -> tuple[int, int]:
        """In the measure that counts first, and in the other."""
        cycles, size = self.before.cycles - self.after.cycles, self.before.bytes - self.after.bytes
        return (size, cycles) if self.unit == "bytes" else (cycles, size)

    @property
    def change(self) -> str:
        (cycles, size), after = self.before, self.after
        return f"{cycles} -> {after.cycles} cycles, {size} -> {after.bytes} bytes"


class Leaf(NamedTuple):
    rtl: str
    brief: str
    """As in GCC's slim dumps: `r100`, `12`."""


@dataclass(frozen=True)
class ENode:
    op: str
    mode: str
    operands: tuple[int, ...]
    leaf: Leaf | None
    cost: ShownCost | None
    """Of having its value in a register by way of this e-node. None if no instruction gives that."""
    as_address: ShownCost | None
    """Where memory is accessed at its e-class: of the best addressing mode with this e-node at its top."""
    rule: str
    """What first made it."""
    iteration: int
    is_input: bool = False
    is_output: bool = False
    address: str = ""
    """The addressing mode that covers it in the output."""
    dropped: str = ""
    """Why its e-class did not keep it."""

    @property
    def is_marked(self) -> bool:
        return self.is_input or self.is_output


class Merge(NamedTuple):
    """An e-class that an older one took in, with the e-node that it was made for."""

    eclass: int
    rule: str
    node: ENode


@dataclass(frozen=True)
class EClass:
    mode: str
    known: str
    """Its constant, or its range and known low bits. Empty if it can be anything."""
    nodes: Sequence[ENode]
    """The cheapest first, in a register or as an address."""
    cost: ShownCost | None = None
    """The lowest of having it in a register."""
    merges: Sequence[Merge] = ()
    """What it took in during this iteration."""
    dropped: Sequence[ENode] = ()
    """The e-nodes that this iteration added to it, and then found needless."""


class Root(NamedTuple):
    """A use of e-classes by the code: `{0}` and so on in `template` stand for them."""

    template: str
    operands: tuple[int, ...]


class Work(NamedTuple):
    """The e-nodes that a rule added in one iteration, and the e-classes that it merged."""

    rule: str
    added: int
    merged: int


@dataclass(frozen=True)
class GraphFrame:
    """The e-graph after an iteration. Iteration 0 is the input."""

    iteration: int
    last: int
    classes: Mapping[int, EClass]
    roots: Sequence[Root]
    work: Sequence[Work]
    sequel: str = ""
    """What improved the code further, after it was extracted."""

    @property
    def size(self) -> int:
        return sum(len(eclass.nodes) for eclass in self.classes.values())


@dataclass(frozen=True)
class ExplainedStep:
    """One link of the chain from the input to the output."""

    rule: str
    term: str
    """The whole expression or block after the step, as RTL."""
    cycles: int
    bytes: int
    uphill: bool = False
    """It costs more than the step before, so a greedy optimizer would refuse it."""
    changes: Sequence[tuple[str, str]] = ()
    """Sketches of each part that it rewrote, and of what that became."""


class Site(NamedTuple):
    """A block in which a rule saves something."""

    block: int
    title: str
    cycles: int
    bytes: int


@dataclass
class Tally:
    """What one rule did."""

    firings: int = 0
    added: int = 0
    merged: int = 0
    cycles_saved: int = 0
    bytes_saved: int = 0
    on_path: bool = False
    """It is a step from the input to the output."""
    helped: bool = False
    """It made an e-node of the output, or a match that led to one or to such a step."""
    sites: list[Site] = field(default_factory=list)


@dataclass
class Firings:
    """What each rule did, and which made the matches for which."""

    rules: dict[str, Tally] = field(default_factory=dict)
    fed: dict[tuple[str, str], int] = field(default_factory=dict)
    """How many matches of the second rule the first had a part in."""
    useful: set[tuple[str, str]] = field(default_factory=set)
    """The pairs of `fed` that led to the output."""

    def include(self, other: "Firings") -> None:
        for name, tally in other.rules.items():
            own = self.rules.setdefault(name, Tally())
            own.firings += tally.firings
            own.added += tally.added
            own.merged += tally.merged
            own.cycles_saved += tally.cycles_saved
            own.bytes_saved += tally.bytes_saved
            own.sites += tally.sites
            own.on_path |= tally.on_path
            own.helped |= tally.helped
        for pair, count in other.fed.items():
            self.fed[pair] = self.fed.get(pair, 0) + count
        self.useful |= other.useful


class CodeVersion(NamedTuple):
    """One way to write the code."""

    title: str
    rtl: str
    price: ShownCost
    asm: Sequence[str]
    asm_error: str = ""


class ShownCause(NamedTuple):
    """The rule or step without which most of the gain is lost."""

    name: str
    lost: int
    gain: int
    unit: str
    also: Sequence[str]
    """Other steps that it needs as much."""


class Baseline(NamedTuple):
    """What a simpler optimizer gets."""

    title: str
    price: ShownCost
    reason: str
    """Where it shut the better form out, if it did."""


@dataclass(frozen=True)
class Story:
    """All that the page shows of one expression or block."""

    summary: Summary
    frames: Sequence[GraphFrame]
    firings: Firings
    steps: Sequence[ExplainedStep]
    listings: Sequence[CodeVersion]
    """The input first, and the output last."""
    cause: ShownCause | None
    baselines: Sequence[Baseline]


class ViewOptions(NamedTuple):
    """Where the page opens, and how much its pictures show."""

    view: str = "classes"
    iteration: int | None = None
    depth: int | None = None
    forms: int | None = None
