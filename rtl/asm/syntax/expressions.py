"""Numbers and expressions, by each syntax's own precedence and width."""

import operator
import re
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from rtl.c.integers import quotient, remainder, wrap
from rtl.expr import Rtx, const_int
from rtl.modes import VOID
from rtl.statement import HERE, Dialect

MAX_DEPTH = 50
"""The deepest nesting of brackets and unary operators."""
MAX_TERMS = 200
"""The most parts of an expression that does not fold to a number."""

Value: TypeAlias = int | Rtx


class UnknownError(Exception):
    """Text that may be right, but whose meaning is not known."""


class AsmSyntaxError(UnknownError):
    """Text that is wrong, unless a macro changes it."""

    def __init__(self, cause: str, hint: str = "") -> None:
        super().__init__(cause)
        self.hint = hint


class _Grammar(NamedTuple):
    bits: int
    binary: re.Pattern[str]
    operators: dict[str, tuple[int, str]]
    """The precedence and the name of each."""
    atom: re.Pattern[str]
    true: int
    """What `&&`, `||` and `!` give. A true comparison is -1 in both."""


def _grammar(bits: int, levels: tuple[str, ...], atom: str, true: int) -> _Grammar:
    pairs = ((rank, pair.split(":")) for rank, level in enumerate(levels, 1) for pair in level.split())
    operators = {sign: (rank, name) for rank, (sign, name) in pairs}
    signs = "|".join(map(re.escape, sorted(operators, key=len, reverse=True)))
    return _Grammar(bits, re.compile(rf"\s*({signs})"), operators, re.compile(rf"\s*(?:{atom})"), true)


# A size is no part of the name before it, though a name may have dots.
_REST = r"(?:[\w$]|\.(?![bwlBWL](?![\w.$])))*"
_FLOAT = r"\d+\.\d+(?:[eE][-+]?\d+)?"
_GRAMMARS = {
    "gnu": _grammar(
        64,
        (
            "||:either",
            "&&:both",
            "==:eq !=:ne <>:ne <:lt >:gt <=:le >=:ge",
            "+:plus -:minus",
            "|:ior &:and ^:xor !:ior_not",
            "*:mult /:div %:mod <<:ashift >>:lshiftrt",
        ),
        rf"""(?P<float>0[reEfFdD](?:[-+]?(?:inf(?:inity)?|nan)|[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)(?<!0f-\d)|{_FLOAT})"""
        r"""|(?P<number>0[xX][\da-fA-F]+|0[bB][01]+|\d+(?![\dfb$]))(?![\w$])|'(?P<character>\\?.)'?"""
        rf"""|(?P<name>\d+[fb$](?!\w)|(?:[^\W\d]|[.$]){_REST}(?:@[A-Z]+\b)?|"[^"\\]+")""",
        1,
    ),
    "motorola": _grammar(
        32,
        (
            "||:either",
            "&&:both",
            "==:eq =:eq !=:ne <>:ne",
            "<:lt >:gt <=:le >=:ge",
            "+:plus -:minus",
            "*:mult /:div %:mod //:mod",
            "|:ior !:ior",
            "^:xor ~:xor",
            "&:and",
            "<<:ashift >>:lshiftrt",
        ),
        rf"""(?P<float>{_FLOAT})|(?P<number>\$[\da-fA-F]+|%[01]+|@[0-7]+|0[xX][\da-fA-F]+|\d+)(?![\w$])"""
        r"""|(?P<string>'(?:[^']|'')*'|"(?:[^"]|"")*")"""
        rf"""|(?P<name>\*|\d+\$|(?![AE]')(?:[^\W\d]|[.@]){_REST}(?:\\\.?\w+\$?)?)""",
        -1,
    ),
}
_RADIXES = {"0x": 16, "0b": 2, "$": 16, "%": 2, "@": 8}
_ESCAPES = {"n": 10, "t": 9, "r": 13, "b": 8, "f": 12, "\\": 92, "'": 39, '"': 34}
_UNARY = re.compile(r"\s*([-+~!(])")
_PREFIXED = re.compile(r"\s*(%[a-zA-Z]\w*)")
_MRI_NUMBER = re.compile(r"\s*(?:\d[\da-f]*[bodqh]\b|:[\da-f]|\d[\d_]*e|[AE]')", re.IGNORECASE)
_RELOCATION = re.compile(r"@(?:GOT|PLT|TLS)[A-Z]*")
_SPACE = re.compile(r"\s*")


