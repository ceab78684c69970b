"""The lines of an insn's code that handle a rare case, and so are priced with their bytes but no cycles.

They are those that a `bra` skips, those that any branch to the local label 8 skips, and all after a `dbra`
that leaves the insn.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence

from extract.target.template import TemplateLine
from rtl.expr import Rtx
from rtl.instruction import Immediate, Instruction
from rtl.statement import LOCAL, Statement

_FORWARD = re.compile(r"(?:bra\.w|b..\.s) (\d)f")


def rare_statements(code: Sequence[Statement]) -> Iterable[bool]:
    if len(code) == 1:
        return (False,)
    return _rare((x.labels, x.instruction.mnemonic if x.instruction else "", x.branches_to) for x in code)


def runs_of(code: Sequence[Statement]) -> list[int]:
    """How often each runs: never if it is rare, and in each turn of a loop that `moveq` has just counted."""
    runs = [int(not is_rare) for is_rare in rare_statements(code)]
    for end, last in enumerate(code if len(code) > 2 else ()):
        for start in (n for n in range(1, end) if last.branches_to in code[n].labels):
            match code[start - 1].instruction:
                case Instruction("moveq", _, (Immediate(Rtx("const_int") as count), _)) if count.number > 0:
                    runs[start : end + 1] = [x * (count.number + 1) for x in runs[start : end + 1]]
    return runs


def rare_lines(template: Iterable[TemplateLine]) -> Iterator[bool]:
    def flow(text: str) -> tuple[list[str], str, str]:
        labels = [text[0] + LOCAL] if text[1:2] == ":" else []
        to = _FORWARD.fullmatch(text)
        return labels, re.split("[. ]", text)[0], to[1] + LOCAL if to else ""

    return _rare(flow(line.text) for line in template)


def _rare(lines: Iterable[tuple[Collection[str], str, str]]) -> Iterator[bool]:
    """Each line is given as its labels, its mnemonic, and the label that it branches to."""
    skipped_until, after_loop = "", False
    for labels, mnemonic, to in lines:
        if skipped_until in labels:
            skipped_until = ""
        yield after_loop or bool(skipped_until)
        after_loop |= mnemonic in ("dbf", "dbra") and LOCAL not in to
        if not skipped_until and (mnemonic == "bra" or to.startswith(f"8{LOCAL}")):
            skipped_until = to
