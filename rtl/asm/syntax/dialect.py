"""Tells the dialect from the text."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from rtl.asm.syntax.mnemonics import spelling_of
from rtl.asm.syntax.operands import REGISTER
from rtl.statement import Dialect

BARE_GNU = Dialect(prefix="", bare_registers=True)
MOTOROLA = Dialect("motorola", prefix="", bare_registers=True, bitwise_or=True)


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(text.replace("_S_", r"[^\S\n]"), re.MULTILINE | re.IGNORECASE | re.VERBOSE)


_STRING = r""" "(?:[^"\\\n]|\\.)*+"? """
_NOISE = _pattern(rf"""(?:^|;)_S_*+(?:\*|\#(?![a-z])).* | /\*(?s:.*?)(?:\*/|\Z) | //.* | {_STRING}""")
"""What is a comment or a string in any file that has it."""
_CODE = _pattern(r"^(?:[^|;\n/\"]++|/(?![*/]))*+")
_CPP = _pattern(r"""^_S_*+\#_S_*+(?:include_S_*+["<] | define_S_++[a-z_] | endif\b)""")
_COMPILER = _pattern(r"""\A\#NO_APP | ^\t\.ident\t"GCC""")
_INLINE = _pattern(r"^\#APP$(?s:.*?)(?:^\#NO_APP$|\Z)")
_PREFIXED = _pattern(rf"(?<![\w)])%(?:{REGISTER}|pc|sr|ccr)\b")
_BARE = _pattern(rf"(?<![\w%.$@\\])(?:{REGISTER}|pc|sr|ccr|usp)(?![\w$]|\.[^wl]|@[a-z])")
_ONLY_A_REGISTER = _pattern(
    rf"""[\w-]\((?:{REGISTER}|pc)[,)] | [\s,]\((?:a[0-7]|sp)(?:\)\+|,(?!_S_*+%))
    | (?<![\w%])(?:a[0-7]|sp|fp|pc)@(?![a-z])
    | ^_S_*+(?:moveq|lea|swap|ext|mul[su]|div[su])\b.{{0,80}}(?<=[\s,])(?:{REGISTER})_S_*+$"""
)
_MIT = _pattern(r"\b(?:a[0-7]|sp|fp)@(?![a-z])")
_BRACKETED = _pattern(r"\(%?(?:a[0-7]|sp|fp)[,)]")
_EXPORTED = _pattern(r"^_S_*+(?:\.globa?l|\.type|xdef|public)_S_++(\w)")

_GNU_SIGNS = _pattern(
    r"""^_S_*+(?: \| | /[*/] | \#[a-z] | \d+: | j(?:ra|bsr|eq|ne)_S_
    | \.(?:globa?l|section|macro|endm|equ|set|include|file|type|align|even)(?:_S_*+$|_S_++(?!dc?[bs.]))
    ) | ^_S_++\.[a-z]\w*+(?![\w.]*+:) | ^[^;*\n]{0,60}?(?: \b0x[\da-f] | \b(?:a[0-7]|sp)@ | _S_\d[fb]_S_*+$
    | _S_(?:\|_S_*+[a-z]++_S_++[a-z]|/\*|//_S_) )
    | ^(?:move|add|sub|cmp|and|clr|tst)[aiqm]?(?:\.[bwl]|_S_++[\#(\w]++,)"""
)
_MOTOROLA_SIGNS = _pattern(
    r"""^_S_*+;(?![*/|\#]) | ^[^;*|/\n]{0,60}?(?:[\#,(\s]\$[\da-f]|\#%[01])
    | ^[\w.@]++:?_S_++(?:equr?|rs\.[bwl]|macro|set|reg)\b
    | ^_S_++(?:section|xdef|xref|public|even|cnop|include|incbin|rept|end[cmr]?|org|opt|idnt|code|rsreset)
      \b(?!:)"""
)
_FIRST_WORDS = _pattern(r"^([a-z_.@][\w.]*+)(?:_S_*+$|_S_++([a-z][\w.]*+)\b)")
_AFTER_SEMICOLON = _pattern(r"^[^;*|/\n\"']*+;_S_*+([a-z][\w.]*+)(?!:|_S_*+=)")

