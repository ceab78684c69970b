"""Text to expressions."""

import re
from collections.abc import Iterable

from rtl import modes
from rtl.check import fault
from rtl.codes import CODES, FLAGS, LISTS
from rtl.expr import MAX_NESTING, Operand, Rtx, deep_recursion
from rtl.registers import FIRST_PSEUDO, NAMES, VIRTUAL
from rtl.scanner import BLANK, Scanner
from rtl.source import InputError, Source
from rtl.spelling import mode_suggestion, suggestion

__all__ = ["MAX_NESTING", "OtherTargetError", "Reader", "check_pseudos", "parse_rtx"]

MAX_REGISTER = 1 << 30
_MAX_REPEATED = 1024

_HEAD = re.compile(r"\(\s*([A-Za-z_]\w*)((?:[/:]\w*)*)")
_LEAF = re.compile(BLANK + r"(\([^()]{1,200}\))")
_TEXT = re.compile(r"[^()]*")
_REGISTER_NAME = re.compile(r"[%$]?[A-Za-z_][\w.-]*(?:\(\d\))?|[%$]?[0-9]{1,2}\b")  # On PowerPC, r3 is `3`.
_OTHERS_MODE = re.compile(r"CC(?!mode)\w+|VNx\w+|RVV\w+")
_ASM_LOCATION = re.compile(r"(?!\))[^\n]*?:\d+(?=\s*\))")
_ANNOTATED = {"reg", "mem", "const_int", "symbol_ref", "label_ref", "var_location", "subreg", "scratch"}
_NUMBERS = {name: number for number, name in enumerate(NAMES)} | {"fp": 14, "a7": 15}


class OtherTargetError(InputError):
    """The RTL names a register or a mode that the m68k lacks."""


def parse_rtx(text: str, path: str = "<string>") -> Rtx:
    """The one expression or statement that `text` holds."""
    reader = Reader(Source(text, path))
    with deep_recursion():
        x = reader.rtx()
    if reader.peek():
        raise reader.expected("the end of the expression")
    check_pseudos([x], reader.source, 0)
    return x


def check_pseudos(job: Iterable[Rtx], source: Source, start: int) -> None:
    """Refuse a pseudo that has two modes in the job whose text begins at `start`."""
    seen: dict[int, str] = {}
    for x in (part for root in job for part in root.walk()):
        if x.code == "reg" and x.number >= FIRST_PSEUDO and seen.setdefault(x.number, x.mode) != x.mode:
            written = re.compile(rf"\(\s*reg[/\w]*:{x.mode}[/\w]*\s+{x.number}\b", re.IGNORECASE)
            place = written.search(source.text, start)
            raise source.error(
                place.start() if place else start,
                f"pseudo {x.number} has mode {x.mode} here and mode {seen[x.number]} before",
                "a pseudo has one mode: use a subreg or another number",
            )


def _flag_hint(word: str) -> str:
    letters = "/".join(dict.fromkeys(letter for letter in word.lower() if letter in FLAGS))
    if modes.is_mode(word.upper()):
        return f"did you mean :{word.upper()}?"
    if letters and set(word.lower()) <= set(FLAGS):
        return f"did you mean /{letters}?"
    return "did you mean one of /" + ", /".join(FLAGS) + "?"


