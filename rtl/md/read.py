"""Reading a machine description: its forms, with includes, constants and iterators expanded."""

import os
from collections.abc import Iterator

from rtl.host.files import load
from rtl.md.forms import Form, parse_forms
from rtl.md.macros import Macros
from rtl.source import Source

MAX_INCLUDE_DEPTH = 32
MAX_INCLUDES = 1000


def read_md(source: Source, macros: Macros | None = None) -> list[Form]:
    """The top-level forms in order, whatever their names. Definitions of macros are not among them.

    They go into `macros`, where those of earlier files may be used or defined anew.
    """
    macros, forms = macros or Macros(), list[Form]()
    macros.start_file()
    for form in written_forms(source):
        if not macros.define(form):
            forms += macros.expand(form)
    return forms


def written_forms(source: Source) -> Iterator[Form]:
    """The forms of the file and of what it includes, with no macro expanded."""
    return _with_includes(source, (os.path.realpath(source.path),), [])


def _with_includes(source: Source, chain: tuple[str, ...], included: list[str]) -> Iterator[Form]:
    for form in parse_forms(source):
        if form.code != "include":
            yield form
            continue
        if len(form.ops) != 1 or not isinstance(form.ops[0], str) or "\0" in form.ops[0]:
            raise form.error("include takes the name of one file", 'write (include "file.md")')
        path = os.path.join(os.path.dirname(source.path), form.ops[0])
        real = os.path.realpath(path)
        included.append(real)
        if real in chain:
            raise form.error(f"{form.ops[0]} includes itself")
        if len(chain) > MAX_INCLUDE_DEPTH or len(included) > MAX_INCLUDES:
            raise form.error(f"more than {MAX_INCLUDES} includes, or more than {MAX_INCLUDE_DEPTH} deep")
        yield from _with_includes(_load(form, path), (*chain, real), included)


def _load(include: Form, path: str) -> Source:
    if not os.path.isfile(path):
        raise include.error(f"cannot include {path}: no such file", "the name is relative to this file")
    return load(path)
