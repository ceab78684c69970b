"""Expressions to text."""

from rtl.codes import CODES
from rtl.expr import Rtx
from rtl.modes import VOID
from rtl.registers import FIRST_PSEUDO, NAMES
from rtl.syntax.names import Named
from rtl.well_formed import ADDRESS_CONSTANTS, NEED_MODE

_IMPLY_SI = NEED_MODE | ADDRESS_CONSTANTS


def show(x: Rtx) -> str:
    """`x` on one line, without annotations. With a user's bare names, it is as short as they wrote it."""
    return _text(x, annotated=False)


def show_annotated(x: Rtx) -> str:
    """`x` on one line, with what GCC adds: the names of hard registers, hex values and attributes."""
    return _text(x, annotated=True)


def _text(root: Rtx, annotated: bool, style: Named | None = None) -> str:
    pieces = []
    may_shorten = not annotated and style is None and root.code != "reg"
    pending: list[Rtx | str] = [root]
    while pending:
        item = pending.pop()
        if isinstance(item, str):
            pieces.append(item)
        elif may_shorten and item.code == "reg" and isinstance(item.number, Named) and item.number.bare:
            if all(x.mode == "SI" for x in root.walk() if x.code in _IMPLY_SI):
                return _text(root, annotated, item.number)
            may_shorten = False
            pending.append(item)
        else:
            pending += reversed(_short_parts(item, style) if style is not None else _parts(item, annotated))
    return "".join(pieces)


def _flags(x: Rtx) -> str:
    is_implied = x.flags and x.code == "reg" and isinstance(x.number, Named) and x.number.is_base
    return x.flags.replace("f", "") if is_implied else x.flags


def _short_parts(x: Rtx, style: Named) -> list[Rtx | str]:
    if x.code == "reg" and isinstance(x.number, Named) and x.number.bare and not _flags(x):
        return [x.number.name]
    if x.code == "const_int" and style.bare_numbers:
        return [str(x.number)]
    return _parts(Rtx(x.code, VOID, x.ops, x.flags) if x.code in _IMPLY_SI else x, annotated=False)


def _parts(x: Rtx, annotated: bool) -> list[Rtx | str]:
    flags = "".join("/" + flag for flag in _flags(x))
    parts: list[Rtx | str] = [f"({x.code}{flags}" if x.mode == VOID else f"({x.code}{flags}:{x.mode}"]
    letters = CODES[x.code].format if x.code in CODES else ""
    for index, op in enumerate(x.ops):
        if isinstance(op, Rtx):
            parts += " ", op
        elif isinstance(op, tuple):
            parts += " [", *[part for element in op for part in (" ", element)][1:], "]"
        elif isinstance(op, Named):
            parts.append(f" {op.name}")
        else:
            parts.append(f' ("{op}")' if letters[index : index + 1] == "s" else f" {op}")
    parts.append(_annotation(x) + ")" if annotated else ")")
    return parts


def _annotation(x: Rtx) -> str:
    if x.code == "const_int":
        return f" [{x.number % (1 << 64):#x}]" if x.number else " [0]"
    is_hard = x.code == "reg" and x.number < FIRST_PSEUDO and not isinstance(x.number, Named)
    name = f" %{NAMES[x.number]}" if is_hard else ""
    return f"{name} {x.note}" if x.note else name
