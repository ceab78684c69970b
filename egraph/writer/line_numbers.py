"""Gives each instruction the line number of its origin, in DWARF's `.loc` or in stabs.

All the input's marks stay, with the `view` numbers that they define. An instruction that stands under the
mark of another line gets one of its own.
"""

import re
from bisect import bisect_left
from typing import NamedTuple

from egraph.writer.arrange import Arranged
from egraph.writer.gaps import Gaps
from egraph.writer.spelling import Speller
from egraph.writer.text import Patch
from rtl.statement import Directive

_LINE_STAB, _FILE_STABS = ("68",), (("100",), ("132",))


class _Mark(NamedTuple):
    file: str
    line: str
    directive: Directive


class LineNumbers:
    def __init__(self, gaps: Gaps, speller: Speller) -> None:
        self._speller, self._marks, file = speller, dict[int, _Mark](), ""
        self._declared: dict[str, int] = {}
        """Where each number of a file is declared. No `.loc` may name it before."""
        for at, each in enumerate(gaps.statements if gaps.listing.dialect.syntax == "gnu" else ()):
            if not (x := each.directive):
                continue
            if x.name == ".loc" and len(words := "".join(x.arguments).split()) > 1:
                self._marks[at] = _Mark(words[0], words[1], x)
            elif x.name in (".stabn", ".stabd") and x.arguments[:1] == _LINE_STAB and x.arguments[2:]:
                self._marks[at] = _Mark(file, x.arguments[2], x)
            elif x.name == ".file" and x.arguments:
                self._declared[x.arguments[0].split()[0]] = at
            elif x.name == ".stabs" and x.arguments[1:2] in _FILE_STABS:
                file = x.arguments[0]
        self._places = list(self._marks)

    def _last_before(self, at: int) -> _Mark | None:
        count = bisect_left(self._places, at)
        return self._marks[self._places[count - 1]] if count else None

    def mark(self, code: Arranged) -> None:
        passed = current = None
        for entry in code.entries if self._marks else ():
            if (last := self._last_before(entry.gap // 2)) is not passed:
                passed = current = last
            wanted = self._last_before(entry.origin)
            if not (wanted and current and (entry.statement.instruction or entry.insn.opaque)):
                continue
            if self._declared.get(wanted.file, -1) >= entry.gap // 2:
                continue
            # A stab does not name its file.
            if wanted[:2] != current[:2] and (wanted.directive.name == ".loc" or wanted.file == current.file):
                current = wanted
                entry.before += self._repeated(wanted.directive)

    def _repeated(self, mark: Directive) -> list[str]:
        if mark.name == ".loc":
            return [" ".join([".loc", *filter(str.isdigit, mark.arguments[0].split()[:3])])]
        if mark.name == ".stabd":
            return [".stabd " + ",".join(mark.arguments)]
        label = self._speller.unused_label()
        address = re.sub(r"^[^-]*", f"{label}f", mark.arguments[-1])
        return [".stabn " + ",".join([*mark.arguments[:-1], address]), f"{label}:"]

    def reset_views(self, code: Arranged, patch: Patch) -> None:
        """`view 0` asserts that an instruction has come since the last mark; `view -0` does not."""
        first, last = (bisect_left(self._places, at) for at in (code.owned[0], code.owned[-1]))
        for at in self._places[first:last]:
            if (text := self._marks[at].directive.arguments[0]).endswith(" view 0"):
                patch.replace(at, [f".loc {text[:-1]}-0"])
