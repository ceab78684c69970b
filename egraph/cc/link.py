"""The line to the plugin: JSON comes in, and words go out. plugin/channel.h is the other end."""

import json
from io import BufferedRWPair
from typing import Any, NamedTuple

from egraph.cc.report import Row


class GoneError(Exception):
    """The compiler has ended."""


class Decision(NamedTuple):
    """What becomes of a function at one stage."""

    edits: str = "0"
    changes: tuple[Row, ...] = ()
    next_stage: str = ""
    """If there is one, the plugin shows the changed function again at once, under this name."""
    meanings: bytes = b""
    """The function's `inline_asm.Meanings` so far, pickled."""
    warnings: tuple[str, ...] = ()


def text_word(text: str, encoding: str = "latin-1") -> str:
    """Names from the plugin have a character for each byte."""
    return "x" + text.encode(encoding, "replace").hex()


class Link:
    def __init__(self, stream: BufferedRWPair) -> None:
        self._stream = stream

    def receive(self) -> bytes:
        try:
            line = self._stream.readline()
        except OSError:
            line = b""
        if not line.endswith(b"\n"):
            raise GoneError
        return line

    def _send(self, request: str) -> None:
        try:
            self._stream.write(request.encode() + b"\n")
            self._stream.flush()
        except OSError:
            raise GoneError from None

    def say(self, text: str) -> None:
        """On the compiler's standard error."""
        self._send(f"say {text_word(text, 'utf-8')}")

    def ask(self, verb: str, words: str) -> Any:
        """The answer of a fork of the compiler to `try` or `recognize`; None if the fork failed."""
        self._send(f"{verb} {words}")
        return json.loads(self.receive())

    def apply(self, decision: Decision) -> None:
        self._send(f"apply {text_word(decision.next_stage)} {decision.edits}")
