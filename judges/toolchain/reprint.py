"""Prints a file's instructions anew, so that the assembler can judge our reader and our printer."""

from collections.abc import Mapping, Sequence

from rtl.asm.write import LocalNames, encoded, ending_of, show_instruction
from rtl.instruction import Instruction
from rtl.statement import Listing


def rewritten(listing: Listing, changes: Mapping[int, Sequence[Instruction]]) -> bytes:
    """The file with other instructions in place of some statements, which are given by their index.

    Labels and comments stay, and so does each byte of the other lines.
    """
    lines, names = list(listing.lines), LocalNames(listing)
    between = "; " if listing.dialect.syntax == "gnu" else ending_of(listing) + "\t"
    for at in sorted(changes, reverse=True):
        statement = listing.statements[at]
        spell = names.at(at)
        text = between.join(show_instruction(each, listing.dialect, spell) for each in changes[at])
        line, (start, end) = lines[statement.line - 1], statement.span
        rest = line[end:]
        if not text and listing.dialect.syntax == "motorola" and rest.strip()[:1] not in ("", ";"):
            text = ";"  # A comment without a marker would become the operation.
        lines[statement.line - 1] = line[:start] + text + rest
    return encoded(listing, lines)
