"""What the user asks of one compilation, from the environment."""

import os
import shlex
from collections.abc import Iterator, Mapping
from typing import NamedTuple

DEFAULT_GCC = "m68k-linux-gnu-gcc"
_LINGER = 20
_SWITCH = {"": False, "0": False, "no": False, "off": False, "1": True, "yes": True, "on": True}


class SetupError(Exception):
    """Nothing can be compiled. Its text says why, and what to do."""


class BuildSettings(NamedTuple):
    """The `EGRAPH_` variables. They travel from the driver through the filter to the worker."""

    max_changes: int | None
    report: str
    verify: bool
    rules: list[str]
    md: list[str]
    scope: str
    search: str
    only: list[str]
    """Patterns, as in a shell, of the only functions to search. None at all stands for every function."""
    skip: list[str]
    linger: int
    """The seconds for which an idle worker waits."""


_VARIABLES = [f"EGRAPH_{name.upper()}" for name in ("gcc", *BuildSettings._fields)]


def from_environment(environment: Mapping[str, str]) -> BuildSettings:
    report, verify = environment.get("EGRAPH_REPORT", ""), environment.get("EGRAPH_VERIFY", "")
    if verify.lower() not in _SWITCH:
        raise SetupError(f"EGRAPH_VERIFY is {verify!r}; it must be 0 or 1")
    if report.lower() in _SWITCH:
        report = "-" * _SWITCH[report.lower()]
    if report not in ("", "-"):
        report = _opened("EGRAPH_REPORT", report, "a")
    rules, md = (
        [_opened(name, path, "r") for path in environment.get(name, "").split(os.pathsep) if path]
        for name in ("EGRAPH_RULES", "EGRAPH_MD")
    )
    linger = _count(environment, "EGRAPH_LINGER")
    return BuildSettings(
        max_changes=_count(environment, "EGRAPH_MAX_CHANGES"),
        report=report,
        verify=_SWITCH[verify.lower()],
        rules=rules,
        md=md,
        scope=_choice(environment, "EGRAPH_SCOPE", "function", "block"),
        search=_choice(environment, "EGRAPH_SEARCH", "saturate", "greedy"),
        only=environment.get("EGRAPH_ONLY", "").replace(",", " ").split(),
        skip=environment.get("EGRAPH_SKIP", "").replace(",", " ").split(),
        linger=_LINGER if linger is None else linger,
    )


def unknown_variables(environment: Mapping[str, str]) -> Iterator[str]:
    """A warning for each. A mistyped `EGRAPH_VERIFY` must not pass for a verified build."""
    for name in sorted(environment):
        if name == "EGRAPH_CXX":
            yield f"{name} is no longer needed, since egraph builds no plugin; it is ignored"
        elif name.startswith("EGRAPH_") and name not in _VARIABLES:
            from rtl.spelling import suggestion

            yield f"{name} is not a setting; {suggestion(name, _VARIABLES, 0.8) or 'it is ignored'}"


def gcc_command(environment: Mapping[str, str]) -> list[str]:
    given = environment.get("EGRAPH_GCC", "").strip() or DEFAULT_GCC
    try:
        return [given] if os.path.exists(given) else shlex.split(given)
    except ValueError as error:
        raise SetupError(f"EGRAPH_GCC is {given!r}: {error}") from None


def _choice(environment: Mapping[str, str], name: str, default: str, other: str) -> str:
    if (word := environment.get(name, "").strip() or default) not in (default, other):
        raise SetupError(f"{name} is {word!r}; it must be {default} or {other}")
    return word


def _count(environment: Mapping[str, str], name: str) -> int | None:
    text = environment.get(name, "").strip()
    if text and not (text.isascii() and text.isdigit() and len(text) < 10):
        raise SetupError(f"{name} is {text!r}; it must be a whole number from 0 to 999999999")
    return int(text) if text else None


def _opened(name: str, path: str, mode: str) -> str:
    """The whole path, since the worker has another working directory, of a file that can be opened."""
    try:
        open(path, mode).close()
    except OSError as error:
        raise SetupError(f"{name}: cannot open {path}: {error.strerror}") from None
    return os.path.abspath(path)
