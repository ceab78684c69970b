"""A CPU's tables: the cycles and bytes of one line of assembly."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cache
from typing import Any, NamedTuple

from rtl.cexpr import compile_expression
from rtl.md import Form

MEMORY = "m"
_SELECTS = {"d": "d", "a": "a", "r": "da", "i": "i", "label": "l", "*": "daiml"}
_FUNCTIONS = {"popcount": lambda n: (n & 0xFFFFFFFF).bit_count()}


@cache
def formula(text: str) -> Callable[[Mapping[str, Any]], int]:
    """A C expression of a machine description. An empty one is true."""
    if text.lstrip("-").isdigit() or not text:
        value = int(text or 1)
        return lambda _: value
    return compile_expression(text, _FUNCTIONS)


class Row(NamedTuple):
    mnemonics: tuple[str, ...]
    operands: tuple[str, ...] | None
    """For each operand, a key of `_SELECTS`, or for memory the row of address times to add. None for any."""
    value: str

    def fits(self, mnemonic: str, kinds: Sequence[str]) -> bool:
        if self.operands is not None:
            if len(kinds) != len(self.operands):
                return False
            if not all(k in _SELECTS.get(o, MEMORY) for k, o in zip(kinds, self.operands, strict=True)):
                return False
        return any(fnmatchcase(mnemonic, pattern) for pattern in self.mnemonics)


class Table:
    """Rows, of which the first that fits counts."""

    def __init__(self) -> None:
        self._rows: list[Row] = []
        self._found: dict[tuple[str, Sequence[str]], Row | None] = {}

    def extend(self, rows: Sequence[Form]) -> None:
        for row in rows:
            if row.code != "row" or [type(op) for op in row.ops] != [str] * 3:
                raise row.error('expected (row "mnemonics" "operands" "value")')
            mnemonics, operands, value = map(str, row.ops)
            selectors = None if operands == "*" else tuple(filter(None, operands.split(",")))
            self._rows.append(Row(tuple(mnemonics.split()), selectors, value))

    def find(self, mnemonic: str, kinds: tuple[str, ...]) -> Row | None:
        key = (mnemonic, kinds)
        if key not in self._found:
            self._found[key] = next((row for row in self._rows if row.fits(mnemonic, kinds)), None)
        return self._found[key]


@dataclass
class Cpu:
    name: str
    features: frozenset[str]
    cycles: Table = field(default_factory=Table)
    address_cycles: dict[str, dict[str, int]] = field(default_factory=dict)
    """For each use of an address, the cycles of the modes that are legal there."""

    def add_address_times(self, table: Sequence[Form]) -> None:
        names = str(table[0].ops[0]).split()
        for row in table[1:]:
            times = str(row.ops[-1]).split()
            if len(times) != len(names) or not all(time.isdigit() or time == "-" for time in times):
                raise row.error(f"expected a number or - for each of {len(names)} modes")
            pairs = zip(names, times, strict=True)
            self.address_cycles[str(row.ops[0])] = {name: int(time) for name, time in pairs if time != "-"}
