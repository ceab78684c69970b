"""Operands, as Motorola and as MIT write them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal, cast

from rtl import modes, registers
from rtl.asm.syntax.expressions import AsmSyntaxError, ExpressionParser, UnknownError, Value, as_rtx
from rtl.expr import Rtx
from rtl.instruction import BitField, Immediate, Index, Memory, Operand, Pair, Register, RegisterList, Special
from rtl.statement import Dialect

Size = Literal["", "b", "w", "l"]

REGISTER = r"[da][0-7]|sp|fp[0-7]?"
_SPECIAL = r"ccr|sr|usp|fpcr|fpsr|fpiar"
_CONTROL = (
    r"[sd]fcr?|vbr|cacr|caar|[mis]sp|tcr?|[id]tt[01]|[id]acr[01]|acr[0-7]|mmusr|[us]rp|buscr|pcr|[idbn]c"
    r"|(?:ram|rom|mmu|flash|rgpio|edram|secm)bar[01]?|mbar[012]?"
    r"|mpcr|asid|cpucr|pcr[123][ul][01]|cac|mb[ob]"
)
_UNMODELLED = re.compile(r"\s*(%(?:acc[0-3]?|accext01|accext23|macsr|mask))\b", re.IGNORECASE)
_NAMES = rf"{REGISTER}|{_SPECIAL}|pc"
_ALIASES = {"cc": "ccr", "sfcr": "sfc", "dfcr": "dfc", "fpc": "fpcr", "fps": "fpsr", "fpi": "fpiar"}
_END = r"(?![\w$]|\.(?![wl](?![\w.$]))|@[a-z])"
_SIZE = re.compile(r"\s*[.:]([bwl])(?![\w.$])", re.IGNORECASE)
_RANGE_END = re.compile(r"\s*([0-7])(?!\w)")
_ZERO = as_rtx(0)
_MOST_OPERANDS = 6


@cache
def _registers(syntax: str, bare: bool, control: bool) -> re.Pattern[str]:
    """Only GNU as calls a6 `fp`."""
    names = [_NAMES.replace("fp[0-7]?", "fp[0-7]") if syntax == "motorola" else _NAMES, "z(?:[da][0-7]|pc)"]
    unprefixed = "|".join(["(?!)", *(names * bare), *([_CONTROL] * control)])
    prefixed = "|".join([*names, "cc|fp[csi]", _CONTROL])
    return re.compile(rf"\s*(?:%(?P<a>{prefixed})|(?P<b>{unprefixed})){_END}", re.IGNORECASE)


@dataclass
class _Parts:
    """What stands between the brackets of an address, in any order."""

    base: str = ""
    index: Index | None = None
    value: Rtx | None = None
    size: Size = ""
    inner: "_Parts | None" = None
    has_register: bool = False


def read_operands(
    text: str, dialect: Dialect, meaning: Callable[[str], Value], control: bool = False
) -> list[Operand]:
    """The operands in `text`. With `control`, names such as `vbr` and `tc` are registers."""
    return _Operands(text, dialect, meaning, control).all()


class _Operands(ExpressionParser):
    def __init__(self, text: str, dialect: Dialect, meaning: Callable[[str], Value], control: bool) -> None:
        super().__init__(text, dialect, self._not_a_register)
        self._value_of, self._gnu = meaning, dialect.syntax == "gnu"
        self._registers = _registers(dialect.syntax, bool(dialect.bare_registers), control)

    def _not_a_register(self, name: str) -> Value:
        if self._registers.fullmatch(name):
            raise AsmSyntaxError(f"the register {name} cannot stand in an expression")
        return self._value_of(name)

    def all(self) -> list[Operand]:
        found: list[Operand] = []
        more = bool(self.peek())
        while more:
            found.append(self._with_field(self._operand()))
            if len(found) > _MOST_OPERANDS:
                raise AsmSyntaxError("too many operands")
            more = self.skip(",") or self.skip(":")  # As between the addresses of cas2.
        if self.peek():
            raise self.unexpected("`,` or the end of the operands")
        return found

    def _register(self) -> str:
        found = self.take(self._registers)
        name = (found["a"] or found["b"]).lower() if found else ""
        return _ALIASES.get(name, name)

    def _size(self) -> Size:
        found = self.take(_SIZE)
        return cast(Size, found[1].lower() if found else "")

    def _operand(self) -> Operand:
        if self.skip("#") or (self._gnu and self.skip("&")):
            value = as_rtx(self.expression())
            if self._size():
                raise UnknownError("an immediate with a size of its own")
            return Immediate(value)
        if unit := _UNMODELLED.match(self.text, self.at):
            raise UnknownError(f"{unit[1]} is a register of the MAC unit")
        if name := self._register():
            return self._mit(name) if self._gnu and self.skip("@") else self._registers_from(name)
        if self._gnu and self.skip("@"):
            return self._mit("")
        start = self.at
        if self.skip("-") and self.skip("(") and (name := self._register()) and self.skip(")"):
            return Memory(_address_register(name), step="pre_dec")
        self.at = start
        return self._motorola()

    def _with_field(self, base: Operand) -> Operand:
        if not self.skip("{"):
            return base
        offset = self._field_part()
        if self.skip("}"):
            raise UnknownError("a packed float's k-factor")
        self.expect(":")
        width = self._field_part()
        self.expect("}")
        if not isinstance(base, Register | Memory):
            raise AsmSyntaxError("a bit field lies in a register or in memory")
        return BitField(base, offset, width)

    def _field_part(self) -> Register | Immediate:
        if name := self._register():
            return Register(_number(name))
        _ = self.skip("#") or self.skip("&")
        return Immediate(as_rtx(self.expression()))

    def _registers_from(self, name: str) -> Operand:
        if self.skip(":"):
            return Pair(_number(name), _number(self._register()))
        if registers.number_of(name) is None:
            names = [name]
            while self.skip("/"):
                names.append(self._register())
            if len(names) > 1 and not {*names} <= {"fpcr", "fpsr", "fpiar"}:
                raise AsmSyntaxError(f"{name} cannot stand in a list of registers")
            return Special("/".join(sorted({*names})))
        if self.peek() not in ("-", "/"):
            return Register(_number(name))
        numbers: set[int] = set()
        while True:
            first = last = _number(name)
            if self.skip("-"):
                short = None if self._gnu else self.take(_RANGE_END)
                last = first - first % 8 + int(short[1]) if short else _number(self._register())
            numbers.update(range(min(first, last), max(first, last) + 1))
            if not self.skip("/"):
                return RegisterList(tuple(sorted(numbers)))
            name = self._register()

    def _mit(self, base: str) -> Memory:
        if self.skip("+"):
            return Memory(_address_register(base), step="post_inc")
        if self.skip("-"):
            return Memory(_address_register(base), step="pre_dec")
        parts = _Parts()
        self._add_register(parts, base or "za0", "", None)
        parts.base = parts.base or "za0"
        if self.skip("("):
            self._parts(parts, ")")
        if self.skip("@"):
            parts = _Parts(base="za0", inner=parts)
            if self.skip("("):
                self._parts(parts, ")")
        return self._address(parts)

    def _motorola(self) -> Memory:
        start, parts = self.at, _Parts()
        try:
            parts.value = as_rtx(self.expression())
        except AsmSyntaxError:
            self.at = start
            if self.peek() != "(":
                raise
        else:
            parts.size = self._size()
        if not self.skip("("):
            return self._address(parts)
        opened, plain = self.at, parts.value is None
        if plain and (name := self._register()) and self.skip(")") and self.skip("+"):
            return Memory(_address_register(name), step="post_inc")
        self.at = opened
        self._parts(parts, ")")
        if not (plain or parts.has_register or parts.inner):
            raise AsmSyntaxError("expected a register between the brackets")
        if parts.inner and not plain and parts.inner.value is None:
            raise UnknownError("a displacement in front of a memory-indirect address")
        return self._address(parts)

    def _parts(self, parts: _Parts, closing: str) -> None:
        while True:
            if name := self._register():
                size = self._size()
                scale = self.term() if self.skip("*") or (self._gnu and self.skip(":")) else None
                self._add_register(parts, name, size, scale)
            elif closing == ")" and not parts.inner and self.skip("["):
                parts.inner = _Parts()
                self._parts(parts.inner, "]")
            elif self.peek() not in (",", closing):
                if not self.peek():
                    raise self.unexpected(f"`{closing}`")
                value = as_rtx(self.expression())
                if parts.value is not None:
                    raise AsmSyntaxError("the address has two displacements, or a misspelled register")
                parts.value, parts.size = value, self._size()
            if not self.skip(","):
                return self.expect(closing)

    def _add_register(self, parts: _Parts, name: str, size: Size, scale: Value | None) -> None:
        parts.has_register = True
        can_be_base = not size and scale is None and not name.lstrip("z").startswith("d")
        if name in ("pc", "zpc") and parts.base and not parts.index:
            name, parts.base = parts.base, name
        elif can_be_base and not parts.base:
            parts.base = name
            return
        if name.startswith("z") and name != "zpc":
            raise UnknownError("an address whose index is suppressed")
        if parts.index or (number := _number(name)) not in (*registers.DATA, *registers.ADDRESS):
            raise AsmSyntaxError(f"{name} cannot be an index here")
        if isinstance(scale, Rtx):
            raise UnknownError("the scale is not known")
        if size == "b" or scale not in (None, 1, 2, 4, 8):
            raise AsmSyntaxError("an index is .w or .l, and its scale is 1, 2, 4 or 8")
        parts.index = Index(number, size or ("l" if self._gnu else "w"), scale or 1)

    def _address(self, parts: _Parts, inside: bool = False) -> Memory:
        if inner := parts.inner:
            if parts.base not in ("", "za0"):
                self._add_register(parts, parts.base, "l" if self._gnu else "w", None)
            if inner.index and parts.index:
                raise AsmSyntaxError("the address has two indexes")
            if parts.size == "l" and parts.value and parts.value.code == "const_int":
                raise UnknownError("an outer displacement with a size of its own")
            outer = None if parts.value == _ZERO and not parts.size else parts.value
            indirect: Literal["pre", "post"] = "post" if parts.index else "pre"
            memory = self._address(inner, inside=True)
            return replace(memory, index=inner.index or parts.index, indirect=indirect, outer=outer)
        has_no_base = parts.has_register and parts.base[:1] in ("", "z")
        if parts.base == "zpc" or (has_no_base and not parts.index and not inside):
            raise UnknownError("an address whose base is suppressed")
        pc_relative, value = parts.base == "pc", parts.value
        base = None if pc_relative or parts.base[:1] in ("", "z") else _address_register(parts.base)
        if value is not None and value.code == "const_double":
            raise AsmSyntaxError("a float is no address")
        if value is not None and value.code == "const_int" and parts.size in ("b", "w"):
            value = as_rtx(modes.signed(value.number, "QI" if parts.size == "b" else "HI"))
        return Memory(base, value, parts.index, "", pc_relative, parts.size)


def _number(name: str) -> int:
    if (number := registers.number_of(name)) is None:
        raise AsmSyntaxError(f"{name} cannot stand here" if name else "expected a register")
    return number


def _address_register(name: str) -> int:
    if (number := _number(name)) not in registers.ADDRESS:
        raise AsmSyntaxError(f"expected an address register, but found {name}")
    return number
