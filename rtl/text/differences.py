"""The insns in which versions of a block differ."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from difflib import SequenceMatcher

from rtl.expr import Rtx, register_numbers
from rtl.program import ChainInsn, Region, parts
from rtl.registers import VIRTUAL


def differing(old: Region, news: Sequence[Region]) -> list[list[ChainInsn]]:
    """For `old` and then each of `news`, the insns that run and are not in all of them.

    A new pseudo that is set as an old one was gets that one's number, so that renaming is no difference.
    """
    olds = [insn for insn in old.insns if insn.executed]
    versions = [olds, *(_with_old_pseudos(new, old) for new in news)]
    texts = [[_plain(x.pattern) if x.pattern else x.text for x in insns] for insns in versions]
    matches = [{at: at for at in range(len(olds))}, *(_matches(texts[0], each) for each in texts[1:])]
    common = set(matches[0]).intersection(*matches)
    shared = ({match[at] for at in common} for match in matches)
    return [
        [x for at, x in enumerate(insns) if at not in same]
        for insns, same in zip(versions, shared, strict=True)
    ]


def _matches(old: Sequence[Rtx | str], new: Sequence[Rtx | str]) -> dict[int, int]:
    """The place in `new` of each old insn that it has."""
    runs = SequenceMatcher(None, old, new, autojunk=False).get_matching_blocks()
    return {run.a + n: run.b + n for run in runs for n in range(run.size)}


def _plain(x: Rtx) -> Rtx:
    """Without the flags, which new insns need not have."""
    if x.code not in ("reg", "const_int"):
        x = x.map(_plain)
    return Rtx(x.code, x.mode, x.ops) if x.flags else x


def _with_old_pseudos(new: Region, old: Region) -> list[ChainInsn]:
    named = {x.number for x in parts(new) if x.code == "reg"}
    gone = {(x[0].mode, _plain(x[1])): x[0] for x in reversed(_definitions(old)) if x[0].number not in named}
    numbers: dict[int, int] = {}

    def renamed(x: Rtx) -> Rtx:
        return x.with_ops(numbers[x.number]) if x.code == "reg" and x.number in numbers else x.map(renamed)

    own = {number for insn in old.insns if insn.pattern for number in register_numbers(insn.pattern)}
    for x in _definitions(new):
        if x[0].number not in own and (same := gone.pop((x[0].mode, _plain(renamed(x[1]))), None)):
            numbers[x[0].number] = same.number
    return [replace(x, pattern=x.pattern and renamed(x.pattern)) for x in new.insns if x.executed]


def _definitions(block: Region) -> list[Rtx]:
    """The sets of the pseudos that are set once."""
    patterns = (insn.pattern for insn in block.insns if insn.pattern and insn.pattern.code == "set")
    sets = [x for x in patterns if x[0].code == "reg" and x[0].number >= VIRTUAL.stop]
    counts = Counter(x[0].number for x in sets)
    return [x for x in sets if counts[x[0].number] == 1]
