"""Reads the machine description that ships in `m68k/`, with users' files on top of it."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

from extract.target.description import Description
from rtl.host.cache import parsed
from rtl.md.macros import Macros
from rtl.md.read import read_md
from rtl.source import Source

_OURS = Path(__file__).parent.with_name("m68k") / "m68k.md"
_OF_A_WHOLE = {"define_address", "define_kept", "define_cpu", "define_lengths"}
"""Files that have all these constructs are a whole description."""


@cache
def description(users: tuple[Source, ...] = ()) -> Description:
    """Ours, and then users' files. One that is a whole description, as a copy of ours is, replaces ours."""
    return _read(users) if users else parsed("extract", _read)


def _read(users: Sequence[Source] = ()) -> Description:
    found, macros = Description(), Macros()
    ours = read_md(Source(_OURS.read_text(encoding="utf-8"), str(_OURS)), macros)
    added = [form for source in users for form in read_md(source, macros)]
    for form in () if {form.code for form in added} >= _OF_A_WHOLE else ours:
        found.add(form)
    if added:
        from extract.target.user.files import add_files

        add_files(found, added, macros)
    return found
