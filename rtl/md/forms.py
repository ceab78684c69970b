"""The syntax of machine descriptions: text to forms, with nothing expanded."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

from rtl.modes import VOID
from rtl.registers import NAMES
from rtl.source import MAX_DEFINITION_BYTES, InputError, Source, check_size
from rtl.syntax.scanner import MAX_DIGITS

MAX_DEPTH = 100
"""The deepest nesting of forms and vectors."""

Item: TypeAlias = "Form | int | str | tuple[Item, ...]"


@dataclass(slots=True, unsafe_hash=True)  # It never changes, but a frozen one is slow to make.
class Form:
    """`(code/flags:mode operands…)`. Strings, bare words and `{ C blocks }`, braces included, are `str`."""

    code: str
    mode: str
    flags: str
    ops: tuple[Item, ...]
    source: Source = field(compare=False, repr=False)
    offset: int = field(compare=False, repr=False)

    def __reduce__(self) -> tuple[object, ...]:
        """A dataclass's own way is several times as slow, and each start loads thousands from the cache."""
        return Form, (self.code, self.mode, self.flags, self.ops, self.source, self.offset)

    @property
    def place(self) -> str:
        """Its file and line."""
        return self.source.place(self.offset)

    def error(self, cause: str, hint: str = "") -> InputError:
        return self.source.error(self.offset, cause, hint)

    def walk(self) -> Iterator["Form"]:
        """This form and all inside it, in the order in which they are written."""
        stack: list[Item] = [self]
        while stack:
            item = stack.pop()
            if isinstance(item, Form):
                yield item
                stack.extend(reversed(item.ops))
            elif isinstance(item, tuple):
                stack.extend(reversed(item))


class BareWord(str):
    """A bare word, which may name a constant or an int iterator where a string never does."""

    __slots__ = ()


# `rtl.syntax.scanner` says what `|(?!)` is for.
_GAP = r"(?:\s++|;[^\n]*+|/\*.*?\*/|(?!))*+"
_WORD = r'(?:[^\s()\[\]{}";/]++|/(?!\*)|(?!))++'
_TEXT = r'(?:[^"\\]++|\\.|(?!))*+'
_TOKEN = re.compile(
    rf"""{_GAP}(?:
        (?P<form>\({_GAP}(?P<head>{_WORD}))
      | (?P<close>[)\]])
      | "(?P<string>{_TEXT})"
      | (?P<word>{_WORD})
      | \(\s*"(?P<wrapped>{_TEXT})"\s*\)
      | (?P<other>.|\Z))""",
    re.DOTALL | re.VERBOSE,
)
_NAME = r"(?:[^/:<]|<[^<>]*>)+"
_HEAD = re.compile(rf"({_NAME})((?:/[a-z]|(?!))*+)(?::({_NAME}))?((?:/[a-z])*)")
_NUMBER = re.compile(r"[-+]?(?:\d+|0[xX][0-9a-fA-F]+)", re.ASCII)
_ANNOTATED = re.compile(r"(?:reg|mem|const_int|symbol_ref)\b")
_ESCAPE = re.compile(r"\\(.)", re.DOTALL)
_ESCAPES = {"\n": "", '"': '"', "'": "'", "\\": "\\", ";": r"\n\t"}
_C_TOKEN = re.compile(
    r"""[{}]|\\.|"(?:[^"\\\n]|\\.|(?!))*+"|'(?:[^'\\]|\\.)'|/\*.*?(?:\*/|\Z)|//[^\n]*""", re.DOTALL
)
_STRAYS = {
    "(": "a form must start with a name",
    '"': "this string is never closed",
    "/": "this comment is never closed",
    "}": "this } closes nothing",
}


def parse_forms(source: Source) -> list[Form]:
    """The top-level forms of one file, as they are written."""
    check_size(len(source.text), MAX_DEFINITION_BYTES, source.path)
    text, at = source.text, 0
    items: list[Item] = []
    unclosed: list[tuple[str | None, int, list[Item]]] = []  # The head (None for a vector), and its place.
    while token := _TOKEN.match(text, at):
        kind = token.lastgroup or ""
        value, start, at = token[kind], token.start(kind), token.end()
        if not value and kind == "other":
            break
        if not unclosed and kind != "form" and not (kind == "other" and value in _STRAYS):
            raise source.error(start, "expected a form, such as (define_insn …)", "comments start with ;")
        if kind == "word":
            items.append(_number(value, source, start) if _NUMBER.fullmatch(value) else BareWord(value))
        elif kind in ("string", "wrapped"):
            items.append(_ESCAPE.sub(lambda m: _ESCAPES.get(m[1], m[0]), value) if "\\" in value else value)
        elif kind == "form" or value == "[":
            if len(unclosed) == MAX_DEPTH:
                raise source.error(start, f"forms are nested more than {MAX_DEPTH} deep")
            unclosed.append((token["head"], start, items))
            items = []
        elif kind == "close":
            head, opened, outer = unclosed.pop()
            if (head is None) != (value == "]"):
                wanted = "]" if head is None else ")"
                raise source.error(start, f"expected {wanted} to close what line {source.line(opened)} opens")
            outer.append(tuple(items) if head is None else _form(head, tuple(items), source, opened))
            items = outer
        elif value == "{":
            at = _block_end(source, start)
            items.append(text[start:at])
        else:
            raise source.error(start, _STRAYS[value])
    if unclosed:
        raise source.error(unclosed[-1][1], "this bracket is never closed")
    return [item for item in items if isinstance(item, Form)]


def _number(word: str, source: Source, offset: int) -> int:
    if len(word) > MAX_DIGITS:
        raise source.error(offset, f"this number has more than {MAX_DIGITS} digits")
    return int(word, 16 if "x" in word.lower() else 10)


def _form(head: str, ops: tuple[Item, ...], source: Source, offset: int) -> Form:
    if len(ops) > 1 and _ANNOTATED.match(head) and _is_annotation(ops[1], head):
        ops = ops[:1]
    if head.isidentifier():
        return Form(head, VOID, "", ops, source, offset)
    parts = _HEAD.fullmatch(head)
    if not parts:
        raise source.error(offset + 1, f"cannot read {head[:40]!r}", "write code, code:MODE or code/f:MODE")
    return Form(parts[1], parts[3] or VOID, (parts[2] + parts[4]).replace("/", ""), ops, source, offset)


def _is_annotation(item: Item, head: str) -> bool:
    """What GCC prints after the operand, as in `(const_int 4 [0x4])` and `(reg:SI 8 %a0)`."""
    if isinstance(item, tuple):
        return bool(item) and not isinstance(item[0], Form)
    return isinstance(item, BareWord) and head.startswith("reg") and item.lstrip("%") in NAMES


def _block_end(source: Source, start: int) -> int:
    depth = 0
    for token in _C_TOKEN.finditer(source.text, start):
        depth += (token[0] == "{") - (token[0] == "}")
        if not depth:
            return token.end()
    raise source.error(start, "this { is never closed")