_ARITHMETIC: dict[str, Callable[[int, int], int]] = {
    **{"plus": operator.add, "minus": operator.sub, "mult": operator.mul, "div": quotient},
    **{"and": operator.and_, "ior": operator.or_, "xor": operator.xor},
    **{"ashift": operator.lshift, "lshiftrt": operator.rshift, "mod": remainder},
}


def as_rtx(value: Value) -> Rtx:
    """The value as RTL. A number that fits 32 bits is signed in them."""
    if isinstance(value, Rtx):
        return value
    return const_int(wrap(value, 32) if 0 < value < 1 << 32 else value)


def plus(value: Value, offset: int) -> Value:
    if isinstance(value, int):
        return value + offset
    if value.code == "plus" and value[1].code == "const_int":
        value, offset = value[0], offset + value[1].number
    return Rtx("plus", "SI", (value, const_int(wrap(offset, 32)))) if offset else value


def is_address(x: Rtx) -> bool:
    """Whether it moves with the program, which a number and the distance between two labels do not."""

    def count(x: Rtx) -> int:
        if x.code in ("plus", "minus"):
            return count(x[0]) + (1 if x.code == "plus" else -1) * count(x[1])
        return -count(x[0]) if x.code == "neg" else int(x.code in ("symbol_ref", "pc"))

    return count(x) > 0


