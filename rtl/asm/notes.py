"""Our own comments in a file of assembly. Each starts with `=`, and new ones take the place of the old."""

import re
from collections.abc import Mapping

from rtl.asm.syntax.fields import ends_in_comment
from rtl.asm.write import encoded, ending_of
from rtl.statement import Dialect, Listing

COLUMN = 40
_TAIL = "\r\n\x1a\0"
_TEXT = r"(?:egraph: |block: )?(?:about |the )?[\d?][\w ,()?]{0,120}? (?:cycles?|bytes)\b[\w ,()?]{0,120}?"
_NOTE = re.compile(rf"(?:\||;\*?)= {_TEXT}$|/\*= {_TEXT} \*/ ?")


def _comment(text: str, dialect: Dialect) -> str:
    """The text as a comment to each assembler that the file may be meant for."""
    if not dialect.certain:
        return f";*= {text}"  # To GNU as, a new statement that starts with `*`.
    if dialect.syntax == "motorola":
        return f";= {text}"
    return f"|= {text}" if dialect.bitwise_or is False else f"/*= {text} */"


def with_notes(listing: Listing, heading: str, beside: Mapping[int, str], below: Mapping[int, str]) -> bytes:
    """The file with a heading, and with notes beside and below the lines of the given numbers.

    The heading also lets GNU as take comments in GCC's output, whose first line forbids them.
    """
    dialect, ending = listing.dialect, ending_of(listing)
    in_comment = ends_in_comment(listing.lines, dialect)
    code_ends = {each.line: each.span[1] for each in listing.statements if each.span[1]}
    rows, waiting = [(_comment(heading, dialect), ending)], []
    for number, line in enumerate(listing.lines, 1):
        text = line.rstrip(_TAIL)
        tail, code_end = line[len(text) :], code_ends.get(number, 0)
        old = _NOTE.search(text, code_end) if "= " in text else None
        if old and not text[: old.start()].strip() and old.end() == len(text):
            if "\n" not in tail and "\r" not in tail:
                rows[-1] = rows[-1][0], tail
            continue
        text = text[: old.start()] + text[old.end() :] if old else text
        is_continued = dialect.cpp and text.rstrip().endswith("\\")
        if number in beside and number in in_comment:
            head, rest = text[:code_end], text[code_end:].lstrip()
            text = f"{head}{text[code_end : len(text) - len(rest)]}/*= {beside[number]} */ {rest}"
        elif number in beside and not is_continued:
            width = len(text.expandtabs())
            text += " " * max(COLUMN - width, not text[-1].isspace()) + _comment(beside[number], dialect)
        rows.append((text, tail))
        waiting += [below[number]] if number in below else []
        while waiting and not (number in in_comment or is_continued):
            text, tail = rows.pop()
            rows += [(text, tail if tail.endswith(("\n", "\r")) else ending)]
            rows += [("\t" + _comment(waiting.pop(0), dialect), tail)]
    return encoded(listing, (text + tail for text, tail in rows))
