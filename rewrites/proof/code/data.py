"""What a listing holds besides functions: its data, and where that lies."""

import re
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

from rtl.asm.data import alignment, data_bytes, is_silent, sections_of
from rtl.asm.lift.items import sections
from rtl.asm.syntax.directives import DATA_BYTES, SECTIONS
from rtl.flow.function import Function
from rtl.statement import HERE, LOCAL, Listing, Opaque, Statement

FOR_DEBUGGERS = re.compile(r"\.(?:z?debug|stab(?:str)?|comment|note|gnu\.debuglto)(?![a-z])")
_READ_ONLY = (".rodata", ".text")
_PLAIN_STRING = re.compile(r'"(?:[ !#-\[\]-~]|\\[0-3][0-7]{2}|\\[0btnfr"\\](?![0-9]))*"')


class Datum(NamedTuple):
    """The data from one label to the next."""

    name: str
    line: int
    section: str
    follows_code: bool
    labels: tuple[str, ...]
    text: tuple[object, ...]
    contents: tuple[int | None, ...]
    """Its first bytes, as far as they are known. None is one that the linker decides."""


@dataclass
class Data:
    """Where the data of a file lies, and what is known of it."""

    places: dict[str, tuple[str, int]] = field(default_factory=dict)
    """For each label, its anchor, and its offset from that. An anchor is the first label of a run of data."""
    sizes: dict[str, int] = field(default_factory=dict)
    even: set[str] = field(default_factory=set)
    constants: dict[tuple[str, int], int] = field(default_factory=dict)
    """The bytes that cannot change."""
    unaligned: set[int] = field(default_factory=set)
    """The instructions, by their origins, that what stands before them may put at an odd address."""


def meaning(statement: Statement) -> object:
    """A key that two statements share only if they assemble alike, in the same surroundings."""
    if statement.reason:
        return evenly_spaced(statement.opaque), statement.instruction
    if directive := statement.directive:
        values = [*directive.values, *[None] * len(directive.arguments)]
        return directive.name, *[x or text for x, text in zip(values, directive.arguments, strict=False)]
    return statement.instruction


def evenly_spaced(text: str) -> str:
    """The text with single spaces, unless it may hold a string."""
    return text if re.search("[\"'<]", text) else " ".join(text.split())


def described_sections(listing: Listing) -> list[str]:
    """The section of each statement, with its flags or the kind of memory that it asks for."""
    names = [*sections_of((*listing.statements, Statement(0)))]
    found, flags = [], dict[str, str]()
    for statement, name, later in zip(listing.statements, names, names[1:], strict=False):
        found.append(f"{name} {flags.get(name, '')}".strip())
        if statement.directive and statement.directive.name in SECTIONS:
            words = statement.directive.arguments[1:]
            if listing.dialect.syntax == "motorola":
                text = listing.lines[statement.line - 1][slice(*statement.span)]
                flags[later] = ",".join([*re.findall(r"^\w+_(\w)", text), *words]).lower()
            elif words:
                flags[later] = ",".join(words)
    return found


def read_data(
    listing: Listing, functions: Sequence[Function], named: Container[str]
) -> tuple[list[Datum], Data]:
    """`named` has the labels whose places matter."""
    inside = {insn.origin for function in functions for insn in function.insns()}
    tables = {block.table.label for function in functions for block in function.blocks if block.table}
    described = described_sections(listing)
    found: list[Datum] = []
    data, directives = Data(), (statement.directive for statement in listing.statements)
    weak = {name for x in directives if x and x.name == ".weak" for name in x.arguments}
    for section, indices in sections(listing).items():
        if not FOR_DEBUGGERS.match(section):
            statements = {origin: listing.statements[origin] for origin, _ in indices}
            items = _items(statements, inside, described, named)
            found += [x for x in items if not (x.name in tables and is_local(x.name))]
            _lay_out(data, section, statements, weak)
    return found, data


def is_local(label: str) -> bool:
    return LOCAL in label or (label.lstrip(".").startswith("L") and label.lstrip(".L").isdigit())


