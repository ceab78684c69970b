"""Reads a user's file as bytes, or as text in whatever encoding it was saved."""

import contextlib
import os
import re
import sys
from typing import BinaryIO

from rtl.source import MAX_DEFINITION_BYTES, InputError, Source, check_size
from rtl.spelling import suggestion

MAX_FILE_BYTES = 256 << 20
_CHUNK = 1 << 20

_ASSEMBLY = (".s", ".asm", ".a68", ".68k", ".x68", ".src", ".sx", ".inc")
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "latin_1"]
# What editors, mail and web pages put in the place of plain characters. Ctrl-Z ends a DOS file.
_PLAIN = {"\r\n": "\n", "\r": "\n"}
_PLAIN |= dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}\N{NON-BREAKING HYPHEN}", "-")
_PLAIN |= dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{FIGURE SPACE}\N{THIN SPACE}", " ")
_PLAIN |= dict.fromkeys("\N{ZERO WIDTH NO-BREAK SPACE}\N{ZERO WIDTH SPACE}\x1a", "")
_COLOUR = re.compile(rb"\x1b\[[\d;]*[mK]|\x1b\0\[\0(?:[\d;]\0)*[mK]\0")
"""A terminal's escapes, in units of one byte or two. They would pass for a sign of a wrong encoding."""


def is_assembly(path: str) -> bool:
    """By its name."""
    return os.path.splitext(path)[1].lower() in _ASSEMBLY


def load(path: str) -> Source:
    """The text of a file; `-` is standard input."""
    is_definition = str(path).lower().endswith((".pd", ".md"))
    return decode(*load_bytes(path, MAX_DEFINITION_BYTES if is_definition else MAX_FILE_BYTES))


def load_bytes(path: str, limit: int) -> tuple[bytes, str]:
    """The contents of a file, and its name for messages."""
    name = "<stdin>" if path == "-" else str(path)
    try:
        if path == "-":
            return _contents(sys.stdin.buffer, name, limit) if sys.stdin else b"", name
        with open(path, "rb") as file:
            check_size(os.fstat(file.fileno()).st_size, limit, name)
            return _contents(file, name, limit), name
    except OSError as error:
        hint = _similar_file(name) if isinstance(error, FileNotFoundError) else ""
        raise InputError(f"cannot read it: {error.strerror or error}", name, hint=hint) from None


def _contents(file: BinaryIO, name: str, limit: int) -> bytes:
    """A pipe may never end."""
    data = bytearray()
    while chunk := file.read(_CHUNK):
        check_size(len(data) + len(chunk), limit, name)
        data += chunk
    return bytes(data)


def _similar_file(path: str) -> str:
    if path.lstrip().startswith("("):
        return "give the name of a file, or pipe the text to -"
    folder, name = os.path.split(path)
    try:
        return suggestion(name, os.listdir(folder or "."), 0.8)
    except OSError:
        return ""


def decode(data: bytes | bytearray, path: str = "<string>") -> Source:
    """Text in UTF-8, UTF-16 or Latin-1, with any kind of line ending."""
    check_size(len(data), MAX_FILE_BYTES, path)
    text = _decoded(_COLOUR.sub(b"", data))
    if text is None or "\0" in text:
        raise InputError("this is a binary file, not text", path)
    for odd, plain in _PLAIN.items():
        text = text.replace(odd, plain)
    return Source(text, path)


def _decoded(data: bytes) -> str | None:
    if b"\0" not in data:
        with contextlib.suppress(UnicodeDecodeError):
            return data.decode()  # Nearly always, which saves a slow import.
    from charset_normalizer import from_bytes

    # RTL is mostly punctuation, which the library's usual threshold takes for a sign of a wrong encoding.
    found = from_bytes(data, cp_isolation=_ENCODINGS, threshold=1, preemptive_behaviour=False).best()
    return None if found is None else str(found)
