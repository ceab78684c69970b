"""The statements that take up bytes, in the order in which they lie in their sections."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Literal

from rtl.asm.data import alignment, data_bytes, is_silent, sections_of
from rtl.asm.effect import Effect
from rtl.asm.table import effect_of
from rtl.expr import const_int
from rtl.statement import HERE, LOCAL, Directive, Listing, Opaque, Statement

_HARMLESS_FILLS = (const_int(0x4E71), const_int(0x284C))  # `nop`, and `move.l a4,a4`.
_UNDOTTED_LOCAL = re.compile(r"L[A-Z]*\d+")
_CAUSES = {
    Opaque.CONTROL: "the assembler decides what follows",
    Opaque.CONDITIONAL: "it is assembled under a condition",
    Opaque.INLINE: "it is inline assembly",
    Opaque.INCLUDE: "it includes a file",
    Opaque.MACRO: "it calls a macro",
}
_TEXTS = (Opaque.CONTROL, Opaque.INCLUDE, Opaque.MACRO, Opaque.UNKNOWN)
_FAR = 1 << 40

Kind = Literal["instruction", "data", "text", "alignment", "padding", "end"]


@dataclass(slots=True)
class Item:
    """A statement that takes up bytes, with the labels before it."""

    kind: Kind
    """`text` is a macro's call or the like. `padding` can be run and does nothing, which is not known of
    other `alignment`. An `end` is that of a section, or the `.size` of a symbol."""
    origin: int
    statement: Statement
    labels: tuple[str, ...]
    line: int
    """The line of its first label, or else its own."""
    section: str
    """Empty for the item that ends a section."""
    arm: int = 0
    """The arm of conditional assembly that it stands in, or 0. Items of one arm are assembled together."""
    effect: Effect | None = None
    opaque: str = ""
    """Why it has no effect."""

    @property
    def control(self) -> str:
        return self.effect.control if self.effect else "next"

    @property
    def falls_through(self) -> bool:
        return self.control not in ("jump", "return")


class SectionLayout:
    """All sections, one after another. A place in the file is an index of `items`."""

    def __init__(self, listing: Listing, cpu: str) -> None:
        self.listing = listing
        self.items: list[Item] = []
        self.exported: set[str] = set()
        self.weak: set[str] = set()
        self.typed: set[str] = set()
        """Declared to be functions."""
        self.assignments: list[tuple[int, Statement]] = []
        """Each `.set`, with the place that follows it."""
        self._cpu = cpu
        self._has_inline = any(line.startswith("#APP") for line in listing.lines)
        for section, indices in sections(listing).items():
            self._add_section(section, indices)
        self.places = {label: at for at, item in enumerate(self.items) for label in item.labels}

    def is_local(self, label: str) -> bool:
        """Whether its spelling says that it lies inside a function."""
        if label in self.exported:
            return False
        is_compilers = self.listing.dialect.underscore and _UNDOTTED_LOCAL.fullmatch(label)
        return label.startswith(".L") or LOCAL in label or bool(is_compilers)

    def names(self, at: int) -> list[str]:
        return [label for label in self.items[at].labels if not self.is_local(label)]

    @cached_property
    def least_addresses(self) -> list[int]:
        """An address for each place, such that two items lie at least as far apart as these say."""
        return [0, *accumulate(map(_least_bytes, self.items))]

    def _add_section(self, section: str, indices: list[tuple[int, int]]) -> None:
        labels: list[str] = []
        line = 0
        for origin, arm in indices:
            statement = self.listing.statements[origin]
            line = line if labels else statement.line
            labels += statement.labels
            if kind := self._kind(statement):
                item = Item(kind, origin, statement, tuple(labels), line, section, arm)
                self.items.append(self._with_meaning(item))
                labels = []
        self.items.append(Item("end", indices[-1][0], Statement(line), tuple(labels), line, ""))

    def _kind(self, statement: Statement) -> Kind | None:
        directive = statement.directive
        if statement.instruction:
            return "instruction"
        if statement.reason == Opaque.DEFINITION:
            return None
        if not directive:
            return "text" if statement.cause or statement.reason in _TEXTS else None
        if is_silent(directive):
            return self._declare(statement, directive)
        if (boundary := alignment(directive)) == 1:
            return "data"
        if boundary == 2 and directive.name != ".cnop":
            return None
        is_harmless = directive.name[-1] == "w" and any(x in _HARMLESS_FILLS for x in directive.values[1:2])
        return "padding" if is_harmless else "alignment"

    def _declare(self, statement: Statement, directive: Directive) -> Kind | None:
        name, arguments = directive.name, directive.arguments
        if name in (".globl", ".weak"):
            self.exported.update(arguments)
            self.weak.update(arguments if name == ".weak" else ())
        elif name == ".type" and arguments and "func" in arguments[-1].lower():
            self.typed.add(arguments[0])
        elif name == ".set":
            self.assignments.append((len(self.items), statement))
        elif name == ".size" and any(value and HERE in value.walk() for value in directive.values):
            return "end"
        return None

    def _with_meaning(self, item: Item) -> Item:
        statement, reason = item.statement, item.statement.reason
        # What stands under a condition means what it says, whenever it is assembled.
        if reason == Opaque.CONDITIONAL and not (statement.cause or self._has_inline):
            reason = None
        if reason:
            item.opaque = statement.cause or _CAUSES[reason]
        elif statement.instruction:
            item.effect = effect_of(statement.instruction, self._cpu)
            item.opaque = "" if item.effect else f"no such instruction is known for the {self._cpu}"
        else:
            item.opaque = "it is data among code"
        return item


def _least_bytes(item: Item) -> int:
    if item.kind == "end":
        return 0 if item.section else _FAR
    if item.arm:
        return 0
    directive = item.statement.directive
    return 2 if item.kind == "instruction" else (directive and data_bytes(directive)) or 0


def sections(listing: Listing) -> dict[str, list[tuple[int, int]]]:
    """By section, the index and the arm of each statement that is more than a comment."""
    found: dict[str, list[tuple[int, int]]] = defaultdict(list)
    arm = 1
    for index, section in enumerate(sections_of(listing.statements)):
        statement = listing.statements[index]
        arm += statement.reason == Opaque.CONTROL
        if statement.labels or statement.instruction or statement.directive or statement.reason:
            found[section].append((index, arm if statement.reason == Opaque.CONDITIONAL else 0))
    return found