def _items(
    statements: Mapping[int, Statement], inside: set[int], described: Sequence[str], named: Container[str]
) -> Iterator[Datum]:
    """The alignment before a label is part of what follows it. Labels that code follows are the code's."""
    rows: list[tuple[int, bool, list[str | Statement]]] = []
    waiting, is_open, has_code = list[str | Statement](), False, False
    for origin, statement in statements.items():
        directive = statement.directive
        waiting += statement.labels
        if origin in inside or statement.instruction:
            waiting, is_open, has_code = [], False, True
        elif not directive and statement.reason in (None, Opaque.DEFINITION):
            continue
        elif directive and alignment(directive) > 1:
            waiting.append(statement)
        elif not (directive and is_silent(directive)):  # A macro or an include may give data too.
            if not is_open or any(isinstance(x, str) for x in waiting):
                rows.append((origin, has_code, []))
            rows[-1][2].extend([*waiting, statement])
            waiting, is_open, has_code = [], True, False
        elif directive.name == ".set" and any(x and HERE in x.walk() for x in directive.values):
            if is_open and not waiting and not statement.labels:
                rows[-1][2].append(statement)
            else:
                waiting.append(statement)
    if any(x in named if isinstance(x, str) else is_open and _is_set(x) for x in waiting):
        rows.append((max(statements), has_code, waiting))
    for origin, follows_code, row in rows:
        names = tuple(x for x in row if isinstance(x, str))
        pieces = [_contents(x) for x in row if isinstance(x, Statement)]
        contents = tuple(x for piece in takewhile(lambda x: x is not None, pieces) for x in piece or ())
        section = described[origin]
        name = next((x for x in names if not is_local(x)), next(iter(names), f"(data in {section})"))
        text = tuple(x if isinstance(x, str) else meaning(x) for x in row)
        yield Datum(name, statements[origin].line, section, follows_code, names, text, contents)


def _is_set(statement: Statement) -> bool:
    return bool(statement.directive and statement.directive.name == ".set")


def _lay_out(data: Data, section: str, statements: Mapping[int, Statement], weak: set[str]) -> None:
    """Nothing is known of a weak label, since another file's may take its place."""
    anchor, is_even = "", section in (".text", ".data", ".bss")
    for origin, statement in statements.items():
        directive = statement.directive
        for label in (x for x in statement.labels if x not in weak):
            if not anchor or ".str" in section or ".cst" in section:  # The linker merges those.
                anchor, data.sizes[label] = label, 0
                data.even.update([label] * is_even)
            data.places[label] = anchor, data.sizes[anchor]
        if statement.instruction or statement.reason:
            data.even.update([anchor] * bool(statement.instruction and not data.sizes.get(anchor, 1)))
            data.unaligned.update([origin] * bool(statement.instruction and not is_even))
            anchor, is_even = "", not statement.reason
        elif directive and directive.name in (".comm", ".lcomm") and directive.arguments:
            numbers = [x.number if x and x.code == "const_int" else 0 for x in directive.values]
            size, boundary = [*numbers, 0, 0][1:3]
            data.sizes[directive.arguments[0]] = size
            data.even.update(directive.arguments[: boundary > 1])
        elif directive and (boundary := alignment(directive)) > 1:
            anchor, is_even = anchor if boundary == 2 and anchor in data.even else "", True
            if anchor:
                data.sizes[anchor] += data.sizes[anchor] % 2
        elif directive and not is_silent(directive):
            count = data_bytes(directive)
            # Motorola's assemblers may align a word by themselves.
            is_padded = directive.name not in (".byte", ".ascii", ".string", ".skip", ".ds.b", ".dcb.b")
            if count is None or (is_padded and not is_even and not section.startswith((".rodata", ".data"))):
                anchor, is_even = "", False
                continue
            if anchor and section.startswith(_READ_ONLY):
                bytes_ = enumerate(_contents(statement) or (), data.sizes[anchor])
                data.constants.update({(anchor, at): byte for at, byte in bytes_ if byte is not None})
            if anchor:
                data.sizes[anchor] += count
            is_even &= count % 2 == 0


def _contents(statement: Statement) -> list[int | None] | None:
    """None unless it is a list of numbers or of plain strings."""
    directive, found = statement.directive, list[int | None]()
    if statement.reason or not directive:
        return None
    if alignment(directive) > 1 or is_silent(directive):
        return []
    values = [*directive.values, *[None] * len(directive.arguments)]
    for text, value in zip(directive.arguments, values, strict=False):
        if value and directive.name in (".byte", ".word", ".long"):
            size = DATA_BYTES[directive.name]
            is_number = value.code == "const_int"
            found += (value.number % 256**size).to_bytes(size) if is_number else [None] * size
        elif directive.name in (".ascii", ".string", ".byte") and _PLAIN_STRING.fullmatch(text):
            found += text[1:-1].encode().decode("unicode_escape").encode("latin-1")
            found += [0] * (directive.name == ".string")
        else:
            return None
    return found
