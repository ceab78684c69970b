"""What the meaning of a function rests on besides its instructions: names, definitions and its place."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

from rewrites.proof.code.data import FOR_DEBUGGERS, described_sections, is_local, meaning, read_data
from rtl.asm.data import sections_of
from rtl.asm.lift.pointers import constants, name_of
from rtl.asm.syntax.directives import ASSIGNMENTS
from rtl.flow.function import Function
from rtl.instruction import Memory
from rtl.statement import LOCAL, Listing, Opaque, Statement

_WORD = re.compile(r"[\w.$@]+")
_EXPORTING = (".globl", ".weak")
_DECLARING = re.compile(
    r"\.(?:globl|weak(?:ref)?|local|hidden|internal|protected|l?comm|(?:tls_)?common|symver|reloc|linkonce"
    r"|err(?:or)?|fail)"
)
_FOR_MACROS = ASSIGNMENTS | {".rsset", ".rsreset", ".rseven", ".purgem", ".altmacro", ".noaltmacro"}


class FunctionContext(NamedTuple):
    """What one function rests on besides its instructions."""

    section: str
    org: object
    """The last `.org` before it."""
    vectors: list[object]
    """If it starts with a table of jumps for others to count their way into, the forms of those."""
    unaligned: int
    """The number of places at which its code may be at an odd address."""
    entries: dict[str, bool]
    """The labels of its entries, each with whether it is the first."""
    named: list[str]
    """Those of them that others may use."""
    definitions: list[int]
    """For each opaque insn, how much of the `surroundings` stands before it."""
    follower: str
    """The function that it runs into, where no label tells."""
    local_addresses: set[str]
    """The local labels of code that it calls, or takes the address of."""


class FileParts:
    """A listing, taken apart into functions, data and the text round them."""

    def __init__(self, listing: Listing, functions: Sequence[Function]) -> None:
        self.listing, self.functions = listing, functions
        self._owners = {insn.origin: n for n, each in enumerate(functions) for insn in each.insns()}
        self._labels = {
            x: n for n, each in enumerate(functions) for block in each.blocks for x in block.labels
        }
        directives = (each.directive for each in listing.statements)
        self._exported = {name for x in directives if x and x.name in _EXPORTING for name in x.arguments}
        self._named = self._find_named()
        self.data, self.layout = read_data(listing, functions, self._named)
        self._sections = described_sections(listing)
        self._orgs = [*_orgs(listing.statements)]
        self._definitions: dict[int, int] = {}
        self.surroundings = self._find_surroundings()
        """The macros, conditions, includes and declarations, which may change what any line means."""

    def _is_own_branch(self, origin: int, name: str) -> bool:
        instruction = self.listing.statements[origin].instruction
        is_branch = instruction and re.fullmatch(r"jmp|f?d?b(?!sr)\w\w|dbf", instruction.mnemonic)
        return bool(is_branch) and self._owners.get(origin, -1) == self._labels.get(name)

    def _find_named(self) -> set[str]:
        """All labels but those that only their own function branches to, and local ones that have no use."""
        named, branched = set(self._exported), set[str]()
        for origin, section in enumerate(sections_of(self.listing.statements)):
            if not FOR_DEBUGGERS.match(section):
                for name in _mentions(self.listing.statements[origin]):
                    (branched if self._is_own_branch(origin, name) else named).add(name)
        labels = {label for statement in self.listing.statements for label in statement.labels} - branched
        return named | {label for label in labels if not (is_local(label) or label.startswith(".L"))}

    def _find_surroundings(self) -> list[object]:
        statements = self.listing.statements
        has_text = any(x.reason or (x.directive and x.directive.name == ".incbin") for x in statements)
        has_conditions = any(x.reason == Opaque.CONTROL for x in statements)
        starts = {function.line: function.name for function in self.functions if has_conditions}
        ordered, declared, names_so_far = list[object](), set[str](), 0
        for origin, statement in enumerate(statements):
            name = statement.directive.name if statement.directive else ""
            if statement.line in starts:
                ordered.append(starts.pop(statement.line))
                names_so_far += 1
            if origin in self._owners:
                self._definitions[origin] = len(ordered) - names_so_far
            elif statement.reason:
                ordered.append((statement.labels, meaning(statement)))
            elif name == ".set":
                ordered += [meaning(statement)] * (has_text or self._is_needed(statement))
            elif name in _FOR_MACROS:  # The directive has lost the name that it defines.
                words = _WORD.findall(self.listing.lines[statement.line - 1][: statement.span[0]])
                ordered += [(words, meaning(statement))] * (has_text or self._exports_constants)
            elif _DECLARING.fullmatch(name):
                declared.add(repr(meaning(statement)))
        return [*ordered, *sorted(declared)]

    @cached_property
    def _exports_constants(self) -> bool:
        return bool(self._exported - {label for x in self.listing.statements for label in x.labels})

    def _is_needed(self, assignment: Statement) -> bool:
        """A plain number is folded into the operands that use it, unless other files can use it too."""
        assert assignment.directive
        is_number = all(x and x.code == "const_int" for x in assignment.directive.values[-1:])
        return not is_number or assignment.directive.arguments[0] in self._exported

    def _vectors(self, function: Function) -> list[object]:
        firsts = (self.listing.statements[x.insns[0].origin].instruction for x in function.blocks if x.insns)
        jumps = [*takewhile(lambda x: x and x.mnemonic in ("bra", "jmp"), firsts)]
        if len(jumps) < 2 or function.blocks[1].labels:
            return []
        return [
            (x.mnemonic, x.size, replace(x.operands[0], displacement=None))
            for x in jumps
            if x and isinstance(x.operands[0], Memory)
        ]

    def context(self, function: Function) -> FunctionContext:
        origins = [insn.origin for insn in function.insns()]
        entries = {label: not n for n in function.entries for label in function.blocks[n].labels}
        edges = (edge for block in function.blocks for edge in block.edges)
        runs_off = any(edge.kind == "next" and edge.block is None and not edge.address for edge in edges)
        section = self._sections[origins[0]] if origins else ""
        later = (
            each.name
            for each in self.functions
            if each.line > function.line and any(self._sections[x.origin] == section for x in each.insns())
        )
        uses = ((at, name) for at in origins for name in _mentions(self.listing.statements[at]))
        tables = {block.table.label for block in function.blocks if block.table}
        return FunctionContext(
            ".text" if re.match(r"\.text\b", section) and self.listing.dialect.syntax == "gnu" else section,
            self._orgs[origins[0]] if origins else None,
            self._vectors(function),
            len(self.layout.unaligned.intersection(origins)),
            entries,
            [label for label in entries if label in self._named],
            [self._definitions[insn.origin] for insn in function.insns() if insn.opaque],
            next(later, "") if runs_off else "",
            {
                name
                for at, name in uses
                if name in self._labels and name not in tables and not self._is_own_branch(at, name)
                if LOCAL in name or name.startswith(".L")
            },
        )


def _orgs(statements: Sequence[Statement]) -> Iterator[object]:
    last = None
    for statement in statements:
        if statement.directive and statement.directive.name == ".org":
            last = meaning(statement)
        yield last


def _mentions(statement: Statement) -> Iterator[str]:
    directive = statement.directive
    values = (
        constants(statement.instruction) if statement.instruction else directive.values if directive else ()
    )
    if not (directive and directive.name == ".size"):
        yield from (name_of(y) for x in values if x for y in x.walk() if y.code == "symbol_ref")
    yield from _WORD.findall(statement.opaque)


def difference(old: FunctionContext, new: FunctionContext) -> str:
    """Why the same instructions might not do the same in both."""
    if old.section != new.section:
        return f"it has moved from the section {old.section} to {new.section}"
    if old.org != new.org:
        return "it has moved to another `org`"
    if old.vectors and old.vectors != new.vectors:
        return "the table of jumps that it starts with has another shape"
    if new.unaligned > old.unaligned:
        return "what stands before its code may put that at an odd address"
    for label in (*old.named, *new.named):
        if old.entries.get(label) != new.entries.get(label):
            return f"the label {label} has moved"
    if old.definitions != new.definitions and len({*old.definitions, *new.definitions}) > 1:
        return "it has text that is not understood, and other definitions stand before that"
    if old.follower != new.follower:
        return "it runs off its end, into other code"
    return ""
