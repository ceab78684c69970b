"""Imports many modules sooner, by keeping in the cache what Python compiles anew at each import.

A `.pyc` file lacks the methods that `dataclass` and `NamedTuple` write, and compiled regular expressions.
Those take half of the time in which a worker imports the optimizer.
"""

import collections
import dataclasses
import marshal
import re
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from types import SimpleNamespace
from typing import Any

from rtl.host.cache import users

_Compiled = dict[tuple[str, Any, int], Any]
"""By the kind of a text, the text and its flags."""


def import_quickly(name: str) -> None:
    if name in sys.modules:
        return
    entries, key = users(), f"compiled {name}"
    known: _Compiled = marshal.loads(saved) if (saved := entries.get(key)) else {}
    with ExitStack() as stack:
        _replace(stack, dataclasses, "exec", partial(_run, known, exec))
        _replace(stack, collections, "eval", partial(_run, known, eval))
        _replace(stack, re, "compile", partial(_pattern, known, re.compile))
        count = len(known)
        import_module(name)
    if len(known) > count:
        entries.put(key, marshal.dumps(known))


def _replace(stack: ExitStack, module: object, name: str, value: object) -> None:
    """Until the stack is closed. A module that does not use the name is as it was."""
    names = vars(module)
    stack.callback(
        partial(names.__setitem__, name, names[name]) if name in names else partial(names.pop, name, None)
    )
    names[name] = value


def _run(known: _Compiled, run: Callable[..., object], text: str, *scopes: object) -> object:
    if (key := (run.__name__, text, 0)) not in known:
        known[key] = compile(text, "<string>", run.__name__)
    return run(known[key], *scopes)


def _pattern(
    known: _Compiled, compile_pattern: Callable[..., object], pattern: Any, flags: int = 0
) -> object:
    """`re` ends by handing numbers to its engine. We note those, and next time hand them over ourselves."""
    compiler, key = sys.modules.get("re._compiler"), ("re", pattern, int(flags))
    if not (engine := getattr(compiler, "_sre", None)) or type(pattern) not in (str, bytes):
        return compile_pattern(pattern, flags)
    if key in known:
        return engine.compile(*known[key])

    def noted(text: object, all_flags: int, code: list[int], *rest: object) -> object:
        if text == pattern:
            known[key] = text, int(all_flags), [*map(int, code)], *rest
        return engine.compile(text, all_flags, code, *rest)

    with ExitStack() as stack:
        _replace(stack, compiler, "_sre", SimpleNamespace(**vars(engine) | {"compile": noted}))
        return compile_pattern(pattern, flags)
