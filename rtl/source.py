"""Users' text, places in it, and the error that points at one."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

MAX_DEFINITION_BYTES = 4 << 20
"""The size limit of a rule file or a machine description."""

_SHOWN = 100  # Characters of the faulty line that an error quotes.
_LONGEST = 400
_STRIDE = 4096  # Lines are counted once for so many characters: an index of them all would outgrow the text.


def _brief(message: str) -> str:
    """The message, short and printable: users' words may be long, or hold what a terminal would obey."""
    if len(message) > _LONGEST:
        message = f"{message[: _LONGEST // 2]}…{message[-_LONGEST // 2 :]}"
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in message)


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
        lines = [f"{place}: {_brief(self.cause)}" if place else _brief(self.cause)]
        if self.text.strip():
            start = max(0, self.column - 1 - _SHOWN // 2) if len(self.text) > _SHOWN else 0
            shown = "".join(c if c.isprintable() else " " for c in self.text[start : start + _SHOWN])
            lines += ["    " + shown, "    " + " " * (self.column - 1 - start) + "^"]
        if self.hint:
            lines.append(_brief(self.hint))
        return "\n".join(lines)


@dataclass(frozen=True)
class Source:
    """The text of one file, with newlines as `\\n`."""

    text: str
    path: str = "<string>"
    first_line: int = 1
    """It is higher in a part of a file."""

    @cached_property
    def _lines_before(self) -> list[int]:
        starts = range(0, len(self.text), _STRIDE)
        return [0, *accumulate(self.text.count("\n", start, start + _STRIDE) for start in starts)]

    def line(self, offset: int) -> int:
        stride = min(offset, len(self.text)) // _STRIDE
        return self.first_line + self._lines_before[stride] + self.text.count("\n", stride * _STRIDE, offset)

    def place(self, offset: int) -> str:
        return f"{self.path}:{self.line(offset)}"

    def error(self, offset: int, cause: str, hint: str = "") -> InputError:
        start, end = self.text.rfind("\n", 0, offset) + 1, self.text.find("\n", offset)
        text = self.text[start : end if end >= 0 else None]
        return InputError(cause, self.path, self.line(offset), offset - start + 1, text, hint)


def check_size(size: int, limit: int, path: str) -> None:
    if size > limit:
        raise InputError(f"the file is larger than {limit >> 20} MB", path, hint="split it")
