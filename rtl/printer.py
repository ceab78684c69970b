"""Expressions to text."""

from rtl.codes import CODES
from rtl.expr import Rtx
from rtl.modes import VOID
from rtl.registers import FIRST_PSEUDO, NAMES


def show(x: Rtx) -> str:
    """`x` on one line, without annotations."""
    return _text(x, annotated=False)


def show_annotated(x: Rtx) -> str:
    """`x` on one line, with what GCC adds: the names of hard registers, hex values and attributes."""
    return _text(x, annotated=True)


def _text(root: Rtx, annotated: bool) -> str:
    pieces = []
    pending: list[Rtx | str] = [root]
    while pending:
        item = pending.pop()
        if isinstance(item, str):
            pieces.append(item)
        else:
            pending += reversed(_parts(item, annotated))
    return "".join(pieces)


def _parts(x: Rtx, annotated: bool) -> list[Rtx | str]:
    flags = "".join("/" + flag for flag in x.flags)
    parts: list[Rtx | str] = [f"({x.code}{flags}" if x.mode == VOID else f"({x.code}{flags}:{x.mode}"]
    letters = CODES[x.code].format if x.code in CODES else ""
    for index, op in enumerate(x.ops):
        if isinstance(op, Rtx):
            parts += " ", op
        elif isinstance(op, tuple):
            parts += " [", *[part for element in op for part in (" ", element)][1:], "]"
        else:
            parts.append(f' ("{op}")' if letters[index : index + 1] == "s" else f" {op}")
    parts.append(_annotation(x) + ")" if annotated else ")")
    return parts


def _annotation(x: Rtx) -> str:
    if x.code == "const_int":
        return f" [{x.number % (1 << 64):#x}]" if x.number else " [0]"
    name = f" %{NAMES[x.number]}" if x.code == "reg" and x.number < FIRST_PSEUDO else ""
    return f"{name} {x.note}" if x.note else name
