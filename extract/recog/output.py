"""Output templates: the one that an insn takes, and its assembly in the syntax of the GNU assembler."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from extract.gcc_md.addresses import SYMBOLS, decompose, is_local, plus_constant
from extract.gcc_md.definitions import output_choices
from extract.gcc_md.flags import Flags
from extract.gcc_md.m68k import SIGNS
from extract.recog.attributes import Attributes
from extract.recog.backend import run_c
from extract.recog.matcher import InsnMatch
from rtl import registers
from rtl.c.parse import CError, UnsupportedError
from rtl.c.statements import Array
from rtl.expr import Rtx
from rtl.syntax.names import name_or

SPLIT = "#"
"""The template of an insn that must be split before it is printed."""

_FIELD = re.compile(r"%(?:([A-Za-z]?)([0-9]{1,2})|(.))", re.DOTALL)
_DIALECTS = re.compile(r"(?<!%)\{([^{}|]*)\|[^{}]*\}")
_PUNCTUATION = SIGNS | {"!": "%fpcr", "|": "|"}


class InsnOutput(NamedTuple):
    template: str | None
    """None if C that is not understood computes it."""
    lines: tuple[str, ...] | None
    doubt: str = ""


def output_of(match: InsnMatch, attributes: Attributes) -> InsnOutput:
    """The C of an output may change the operands, so this comes after all else that reads them."""
    templates, lines = list[str](), list[str]()
    doubts: list[str] = []

    def emit(template: str, operands: Array) -> None:
        parts = [part.strip() for part in re.split(r"\\n|\n", template.replace("\\t", " ")) if part.strip()]
        templates.extend(parts)
        shifted = {n - operands.start: x for n, x in operands.values.items()}
        try:
            lines.extend(_filled(part, shifted, match) for part in parts)
        except CError as error:
            doubts.append(str(error))

    try:
        options = output_choices(match.definition.output)
        chosen = options[attributes.lookup("which_alternative") if len(options) > 1 else 0]
        if chosen.startswith(("*", "{")) and not _DIALECTS.match(chosen):
            match.names = attributes.lookup
            returned = run_c(
                chosen.removeprefix("*"), match.variables(output_asm_insn=emit), is_expression=False
            )
            chosen = returned if isinstance(returned, str) else ""
        emit(chosen, Array(match.operands))
    except CError as error:
        return InsnOutput(None, None, str(error))
    is_printed = not doubts and templates != [SPLIT]
    return InsnOutput("\\;".join(templates), tuple(lines) if is_printed else None, "".join(doubts[:1]))


def _filled(template: str, operands: Mapping[int, Rtx], match: InsnMatch) -> str:
    flags = match.backend.flags

    def field(found: re.Match[str]) -> str:
        letter, number, sign = found.groups()
        if sign == "=":
            return str(match.cursor.insn.uid or match.cursor.index)
        if sign in ("$", "&"):  # The 68040 can round a result to single or double precision.
            return {"$": "s", "&": "d"}[sign] if flags["TARGET_68040"] else ""
        if sign:
            return _PUNCTUATION.get(sign, found[0])
        if not isinstance(operands.get(int(number)), Rtx):
            raise UnsupportedError(f"the output names operand {number}, which has no value")
        return _operand(operands[int(number)], letter, flags)

    return _FIELD.sub(field, _DIALECTS.sub(r"\1", template))


def _operand(x: Rtx, letter: str, flags: Flags) -> str:
    if letter == "a" or (x.code == "mem" and letter != "R"):
        return _address(x if letter == "a" else x[0], flags)
    if letter == "R" and x.code == "mem":
        return _address(plus_constant(x[0], 4), flags)
    if x.code in ("reg", "subreg", "scratch"):
        return _register(x, letter == "R")
    if letter == "p" and not is_local(x):
        return f"{_constant(x)}@PLTPC"
    if letter == "n" and x.code == "const_int":
        return str(-x.number)
    return _constant(x) if letter in ("c", "l", "p") or x.code == "code_label" else f"#{_constant(x)}"


def _register(x: Rtx, is_second: bool = False) -> str:
    """Until it has a hard register, pseudo 100 is `%r100`."""
    x = x[0] if x.code == "subreg" else x
    if x.code == "scratch":
        return "%scratch"
    if x.code != "reg":
        raise UnsupportedError(f"a {x.code} cannot be printed as a register")
    if x.number + is_second in registers.HARD:
        return "%" + registers.NAMES[x.number + is_second]
    return f"%{name_or(x.number, f'r{x.number}')}{'+1' * is_second}"


def _constant(x: Rtx) -> str:
    match x.code:
        case "const_int":
            return str(x.number)
        case "symbol_ref":
            return str(x.ops[0]).removeprefix("*")
        case "label_ref" | "code_label":
            return f".L{x.ops[0]}"
        case "const_double":
            return f"0r{x.ops[0]}"
        case "const":
            return _constant(x[0])
        case "plus" | "minus":
            return f"{_constant(x[0])}{'+' if x.code == 'plus' else '-'}{_constant(x[1])}".replace("+-", "-")
    raise UnsupportedError(f"a {x.code} cannot be printed as an operand")


def _address(x: Rtx, flags: Flags) -> str:
    if x.code in SYMBOLS:
        return _constant(x)
    if x.code == "pre_modify":  # A byte is pushed.
        return f"-({_register(x[0])})"
    address = decompose(x, "QI", flags)
    if address is None:
        raise UnsupportedError("an address is not legal on this CPU")
    base, index, offset, step = address
    parts = (
        [_register(base)] if base else ["%pc"] if index and offset and offset.code == "label_ref" else [""]
    )
    if index:
        scale, index = (f"*{index[1].number}", index[0]) if index.code == "mult" else ("", index)
        is_word = index.code == "sign_extend"
        parts.append(f"{_register(index[0] if is_word else index)}.{'w' if is_word else 'l'}{scale}")
    if not base and not index:
        return _constant(x) + (".w" if -0x8000 <= x.number < 0x8000 else "")
    written = f"{_constant(offset) if offset else ''}({','.join(parts)})"
    return {"pre_dec": f"-{written}", "post_inc": f"{written}+"}.get(step, written)
