"""From the bytes of a file to its statements."""

import codecs
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import TypeAlias

from rtl.asm.syntax import blocks
from rtl.asm.syntax.dialect import BARE_GNU, MOTOROLA, detect
from rtl.asm.syntax.expressions import AsmSyntaxError, UnknownError
from rtl.asm.syntax.fields import Fields, cut
from rtl.asm.syntax.operations import Meaning, UnknownWordError, as_mistake, meaning_of, refuse_impossible
from rtl.asm.syntax.symbols import NameResolver, Symbols
from rtl.expr import deep_recursion
from rtl.host.files import load_bytes
from rtl.instruction import Instruction
from rtl.source import InputError, check_size
from rtl.statement import Dialect, Listing, Opaque, Statement

MAX_BYTES = 32 << 20
MAX_LINES = 1_000_000
MAX_LINE = 1 << 16

_ENCODINGS = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
_MARK = "\N{ZERO WIDTH NO-BREAK SPACE}"
_NOTHING = Meaning()
_MOST_SHARED = 1 << 15

_Meanings: TypeAlias = dict[tuple[str, str, str], Meaning]
"""By the text of an operation, of its operands, and of what may be more of those."""


def load_assembly(path: str, syntax: str | None = None) -> Listing:
    """Reads a file of assembly. `-` is standard input."""
    return read_assembly(*load_bytes(path, MAX_BYTES), syntax)


def read_assembly(data: bytes, path: str = "<string>", syntax: str | None = None) -> Listing:
    """Reads assembly. `syntax` is `gnu`, `bitwise-or` or `motorola`; without it the text decides."""
    empty = _unread(data, path)
    dialect = detect(empty.lines, path, syntax)
    empty = replace(empty, dialect=dialect)
    with deep_recursion():
        try:
            return _Reader(empty).read()
        except InputError:
            if not dialect.certain:
                with suppress(InputError):
                    return _Reader(replace(empty, dialect=_other(dialect))).read()
            raise


def read_code(data: bytes, path: str, dialect: Dialect, has_hints: bool = False) -> Listing:
    """Reads a new version of a file in that dialect. That is faster without the compiler's hints."""
    if not dialect.certain:
        return read_assembly(data, path)
    with deep_recursion():
        return _Reader(replace(_unread(data, path), dialect=dialect), has_hints=has_hints).read()


def read_line(text: str, dialect: Dialect = BARE_GNU) -> tuple[Statement, ...]:
    """One line of a larger file, by default in GNU's syntax, with or without `%`."""
    return _Reader(Listing("<string>", dialect, (), (text,)), is_part=True).read().statements


def read_instruction(text: str, dialect: Dialect = BARE_GNU) -> Instruction:
    match read_line(f"\t{text}", dialect):
        case [Statement(instruction=Instruction() as instruction)]:
            return instruction
        case statements:
            cause = next((each.cause for each in statements if each.cause), "expected one instruction")
            raise InputError(cause, "<string>", 1, 1, text)


def _unread(data: bytes, path: str) -> Listing:
    """It has the lines, but as yet no statements, and any dialect."""
    check_size(len(data), MAX_BYTES, path)
    encoding = _ENCODINGS.get(data[:2], "utf-8")
    try:
        text = data.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text.rstrip("\0") or text == "\0":
        raise InputError("this is a binary file, not text", path)
    lines = _lines(text.removeprefix(_MARK), path)
    return Listing(path, BARE_GNU, (), lines, encoding, _MARK * text.startswith(_MARK))


def _lines(text: str, path: str) -> tuple[str, ...]:
    """A lone carriage return ends a line only in a file without line feeds, as an old Mac saves it."""
    body = text.removesuffix("\n")
    ending = "\r" if "\r" in body and "\n" not in body else "\n"
    if text.count(ending) > MAX_LINES:
        raise InputError(f"the file has more than {MAX_LINES:,} lines", path, hint="split it")
    *ended, last = text.split(ending)
    lines = [line + ending for line in ended]
    if last == "\n" and lines:
        lines[-1] += last
    elif last:
        lines.append(last)
    if max(map(len, lines), default=0) > MAX_LINE:
        number = next(number for number, line in enumerate(lines, 1) if len(line) > MAX_LINE)
        raise InputError(f"the line has more than {MAX_LINE:,} characters", path, number, hint="split it")
    return tuple(lines)