class ExpressionParser:
    """Reads expressions from the operands of one statement. `meaning` gives the value of a name."""

    def __init__(self, text: str, dialect: Dialect, meaning: Callable[[str], Value]) -> None:
        self.text, self.at, self.dialect, self._meaning = text, 0, dialect, meaning
        self._grammar = _GRAMMARS[dialect.syntax]

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self.text, self.at):
            self.at = found.end()
        return found

    def peek(self) -> str:
        """The next character that is not a space, or nothing at the end."""
        if self.text[self.at : self.at + 1].isspace():
            self.take(_SPACE)
        return self.text[self.at : self.at + 1]

    def skip(self, sign: str) -> bool:
        found = self.peek() == sign
        self.at += found
        return found

    def expect(self, sign: str) -> None:
        if not self.skip(sign):
            raise self.unexpected(f"`{sign}`")

    def unexpected(self, wanted: str) -> UnknownError:
        rest = self.text[self.at :].strip()[:20]
        if self.dialect.syntax == "gnu" and (relocation := _RELOCATION.match(rest)):
            return UnknownError(f"{relocation[0]} of an expression")
        return AsmSyntaxError(f"expected {wanted}, but found " + (f"`{rest}`" if rest else "nothing"))

    def expression(self, depth: int = 0, above: int = 0) -> Value:
        value = self.term(depth)
        while found := self._grammar.binary.match(self.text, self.at):
            rank, name = self._grammar.operators[found[1]]
            if rank <= above:
                break
            self.at = found.end()
            value = self._apply(name, value, self.expression(depth, rank))
        return value

    def term(self, depth: int = 0) -> Value:
        if depth > MAX_DEPTH:
            raise AsmSyntaxError(f"the expression is nested more than {MAX_DEPTH} deep")
        if not (sign := self.take(_UNARY)):
            return self._atom()
        if sign[1] == "(":
            value = self.expression(depth + 1)
            self.expect(")")
            return value
        value = self.term(depth + 1)
        if sign[1] == "+":
            return value
        if isinstance(value, int):
            results = {"-": -value, "~": ~value, "!": self._grammar.true * (not value)}
            return wrap(results[sign[1]], self._grammar.bits)
        if value.code == "const_double" and sign[1] == "-":
            text = str(value.ops[0])
            return value.with_ops(text[1:] if text[0] == "-" else "-" + text)
        if value.code == "const_double" or sign[1] == "!":
            raise UnknownError(f"`{sign[1]}` of what is no integer")
        return Rtx("neg" if sign[1] == "-" else "not", "SI", (value,))

    def _atom(self) -> Value:
        if not (found := self.take(self._grammar.atom)):
            if name := _PREFIXED.match(self.text, self.at):
                raise AsmSyntaxError(f"{name[1]} is no register that can stand here")
            if self.dialect.syntax != "gnu" and _MRI_NUMBER.match(self.text, self.at):
                raise UnknownError("a number in MRI's notation")
            raise self.unexpected("a number or a name")
        text = found[found.lastgroup or 0]
        match found.lastgroup:
            case "name":
                return HERE if text in (".", "*") else self._meaning(text.strip('"'))
            case "number":
                return self._number(text.lower())
            case "float":
                return Rtx("const_double", VOID, ((text[2:] if text[1].isalpha() else text).lstrip("+"),))
            case "character" if text.isascii() and (len(text) == 1 or text[1] in _ESCAPES):
                return ord(text) if len(text) == 1 else _ESCAPES[text[1]]
            case "string" if text.isascii() and "\\" not in text:
                if len(letters := text[1:-1].replace(text[0] * 2, text[0])) > 4:
                    raise UnknownError("a string of more than four characters")
                return wrap(int.from_bytes(letters.encode()), 32)
        raise UnknownError("the value of this character depends on the assembler")

    def _number(self, text: str) -> int:
        prefix = next((prefix for prefix in _RADIXES if text.startswith(prefix)), "")
        radix = _RADIXES.get(prefix, 8 if text[0] == "0" and self.dialect.syntax == "gnu" else 10)
        try:
            value = int(text[len(prefix) :], radix)
        except ValueError:
            raise AsmSyntaxError(f"{text[:20]} is no number in base {radix}") from None
        if value >> 128:
            raise AsmSyntaxError("the number has more than 128 bits")
        # A longer one is the bits of a float.
        return value if value >> self._grammar.bits else wrap(value, self._grammar.bits)

    def _apply(self, name: str, a: Value, b: Value) -> Value:
        if name == "ior_not":
            name, b = "ior", ~b if isinstance(b, int) else Rtx("not", "SI", (b,))
        if isinstance(a, int) and isinstance(b, int):
            return wrap(self._fold(name, a, b), self._grammar.bits)
        if name not in _ARITHMETIC or "const_double" in (as_rtx(a).code, as_rtx(b).code):
            raise UnknownError("only the assembler knows the value of this expression")
        if name == "plus" and isinstance(a, int):
            a, b = b, a
        if name in ("plus", "minus") and isinstance(b, int):
            return plus(a, b if name == "plus" else -b)
        value = Rtx(name, "SI", (as_rtx(a), as_rtx(b)))
        if sum(1 for _ in value.walk()) > MAX_TERMS:
            raise UnknownError(f"the expression has more than {MAX_TERMS} parts")
        return value

    def _fold(self, name: str, a: int, b: int) -> int:
        if name in ("either", "both"):
            return self._grammar.true * bool((a or b) if name == "either" else (a and b))
        if name not in _ARITHMETIC:
            return -int(getattr(operator, name)(a, b))
        if name in ("div", "mod") and not b:
            raise AsmSyntaxError("division by zero")
        if name.endswith(("shift", "shiftrt")) and not 0 <= b < self._grammar.bits:
            raise UnknownError(f"a shift by {b} depends on the assembler")
        if name == "lshiftrt" and a < 0:
            if self.dialect.syntax != "gnu":
                raise UnknownError("`>>` of a negative number depends on the assembler")
            a += 1 << self._grammar.bits
        return _ARITHMETIC[name](a, b)