class Reader(Scanner):
    """Reads and checks expressions. Call it under `deep_recursion`."""

    def __init__(self, source: Source, at: int = 0) -> None:
        super().__init__(source, at)
        # Most of a dump is the same few registers and constants, so each spelling is read once.
        self._leaves: dict[str, Rtx] = {}
        self._heads: dict[str, tuple[str, str, str]] = {}

    def rtx(self, depth: int = 1) -> Rtx:
        if depth > MAX_NESTING:
            self.peek()
            raise self.source.error(self.at, f"expressions nest more than {MAX_NESTING} deep")
        leaf = _LEAF.match(self.text, self.at)
        if leaf and (known := self._leaves.get(leaf[1])):
            self.at = leaf.end()
            return known
        start, code, mode, flags = self.head()
        ops: list[Operand] = []
        places = []
        for letter in CODES[code].format:
            places.append(self.at)
            if letter != "*" and self.peek() == ")":
                raise self._wrong_count(code, str(len(ops)))
            ops.append(self.rtx(depth + 1) if letter == "e" else self._operand(letter, start, depth))
        x = Rtx(code, mode, tuple(ops), flags, self._close(code, start))
        if problem := fault(x):
            self.at = start if problem.operand is None else places[problem.operand]
            self.peek()
            raise self.source.error(self.at, problem.cause, problem.hint)
        if leaf and leaf.end() == self.at:
            self._leaves[leaf[1]] = x
        return x

    def head(self) -> tuple[int, str, str, str]:
        """The place, code, mode and flags of `(code/flags:mode`."""
        match = self.take(_HEAD)
        if not match:
            if self.peek() == "(":
                self.at += 1
                raise self.expected("an RTL code")
            hint = "a constant is written (const_int N)" if self.at_number() else ""
            raise self.expected("an expression in parentheses", hint)
        if match[0] not in self._heads:
            self._heads[match[0]] = self._split_head(match)
        return match.start(), *self._heads[match[0]]

    def _split_head(self, match: re.Match[str]) -> tuple[str, str, str]:
        code, mode, flags = match[1].lower(), modes.VOID, ""
        if code not in CODES:
            hint = suggestion(code, CODES, 0.6)
            raise self.source.error(match.start(1), f"unknown RTL code {match[1][:40]!r}", hint)
        for part in re.finditer(r"([/:])(\w*)", match[2]):
            at, word = match.start(2) + part.start(2), part[2][:40]
            if part[1] == "/":
                if len(word) != 1 or word.lower() not in FLAGS:
                    raise self.source.error(at, f"unknown flag '/{word}'", _flag_hint(word))
                flags += word.lower()
            elif mode != modes.VOID:
                raise self.source.error(at, f"{code} has two modes")
            elif modes.is_mode(word.upper()) or code in LISTS:
                mode = word.upper()
            elif _OTHERS_MODE.fullmatch(word):
                raise self._other_target(at, f"the m68k has no mode {word}")
            else:
                raise self.source.error(at, f"unknown mode {word!r}", mode_suggestion(word))
        return code, mode, "".join(flag for flag in FLAGS if flag in flags)

    def _operand(self, letter: str, start: int, depth: int) -> Operand:
        match letter:
            case "i":
                return self.number()
            case "r":
                return self._register()
            case "s":
                return self.string()
            case "E":
                return self._vector(depth)
            case "n" if self.peek() == "[":
                return self.annotation()
            case "n":
                return self.number() if self.at_number() else self.word("a number or a name")
            case "t":
                text = self.take(_TEXT)
                return " ".join(text[0].split()) if text else ""
        return " ".join(self.rest_of_form(start).split())

    def _vector(self, depth: int) -> tuple[Rtx, ...]:
        if self.peek() != "[":
            raise self.expected("a vector in square brackets")
        self.at += 1
        elements = []
        while self.peek() == "(":
            elements.append(self.rtx(depth + 1))
            if self.text.startswith(" repeated x", self.at):
                self.at += len(" repeated x")
                elements += elements[-1:] * (self._repeat_count(elements[-1]) - 1)
        if self.peek() != "]":
            raise self.expected("an expression or ']'")
        self.at += 1
        return tuple(elements)

    def _repeat_count(self, element: Rtx) -> int:
        start, count = self.at, self.number()
        if not 0 < count * len([*element.walk()]) <= _MAX_REPEATED:
            raise self.source.error(start, f"an element cannot be repeated {count} times")
        return count

    def _register(self) -> int:
        """A number, a hard register's name, or both."""
        number = self.number() if self.at_number() else None
        if number is not None and number > MAX_REGISTER:
            raise self.source.error(self.at - 1, f"register numbers end at {MAX_REGISTER}")
        if number is not None and number in VIRTUAL and self.peek() in ("v", "[", ")"):
            return number  # The name of a virtual register is kept as its annotation.
        name = self.take(_REGISTER_NAME)
        named = _NUMBERS.get(name[0].lstrip("%").lower()) if name else None
        if number is None:
            if named is None:
                self.at = name.start() if name else self.at
                raise self.expected("a register number")
            return named
        if name and named not in (None, number) and name[0].startswith("%"):
            raise self.source.error(name.start(), f"{name[0]} is register {named}, not {number}")
        if name and named != number:
            raise self._other_target(
                name.start(), f"register {number} is not called {name[0][:40]} on the m68k"
            )
        return number

    def _other_target(self, at: int, sign: str) -> OtherTargetError:
        cause = f"{sign}: this is RTL for another target"
        return OtherTargetError(*self.source.error(at, cause, "compile with m68k-linux-gnu-gcc").args)

    def _close(self, code: str, start: int) -> str:
        """Take the `)`, and give the annotation before it."""
        if self.text.startswith(")", self.at):
            self.at += 1
            return ""
        words = ""
        if code in ("asm_input", "asm_operands") and (location := self.take(_ASM_LOCATION)):
            words = location[0]
        elif code == "reg" and (name := self.take(_REGISTER_NAME)):
            words = name[0]
        elif code in ("mem", "addr_diff_vec") and self.at_number():
            words = str(self.number())  # An alias set, or the flags of a table.
        note = f"{words} {self.annotation() if code in _ANNOTATED else ''}".strip()
        match self.peek():
            case ")":
                self.at += 1
                return "" if code == "const_int" else note
            case "":
                raise self.unclosed(start)
            case "(" if self.text[self.at - 1] == "\n":
                raise self.unclosed(start)
            case "(":
                raise self._wrong_count(code, "more")
        raise self.expected(f"')' to close the {code}")

    def _wrong_count(self, code: str, found: str) -> InputError:
        count = len(CODES[code].format)
        return self.source.error(self.at, f"{code} takes {count} operand{'s' * (count != 1)}, not {found}")
