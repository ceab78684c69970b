"""Users' text, places in it, and the error that points at one."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

_SHOWN = 100  # Characters of the faulty line that an error quotes.


class InputError(Exception):
    """Bad input. Its text says where, what, and what to do."""

    def __init__(
        self, cause: str, path: str = "", line: int = 0, column: int = 0, text: str = "", hint: str = ""
    ) -> None:
        super().__init__(cause, path, line, column, text, hint)
        self.cause, self.path, self.line, self.column = cause, path, line, column
        self.text, self.hint = text, hint

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.path, self.line, self.column) if part)
        lines = [f"{place}: {self.cause}" if place else self.cause]
        if self.text.strip():
            start = max(0, self.column - 1 - _SHOWN // 2) if len(self.text) > _SHOWN else 0
            shown = "".join(c if c.isprintable() else " " for c in self.text[start : start + _SHOWN])
            lines += ["    " + shown, "    " + " " * (self.column - 1 - start) + "^"]
        if self.hint:
            lines.append(self.hint)
        return "\n".join(lines)


@dataclass(frozen=True)
class Source:
    """The text of one file, with newlines as `\\n`."""

    text: str
    path: str = "<string>"

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *accumulate(len(line) + 1 for line in self.text.split("\n"))]

    def line(self, offset: int) -> int:
        return bisect_right(self._line_starts, min(offset, len(self.text)))

    def place(self, offset: int) -> str:
        return f"{self.path}:{self.line(offset)}"

    def error(self, offset: int, cause: str, hint: str = "") -> InputError:
        line = self.line(offset)
        start, end = self._line_starts[line - 1 : line + 1]
        return InputError(cause, self.path, line, offset - start + 1, self.text[start : end - 1], hint)
