"""A machine description together with the files that it includes."""

import os
from collections.abc import Iterator
from dataclasses import dataclass

from rtl.host.files import load
from rtl.md.forms import parse_forms
from rtl.md.read import written_forms
from rtl.source import Source


@dataclass(frozen=True)
class MdFile(Source):
    """A description with the text of all that it includes, so that it can be the key of a cache."""

    included: tuple[Source, ...] = ()


def load_md(path: str) -> MdFile:
    source = load(path)
    for _ in written_forms(source):  # It reports a bad include, and a circle.
        pass
    return MdFile(source.text, source.path, included=tuple(_included(source)))


def _included(source: Source) -> Iterator[Source]:
    for form in parse_forms(source):
        if form.code == "include":
            yield (inner := load(os.path.join(os.path.dirname(source.path), str(form.ops[0]))))
            yield from _included(inner)
