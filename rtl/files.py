"""From a file's bytes to the jobs in it."""

import codecs
import re
import sys

from rtl.dump import HEADER, read_dump
from rtl.expr import deep_recursion
from rtl.program import Block, Expression, Function
from rtl.source import InputError, Source
from rtl.typed import read_typed

MAX_FILE_BYTES = 256 << 20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What editors, mail and web pages put in the place of plain characters. Ctrl-Z ends a DOS file.
_PLAIN = {"\r\n": "\n", "\r": "\n", "\N{MINUS SIGN}": "-"}
_PLAIN |= dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{FIGURE SPACE}\N{THIN SPACE}", " ")
_PLAIN |= dict.fromkeys("\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\x1a", "")
_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")


def load(path: str) -> Source:
    """The text of a file; `-` is standard input."""
    name = "<stdin>" if path == "-" else str(path)
    try:
        if path == "-":
            data = sys.stdin.buffer.read(MAX_FILE_BYTES + 1) if sys.stdin else b""
        else:
            with open(path, "rb") as file:
                data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}", name) from None
    return decode(data, name)


def decode(data: bytes, path: str = "<string>") -> Source:
    """Text in UTF-8, UTF-16 or Latin-1, with any kind of line ending."""
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"the file is larger than {MAX_FILE_BYTES >> 20} MB", path, hint="split it")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"this is neither text nor whole {encoding.upper()}", path) from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    if "\0" in text:
        raise InputError("this is a binary file, not text", path)
    for odd, plain in _PLAIN.items():
        text = text.replace(odd, plain)
    return Source(_COLOUR.sub("", text), path)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero halves of its ASCII characters.
    even, odd = (data[start:200:2].count(0) for start in (0, 1))
    if max(even, odd) * 4 > len(data[:200]) and min(even, odd) * 8 < max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def read(source: Source) -> list[Expression | Block | Function]:
    """The functions of a GCC dump, or else the typed expressions and blocks, in order."""
    with deep_recursion():
        return [*(read_dump(source) if HEADER.search(source.text) else read_typed(source))]
