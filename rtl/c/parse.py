"""Parsing the fragments of C that rule files and machine descriptions hold."""

import re
from contextlib import suppress
from functools import cache
from itertools import accumulate
from typing import Any

from rtl.host.cache import parsed

_LONGEST_KEPT = 300
"""Of the fragments whose nodes go into the cache. Those of our own files are nearly all shorter."""


class CError(Exception):
    """A fragment of C cannot be read or run."""


class CSyntaxError(CError):
    """The text is not C. `offset` is the place in it."""

    def __init__(self, cause: str, offset: int) -> None:
        super().__init__(cause)
        self.offset = offset


class UnsupportedError(CError):
    """The text may be good C or C++, but it is outside the subset."""


class UndefinedError(CError):
    """An operation has no value on these operands, as a division by zero has none."""


_KEYWORDS = "return|else|goto|case|enum|struct|const|static|unsigned|signed|long|short|int|char|sizeof|do"
_DECLARED_TYPE = re.compile(
    rf"(?:^|[;{{}}])\s*(?:(?:const|static)\s+)*(?!(?:{_KEYWORDS})\b)([A-Za-z_][\w$]*)\s+[A-Za-z_]\w*\s*(?=[=;,])"
)
_KNOWN_TYPE = re.compile(r"\b(?:bool|tree|size_t|u?int(?:8|16|32|64)_t)\b")
_HOST_WIDE_INT = re.compile(r"\bHOST_WIDE_INT\b")
_CPLUSPLUS = re.compile(
    r"""\w\s*<[\w\s:,*]+>\s*[(\w]                       # a template
      | (?:^|[;{}(])\s*[A-Za-z_][\w:]*\s+[*&]?\w+\s*\(  # a constructor
      | (?:^|[;{}(])\s*(?:const\s+)?[A-Za-z_][\w:]*\s+[*&]\w+\s*[=;]  # a pointer or a reference
      | \b(?:new|int|unsigned)\s*\( | \(\s*\w+\s*\*\s*\)""",
    re.VERBOSE,
)


def kind_of(node: Any) -> str:
    """The name of a node's class in pycparser, such as `Decl`."""
    return type(node).__name__


def identifier(name: str) -> str:
    """A name of the syntax tree, as it was written."""
    return name.replace("$$", "::").replace("$", "@")


@cache
def _parser() -> Any:
    from pycparser import c_parser

    return c_parser.CParser()


@cache
def parse(text: str) -> tuple[Any, ...]:
    """pycparser's nodes for the statements of `text`. Names may hold `::` or start with `@`."""
    from pycparser import __version__

    if len(text) <= _LONGEST_KEPT:
        with suppress(RecursionError):  # A deep tree cannot be pickled.
            return parsed(f"C {__version__} {text}", lambda: _parse(text))
    return _parse(text)


def _parse(text: str) -> tuple[Any, ...]:
    from pycparser import c_parser

    # Each replacement keeps the length, so that a column of the error is a place in `text`.
    code = _HOST_WIDE_INT.sub("long long    ", re.sub(r"\s", " ", text)).replace("::", "$$").replace("@", "$")
    code = re.sub(r"\bauto\b", "tree", code)
    types = {*_DECLARED_TYPE.findall(code), *_KNOWN_TYPE.findall(code)}
    head = "".join(f"typedef int {name};" for name in sorted(types)) + "void f (void) {\n"
    if not _balanced(code):
        raise CSyntaxError("unbalanced brackets in C", max(0, len(text) - 1))
    try:
        unit = _parser().parse(f"{head}{code};}}")
    except RecursionError:
        raise UnsupportedError("the C is nested too deeply") from None
    except (c_parser.ParseError, ValueError) as error:
        place = re.search(r":2:(\d+)", str(error))
        offset = min(int(place[1]) - 1, len(text)) if place else 0
        near = text[offset : offset + 24].strip()
        if _CPLUSPLUS.search(text):
            raise UnsupportedError(f"C++ is outside the subset, at `{near}`") from None
        cause = f"cannot parse the C at `{near}`" if near else "the C ends early"
        raise CSyntaxError(cause, offset) from None
    return tuple(s for s in unit.ext[-1].body.block_items or () if kind_of(s) != "EmptyStatement")


def _balanced(code: str) -> bool:
    depths = [0, *accumulate(1 if brace == "{" else -1 for brace in re.findall(r"[{}]", code))]
    return min(depths) == depths[-1] == 0


def names(text: str) -> frozenset[str]:
    """The variables and functions that `text` uses and does not declare."""
    used, declared, stack = set(), set(), list(parse(text))
    while stack:
        node = stack.pop()
        if kind_of(node) == "ID":
            used.add(identifier(node.name))
        elif kind_of(node) == "Decl":
            declared.add(node.name)
        stack.extend(child for _, child in node.children())
    return frozenset(used - declared)
