"""Reads and writes the `.cfi_` directives that tell an unwinder where a frame and its saved registers are."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from egraph.writer.gaps import UnwritableError
from rtl.registers import FLOAT, FRAME_POINTER, STACK_POINTER, number_of
from rtl.statement import Statement

RETURN_ADDRESS = 4
"""Its size. The CFA, the address from which a frame's places count, is sp before the call."""
_ARGS_SIZE = 0x2E
_OF_THE_WHOLE = (".cfi_startproc", ".cfi_personality", ".cfi_lsda", ".cfi_signal_frame", ".cfi_sections")


class UnwindRule(NamedTuple):
    """How to unwind from one instruction."""

    register: int = STACK_POINTER
    offset: int = RETURN_ADDRESS
    """The CFA is their sum."""
    saved: Mapping[int, int] = {}
    """Where each register is, from the CFA."""
    arguments: int = 0
    """The bytes to pop before a landing pad is entered."""


def is_rule(statement: Statement) -> bool:
    name = statement.directive.name if statement.directive else ""
    return name.startswith(".cfi_") and name not in (*_OF_THE_WHOLE, ".cfi_endproc")


def read_rules(statements: Sequence[Statement]) -> list[UnwindRule]:
    """The rule in force before each statement, from a `.cfi_startproc` on."""
    rules, remembered = [UnwindRule()], list[UnwindRule]()
    for each in statements:
        rule = rules[-1]
        if each.directive and is_rule(each):
            name = each.directive.name
            try:
                rule = _after(rule, name[5:], [*map(_number, each.directive.arguments)], remembered)
            except (ValueError, IndexError):
                raise UnwritableError(f"the {name} on line {each.line} is not understood") from None
        rules.append(rule)
    return rules


def _number(text: str) -> int:
    register = number_of(text)
    return int(text, 0) if register is None else register


def _after(rule: UnwindRule, name: str, numbers: list[int], remembered: list[UnwindRule]) -> UnwindRule:
    match name, numbers:
        case "def_cfa", [register, offset] if register in (STACK_POINTER, FRAME_POINTER):
            return rule._replace(register=register, offset=offset)
        case "def_cfa_register", [register] if register in (STACK_POINTER, FRAME_POINTER):
            return rule._replace(register=register)
        case "def_cfa_offset", [offset]:
            return rule._replace(offset=offset)
        case "adjust_cfa_offset", [offset]:
            return rule._replace(offset=rule.offset + offset)
        case "offset" | "rel_offset", [register, offset] if register < FLOAT.stop:
            return rule._replace(saved={**rule.saved, register: offset - rule.offset * (name != "offset")})
        case "restore" | "same_value", _:
            return rule._replace(saved={n: at for n, at in rule.saved.items() if n not in numbers})
        case "remember_state", []:
            remembered.append(rule)
            return rule
        case "restore_state", []:
            return remembered.pop()._replace(arguments=rule.arguments)
        case "escape", [kind, *digits, last] if kind == _ARGS_SIZE and last < 128 <= min(digits, default=128):
            return rule._replace(arguments=sum((x & 127) << 7 * n for n, x in enumerate([*digits, last])))
    raise ValueError(name)


def directives(old: UnwindRule, new: UnwindRule) -> Iterator[str]:
    """Those that lead from one rule to the other."""
    if new.register != old.register:
        yield f".cfi_def_cfa {new.register}, {new.offset}"
    elif new.offset != old.offset:
        yield f".cfi_def_cfa_offset {new.offset}"
    yield from (f".cfi_restore {n}" for n in sorted(old.saved) if n not in new.saved)
    yield from (f".cfi_offset {n}, {at}" for n, at in sorted(new.saved.items()) if old.saved.get(n) != at)
    if new.arguments != old.arguments:
        shifts = range(0, max(new.arguments.bit_length(), 1), 7)
        digits = (new.arguments >> n & 127 | 128 * (n != shifts[-1]) for n in shifts)
        yield f".cfi_escape {_ARGS_SIZE:#x}," + ",".join(map(hex, digits))
