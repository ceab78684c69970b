"""What the user asks of a compilation, in `EGRAPH_` variables and in the nearest `egraph.toml`.

To add a setting, add a field to `BuildSettings`. Its variable and its key follow from that.
"""

import os
import re
import shlex
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, NamedTuple

from rtl.host import private

FILE_NAME = "egraph.toml"
_LARGEST_FILE = 1 << 20
_SWITCH = dict.fromkeys(("", "0", "no", "off", "false"), False) | dict.fromkeys(
    ("1", "yes", "on", "true"), True
)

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
    if not re.fullmatch("[0-9]{1,9}", str(value)):
        raise ValueError("it must be a whole number from 0 to 999999999")
    return int(str(value))


def _one_of(*words: str) -> _Reader:
    def read(value: object, folder: str) -> object:
        if value not in words:
            raise ValueError(f"it must be {', '.join(words[:-1])} or {words[-1]}")
        return value

    return read


def _words(value: object, split: Callable[[str], list[str]]) -> tuple[str, ...]:
    words = split(value) if isinstance(value, str) else value
    if not isinstance(words, list | tuple) or not all(isinstance(x, str) and "\0" not in x for x in words):
        raise ValueError("it must be a string, or a list of strings")
    return tuple(filter(None, words))


def _patterns(value: object, folder: str) -> tuple[str, ...]:
    return _words(value, lambda text: text.replace(",", " ").split())


def _files(value: object, folder: str) -> tuple[str, ...]:
    return tuple(_opened(path, folder, "r") for path in _words(value, lambda text: text.split(os.pathsep)))


def _report(value: object, folder: str) -> str:
    if (word := str(value).lower()) in _SWITCH:
        return "-" * _SWITCH[word]
    if not isinstance(value, str):
        raise ValueError("it must be the name of a file, or -")
    return value if value == "-" else _opened(value, folder, "a")


def _command(value: object, folder: str) -> tuple[str, ...]:
    def split(text: str) -> list[str]:
        is_path = any(os.path.isfile(os.path.join(folder, text + suffix)) for suffix in ("", ".exe"))
        return [text] if is_path else shlex.split(text.replace(os.sep, "/"))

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


class BuildSettings(NamedTuple):
    """Each setting, with its reader and its default. They travel from the driver to the filter."""

    gcc: Annotated[tuple[str, ...], _command] = ()
    report: Annotated[str, _report] = ""
    rules: Annotated[tuple[str, ...], _files] = ()
    md: Annotated[tuple[str, ...], _files] = ()
    linger: Annotated[int, _count] = 20
    """The seconds for which an idle worker waits."""
    jobs: Annotated[int, _count] = 0
    """The most processes for one file. With 0, that is one for each idle core."""
    effort: Annotated[str, _one_of("fast", "normal", "max")] = "normal"
    max_changes: Annotated[int | None, _count] = None
    verify: Annotated[bool, _switch] = False
    scope: Annotated[str, _one_of("function", "block")] = "function"
    search: Annotated[str, _one_of("saturate", "greedy")] = "saturate"
    only: Annotated[tuple[str, ...], _patterns] = ()
    """Patterns, as in a shell, of the only functions to search. None at all stands for every function."""
    skip: Annotated[tuple[str, ...], _patterns] = ()

    def portable(self) -> dict[str, Any]:
        """Those that decide the code and name no file or program, and so mean the same anywhere."""
        local = ("gcc", "report", "rules", "md", "linger", "jobs")
        return {name: value for name, value in self._asdict().items() if name not in local}


class Given(NamedTuple):
    """A setting as the user wrote it."""

    value: object
    place: str
    """For a message: the variable, or the file, line and key."""
    folder: str = ""


_VARIABLES = {f"EGRAPH_{name.upper()}": name for name in BuildSettings._fields}


def from_environment(environment: Mapping[str, str]) -> BuildSettings:
    return read(given_settings(environment))


def given_settings(environment: Mapping[str, str]) -> dict[str, Given]:
    """A variable wins over the file. An empty one asks for the default."""
    variables = {name: Given(environment[x].strip(), x) for x, name in _VARIABLES.items() if x in environment}
    return {name: x for name, x in (_in_nearest_file() | variables).items() if x.value != ""}


def read(given: Mapping[str, Given]) -> BuildSettings:
    values = {}
    for name, (value, place, folder) in given.items():
        try:
            values[name] = BuildSettings.__annotations__[name].__metadata__[0](value, folder)
        except ValueError as error:
            raise SetupError(f"{place} is {repr(value)[:200]}; {error}") from None
    return BuildSettings(**values)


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
        line = re.search(rf"""(?m)^[ \t\["']*{re.escape(key)}["' \t]*[=.\]]""", text)
        place = f"{path}:{len(text[: line.end()].splitlines())}" if line else path
        if key not in BuildSettings._fields:
            raise SetupError(f"{place}: {key[:60]!r} is not a setting; {_meant(key, value)}")
        given[key] = Given(value, f"{place}: {key}", folder)
    return given


def _meant(key: str, value: object) -> str:
    from rtl.spelling import choices_for

    if isinstance(value, dict):
        return "write the settings at the top of the file, in no table"
    return choices_for(key.lower().removeprefix("egraph_"), BuildSettings._fields)


def _load(path: str) -> tuple[str, dict[str, Any]]:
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
    except ValueError as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", str(error))
        raise SetupError(
            f"{path}:{found[2]}:{found[3]}: {found[1]}" if found else f"{path}: {error}"
        ) from None


def _check_owner(path: str, opened: os.stat_result) -> None:
    """A setting can name a program to run, and anybody can put a file in a folder such as /tmp."""
    if not private.is_trusted(path, opened):
        raise SetupError(
            f"{path} is refused: it belongs neither to you nor to the owner of the working folder; "
            f"remove it, or put an {FILE_NAME} of your own nearer"
        )
