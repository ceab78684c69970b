"""Reads the `settings` from `EGRAPH_` variables and from the nearest `egraph.toml`."""

import os
from collections import namedtuple
from collections.abc import Callable, Iterator, Mapping

from rtl.host import private

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FILE_NAME = "egraph.toml"
_LARGEST_FILE = 1 << 20
_SWITCH = dict.fromkeys(("", "0", "no", "off", "false"), False) | dict.fromkeys(
    ("1", "yes", "on", "true"), True
)

_BACKSLASH = "in a path write / for \\, or put it in single quotes"

_Reader = Callable[[object, str], object]
"""Takes a variable's text or a value of TOML, and the folder in which relative paths start.
Its `ValueError` says what the value must be."""


class SetupError(Exception):
    """Nothing can be compiled. Its text says why, and what to do."""


def _switch(value: object, folder: str) -> bool:
    if (word := str(value).lower()) not in _SWITCH:
        raise ValueError("it must be 0 or 1, or false or true")
    return _SWITCH[word]


def _count(value: object, folder: str) -> int:
    if not ((digits := str(value)).isascii() and digits.isdigit() and len(digits) <= 9):
        raise ValueError("it must be a whole number from 0 to 999999999")
    return int(digits)


def _one_of(*words: str) -> _Reader:
    def read(value: object, folder: str) -> object:
        if value not in words:
            raise ValueError(f"it must be {', '.join(words[:-1])} or {words[-1]}")
        return value

    return read


def _printable(text: str) -> str:
    if any(x < " " or x == "\x7f" for x in text):
        raise ValueError(f"it has a control character; {_BACKSLASH}")
    return text


def _words(value: object, split: Callable[[str], list[str]]) -> tuple[str, ...]:
    words = split(value) if isinstance(value, str) else value
    if not isinstance(words, list | tuple) or not all(isinstance(x, str) for x in words):
        raise ValueError("it must be a string, or a list of strings")
    return tuple(map(_printable, filter(None, words)))


def _patterns(value: object, folder: str) -> tuple[str, ...]:
    def split(text: str) -> list[str]:
        return text.replace(",", " ").split()

    return tuple(pattern for word in _words(value, split) for pattern in split(word))


def _files(value: object, folder: str) -> tuple[str, ...]:
    return tuple(_opened(path, folder, "r") for path in _words(value, lambda text: text.split(os.pathsep)))


def _report(value: object, folder: str) -> str:
    if (word := str(value).lower()) in _SWITCH:
        return "-" * _SWITCH[word]
    if not isinstance(value, str):
        raise ValueError("it must be the name of a file, or -")
    return value if value == "-" else _opened(_printable(value), folder, "a")


def _command(value: object, folder: str) -> tuple[str, ...]:
    def split(text: str) -> list[str]:
        _printable(text)
        is_path = any(os.path.isfile(os.path.join(folder, text + suffix)) for suffix in ("", ".exe"))
        if is_path or text.replace("-", "").isalnum():
            return [text]
        import shlex

        return shlex.split(text.replace(os.sep, "/"))

    words = _words(value, split)
    if words and os.path.dirname(words[0]):
        return os.path.join(folder, os.path.expanduser(words[0])), *words[1:]
    return words


def _opened(path: str, folder: str, mode: str) -> str:
    """The whole path, since the worker has another working directory, of a file that can be opened."""
    whole = os.path.abspath(os.path.join(folder, os.path.expanduser(path)))
    try:
        open(whole, mode).close()
    except OSError as error:
        raise ValueError(f"cannot open {path}: {error.strerror}") from None
    return whole


READERS: dict[str, _Reader] = {
    "gcc": _command,
    "report": _report,
    "rules": _files,
    "md": _files,
    "linger": _count,
    "jobs": _count,
    "effort": _one_of("fast", "normal", "max"),
    "max_changes": _count,
    "verify": _switch,
    "scope": _one_of("function", "block"),
    "search": _one_of("saturate", "greedy"),
    "only": _patterns,
    "skip": _patterns,
}
"""By the setting's name, which is its key in the file."""
_VARIABLES = {f"EGRAPH_{name.upper()}": name for name in READERS}

Given = namedtuple("Given", ["value", "place", "folder"], defaults=[""])
"""A setting as the user wrote it. `place` is for a message: the variable, or the file, line and key."""


