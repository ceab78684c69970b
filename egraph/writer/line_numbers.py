"""Gives each instruction the line number of its origin.

All the input's marks stay, with the `view` numbers that they define. An instruction that stands under the
mark of another line gets one of its own.
"""

from bisect import bisect_left

from egraph.writer.arrange import Arranged
from egraph.writer.gaps import Gaps
from egraph.writer.text import Patch


class LineNumbers:
    def __init__(self, gaps: Gaps) -> None:
        self._gaps = gaps
        self._marks = {
            at: " ".join(each.directive.arguments).split()
            for at, each in enumerate(gaps.statements)
            if each.directive and each.directive.name == ".loc" and gaps.listing.dialect.syntax == "gnu"
        }
        self._places = list(self._marks)

    def _last_before(self, at: int) -> int | None:
        count = bisect_left(self._places, at)
        return self._places[count - 1] if count else None

    def mark(self, code: Arranged) -> None:
        passed, current = None, list[str]()
        for entry in code.entries if self._marks else ():
            if (last := self._last_before(entry.gap // 2)) != passed and last is not None:
                passed, current = last, self._marks[last]
            wanted = self._last_before(entry.origin)
            is_code = entry.statement.instruction or entry.insn.opaque
            if is_code and wanted is not None and self._marks[wanted][:2] != current[:2]:
                current = self._marks[wanted]
                entry.before.append(" ".join([".loc", *filter(str.isdigit, current[:3])]))

    def reset_views(self, code: Arranged, patch: Patch) -> None:
        """`view 0` asserts that an instruction has come since the last mark; `view -0` does not."""
        first, last = (bisect_left(self._places, at) for at in (code.owned[0], code.owned[-1]))
        for at in self._places[first:last]:
            if self._marks[at][-2:] == ["view", "0"]:
                patch.replace(at, [" ".join([".loc", *self._marks[at][:-1], "-0"])])
