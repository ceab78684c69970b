"""Functions in GCC's compact form, as `print_rtx_function` writes them and `__RTL` bodies in C hold them.

    (function "f" (insn-chain (block 2 (edge-from entry) (cinsn 3 (set (reg:SI <0>) …)) (edge-to exit))))

Each becomes the function that a dump would hold, and is printed as one.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

from rtl.program import ChainInsn
from rtl.source import Source
from rtl.syntax.insns import HEAD, read_entry
from rtl.syntax.reader import Reader, check_pseudos
from rtl.text.blocks import chain_of
from rtl.text.chain import Chain
from rtl.text.listing import show_insn

FUNCTION = re.compile(r'(?:^|\{)[ \t]*+(\(\s*+function\s++"([^"\n]{1,500})")', re.MULTILINE)
GROUP = re.compile(r"\(\s*+(?:insn-chain\b|block\s++(\d{1,9})\b)")
"""What holds insns."""
ASIDE = re.compile(r"\(\s*+(?:edge-to\s++(\w{1,9})|edge-from|param|crtl)\b")
"""What stands among insns, and is none."""
_STRAY = re.compile(r"^[ \t]*+(\(\s*+(?:\w*insn\s+\d|set\s+\(|\w++(?:/\w)*:[A-Z]{2}\s))", re.MULTILINE)


@dataclass
class _Group:
    """A form that is still open: the function, its chain, or a block."""

    start: int
    block: str = ""
    first: int = 0
    """The index of its first entry."""
    successors: list[str] = field(default_factory=list)


def read_functions(source: Source) -> Iterator[Chain]:
    """The functions in the text. The C around them is passed over."""
    reader = Reader(source)
    while True:
        found = FUNCTION.search(source.text, reader.at)
        if stray := _STRAY.search(source.text, reader.at, found.start() if found else len(source.text)):
            cause = "this RTL is outside the file's functions"
            raise source.error(stray.start(1), cause, "put it in a file of its own")
        if not found:
            return
        reader.at = found.end()
        yield _function(reader, found.start(1), found[2])


def _function(reader: Reader, start: int, name: str) -> Chain:
    source = reader.source
    entries: list[tuple[ChainInsn, str]] = []  # Each with the number of its block.
    successors: dict[int, list[str]] = {}
    opened = [_Group(start)]
    while opened:
        block = opened[-1].block
        if reader.peek() == ")":
            reader.at += 1
            if block:
                _add_note(entries, opened[-1], source)
                successors[len(entries) - 1] = opened[-1].successors
            opened.pop()
        elif group := reader.take(GROUP):
            opened.append(_Group(group.start(), group[1] or "", len(entries)))
        elif aside := reader.take(ASIDE):
            reader.skip_form(aside.start())
            opened[-1].successors += [aside[1].upper()] if aside[1] else []
        elif head := reader.take(HEAD):
            entries.append((read_entry(reader, head, source.line(head.start())), block))
        elif reader.peek():
            raise reader.expected("an insn, a block or an edge, such as (cinsn 1 …)")
        else:
            raise reader.unclosed(opened[-1].start)
    if not entries:
        raise source.error(start, f"the function {name} has no insns")
    check_pseudos([insn.pattern for insn, _ in entries if insn.pattern], source, start)
    comments = {
        index: ";;  succ:       " + "\n;;              ".join(to) for index, to in successors.items() if to
    }
    header = f";; Function {name} ({name})"
    return chain_of(source.path, source.place(start), header, list(_in_full(entries)), comments)


def _add_note(entries: list[tuple[ChainInsn, str]], group: _Group, source: Source) -> None:
    """Edges find a block by its note, which a typed function may lack."""
    own = [insn for insn, _ in entries[group.first :]]
    if not any("NOTE_INSN_BASIC_BLOCK" in insn.text for insn in own):
        text = f"(note [bb {group.block}] NOTE_INSN_BASIC_BLOCK)"
        at = group.first + (bool(own) and own[0].kind == "code_label")
        entries.insert(at, (ChainInsn("note", None, text=text, line=source.line(group.start)), group.block))


def _in_full(entries: Sequence[tuple[ChainInsn, str]]) -> Iterator[ChainInsn]:
    """With the links, and the names of the kinds, that the compact form leaves out."""
    fresh = count(max(insn.uid or 0 for insn, _ in entries) + 1)
    uids = [0, *(insn.uid or next(fresh) for insn, _ in entries), 0]
    for (insn, block), before, uid, after in zip(entries, uids, uids[1:], uids[2:], strict=False):
        text = show_insn(replace(insn, text="")) if insn.pattern else insn.text
        head = HEAD.match(text)
        assert head
        rest = text[head.end(5 if head[5] else 3) if head[3] else head.end() :]
        words = ["/".join([insn.kind, *insn.flags]), str(uid), str(before), str(after), block * (not head[6])]
        yield replace(insn, uid=uid, text=f"({' '.join(filter(None, words))}{rest}".replace("\n(", "\n ("))
