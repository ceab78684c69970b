"""What surrounds insns that are pasted from a bug report, a mail, a debugger or GCC's own messages."""

import re

_QUOTES = re.compile(r"^(?:[ \t]*>)+ ?", re.MULTILINE)
_QUOTED_FORM = re.compile(r"^[ \t]*+>[> \t]*+\(", re.MULTILINE)
_FENCE = re.compile(r"^[ \t]*+(?:```|~~~).*", re.MULTILINE)
_IN_ASSEMBLY = re.compile(r"^\|\(\w*insn\b", re.MULTILINE)
_REPORT = re.compile(r"^[ \t]*+\(\w*insn\S*\s+[\d#]|this instruction:|^\(gdb\) ", re.MULTILINE)
_PROSE = re.compile(r"(?:\(gdb\) |[^()\[\]]).*")
_RTL = re.compile(r"\((?:\w++(?:/\w)*:[A-Za-z]{2}\b|const_int\b|set\s+\(|nil\))")


def unquoted(text: str) -> str:
    """Without a mail's `>`, Markdown's fences, and the `|` that `gcc -dP` puts before RTL. No line moves."""
    if _QUOTED_FORM.search(text):
        text = _QUOTES.sub("", text)
    if _IN_ASSEMBLY.search(text):
        text = text.replace("\n|", "\n").removeprefix("|")
    return _FENCE.sub("", text)


def is_report(text: str) -> bool:
    """Whether GCC printed some of it. In what is only typed, a stray word is a mistake."""
    return bool(_REPORT.search(text))


def prose_at(text: str, at: int) -> str:
    """The rest of the line, if the line starts here and has no RTL that would be lost with it."""
    line = _PROSE.match(text, at)
    if not line or text[text.rfind("\n", 0, at) + 1 : at].strip() or _RTL.search(line[0]):
        return ""
    return line[0]


def follows_attempt(text: str, at: int) -> bool:
    """Whether combine printed the pattern that starts here."""
    return text[max(0, at - 200) : at].rstrip().endswith("this instruction:")


def is_assembly(text: str, at: int) -> bool:
    """Whether this prose is an instruction under its insn. Other prose stands for insns that are left out."""
    return text.endswith("\n\t", 0, at)
