"""Output templates, as data: lines of assembly whose operands can be filled in or priced."""

import re
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

UNKNOWN = "?"
"""The template of an insn that no pattern describes."""

_FIELD = re.compile(r"%(?:\[(?P<formula>[^\]]*)\]|(?P<letter>[A-Za-z]?)(?P<number>\d)|(?P<sign>[%l]))")
_OPERAND = re.compile(r"(?:\[[^\]]*\]|\([^)]*\)|[^,])+")
_LITERALS = (
    (r"-\(%%sp\)", "m", "-(An)"),
    (r"\(%%(?:sp|a\d)\)\+", "m", "(An)+"),
    (r"\(%%(?:sp|a\d)\)", "m", "(An)"),
    (r"2\(%%pc,%\d\.[wl]\)", "m", "d8(PC,Xn)"),
    (r"%%sp|%%a\d", "a", ""),
    (r"%%d\d", "d", ""),
    (r"%l|\d[fb]", "l", ""),
    (r"__\w+", "m", "abs.l"),
)


class TemplateOperand(NamedTuple):
    """One operand of a line: an operand of the pattern, or else something of a fixed `kind`."""

    text: str
    number: int | None = None
    kind: str = ""
    address: str = ""
    """The addressing mode of a fixed operand in memory."""
    formula: str = ""
    """The value of a fixed immediate."""


class TemplateLine(NamedTuple):
    """A line of a template, such as `add.l %2,%0`. Once filled in, it is read as an `Instruction`."""

    text: str
    mnemonic: str
    """With `cc` for a condition's suffix. Empty for a label, and for the lines of a condition."""
    operands: tuple[TemplateOperand, ...]


@cache
def parse(template: str) -> tuple[TemplateLine, ...]:
    lines = []
    for text in filter(None, map(str.strip, template.replace("\\n\\t", "\n").split("\n"))):
        mnemonic, _, rest = text.partition(" ")
        if text.endswith(":") or text.startswith("%T"):
            mnemonic = ""
        operands = tuple(map(_operand, _OPERAND.findall(rest)))
        lines.append(TemplateLine(text, re.sub(r"%[CN]\d", "cc", mnemonic), operands))
    return tuple(lines)


def _operand(text: str) -> TemplateOperand:
    if text.startswith("#"):
        return TemplateOperand(text, kind="i", formula=text[1:].removeprefix("%[").removesuffix("]"))
    for pattern, kind, address in _LITERALS:
        if re.fullmatch(pattern, text):
            return TemplateOperand(text, kind=kind, address=address)
    field = _FIELD.search(text)
    return TemplateOperand(text, int(field["number"]) if field and field["number"] else None)


def fill(
    text: str, operand: Callable[[str, int], str], compute: Callable[[str], int], label: str = ""
) -> str:
    """Fill a line in: `%2` and `%c2` by `operand`, `%[C expression]` by `compute`, `%l` by `label`."""

    def field(match: re.Match[str]) -> str:
        if match["formula"]:
            return str(compute(match["formula"]))
        if match["sign"]:
            return "%" if match["sign"] == "%" else label
        return operand(match["letter"], int(match["number"]))

    return _FIELD.sub(field, text)