def _other(dialect: Dialect) -> Dialect:
    return MOTOROLA if dialect.syntax == "gnu" else replace(BARE_GNU, bitwise_or=None)


@cache
def _shared_meanings(dialect: Dialect, is_part: bool) -> _Meanings:
    """Those of all files without names of their own for numbers, registers or text."""
    return {}


class _Reader:
    def __init__(self, listing: Listing, is_part: bool = False, has_hints: bool = True) -> None:
        self._listing = listing
        self._fields = list(cut(listing.lines, listing.dialect, has_hints))
        self._outline = blocks.mark(self._fields, listing.dialect)
        self._symbols = Symbols(self._fields, listing.dialect, is_part)
        is_plain = self._symbols.are_plain and not self._outline.macros
        self._known = _shared_meanings(listing.dialect, is_part) if is_plain else {}
        self._has_foreign_words = False
        """Such as the macros of a file that includes this one. After the first, none counts as a mistake."""

    def read(self) -> Listing:
        try:
            statements = tuple(map(self._statement, range(len(self._fields)), self._fields))
        finally:
            if len(self._known) > _MOST_SHARED:
                self._known.clear()
        return replace(self._listing, statements=statements)

    def _statement(self, at: int, each: Fields) -> Statement:
        if not (each.operation or each.reason or each.fault):
            return Statement(each.line, each.labels, None, None, "", each.comment, None, "", each.span)
        meaning, reason, line = _NOTHING, each.reason, self._listing.lines[each.line - 1]
        if each.fault and reason != Opaque.CONDITIONAL:
            raise self._error(each, each.fault)
        if each.operation and reason in (None, Opaque.CONDITIONAL, Opaque.INLINE, Opaque.UNKNOWN):
            try:
                meaning = self._meaning(at, each, line)
            except UnknownError as error:
                self._refuse_if_wrong(each, error)
                meaning = Meaning(cause=str(error))
        span, comment = each.span, each.comment
        if meaning.is_spaced:
            span = span[0], span[1] + len(each.beyond)
            comment = line[span[1] :].strip().removeprefix(";")
        cause = each.cause or meaning.cause
        reason = reason or (Opaque.UNKNOWN if cause else None)
        text = line[slice(*span)] or line.strip() if reason else ""
        return Statement(
            each.line, each.labels, *meaning[:2], text, comment, reason, cause, span, meaning.late
        )

    def _refuse_if_wrong(self, each: Fields, error: UnknownError) -> None:
        if self._is_excused(each):
            return
        if isinstance(error, UnknownWordError) and not self._has_foreign_words:
            error = as_mistake(each.operation, error, self._listing.dialect) or error
            self._has_foreign_words = True
        if isinstance(error, AsmSyntaxError):
            raise self._error(each, str(error), error.hint) from None

    def _error(self, each: Fields, cause: str, hint: str = "") -> InputError:
        if self._listing.dialect.syntax == "gnu" and self._follows_a_semicolon(each):
            hint = "in GNU's syntax `;` starts a statement, and `|` a comment"
        return self._listing.error(Statement(each.line, span=each.span), cause, hint)

    def _follows_a_semicolon(self, each: Fields) -> bool:
        return self._listing.lines[each.line - 1][: each.span[0]].rstrip().endswith(";")

    def _is_excused(self, each: Fields) -> bool:
        """Whether it may be right after all, or never be assembled."""
        if each.reason in (Opaque.CONDITIONAL, Opaque.UNKNOWN, Opaque.INLINE):
            return True  # Inline assembly may count on a flag of the assembler that GCC's own lines do not.
        unseen = self._outline.open_from is not None and self._outline.open_from < each.line
        return unseen and each.operands.count("(") == each.operands.count(")")

    def _meaning(self, at: int, each: Fields, line: str) -> Meaning:
        word = "=" if each.operation == "=" else line[each.span[0] : each.span[0] + len(each.operation)]
        if (meaning := self._known.get(key := (word, each.operands, each.beyond))) is None:
            if word.partition(".")[0] in self._symbols.texts or self._outline.is_macro(each.operation):
                raise UnknownError(f"{word} is a macro")
            use = NameResolver(self._symbols, at)
            meaning = meaning_of(each, self._listing.dialect, use)
            if meaning.instruction and not (meaning.cause or self._symbols.is_part):
                refuse_impossible(meaning.instruction)
            if not use.depends_on_place:
                self._known[key] = meaning
        return meaning
