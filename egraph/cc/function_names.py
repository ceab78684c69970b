"""The names by which a user may know a function in the assembly, for `skip` and `only`."""

import re
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase

_START = re.compile(r"_?_Z[ZL]*(N?)")
_TOKEN = re.compile(r"B?\d{1,9}|[CD]\d|[ST][\dA-Z]*_|L[a-z]n?\d+E|A\d*_|.", re.ASCII)
_OPENERS = "INXJFL"


def is_named(label: str, patterns: Sequence[str]) -> bool:
    """A pattern for `f` also takes `_f`, GCC's clones such as `f.part.0`, and `Ship::f(int)` of C++."""
    names = {x for whole in (label, label.partition(".")[0]) for x in (whole, whole.removeprefix("_"))}
    path = [*_qualified_name(label)]
    names |= {"::".join(path[start:]) for start in range(len(path))}
    return any(fnmatchcase(name, pattern) for name in names for pattern in patterns)


def _qualified_name(label: str) -> Iterator[str]:
    """Its parts, from a symbol of the Itanium C++ ABI, without the arguments of templates.

    The compiler's dumps will not do: at link time they lack the classes.
    """
    if not (start := _START.match(label)):
        return
    at, depth, name = start.end(), 0, ""
    while depth >= 0 and (found := _TOKEN.match(label, at)):
        token, at = found[0], found.end()
        if token.removeprefix("B").isdigit():
            length = int(token.removeprefix("B"))
            at += length
            if not depth and token.isdigit():  # Else it is a tag, such as that of the library's ABI.
                yield (name := label[at - length : at])
                if not start[1]:
                    return
        elif not depth and re.fullmatch(r"[CD]\d", token):
            yield "~" * (token[0] == "D") + name
        elif token == "E":
            depth -= 1
        elif token == "I" or (depth and token in _OPENERS):
            depth += 1
        elif not (start[1] or token in "St"):  # An operator.
            return
