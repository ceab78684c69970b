"""Tells what kind of RTL a file holds, and reads it: a dump, compact functions, or typed text."""

import os
import re
from collections.abc import Callable, Iterator
from typing import TypeVar

from rtl.expr import deep_recursion
from rtl.program import Expression, Region
from rtl.source import InputError, Source
from rtl.syntax.reader import OtherTargetError
from rtl.text import compact
from rtl.text.chain import Chain
from rtl.text.dump import HEADER, UnreadFunction, read_dump, split_dump
from rtl.text.pasted import unquoted
from rtl.text.typed import read_typed

T = TypeVar("T")

_TABBED_HEADER = re.compile(r"^;;\t+Function\t", re.MULTILINE)
_NOT_RTL = {
    **dict.fromkeys(
        (".c", ".cc", ".cpp", ".h", ".i"),
        "this is not RTL: m68k-linux-gnu-gcc -O2 -S -fdump-rtl-combine makes some from C",
    ),
    **dict.fromkeys((".s", ".asm"), "this is not RTL: assembly goes to `egraph asm`, `explain` or `viz`"),
    ".pd": "a rule file goes after --rules, or to `egraph rules`",
    ".md": "a machine description goes after --md, or to `egraph check`",
}


def read(source: Source, with_defects: bool = False) -> list[Expression | Region | Chain]:
    """The functions of a GCC dump, or else the typed expressions and blocks, in order.

    A pasted insn that breaks a rule of RTL is refused, unless the caller is there to report its `defect`.
    """
    return _read(source, read_dump, with_defects)


def read_lazily(source: Source) -> list[Expression | Region | Chain | UnreadFunction]:
    """As `read`, but the functions of a dump stay text until `read` is called on each."""
    return _read(source, split_dump, with_defects=False)


def holds_functions(source: Source) -> bool:
    """Whether it is a dump, or has functions in GCC's compact form."""
    return bool(HEADER.search(source.text) or compact.FUNCTION.search(source.text))


def _read(
    source: Source, functions: Callable[[Source], Iterator[T]], with_defects: bool
) -> list[Expression | Region | Chain | T]:
    if not HEADER.search(source.text):
        text = unquoted(source.text)
        source = Source(text.replace("\t", " ") if _TABBED_HEADER.search(text) else text, source.path)
    is_dump = HEADER.search(source.text)
    is_compact = not is_dump and compact.FUNCTION.search(source.text)
    try:
        with deep_recursion():
            if is_dump:
                return [*functions(source)]
            units: list[Expression | Region | Chain]
            units = [*(compact.read_functions(source) if is_compact else read_typed(source))]
    except InputError as error:
        hint = _NOT_RTL.get(os.path.splitext(source.path)[1].lower())
        if hint and not is_compact and not isinstance(error, OtherTargetError):
            error.hint = hint
        raise
    blocks = (b for unit in units for b in (unit.blocks if isinstance(unit, Chain) else [unit]))
    for insn in (insn for block in blocks if isinstance(block, Region) for insn in block.insns):
        if insn.defect and not with_defects:
            raise insn.defect
    return [*units]
