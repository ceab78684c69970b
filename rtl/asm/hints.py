"""What GCC says about its own assembly: in comments, with `-dP` and `-dA`, and in a dump of the pass `final`.

A hint never gives an instruction its meaning. One that cannot be read is left out.
"""

import re
from bisect import bisect_left
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

from rtl import modes, program, registers
from rtl.expr import Rtx, deep_recursion, reg
from rtl.flow.lanes import Lanes, lanes
from rtl.source import InputError, Source
from rtl.statement import Listing, Opaque
from rtl.syntax.insns import HEAD, read_entry
from rtl.syntax.reader import Reader, Spellings
from rtl.text.convention import register_sets
from rtl.text.dump import function_spans

_BLOCK = re.compile(r"BLOCK (\d{1,9})(?:,? (?:count|freq):(\d{1,20}))?")
_ENTRY = re.compile(r"ENTRY(?: \[[^\]]*\])?(?:\s+count:(\d{1,20}))?")
_SUCCESSOR = re.compile(r" (\d{1,9})\b(?!\.)")
_REMARK = re.compile(r"\[[^\[\]]*\]|\([^()]*\)|count:\d+")
DUMP_ENTRY = re.compile(r"(\n\(\S+ )(\d{1,10})\b")
"""The start of an insn, a note or a label in a dump, and its uid."""
SOURCE_PLACE = re.compile(r'\) "(.*?)":(\d{1,9})')
"""The file and the line of an insn. GCC does not escape the name."""
_UID = re.compile(r"\n\(\S+ (\d{1,10})\b")
_RESULT = re.compile(r"\(use \(reg[/\w]*:(\w+) (\d{1,2}) ")
_ASM = re.compile(r"\(asm_(?:operands|input)(/v)?")
_INPUT = re.compile(r"(?<!\(clobber )(?<!REG_UNUSED )(?<!\(set )\(reg[/\w]*:([QHSD]I) (\d{1,2}) ")
_SPELLINGS, _MOST_SPELLINGS = Spellings({}, {}), 1 << 15


@dataclass(frozen=True)
class InsnHint:
    """The insn for which GCC printed an instruction."""

    uid: int
    text: str

    @property
    def mems(self) -> Sequence[Rtx]:
        """Those of its pattern."""
        if "(mem" not in self.text or not (head := HEAD.match(self.text)):
            return ()
        pattern, is_placed, _ = self.text[head.end() :].partition(') "')
        is_plain = is_placed and head[1] == "insn" and "REG_EH_REGION" not in self.text
        if is_plain and (found := _mems_in(pattern + ")")):
            return found
        return _mems(self.insn.pattern) if self.insn and self.insn.pattern else ()

    @cached_property
    def insn(self) -> program.ChainInsn | None:
        head = HEAD.match(self.text)
        try:
            with deep_recursion():
                insn = head and read_entry(
                    Reader(Source(self.text), 0, _spellings()), head, 0, len(self.text)
                )
        except InputError:
            return None
        return insn if insn and insn.pattern else None


def _spellings() -> Spellings:
    """Shared by all hints."""
    if len(_SPELLINGS.leaves) > _MOST_SPELLINGS:
        _SPELLINGS.leaves.clear()
    return _SPELLINGS


def _mems(pattern: Rtx) -> Sequence[Rtx]:
    return [x for x in pattern.walk() if x.code == "mem"]


@lru_cache(1 << 13)
def _mems_in(pattern: str) -> Sequence[Rtx]:
    """Many insns differ only in their places and notes. Nothing if the text is no whole pattern."""
    reader = Reader(Source(pattern), 0, _spellings())
    try:
        with deep_recursion():
            found = _mems(reader.rtx())
    except InputError:
        return ()
    return () if reader.peek() else found


@dataclass
class BlockHint:
    """What `-dA` says of a basic block."""

    line: int
    number: int
    count: int | None
    successors: tuple[int, ...] = ()
    is_abnormal: bool = False
    """Whether a callee may jump to it."""
    entry_count: int | None = None
    """The function's own count, if this is its first block."""


class DumpHint(NamedTuple):
    """What the dump of `final` says of one function: its insns, and its convention."""

    chain: Mapping[int, Lanes | None]
    """Each uid in order. An `asm` that nothing may be moved across has what it reads."""
    returned: Lanes
    clobbered: Lanes
    """The registers that a call may change."""
    shared: Lanes
    """Global register variables."""

    def after_barriers(self, printed: Container[int]) -> Iterator[tuple[int, Lanes]]:
        """The uid of each printed insn that follows such an `asm`, with what the `asm` reads."""
        pending = None
        for uid, reads in self.chain.items():
            if reads is not None:
                pending = reads | (pending or 0)
            elif pending is not None and uid in printed:
                yield uid, pending
                pending = None


