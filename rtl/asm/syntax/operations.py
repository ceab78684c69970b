"""What one statement's operation and operands mean: an instruction or a directive."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from rtl.asm.syntax import directives, mnemonics
from rtl.asm.syntax.dialect import BARE_GNU, MOTOROLA
from rtl.asm.syntax.expressions import AsmSyntaxError, UnknownError, as_rtx
from rtl.asm.syntax.fields import Fields
from rtl.asm.syntax.mnemonics import SpelledMnemonic
from rtl.asm.syntax.operands import read_operands
from rtl.asm.syntax.symbols import NameResolver
from rtl.asm.table.rows import table
from rtl.expr import Rtx
from rtl.instruction import Immediate, Instruction, Memory, Register, Special
from rtl.registers import ADDRESS
from rtl.spelling import suggestion
from rtl.statement import HERE, Dialect, Directive

_PARTLY_LISTED = re.compile(r"f(?!f1)|tbl|movec|cinv|cpush")
_RANGES = {"moveq": "it takes -128 to 127"} | dict.fromkeys(("addq", "subq"), "it takes 1 to 8")
_NAME_FIRST = (".set", ".size", ".comm", ".lcomm")


class Meaning(NamedTuple):
    """The instruction or the directive that a statement is."""

    instruction: Instruction | None = None
    directive: Directive | None = None
    cause: str = ""
    """Why this is only a guess, if it is."""
    late: tuple[int, ...] = ()
    is_spaced: bool = False
    """Whether the operands go on after a space, where Motorola's syntax has its comment."""


def meaning_of(fields: Fields, dialect: Dialect, use: NameResolver) -> Meaning:
    word = fields.operation
    if name := directives.directive_named(word, dialect.syntax):
        return _directive(name, fields.operands, dialect, use)
    if spelling := mnemonics.spelling_of(word, dialect.syntax):
        return _spaced_instruction(spelling, fields, dialect, use)
    if mnemonics.is_unmodelled(word):
        raise UnknownError(f"the operands of {word} are not read")
    is_dotted = word.startswith(".")
    raise UnknownWordError(f"unknown {'directive' if is_dotted else 'instruction'} {word[:40]}")


class UnknownWordError(UnknownError):
    """An operation that is neither an instruction, a directive nor a macro of the file."""


def as_mistake(word: str, error: UnknownWordError, dialect: Dialect) -> AsmSyntaxError | None:
    """We know all of GNU's instructions, but not every assembler's directives: those must look misspelled."""
    if word.startswith("."):
        hint = suggestion(word, directives.NAMES, 0.8)
    else:
        hint = suggestion(word.partition(".")[0], mnemonics.MNEMONICS, 0.75)
    is_wrong = hint or (dialect.syntax == "gnu" and not word.startswith("."))
    return AsmSyntaxError(str(error), hint) if is_wrong else None


def refuse_impossible(instruction: Instruction) -> None:
    """Raises an error if the table has the instruction for no CPU with such operands."""
    rows, name = table(), instruction.mnemonic
    if name not in rows.rows or _PARTLY_LISTED.match(name):
        return
    if any(isinstance(each, Special) and each.name not in ("ccr", "sr") for each in instruction.operands):
        return

    def exists(form: Instruction) -> bool:
        return any(rows.row_of(form, cpu) for cpu in ("68020", *rows.cpus))

    if exists(instruction):
        return
    match instruction.operands:
        case (Immediate(Rtx("const_int", _, (value,))), *rest):
            if exists(Instruction(name, instruction.size, (Immediate(as_rtx(1)), *rest))):
                raise AsmSyntaxError(f"#{value} is out of range for {name}", _RANGES.get(name, ""))
    kind = UnknownError if _assembles_anyway(instruction) else AsmSyntaxError
    raise kind(f"no CPU has {name} with this size and these operands")


def _assembles_anyway(instruction: Instruction) -> bool:
    """GNU as takes these bytes in address registers."""
    match instruction.mnemonic, instruction.operands:
        case ("subq" | "move", (Immediate(), Register(number))) | ("cmp", (Register(number), Register())):
            return instruction.size == "b" and number in ADDRESS
    return False


