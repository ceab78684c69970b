"""A CPU's tables: the cycles and bytes of one line of assembly."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

from rtl.c.expressions import compile_expression
from rtl.c.parse import CError
from rtl.md.forms import Form

MEMORY, PAIR, LIST = "m", "P", "L"
"""Kinds of operand, beside `d`, `a`, `i`, `l` (a label), `s` (ccr), `S` (sr) and `U` (usp)."""
ILLEGAL = "-"
MAX_FIGURE = 100_000

_SELECTS = {"d": "d", "a": "a", "r": "da", "i": "i", "label": "l", "d:d": PAIR, "list": LIST, "ccr": "s"}
_SELECTS |= {"sr": "S", "usp": "U"}
_SELECTS["*"] = "daiml"
_FUNCTIONS = {"popcount": lambda n: (n & 0xFFFFFFFF).bit_count()}
_CONDITION = "(?:hi|ls|cc|hs|cs|lo|ne|eq|vc|vs|pl|mi|ge|lt|gt|le)"
_CONDITIONAL = re.compile(rf"(?:s|b|db){_CONDITION}(?:\.\w)?")
_SPELLINGS = (
    (rf"s(?:{_CONDITION}|t|f)(?:\.b)?", "scc"),
    (rf"db(?:{_CONDITION}|t|f|ra)(?:\.w)?", "dbcc"),
    (rf"(?:b{_CONDITION}|(bra|bsr))\.([sbwl])", lambda m: f"{m[1] or 'bcc'}.{m[2].replace('b', 's')}"),
    (r"(move|add|sub|cmp|and|or|eor)[ai](\.[bwl])", r"\1\2"),
    (r"(moveq|lea|pea|exg|swap|tas|btst|bset|bclr|bchg|[ans]bcd)\.[bwl]", r"\1"),
    (r"link", "link.w"),
)


@cache
def formula(text: str) -> Callable[[Mapping[str, Any]], int]:
    """A C expression of a machine description. An empty one is true."""
    if re.fullmatch(r"-?\d{0,40}", text, re.ASCII) and text != "-":
        value = int(text or 1)
        return lambda _: value
    return compile_expression(text, _FUNCTIONS)


@cache
def listed_name(mnemonic: str) -> str:
    """The name that the tables have for a mnemonic: `scc` for `seq`, `add.l` for `adda.l`."""
    for spelling, name in _SPELLINGS:
        if re.fullmatch(spelling, mnemonic):
            return re.sub(f"^{spelling}$", name, mnemonic)
    return mnemonic


def quick_immediates(mnemonic: str, kinds: Sequence[str]) -> tuple[str, range]:
    """The quick instruction that the assembler puts in its place, and for which immediates."""
    if mnemonic == "move.l" and tuple(kinds) == ("i", "d"):
        return "moveq", range(-128, 128)
    if mnemonic[:4] in ("add.", "sub.") and kinds and kinds[0] == "i":
        return f"{mnemonic[:3]}q{mnemonic[3:]}", range(1, 9)
    return mnemonic, range(0)


@cache
def extension_bytes(mode: str) -> int:
    """The bytes that an addressing mode adds, by its name in the tables."""
    displacements = 2 * (mode.count("16") + mode.count(".w")) + 4 * (mode.count("32") + mode.count(".l"))
    return displacements + 2 * ("X" in mode or "B" in mode)


@lru_cache(1 << 14)
def figure_names(mnemonic: str, kinds: tuple[str, ...], n: int | None, count: int = 0) -> Mapping[str, int]:
    """What a row's figure may depend on. `n` is the first operand, and `count` the registers in a list."""
    immediate = (4 if listed_name(mnemonic).endswith(".l") else 2) if "i" in kinds else 0
    names = {"n": n or 0, "known": n is not None, "immediate": immediate, "count": count}
    return names | {"conditional": bool(_CONDITIONAL.fullmatch(mnemonic))}


