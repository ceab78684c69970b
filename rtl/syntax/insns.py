"""Reading one entry of an insn chain: `(insn 7 6 8 2 PATTERN "t.c":2:9 54 {name} NOTES)`."""

import re
from dataclasses import replace

from rtl.codes import CHAIN_ENTRIES
from rtl.expr import Rtx
from rtl.program import EXECUTED, ChainInsn
from rtl.source import InputError
from rtl.syntax.reader import OtherTargetError, Reader
from rtl.syntax.shorthand import IllFormedError
from rtl.syntax.targets import foreign_name

_COMPACT = {"clabel": "code_label"} | {f"c{kind}": kind for kind in CHAIN_ENTRIES - {"code_label"}}
_KINDS = "|".join(sorted({*CHAIN_ENTRIES, *_COMPACT}))
_LINK = r"(?:\s+(\d{1,10}\b|#))?"
HEAD = re.compile(rf"\(\s*+({_KINDS})(?![\w-])((?:/\w)*)(?::\w+)?{_LINK * 4}", re.IGNORECASE | re.ASCII)
"""The kind and flags; then the uid, the uids before and after, and the basic block, where they are given."""

JUMP_LABEL = re.compile(r"->\s*(?:\w+|#)")
_LOCATION = re.compile(r'"[^\n]*?":\d+(?::\d+)?(?: discrim \d+)?|[^\n(){}"#;]{1,500}:\d+')
_INSN_CODE = re.compile(r"(?:-?\d+|#)(?:\s*\{([^}\n]*)\})?")
_NOTE = re.compile(r"\((?:expr|insn|int)_list:(REG_\w+)")
_NIL = re.compile(r"\(nil\)")
_LINKS = re.compile(r"\s*\((?:nil|insn_list)\b")
_HANDLER = re.compile(r"REG_EH_REGION\s+\(const_int\s+(?:0x0*)?[1-9a-fA-F]")

_Notes = tuple[tuple[str, str], ...]


def has_handler(insn: ChainInsn) -> bool:
    """An exception from the insn is caught in its own function."""
    return bool(_HANDLER.search(insn.text))


def _kind(head: re.Match[str]) -> str:
    return _COMPACT.get(head[1].lower(), head[1].lower())


def read_entry(
    reader: Reader, head: re.Match[str], line: int, end: int | None = None, is_typed: bool = False
) -> ChainInsn:
    """The entry that begins with `head`.

    A dump gives the `end` of the entry, and then what is not understood is kept as text, not refused.
    The pattern of one that `is_typed` may be shorthand, and is left incomplete.
    """
    kind, start, lenient = _kind(head), head.start(), end is not None
    reader.at = head.end()
    pattern, usage, defect, location = None, None, None, ""
    notes: _Notes = ()
    try:
        if kind in EXECUTED:
            early = reader.take(_LOCATION) if reader.peek() != "(" else None  # As GCC 4 prints it.
            pattern, defect = (reader.shorthand(), None) if is_typed else read_pattern(reader, lenient)
            location = found[0] if (found := early or reader.take(_LOCATION)) else ""
            if (code := reader.take(_INSN_CODE)) and code[1]:
                defect = None if lenient else defect  # In a dump, what GCC has matched is no finding.
                if sign := foreign_name(code[1], None if lenient else pattern):
                    raise reader.other_target(code.start(1), sign, "if it is for the m68k, remove the {name}")
            notes, usage = _lists(reader, kind, start) if lenient else _pasted_lists(reader, head, pattern)
        elif not lenient:
            reader.skip_form(start)
    except InputError as error:
        if not lenient or isinstance(error, OtherTargetError):
            raise
        pattern = None
    if end is not None and reader.at != end:
        pattern = None
    uid = int(head[3]) if head[3] and head[3] != "#" else None
    text = "" if pattern and reader.is_incomplete(pattern) else reader.text[start : end or reader.at]
    insn = ChainInsn(kind, pattern, uid, head[2].replace("/", ""), location, notes, text, line, usage, defect)
    # The handler sees the state just before such an insn, and no pattern says so.
    return replace(insn, pattern=None) if notes and kind != "call_insn" and has_handler(insn) else insn


def read_pattern(reader: Reader, lenient: bool = False) -> tuple[Rtx | None, InputError | None]:
    """What GCC printed: the pattern, or else its defect. If `lenient`, neither for an unreadable one."""
    start, defect = reader.at, None
    try:
        return reader.rtx(), None
    except IllFormedError as error:
        defect = error.with_traceback(None)
    except InputError as error:
        if not lenient or isinstance(error, OtherTargetError):
            raise
    reader.at = start
    _datum(reader)
    return None, defect


def _pasted_lists(reader: Reader, head: re.Match[str], pattern: Rtx | None) -> tuple[_Notes, Rtx | None]:
    """An old GCC prints one more list before the notes: the links to earlier insns."""
    kind, at = _kind(head), reader.at
    try:
        return _lists(reader, kind, head.start())
    except InputError as error:
        reader.at = at
        if not _LINKS.match(reader.text, at):
            raise
        try:
            _datum(reader)
            lists = _lists(reader, kind, head.start())
        except InputError:
            raise error from None
    if not head[6] and pattern and any(x.code == "subreg" for x in pattern.walk()):
        cause = "this insn may be from GCC 2, whose subregs count words, not bytes"
        raise reader.source.error(head.start(), cause, "give its pattern alone, with each subreg's byte")
    return lists


def _lists(reader: Reader, kind: str, start: int) -> tuple[_Notes, Rtx | None]:
    """The register notes and what a call uses, up to the end of the insn."""
    notes = []
    while note := reader.take(_NOTE):
        notes.append((note[1], _datum(reader)))
    reader.take(_NIL)
    for _ in notes:
        _close(reader, start)
    has_usage = kind == "call_insn" and not reader.take(_NIL) and reader.peek() == "("
    usage = reader.rtx() if has_usage else None
    if kind == "jump_insn":
        reader.take(JUMP_LABEL)
    _close(reader, start)
    return tuple(notes), usage


def _datum(reader: Reader) -> str:
    if reader.peek() != "(":
        return reader.word("the datum of a register note")
    start = reader.at
    reader.at += 1
    reader.skip_form(start)
    return reader.text[start : reader.at]


def _close(reader: Reader, start: int) -> None:
    if reader.peek() != ")":
        raise (
            reader.unclosed(start) if reader.peek() in ("", "(") else reader.expected("')' to close the insn")
        )
    reader.at += 1