def _directive(name: str, text: str, dialect: Dialect, use: NameResolver) -> Meaning:
    arguments = directives.split_arguments(text, dialect.syntax)
    values: list[Rtx | None] = [None] * len(arguments)
    quotes = '"' if dialect.syntax == "gnu" else "'\""
    for index, argument in enumerate(arguments if name in directives.WITH_VALUES else ()):
        is_string = name == ".byte" and argument[:1] in quotes and len(argument) != 3
        if not argument or is_string or (index == 0 and name in _NAME_FIRST):
            continue
        use.doubt = ""
        try:
            value = as_rtx(use.value(argument))
        except AsmSyntaxError:
            # A name may stand for a list of registers, or for any other text.
            if name != ".set" or argument.count("(") != argument.count(")"):
                raise
        except UnknownError:
            pass
        else:
            has_own_place = index and name in directives.DATA_BYTES and HERE in value.walk()
            values[index] = None if use.doubt or has_own_place else value
    return Meaning(directive=Directive(name, arguments, tuple(values)))


def _spaced_instruction(
    spelling: SpelledMnemonic, fields: Fields, dialect: Dialect, use: NameResolver
) -> Meaning:
    """Some assemblers of Motorola's syntax allow spaces in operands, where the others see a comment."""
    if not fields.beyond:
        return _instruction(spelling, fields.operands, dialect, use)
    try:
        meaning = _instruction(spelling, fields.operands, dialect, use)
    except AsmSyntaxError:
        with suppress(AsmSyntaxError):
            meaning = _instruction(spelling, fields.operands + fields.beyond, dialect, use)
            return meaning._replace(is_spaced=True)
        raise
    with suppress(UnknownError):
        _instruction(spelling, fields.operands + fields.beyond, dialect, use)
        return meaning._replace(cause="what follows the space may be a comment or more of the operand")
    return meaning


def _instruction(spelling: SpelledMnemonic, text: str, dialect: Dialect, use: NameResolver) -> Meaning:
    text = use.expanded(text)
    instruction = mnemonics.build(spelling, text, dialect, use.meaning)
    cause, late = use.doubt, tuple(_late(text, dialect, use) if use.looked_ahead else ())
    if 0 in late:
        instruction = mnemonics.build(spelling, text, dialect, use.meaning, quick=False)
    may_be_distance = dialect.syntax == "motorola" and "pc" in text.lower()
    if may_be_distance and any(map(mnemonics.is_distance, read_operands(text, dialect, use.meaning))):
        cause = "whether a number before (pc) is an address or a distance depends on the assembler"
    if _may_wrap(instruction, spelling, dialect):
        cause = "whether this displacement is negative depends on the assembler and the CPU"
    if not dialect.certain and not _is_same_in_both(text, use):
        cause = "GNU's and Motorola's syntax differ on this: give --syntax"
    return Meaning(instruction, None, cause, late)


def _may_wrap(instruction: Instruction, spelling: SpelledMnemonic, dialect: Dialect) -> bool:
    """`$fffe(a0)` is -2 to Devpac, and a long displacement to an assembler for the 68020."""
    for operand in instruction.operands:
        match operand:
            case Memory(int(), Rtx("const_int", _, (int(value),)), index, size="") if dialect.syntax != "gnu":
                if 0x8000 <= value <= 0xFFFF or (index and 0x80 <= value <= 0xFF):
                    return True
            case Immediate(Rtx("const_int", _, (int(value),))) if spelling[:2] == ("link", ""):
                return 0x8000 <= value <= 0xFFFF
    return False


def _late(text: str, dialect: Dialect, use: NameResolver) -> Iterator[int]:
    operands = directives.split_arguments(text, "gnu") if dialect.syntax == "gnu" else ()
    for index, operand in enumerate(operands):
        use.looked_ahead = False
        with suppress(UnknownError):
            read_operands(operand, dialect, use.meaning)
        if use.looked_ahead:
            yield index


def _is_same_in_both(text: str, use: NameResolver) -> bool:
    """Text that only one syntax accepts is not in doubt."""
    try:
        gnu, motorola = (read_operands(text, each, use.meaning) for each in (BARE_GNU, MOTOROLA))
    except UnknownError:
        return True
    return gnu == motorola and not any(map(mnemonics.is_distance, gnu))
