"""The condition code of GCC 10 and older: one insn sets `(cc0)`, and the next one tests it.

Such a pair is optimized as the one insn that today's GCC has for it, and is written as a pair again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise

from rtl.expr import Rtx, assignment, const_int
from rtl.insn.liftable import is_branch, plain_sets
from rtl.modes import VOID
from rtl.operators import COMPARISONS
from rtl.program import ChainInsn, Region
from rtl.well_formed import natural_mode

_CC0 = Rtx("cc0")
_ZERO = const_int(0)


def _mentions(insn: ChainInsn) -> int:
    if not insn.executed or (insn.text and "cc0" not in insn.text.lower()):
        return 0
    return sum(x.code == "cc0" for x in insn.pattern.walk()) if insn.pattern else 1


def sets_cc0(insn: ChainInsn) -> bool:
    parts = insn.pattern.walk() if insn.pattern and _mentions(insn) else ()
    return any(x.code == "set" and x[0].code == "cc0" for x in parts)


def reads_cc0(insn: ChainInsn) -> bool:
    return _mentions(insn) > sets_cc0(insn)


def _strays(block: Region) -> list[int]:
    """Where `(cc0)` is tested without being set just before, as when `final` has dropped a needless test."""
    executed = [index for index, insn in enumerate(block.insns) if insn.executed]
    return [
        index
        for before, index in pairwise([-1, *executed])
        if reads_cc0(block.insns[index]) and not (before >= 0 and sets_cc0(block.insns[before]))
    ]


def pinned(block: Region) -> int:
    """How many entries at the start must stay, because the flags that they happen to leave are tested."""
    return len(block.insns) if block.flags_live else max(_strays(block), default=-1) + 1


def with_live_flags(blocks: Sequence[Region]) -> list[Region]:
    """The blocks of a function or a file, with `flags_live` filled in."""
    marked, live = [], False
    for block in reversed(blocks):
        marked.append(replace(block, flags_live=True) if live and _falls_through(block) else block)
        if any(insn.executed for insn in block.insns):
            live = any(map(reads_cc0, islice(filter(_mentions, block.insns), 1)))
    return marked[::-1]


def _falls_through(block: Region) -> bool:
    """A typed block that ends otherwise than in a jump has nothing to do with the next."""
    kinds = {insn.kind for insn in block.insns}
    return not block.closing and "barrier" not in kinds and (not block.typed or "jump_insn" in kinds)


def _condition(insn: ChainInsn) -> Rtx | None:
    """The comparison of a branch or of an `scc`."""
    x = insn.pattern
    if x is None or x.code != "set":
        return None
    test = x[1][0] if x[0].code == "pc" and x[1].code == "if_then_else" else x[1]
    return test if test.code in COMPARISONS else None


def _comparing(insn: ChainInsn, left: Rtx, right: Rtx) -> ChainInsn:
    """A branch or an `scc`, with these as the operands of its comparison."""
    x, test = insn.pattern, _condition(insn)
    assert x and test
    new = test.with_ops(left, right)
    source = new if x[1] is test else x[1].with_ops(new, *x[1].ops[1:])
    return replace(insn, pattern=x.with_ops(x[0], source), text="")


def _as_one(setter: ChainInsn, user: ChainInsn) -> ChainInsn | None:
    x, test = setter.pattern, _condition(user)
    if not (x and x.code == "set" and x[0] == _CC0 and test and test.ops == (_CC0, _ZERO)):
        return None
    left, right = x[1].children() if x[1].code == "compare" else (x[1], _ZERO)
    one = _comparing(user, left, right)
    has_meaning = one.pattern and (is_branch(one.pattern) or plain_sets(one))
    has_mode = {natural_mode(left), natural_mode(right)} != {VOID}
    return one if has_meaning and has_mode and "f" not in setter.flags else None


def _pairs(block: Region) -> Iterator[tuple[int, int, ChainInsn]]:
    """The places of each setter and its user, and the insn that does both."""
    insns = block.insns
    if any(map(_mentions, insns)):
        executed = [index for index in range(pinned(block), len(insns)) if insns[index].executed]
        for setter, user in pairwise(executed):
            if one := _as_one(insns[setter], insns[user]):
                yield setter, user, one


def fused(block: Region) -> Region:
    """With one insn for each pair that compares integers."""
    changes = {at: new for setter, user, one in _pairs(block) for at, new in ((setter, None), (user, one))}
    insns = (changes.get(index, insn) for index, insn in enumerate(block.insns))
    return replace(block, insns=tuple(filter(None, insns))) if changes else block


def paired(insns: Sequence[ChainInsn], original: Region) -> tuple[ChainInsn, ...]:
    """What has become of `fused(original)`, with `(cc0)` again if that had it."""
    pairs = {one: (original.insns[setter], original.insns[user]) for setter, user, one in _pairs(original)}
    if not pairs:
        return tuple(insns)
    if tuple(insns) == fused(original).insns:
        return original.insns
    kept = pinned(original)
    return (*insns[:kept], *(each for insn in insns[kept:] for each in pairs.get(insn) or _split(insn)))


def _split(insn: ChainInsn) -> tuple[ChainInsn, ...]:
    test = _condition(insn)
    if test is None or insn.text or _mentions(insn):
        return (insn,)
    compare = assignment(_CC0, Rtx("compare", VOID, test.ops))
    return ChainInsn("insn", compare, location=insn.location, line=insn.line), _comparing(insn, _CC0, _ZERO)