_BAR_LINE = _pattern(r"^([^|\n]*+)\|(.*)")
_EXPRESSION = _pattern(
    r"_S_*+[-~(]*+[\w.$']++\)*+(?:_S_*+(?:[-+*/&|^,]|<<|>>)_S_*+[-~(\#%]*+[\w.$']++\)*+\+?)*+\s*+"
)
_ENDS_OPEN = _pattern(r"\#[^,\n]*+$")
_ENDS_CLOSED = _pattern(rf"(?:^_S_*+[\w.]*+:?|\b(?:{REGISTER}|sr|ccr)[)@]?[-+]?)_S_*+$")


def detect(lines: Sequence[str], path: str, syntax: str | None = None) -> Dialect:
    """The dialect of the text. `syntax` is `gnu`, `bitwise-or` or `motorola`, if the user has said which."""
    if syntax == "gnu":  # Most of a compiler's lines are hints, which tell nothing.
        lines = [line for line in lines if line[0] != "|" or "/*" in line]
    text = "\n".join(line.rstrip()[:500] for line in lines)
    if syntax is None:
        found, certain = _syntax(text, path)
    else:
        found, certain = "motorola" if syntax == "motorola" else "gnu", True
    initials = set(_EXPORTED.findall(text))
    underscore = initials == {"_"} or bool(re.search(r"\b___(?:mul|u?div|u?mod)[sd]i3\b", text))
    if found == "motorola":
        return replace(MOTOROLA, certain=certain, underscore=underscore)
    compiled = bool(_COMPILER.search(text))
    text = _NOISE.sub("", text)
    code = "\n".join(_CODE.findall(_INLINE.sub("", text) if compiled else text))
    prefixed, bare = len(_PREFIXED.findall(code)), len(_BARE.findall(code))
    bare_registers: bool | None = bool(_ONLY_A_REGISTER.search(code))
    if compiled:  # A program may call a variable `a0`, but not where C's names start with `_`.
        bare_registers = not prefixed and (bare_registers or underscore)
    elif not bare_registers:
        bare_registers = None if bare and prefixed else not prefixed
    return Dialect(
        certain=certain,
        prefix="" if bare_registers and bare > prefixed else "%",
        bare_registers=bare_registers,
        mit=len(_MIT.findall(code)) > len(_BRACKETED.findall(code)),
        bitwise_or=_bitwise_or(text) if syntax is None else syntax == "bitwise-or",
        cpp=bool(_CPP.search("\n".join(line for line in lines if "#" in line))),
        underscore=underscore,
    )


def _syntax(text: str, path: str) -> tuple[Literal["gnu", "motorola"], bool]:
    """The syntax with more signs in the text, and whether that is certain."""
    if _COMPILER.search(text) or any(map(_PREFIXED.search, _CODE.findall(_NOISE.sub("", text)))):
        return "gnu", True
    gnu, motorola = len(_GNU_SIGNS.findall(text)), len(_MOTOROLA_SIGNS.findall(text))
    text = _NOISE.sub("", text)
    for label, word in _FIRST_WORDS.findall(text):
        if not spelling_of(label.lower()) and (spelling_of(word.lower()) or not (word or label[0] == ".")):
            motorola += 1
    motorola += sum(not spelling_of(word.lower()) for word in _AFTER_SEMICOLON.findall(text))
    if gnu == motorola:
        return "motorola" if path.lower().endswith((".asm", ".x68", ".68k")) else "gnu", False
    return "gnu" if gnu > motorola else "motorola", True


def _bitwise_or(text: str) -> bool | None:
    """Whether `|` is an operator, by each line's first: inside an operand it is, and before prose not."""
    operators = comments = 0
    for before, after in _BAR_LINE.findall(text):
        if before.lstrip().startswith("#") or before.endswith("'"):
            continue
        is_tight = before[-1:].strip() and after[:1].strip()
        is_expression = is_tight or _EXPRESSION.fullmatch(after.partition(";")[0])
        if before.count("(") > before.count(")") or (_ENDS_OPEN.search(before[-80:]) and "," in after):
            operators += 1
        elif _ENDS_CLOSED.search(before[-80:]) or not is_expression:
            comments += 1
    return None if operators == comments else operators > comments
