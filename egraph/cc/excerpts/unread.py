"""A function that is left alone costs no reading, if its text shows that it cannot concern the others."""

import re
from collections.abc import Set

from egraph.cc.excerpts.cutting import FunctionText
from egraph.cc.excerpts.excerpt import PATH, Excerpt, ExcerptResult
from egraph.cc.excerpts.naming import FIRST_PLACE, SOURCE
from egraph.jobs.rows import ReportRow, numbered
from rtl.registers import CALL_USED, STACK_POINTER
from rtl.text.convention import register_sets

_CALL = re.compile(r"\n\tj(?:b?sr|ra|mp) [\w.$]+(?=\t*\n)")
_ODD_LINE = re.compile(r"#APP|\n\t\.(?!word|long|loc|file|cfi_|b?alignw?\s[24]\b)")
"""Inline assembly, or a directive that may take more bytes than its text has."""


def most_bytes(function: FunctionText, names: Set[str], dump: str) -> int | None:
    """A bound on its size, since no instruction is longer than its text. None if it must be read.

    That is if it may change a register that it does not save, or reach into one of the functions `names`.
    """
    sets = {name: set(numbers) for name, numbers in register_sets(dump.partition("\n(")[0])}
    if not sets.keys() >= {"regs ever live", "exit block uses"} or _ODD_LINE.search(function.code):
        return None
    unsaved = sets["regs ever live"] - sets["exit block uses"] - set(CALL_USED)
    others = _CALL.sub("", function.code)
    if any(n < STACK_POINTER for n in unsaved) or any(name in others for name in names & function.words):
        return None
    return len(function.code)


def result_of(excerpt: Excerpt) -> ExcerptResult:
    """What the optimizer would say of it, but for the size."""
    file, line = (SOURCE, 1) if FIRST_PLACE in excerpt.text else (PATH, excerpt.head.count("\n") + 2)
    rows = numbered([ReportRow(excerpt.name, file, line, reason=excerpt.reason)])
    return ExcerptResult(None, rows, (), excerpt.most_bytes, frozenset(), False)