class TimingRow(NamedTuple):
    """A figure, cycles or bytes, for some mnemonics with some kinds of operand. The figure is C."""

    mnemonics: tuple[str, ...]
    operands: tuple[str, ...] | None
    """For each operand, a key of `_SELECTS`, or for memory the row of address times to add. None for any."""
    value: str
    form: Form

    @property
    def uses(self) -> list[str]:
        """The rows of address times that it names."""
        return [operand for operand in self.operands or () if operand not in _SELECTS]

    def takes(self, kinds: Sequence[str]) -> bool:
        if self.operands is None:
            return True
        pairs = zip(kinds, self.operands, strict=False)
        return len(kinds) == len(self.operands) and all(k in _SELECTS.get(o, MEMORY) for k, o in pairs)

    def figure(self, names: Mapping[str, int]) -> int:
        try:
            value = formula(self.value)(names)
        except CError as error:
            raise self.form.error(
                f"this row has no figure: {error}", f"write C over {', '.join(names)}"
            ) from None
        if not isinstance(value, int) or not 0 <= value <= MAX_FIGURE:
            raise self.form.error(f"a figure must be a whole number from 0 to {MAX_FIGURE}")
        return value


def read_rows(items: Sequence[object], table: Form) -> Iterator[TimingRow]:
    for row in items:
        match row:
            case Form(code="row", ops=(str(mnemonics), str(operands), str() | int() as value)) if value != "":
                selectors = None if operands == "*" else tuple(operands.replace(",", " ").split())
                yield TimingRow(tuple(mnemonics.split()), selectors, str(value).strip(), row)
            case _:
                where = row if isinstance(row, Form) else table
                raise where.error('expected (row "mnemonics" "operands" "value")')


class TimingTable:
    """Rows, of which the first that fits counts."""

    def __init__(self, rows: Sequence[TimingRow] = ()) -> None:
        self.rows = rows
        self.fitting = cache(self._fitting)
        self._named = cache(self._rows_named)

    def _rows_named(self, name: str) -> list[TimingRow]:
        """Few of the rows' mnemonics are patterns."""
        names = {name, *(x for x in self._patterns if fnmatchcase(name, x))}
        return [row for row in self.rows if not names.isdisjoint(row.mnemonics)]

    @cached_property
    def _patterns(self) -> set[str]:
        return {x for row in self.rows for x in row.mnemonics if "*" in x or "?" in x or "[" in x}

    def _fitting(self, mnemonic: str, kinds: tuple[str, ...]) -> list[TimingRow]:
        """The rows that fit, up to the first that says that the instruction is illegal."""
        found = []
        for row in self._named(listed_name(mnemonic)):
            if row.takes(kinds):
                if row.value == ILLEGAL:
                    break
                found.append(row)
                if not row.uses:
                    break
        return found

    def find(self, mnemonic: str, kinds: tuple[str, ...]) -> TimingRow | None:
        return next(iter(self.fitting(mnemonic, kinds)), None)


class AddressTimes(dict[str, dict[str, int]]):
    """For each use of an address, the cycles of the modes that are legal there.

    `=use` is the same without the PC-relative modes, through which nothing is written.
    """

    def __missing__(self, use: str) -> dict[str, int]:
        if not use.startswith("="):
            raise KeyError(use)
        self[use] = {mode: time for mode, time in self[use[1:]].items() if "PC" not in mode}
        return self[use]

    def read(self, items: Sequence[object], table: Form) -> None:
        """Add columns, or replace them."""
        match items:
            case (Form(code="modes", ops=(str(header),)), *rows):
                modes = header.split()
            case _:
                raise table.error('expected [(modes "names") (row "use" "cycles")...]')
        for row in rows:
            match row:
                case Form(code="row", ops=(str(use), str(text))) if re.fullmatch(
                    rf"(\s*(\d{{1,5}}|-)(?!\S)){{{len(modes)}}}\s*", text, re.ASCII
                ):
                    times = self.setdefault(use, {})
                case _:
                    where = row if isinstance(row, Form) else table
                    raise where.error(f"expected a name, and a number or - for each of {len(modes)} modes")
            for mode, time in zip(modes, text.split(), strict=True):
                if time == ILLEGAL:
                    times.pop(mode, None)
                else:
                    times[mode] = int(time)
