"""Finds the functions in a compiler's assembly, and makes sure that each can stand alone."""

import re
from collections.abc import Iterator, Set
from typing import NamedTuple

from rtl.asm.reach import is_divided

LABEL = re.compile(r"(\.L[A-Za-z]*\d+)\b")
"""One of the compiler's, as `.L5` or `.LC0`."""
START = re.compile(r"\t\.type\t([\w.$]+), @function\n\1:\n")
"""That of a function."""
_SECTION = re.compile(r"\n(\t\.(?:text|data|bss|section\t.*))(?=\n)")
_DEBUGGING = "\n\t.section\t.debug_"
_COMMENT = re.compile(r"\n\t?\|.*")
"""A whole line."""
_AFTER_INSTRUCTION = re.compile(r"\t\| \d+\t\[.*")
_INLINE = re.compile(r'\n\| \d+ ".*" 1\n((?s:.*?))\n\| 0 "" 2')
"""The text of an `asm`, between GCC's marks."""
WORD = re.compile(r"[A-Za-z_.$][\w.$]*")
_DEFINED = re.compile(r"\n([A-Za-z_.$][\w.$]*):")
_TAKES_ROOM = re.compile(r"\n\t(?:[a-z]|\.word|\.long)")
_PLAIN_LINE = re.compile(r"\t\.|\t?\||#NO_APP$|\S+:$|$")
"""What GCC itself writes between functions: a directive, a comment, a label or nothing."""
_SILENT = re.compile(
    r"\t\.(?:globl|weak|hidden|internal|protected|local|comm|set|file|ident|cfi_sections)\b"
    r"|\t\.(?:b?alignw?)\s[24]\b|\t?\||#NO_APP$|\S+:$|$"
)
"""A line that takes no room, or as little as a function's usual alignment."""
_SHORT_REACH = re.compile(r"[\n;:]\s*(?:b(?:sr|ra|[a-z]{2}\b)|db[a-z]+|[^\n|;]*%pc)[^\n|;]*")
"""An instruction that the assembler will not lengthen: `bsr`, `bcc`, `dbcc`, or what counts from the PC."""
_NO_SYMBOL = re.compile(r"%\w+(?:[.:]\w)?|\S+@[\w.]+|\b\d\w*")
"""In its operands: a register, what the linker reaches through a table, as `f@GOTPC`, or a number."""
_LIKE_OURS = re.compile(r"\.n\d|egraph\.")
_PREFIXED = re.compile(r"\n\|.*\(reg\S* \d+ %")
"""A hint with a register such as `(reg:SI 0 %d0)`."""
_NUMBERS = re.compile(r"\.(?:word|short|dc\.w)\s+(?:0x)?[\da-fA-F]+\s*$", re.MULTILINE)
"""An opcode that an `asm` gives as a number."""
_DECLARES = re.compile(r"(?:^|[;:])\s*(?:\.|[A-Za-z_$][\w.$]*\s*[:=])|/\*", re.MULTILINE)
"""In an `asm`: a directive, a named label, an assignment, or a comment that may hide one."""


class EntangledError(Exception):
    """The file must be optimized as a whole. The text says why."""


class Section(NamedTuple):
    directive: str

    @property
    def name(self) -> str:
        return self.directive.split("\t")[-1].partition(",")[0].strip('"')


class FunctionText(NamedTuple):
    """A function from its `.type` to its `.size`."""

    name: str
    text: str
    code: str
    """Without its ends and the hints."""
    line: int
    section: Section
    words: Set[str]
    """The symbols, mnemonics and the like, outside comments."""
    labels: Set[str]
    """Those that it defines."""
    length: int
    """The number of its instructions and of its tables' entries."""
    is_self_contained: bool
    """Whether it has no use for its own name."""


class CutFile(NamedTuple):
    functions: list[FunctionText]
    between: list[str]
    """The text before each function, and that after the last."""
    exported: Set[str]
    weak: Set[str]
    unmeasured: Set[str]
    """The sections in which the functions' sizes do not tell their distances."""
    debugged: Set[str]
    """The labels that debugging information names."""