def given_settings(environment: Mapping[str, str]) -> dict[str, Given]:
    """A variable wins over the file. An empty one asks for the default."""
    variables = {name: Given(environment[x].strip(), x) for x, name in _VARIABLES.items() if x in environment}
    return {name: x for name, x in (_in_nearest_file() | variables).items() if x.value != ""}


def read(given: Mapping[str, Given]) -> "dict[str, Any]":
    """The values of those that are given."""
    values = {}
    for name, (value, place, folder) in given.items():
        try:
            values[name] = READERS[name](value, folder)
        except ValueError as error:
            raise SetupError(f"{place} is {repr(value)[:200]}; {error}") from None
    return values


def unknown_variables(environment: Mapping[str, str]) -> Iterator[str]:
    """A warning for each. A mistyped `EGRAPH_VERIFY` must not pass for a verified build."""
    for name in sorted(environment):
        if name == "EGRAPH_CXX":
            yield f"{name} is no longer needed, since egraph builds no plugin; it is ignored"
        elif name.startswith("EGRAPH_") and name not in _VARIABLES:
            from rtl.spelling import suggestion

            yield f"{name} is not a setting; {suggestion(name, _VARIABLES, 0.8) or 'it is ignored'}"


def _in_nearest_file() -> dict[str, Given]:
    folder = os.getcwd()
    while not os.path.lexists(path := os.path.join(folder, FILE_NAME)):
        if folder == os.path.dirname(folder):
            return {}
        folder = os.path.dirname(folder)
    text, table = _load(path)
    given = {}
    for key, value in table.items():
        place = _place_of(key, text, path)
        if key not in READERS:
            raise SetupError(f"{place}: {key[:60]!r} is not a setting; {_meant(key, value)}")
        given[key] = Given(value, f"{place}: {key}", folder)
    return given


def _place_of(key: str, text: str, path: str) -> str:
    import re

    line = re.search(rf"""(?m)^[ \t\["']*{re.escape(key)}["' \t]*[=.\]]""", text)
    return f"{path}:{len(text[: line.end()].splitlines())}" if line else path


def _meant(key: str, value: object) -> str:
    from rtl.spelling import choices_for

    if isinstance(value, dict):
        return "write the settings at the top of the file, in no table"
    return choices_for(key.lower().removeprefix("egraph_"), [*READERS])


def _load(path: str) -> "tuple[str, dict[str, Any]]":
    import json
    import tomllib

    if not os.path.isfile(path):
        raise SetupError(f"{path} is not a file")
    with open(path, "rb") as file:
        _check_owner(path, os.fstat(file.fileno()))
        data = file.read(_LARGEST_FILE + 1)
    if len(data) > _LARGEST_FILE:
        raise SetupError(f"{path} is larger than {_LARGEST_FILE >> 20} MB")
    # Windows' tools write a byte order mark, or UTF-16. Other bytes stay as they are, as in a path.
    try:
        text = data.decode(json.detect_encoding(data), "surrogateescape")
        return text, tomllib.loads(text)
    except RecursionError:
        raise SetupError(f"{path}: it is nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(str(error), text, path) from None
    except ValueError as error:
        raise SetupError(f"{path}: {error}") from None


def _syntax_error(message: str, text: str, path: str) -> SetupError:
    import re

    from rtl.source import InputError

    cause, _, place = message.rpartition(" (at ")
    numbers, lines = [*map(int, re.findall(r"\d+", place))], text.split("\n")
    last = text.rstrip().split("\n")
    line, column = numbers or (len(last), len(last[-1]) + 1)
    shown = lines[line - 1].rstrip()
    hint = _BACKSLASH if "\\" in shown else 'text needs plain quotes, as in effort = "fast"'
    return SetupError(InputError(cause, path, line, column, shown, hint * (not cause.startswith("Cannot"))))


def _check_owner(path: str, opened: os.stat_result) -> None:
    """A setting can name a program to run, and anybody can put a file in a folder such as /tmp."""
    if not private.is_trusted(path, opened):
        raise SetupError(
            f"{path} is refused: it belongs neither to you nor to the owner of the working folder; "
            f"remove it, or put an {FILE_NAME} of your own nearer"
        )
