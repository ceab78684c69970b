"""A function that is left alone costs no reading, if its text shows that it cannot concern the others."""

import re
from collections.abc import Mapping, Set
from functools import lru_cache

from egraph.cc.excerpts.cutting import WORD, FunctionText
from egraph.cc.excerpts.excerpt import PATH, Excerpt, ExcerptResult
from egraph.cc.excerpts.naming import FIRST_PLACE, SOURCE
from egraph.jobs.rows import ReportRow, numbered
from rtl.registers import CALL_USED, STACK_POINTER
from rtl.text.convention import register_sets

_HANDS_ON = re.compile(r"\n\t(?:(?:j(?:b?sr|ra|mp)|pea) \(?[\w.$]+\)?|move\.l #\(?[\w.$]+\)?,\S*\))(?=\t*\n)")
"""A call, or a store of an address. Neither looks at what is there."""
_LOADS = re.compile(r"\n\t(?:lea |move\.l #)\(?([\w.$]+)\)?,%\w\d(?=\t*\n)")
_ODD_LINE = re.compile(r"#APP|\n\t\.(?!word|long|loc|file|cfi_|swbeg|b?alignw?\s[24]\b)")
"""Inline assembly, or a directive that may take more bytes than its text has."""
_TAKES_ROOM = re.compile(r"\n\t(?!\.(?:loc|file|cfi_))(.*\S)")
_ONE_WORD = re.compile(r"(?:(?:add|sub)[qx]?|move|cmp|and|e?or|tst|clr|[lp]ea|ext|swap|[la]s[lr])(?:\.\w)?")
"""Mnemonics whose opcode is a word."""
_OPERAND_BYTES = {r"%\w\w|\(%\w\w\)\+?|-\(%\w\w\)": 0, r"-?\d{1,4}\(%\w\w\)": 2, r"#?-?[\w.$]+": 4}
_LINE_BYTES = {
    r"rts|\.word [^,]*|jsr \(%a\d\)|(?:move|add|sub)q\S* #-?\d+,%\w\w": 2,
    r"lea \(-?\d{1,4},%\w\w\),%\w\w": 4,
    r"j(?!mp|sr)\w\w \.L\d+": 4,  # It is longer only in a function that is too long to call across.
    r"jsr \(?[\w.$]+\)?": 6,
}


def most_bytes(function: FunctionText, names: Set[str], dump: str, tree: str) -> int | None:
    """A bound on its size, or None if it must be read. `tree` is its GIMPLE.

    That is if it may change a register that it does not save, or reach into one of the functions `names`.
    """
    sets = {name: set(numbers) for name, numbers in register_sets(dump.partition("\n(")[0])}
    if not sets.keys() >= {"regs ever live", "exit block uses"} or _ODD_LINE.search(function.code):
        return None
    unsaved = sets["regs ever live"] - sets["exit block uses"] - set(CALL_USED)
    named = names & function.words
    rest = _LOADS.sub(lambda x: x[0] * (x[1] in named and not _is_only_called(x[1], tree)), function.code)
    rest = _HANDS_ON.sub("", rest)
    if any(n < STACK_POINTER for n in unsaved) or not named.isdisjoint(WORD.findall(rest)):
        return None
    return sum(map(_most_bytes_of, _TAKES_ROOM.findall(function.code)))


def _is_only_called(name: str, tree: str) -> bool:
    """Whether the source does nothing else with the function. GIMPLE may write `f.part.0` or `f.isra`."""
    uses = re.findall(rf"\b{re.escape(name.partition('.')[0])}\b[\w.]*( \()?", tree)
    return bool(uses) and all(uses)


@lru_cache(1 << 12)
def _most_bytes_of(line: str) -> int:
    """No instruction is longer than its text, and the usual ones are known to be far shorter."""

    def looked_up(table: Mapping[str, int], text: str) -> int:
        return next((size for form, size in table.items() if re.fullmatch(form, text)), len(line))

    mnemonic, _, operands = line.partition(" ")
    by_operands = 2 + sum(looked_up(_OPERAND_BYTES, x) for x in operands.split(","))
    return min(looked_up(_LINE_BYTES, line), by_operands if _ONE_WORD.fullmatch(mnemonic) else len(line))


def result_of(excerpt: Excerpt) -> ExcerptResult:
    """What the optimizer would say of it, but for the size."""
    file, line = (SOURCE, 1) if FIRST_PLACE in excerpt.text else (PATH, excerpt.head.count("\n") + 2)
    rows = numbered([ReportRow(excerpt.name, file, line, reason=excerpt.reason)])
    return ExcerptResult(None, rows, (), excerpt.most_bytes, frozenset(), False)