def cut(text: str) -> CutFile:
    """Raises `EntangledError` unless the functions know each other by their names alone."""
    for sign in ("\t.stab", "\t.section\t.eh_frame", "\t.section\t.debug_frame", "\trtd", "\t.previous"):
        if sign in text:
            raise EntangledError(f"it has {sign.split()[-1]}")
    functions, between, unmeasured = list[FunctionText](), list[str](), set[str]()
    section, done, line = Section("\t.text"), 0, 1
    while start := START.search(text, done):
        last = f"\t.size\t{start[1]}, .-{start[1]}\n"
        if (end := text.find(last, start.end())) < 0:
            raise EntangledError(f"{start[1]} has no end")
        between.append(text[done : start.start()])
        section = _follow_sections(between[-1], section, unmeasured)
        line, done = line + between[-1].count("\n"), end + len(last)
        functions.append(_function(start[1], text[start.start() : done], line, section))
        line += functions[-1].text.count("\n")
    between.append(text[done:])
    if not functions or any(_DEBUGGING in x for x in between[:-1]):
        raise EntangledError("it is not laid out as by a recent GCC for ELF")
    outside, debugged = _outside(between)
    _check_references(functions, outside)
    if not _PREFIXED.search(text):
        raise EntangledError("its registers have no prefix")
    exported, weak = (set(re.findall(rf"\t\.{x}\t(.*)", outside)) for x in ("globl", "weak"))
    return CutFile(functions, between, exported | weak, weak, unmeasured, debugged)


def _by_section(text: str, section: Section) -> Iterator[tuple[Section, str]]:
    first, *rest = _SECTION.split("\n" + text)
    yield section, first
    yield from zip(map(Section, rest[::2]), rest[1::2], strict=True)


def _follow_sections(text: str, first: Section, unmeasured: set[str]) -> Section:
    """The section in which the text ends."""
    parts = [*_by_section(text, first)]
    for section, part in parts:
        if is_divided(section.directive.split(",")) or not all(map(_SILENT.match, part.split("\n"))):
            unmeasured.add(section.name)
    return parts[-1][0]


def _outside(between: list[str]) -> tuple[str, set[str]]:
    """The text between the functions but for debugging information, and the labels that this names."""
    parts = [*_by_section("".join(between), Section(""))]
    debugging = "".join(part for section, part in parts if section.name.startswith(".debug_"))
    outside = "".join(part for section, part in parts if not section.name.startswith(".debug_"))
    if not all(map(_PLAIN_LINE.match, outside.split("\n"))):
        raise EntangledError("it has assembly outside any function")
    return outside, set(LABEL.findall(debugging))


def _function(name: str, text: str, line: int, section: Section) -> FunctionText:
    if text.rfind("#APP") > text.rfind("#NO_APP") or not all(map(_is_plain, _INLINE.findall(text))):
        raise EntangledError(f"inline assembly in {name} may concern other functions")
    code = _COMMENT.sub("", text[text.index(":\n") + 1 : text.rindex("\t.size")])
    code = code if "#APP" in code else _AFTER_INSTRUCTION.sub("", code)
    labels, words = set(_DEFINED.findall(code)), set(WORD.findall(code))
    if not all(map(LABEL.fullmatch, labels)):
        raise EntangledError(f"{name} has another name in it")
    if any(map(_LIKE_OURS.search, (name, *words))):
        raise EntangledError(f"{name} has a symbol that is named as one of ours would be")
    for found in _SHORT_REACH.findall(code):
        symbols = WORD.findall(_NO_SYMBOL.sub("", found))[1:]
        if not labels.issuperset(symbols):
            raise EntangledError(f"{name} counts on a distance to a place outside it")
    length = len(_TAKES_ROOM.findall(code))
    return FunctionText(name, text, code, line, section, words, labels, length, name not in words)


def _is_plain(inline: str) -> bool:
    """Whether it has only instructions, and numeric labels that are its own."""
    is_own = all(f"{number}:" in inline for number in re.findall(r"\b(\d+)[fb]\b", inline))
    return is_own and not _DECLARES.search(_NUMBERS.sub("", inline))


def _check_references(functions: list[FunctionText], outside: str) -> None:
    inner = {label for function in functions for label in function.labels}
    if not inner.isdisjoint(LABEL.findall(outside)) or any(x.words & inner != x.labels for x in functions):
        raise EntangledError("a label in a function is used outside it")
    if not {x.name for x in functions}.isdisjoint(re.findall(r"[\t ,]([\w.$]+)[-+]\d", outside)):
        raise EntangledError("data points into a function")
