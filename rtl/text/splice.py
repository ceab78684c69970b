"""Putting rewritten blocks back into their function."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count, repeat

from rtl.insn.dataflow import mentioned, writes
from rtl.operators import AUTO_INCREMENTS
from rtl.program import ChainInsn, Region
from rtl.registers import STACK_POINTER
from rtl.source import InputError, Source
from rtl.syntax.insns import HEAD, JUMP_LABEL
from rtl.syntax.printer import show_annotated
from rtl.syntax.scanner import Scanner
from rtl.text.chain import Chain
from rtl.text.listing import show_insn, show_notes

_ABOUT_VALUES = {"REG_EQUAL", "REG_EQUIV", "REG_CALL_ARG_LOCATION"}
_ABOUT_LIVENESS = {"REG_DEAD", "REG_UNUSED"}
_FIRST_NOTE = re.compile(r"\((?:expr|insn|int)_list:REG_")
_BINDING = re.compile(r"\(var_location\S* [^()]*")
_LABEL_UID = re.compile(r"\(label_ref\S* (\d{1,10})")


def splice(function: Chain, blocks: Sequence[Region], moved: frozenset[int] = frozenset()) -> Chain:
    """`function` with one of `blocks` in the place of each of its own.

    New insns get uids and text. Notes and debug bindings that the changes made untrue are dropped.
    `moved` are the registers whose values and lifetimes may have changed in other blocks too.
    The result can be printed. For its liveness, it must be `analysed` again.
    """
    pairs = list(zip(function.blocks, blocks, strict=True))
    changes = [_changed(old, new) for old, new in pairs]
    if all(old.insns == new.insns for old, new in pairs):
        return function
    # A register that is live after a changed block still has its old value there.
    lost = moved.union(
        number
        for block, changed in zip(function.blocks, changes, strict=True)
        for insn in changed
        for number in writes(insn) - block.live_out
    )
    uids = _fresh_uids(function)
    chain: list[ChainInsn] = []
    for (old, new), changed in zip(pairs, changes, strict=True):
        redefined = lost.union(*map(writes, changed))
        touched = moved | mentioned(" ".join(map(show_insn, changed)))
        refreshed = [_refresh(insn, redefined, touched) if insn.text else insn for insn in new.insns]
        chain += _written_out(refreshed, old, uids)
    linked = _linked(chain)
    placed = [replace(old, insns=tuple(next(linked) for _ in new.insns)) for old, new in pairs]
    return replace(function, blocks=tuple(placed))


def _changed(old: Region, new: Region) -> list[ChainInsn]:
    """The insns of both, without the start and the end that they share."""
    before, after = list(old.insns), list(new.insns)
    for _ in range(2):
        while before and after and before[-1] == after[-1]:
            del before[-1], after[-1]
        before.reverse()
        after.reverse()
    return [insn for insn in before + after if insn.executed]


def _fresh_uids(function: Chain) -> Iterator[int | None]:
    chain = function.entries()
    uids = [insn.uid for insn in chain if insn.uid is not None]
    # A jump table that the dump leaves out has the uid after its label's.
    uids += [int(uid) + 1 for insn in chain for uid in _LABEL_UID.findall(insn.text)]
    return count(max(uids) + 1) if uids else repeat(None)


def _written_out(insns: Sequence[ChainInsn], old: Region, uids: Iterator[int | None]) -> Iterator[ChainInsn]:
    """`insns`, with a uid, true notes and text for each that is new."""
    heads = (HEAD.match(insn.text) for insn in old.insns if insn.executed)
    basic_block = next((head[6] for head in heads if head and head[6]), "")
    free = {insn.uid for insn in old.insns} - {insn.uid for insn in insns if insn.text} - {None}
    for insn in insns:
        if not insn.text and insn.pattern:
            notes = [x for x in insn.notes if x[0] not in {*_ABOUT_VALUES, *_ABOUT_LIVENESS, "REG_INC"}]
            stepped = [x[0] for x in insn.pattern.walk() if x.code in AUTO_INCREMENTS]
            notes += [("REG_INC", show_annotated(x)) for x in stepped if x.number != STACK_POINTER]
            insn = replace(insn, uid=insn.uid if insn.uid in free else next(uids), notes=tuple(notes))
            free.discard(insn.uid)
            insn = replace(insn, text=show_insn(insn, basic_block))
        yield insn


def _refresh(insn: ChainInsn, redefined: frozenset[int], touched: frozenset[int]) -> ChainInsn:
    """`insn` without what it says of the values of `redefined`, or of the lifetimes of `touched`."""
    if not insn.executed:
        return _unbound(insn) if "var_location" in insn.text and mentioned(insn.text) & redefined else insn

    def stale(kind: str, datum: str) -> bool:
        if kind in _ABOUT_LIVENESS:
            return bool(mentioned(datum) & touched)
        if kind == "REG_EQUIV" and writes(insn) & redefined:
            return True
        return kind in _ABOUT_VALUES and bool(mentioned(datum) & redefined)

    notes = tuple(note for note in insn.notes if not stale(*note))
    first = _FIRST_NOTE.search(insn.text) if notes != insn.notes else None
    if not first:
        return insn
    label = JUMP_LABEL.search(insn.text, insn.text.rfind("(nil)"))
    insn = replace(insn, notes=notes)
    ending = f"\n {label[0]})" if label else ")"
    return replace(insn, text=insn.text[: first.start()] + show_notes(insn) + ending)


def _unbound(insn: ChainInsn) -> ChainInsn:
    """A debug insn or note that says its variable's value is unknown."""
    binding = _BINDING.search(insn.text)
    if not binding:
        return insn
    scanner = Scanner(Source(insn.text), binding.end())
    try:
        scanner.rest_of_form(binding.start())
    except InputError:
        return insn
    unknown = "(nil)" if insn.kind == "note" else "(clobber (const_int 0 [0]))"
    return replace(insn, text=insn.text[: binding.end()] + unknown + insn.text[scanner.at :])


def _linked(chain: Sequence[ChainInsn]) -> Iterator[ChainInsn]:
    """Each entry with the uids of its neighbours."""
    names = ["0", *("#" if insn.uid is None else str(insn.uid) for insn in chain), "0"]
    for insn, before, after in zip(chain, names, names[2:], strict=False):
        head = HEAD.match(insn.text)
        if head and head[5] and (head[4], head[5]) != (before, after):
            text = f"{insn.text[: head.start(4)]}{before} {after}{insn.text[head.end(5) :]}"
            insn = replace(insn, text=text)
        yield insn
