"""The section that a statement lies in, and the bytes that a directive takes there."""

import re
from collections.abc import Iterable, Iterator

from rtl.asm.syntax.directives import DATA_BYTES, SECTIONS, SILENT
from rtl.statement import Directive, Statement

_UNITS = {"b": 1, "w": 2, "l": 4, "s": 4, "q": 8, "d": 8, "x": 12, "p": 12}
_CHARACTER = re.compile(r"\\(?:[0-7]{1,3}|x[\da-fA-F]+|.)|.")
_ALIGNS = (".align", ".balign", ".p2align", ".even", ".cnop")


def _number(directive: Directive, index: int, otherwise: int | None = None) -> int | None:
    if index >= len(directive.arguments) or not directive.arguments[index]:
        return otherwise
    value = directive.values[index]
    return value.number if value is not None and value.code == "const_int" and value.number >= 0 else None


def sections_of(statements: Iterable[Statement]) -> Iterator[str]:
    """The section of each statement's labels. A subsection is a section of its own, such as `.text 1`."""
    current = previous = ".text"
    pushed: list[tuple[str, str]] = []
    for statement in statements:
        yield current
        if not (directive := statement.directive) or directive.name not in SECTIONS:
            continue
        name, first = directive.name, "".join(directive.arguments[:1]).strip('"')
        if name == ".pushsection":
            pushed.append((current, previous))
        if name == ".popsection":
            current, previous = pushed.pop() if pushed else (current, previous)
        elif name == ".previous":
            current, previous = previous, current
        elif name in (".section", ".pushsection"):
            current, previous = first or name, current
        else:
            base = current.partition(" ")[0] if name == ".subsection" else name
            current, previous = base if first in ("", "0") else f"{base} {first}", current


def is_silent(directive: Directive) -> bool:
    """Whether it puts nothing into its section."""
    return directive.name in SILENT or directive.name in SECTIONS or directive.name.startswith(".cfi_")


def alignment(directive: Directive) -> int:
    """What it rounds the address up to a multiple of."""
    name = directive.name
    if not name.startswith(_ALIGNS):
        return 1
    number = 2 if name == ".even" else _number(directive, name == ".cnop") or 0
    return 1 << min(number, 31) if name.startswith(".p2") else max(number, 1)


def data_bytes(directive: Directive) -> int | None:
    """The bytes that it puts into its section, without padding. None if the text does not tell."""
    name, arguments = directive.name, directive.arguments
    if is_silent(directive) or name.startswith(_ALIGNS):
        return 0
    if name in (".ascii", ".string"):
        return sum(_string_bytes(each) + (name == ".string") for each in arguments)
    if name == ".byte":
        pairs = zip(arguments, directive.values, strict=True)
        return sum(_string_bytes(text) if x is None and text[:1] in ("'", '"') else 1 for text, x in pairs)
    if name in DATA_BYTES:
        return DATA_BYTES[name] * len(arguments)
    unit = {".skip": 1, ".fill": _number(directive, 1, 1)}.get(name)
    if name.startswith((".ds.", ".dcb.")):
        unit = _UNITS[name[-1]]
    count = _number(directive, 0)
    return None if unit is None or count is None else count * unit


def _string_bytes(quoted: str) -> int:
    return len(_CHARACTER.findall(quoted[1:-1].encode("utf-8", "surrogateescape").decode("latin-1")))
