"""Takes from DWARF the places of a changed function's variables, since they may now be elsewhere.

Entries of `.debug_info` refer to each other by offsets that the compiler has worked out, so none may change
its length. An expression there is overwritten by an empty one. A location list has only labels, and is cut.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from egraph.writer.gaps import Gaps, UnwritableError
from egraph.writer.text import Patch
from rtl.asm.data import data_bytes, is_silent
from rtl.statement import Directive

_NAME = re.compile(r"[A-Za-z_.][\w.$]*")
_LIST = re.compile(r"\.?LLST\d+")
_SUBPROGRAM, _LOW_PC, _RANGES = 0x2E, 0x11, 0x55
_PLACES = {0x02, 0x22, 0x2F, 0x37, 0x40, 0x48, 0x7E, *range(0x83, 0x87), *range(0x2111, 0x2115)}
"""The attributes for a location, an array's bounds, a frame's base, a static link and a call's values."""
_STILL_TRUE = (0x03, 0x9C, 0xA1, 0xFB)
"""The first operations of expressions that give a fixed address, or the CFA."""
_NOP = 0x96
_STRING, _EXPRESSION, _IMPLICIT = 0x08, 0x18, 0x21
_BLOCKS = (0x03, 0x04, 0x09, 0x0A, _EXPRESSION)
_WITHOUT_DATA = (0x19, _IMPLICIT)
_WIDE = {0x07: 8, 0x1E: 16, 0x20: 8}
"""The forms that may take several directives, with their bytes."""
_UNIT_HEADERS = {2: 12, 4: 8, 5: 8, 6: 12}
"""The further bytes of some kinds of unit."""


class _Abbreviation(NamedTuple):
    tag: int
    has_children: bool
    attributes: list[tuple[int, int]]
    """Each with its form."""


class _Expression(NamedTuple):
    label: str
    """Where its function starts. Empty if the text does not tell."""
    statements: list[int]
    """The first has the length."""
    size: int
    form: int


class _Data:
    """The directives of one section, to be read in order."""

    def __init__(self, gaps: Gaps, indices: Sequence[int]) -> None:
        pairs = ((at, gaps.statements[at].directive) for at in indices)
        self._rows = [(at, x) for at, x in pairs if x and not is_silent(x)][::-1]
        self.taken: list[int] = []

    def __bool__(self) -> bool:
        return bool(self._rows)

    def take(self) -> Directive:
        at, directive = self._rows.pop()
        self.taken.append(at)
        return directive

    def number(self) -> int:
        [text] = self.take().arguments
        return int(text, 0)

    def skip(self, size: int) -> None:
        while size > 0:
            size -= _size(self.take())
        if size:
            raise ValueError

    def skip_string(self) -> None:
        while (directive := self.take()).name == ".ascii" and not directive.arguments[-1].endswith('\\0"'):
            pass


def _size(directive: Directive) -> int:
    if directive.name not in (".uleb128", ".sleb128"):
        return data_bytes(directive) or 0
    value = int(directive.arguments[0], 0)
    return max((max(value, ~value).bit_length() + (directive.name == ".sleb128") + 6) // 7, 1)


class VariableLocations:
    """The expressions and lists in a file's DWARF that say where variables are."""

    def __init__(self, gaps: Gaps) -> None:
        self._gaps = gaps
        self._sections: dict[str, list[int]] = defaultdict(list)
        for at, section in enumerate(gaps.sections[:-1]):
            if section.startswith(".debug_"):
                self._sections[section].append(at)
        try:
            self._expressions = [*self._read_units(""), *self._read_units(".dwo")]
        except (ValueError, LookupError):
            raise UnwritableError("the file's debugging information is not understood") from None

    def forget(self, labels: set[str], patch: Patch) -> None:
        """`labels` are those in the changed functions."""
        for each in self._expressions:
            if not each.label or each.label in labels:
                for at in each.statements[1:]:
                    patch.replace(at, [])
                if each.form == _EXPRESSION:  # A length of 0 in LEB128 may have any number of digits.
                    patch.replace(each.statements[0], [_bytes([0x80] * (each.size - 1) + [0])])
                else:
                    patch.insert(2 * each.statements[1] + 1, [_bytes([_NOP] * each.size)])
        for name, indices in self._sections.items():
            if name.startswith(".debug_loc"):
                self._cut_lists(indices, labels, patch, ".long 0,0" if name == ".debug_loc" else ".byte 0")

    def _cut_lists(self, indices: Sequence[int], labels: set[str], patch: Patch, end: str) -> None:
        statements, rows, row = self._gaps.statements, dict[str, list[int]](), list[int]()
        for at in indices:
            each = statements[at]
            row = rows.setdefault(each.labels[-1], []) if each.labels else row
            row += [at] * bool(each.directive and not is_silent(each.directive))
        for label, row in rows.items():
            texts = (text for at in row if (x := statements[at].directive) for text in x.arguments)
            names = {name for text in texts for name in _NAME.findall(text) if name in self._gaps.places}
            is_list = row and _LIST.fullmatch(label)
            if is_list and (not names or names & labels or ".dwo" in self._gaps.sections[row[0]]):
                for at in (*row, *rows.get(label.replace("LLST", "LVUS"), ())):
                    patch.replace(at, [end] * (at == row[0]))

    def _read_units(self, suffix: str) -> Iterator[_Expression]:
        data = _Data(self._gaps, self._sections.get(".debug_info" + suffix, ()))
        table = dict(_abbreviations(_Data(self._gaps, self._sections.get(".debug_abbrev" + suffix, ()))))
        while data:
            data.take()
            version = data.number()
            data.skip(5 + (_UNIT_HEADERS.get(data.number(), 0) if version >= 5 else 0))
            owners: list[str | None] = [None]
            while True:
                if not (code := data.number()):
                    owners.pop()
                else:
                    owner, found = self._read_entry(data, table[code], owners[-1])
                    yield from found
                    owners += [owner] * table[code].has_children
                if len(owners) <= 1:
                    break

    def _read_entry(
        self, data: _Data, abbreviation: _Abbreviation, owner: str | None
    ) -> tuple[str | None, list[_Expression]]:
        """`owner` is as `_Expression.label`, or None outside any function with code."""
        found = []
        for attribute, form in abbreviation.attributes:
            data.taken = []
            if form in _BLOCKS:
                size = data.number()
                data.skip(size)
                first, *rest = (x for at in data.taken[:2] if (x := self._gaps.statements[at].directive))
                if attribute in _PLACES and rest and int(rest[0].arguments[0], 0) not in _STILL_TRUE:
                    found.append(([*data.taken], size + _size(first) * (form == _EXPRESSION), form))
            elif form == _STRING:
                data.skip_string()
            elif form in _WIDE:
                data.skip(_WIDE[form])
            elif form not in _WITHOUT_DATA:
                text = data.take().arguments[0]
                if abbreviation.tag == _SUBPROGRAM and attribute in (_LOW_PC, _RANGES):
                    owner = text if attribute == _LOW_PC and text in self._gaps.places else ""
        return owner, [] if owner is None else [_Expression(owner, *each) for each in found]


def _abbreviations(data: _Data) -> Iterator[tuple[int, _Abbreviation]]:
    while data and (code := data.number()):
        tag, has_children, attributes = data.number(), data.number(), []
        while any(pair := (data.number(), data.number())):
            attributes.append(pair)
            if pair[1] == _IMPLICIT:
                data.take()
        yield code, _Abbreviation(tag, bool(has_children), attributes)


def _bytes(values: Sequence[int]) -> str:
    return ".byte " + ",".join(map(hex, values))