@dataclass
class Hints:
    """All the hints of one file."""

    insns: dict[int, InsnHint] = field(default_factory=dict)
    """By the index of the instruction's statement."""
    blocks: dict[int, BlockHint] = field(default_factory=dict)
    """By the index of the comment that opens it."""
    functions: dict[str, DumpHint] = field(default_factory=dict)

    @cached_property
    def _starts(self) -> list[int]:
        return list(self.blocks)

    def block_at(self, index: int) -> BlockHint | None:
        """The last block that opens before this statement."""
        at = bisect_left(self._starts, index)
        return self.blocks[self._starts[at - 1]] if at else None


def read_hints(listing: Listing, dump: str = "") -> Hints:
    hints = Hints(functions=dict(dump_hints(dump)))
    lines: list[str] = []
    insn, block = None, None
    for index, statement in enumerate(listing.statements):
        comment = statement.comment.strip()
        if statement.directive and statement.directive.name.startswith(".cfi_") and not statement.reason:
            continue
        if statement.reason or statement.directive:
            insn, lines = None, lines if statement.reason != Opaque.INLINE else []
        elif statement.instruction:
            if lines and (head := HEAD.match(lines[0])) and (head[3] or "").isdigit():
                insn = InsnHint(int(head[3]), "\n".join(lines))
            lines = []
            if insn:
                hints.insns[index] = insn
        elif statement.labels:
            continue
        elif found := _BLOCK.match(comment):
            block = BlockHint(statement.line, int(found[1]), int(found[2]) if found[2] else None)
            hints.blocks[index], insn = block, None
        elif block and comment.startswith("SUCC:"):
            block.successors = tuple(map(int, _SUCCESSOR.findall(_REMARK.sub("", comment))))
        elif block and comment.startswith("PRED:"):
            block.is_abnormal = "ABNORMAL_CALL" in comment or "EH" in comment
            if found := _ENTRY.search(comment):
                block.entry_count = int(found[1]) if found[1] else block.count
        elif HEAD.match(comment):
            insn, lines = None, [comment]
        elif lines and comment:
            lines.append(comment)
    return hints


def assembler_name(header: str) -> str:
    """The symbol in a function's header in a dump, which may end in a remark like `(executed once)`."""
    return header.rpartition(", funcdef_no")[0].rpartition(" (")[2]


def dump_hints(dump: str) -> Iterator[tuple[str, DumpHint]]:
    """Each with the name of its function."""
    for header, end in function_spans(dump):
        text = dump[header.end() : end]
        summary = text.partition(";;  ref usage")[0]
        sets = {name: lanes(*numbers) for name, numbers in register_sets(summary)}
        name = assembler_name(header[0]).lstrip("*")
        if sets.keys() >= {"invalidated by", "hardware regs used", "exit block uses"}:
            fixed, returned = sets["hardware regs used"], _returned(sets["exit block uses"], text)
            shared = fixed & ~lanes(registers.STACK_POINTER)
            yield name, DumpHint(_chain(text), returned, sets["invalidated by"] & ~fixed, shared)


def _chain(text: str) -> dict[int, Lanes | None]:
    if "(asm_" not in text:
        return dict.fromkeys(map(int, _UID.findall(text)))
    entries = DUMP_ENTRY.split(text)
    return dict(zip(map(int, entries[2::3]), map(_barrier, entries[3::3]), strict=True))


def _barrier(insn: str) -> Lanes | None:
    """What the insn reads, if it is an `asm` that nothing may cross. Its text may be only a comment."""
    if not (asm := _ASM.search(insn)) or not (asm[1] or "(mem" in insn):
        return None
    inputs = (reg(mode, int(number)) for mode, number in _INPUT.findall(insn))
    return lanes(*(n for x in inputs for n in registers.covered(x) if n < registers.STACK_POINTER))


def _returned(used: Lanes, text: str) -> Lanes:
    """A narrow result needs only its own bytes of d0."""
    sizes = [modes.size(mode) for mode, n in _RESULT.findall(text) if n == "0" and modes.is_mode(mode)]
    return used & ~lanes(0) | lanes(0, mask=(1 << max(sizes)) - 1) if sizes and max(sizes) < 4 else used
