"""Text to expressions."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rtl import modes
from rtl.codes import CODES, FLAGS, LISTS
from rtl.expr import MAX_NESTING, Operand, Rtx, const_int, deep_recursion
from rtl.registers import FIRST_PSEUDO, VIRTUAL, number_of
from rtl.source import InputError, Source
from rtl.spelling import mode_suggestion, suggestion
from rtl.syntax.names import Named, name_or
from rtl.syntax.scanner import BLANK, Scanner
from rtl.syntax.shorthand import Position, completed, missing_mode
from rtl.well_formed import ADDRESS_CONSTANTS, NEED_MODE, violation

MAX_REGISTER = 1 << 30
_MAX_REPEATED = 1024

_HEAD = re.compile(r"\(\s*([A-Za-z_]\w*)((?:[/:]\w*)*)")
_LEAF = re.compile(BLANK + r"(\([^()]{1,200}\))")
_TEXT = re.compile(r"[^()]*")
_REGISTER_NAME = re.compile(r"[%$]?[A-Za-z_][\w.-]*(?:\(\d\))?|[%$]?[0-9]{1,2}\b")  # On PowerPC, r3 is `3`.
_OTHERS_MODE = re.compile(r"CC(?!mode)\w+|VNx\w+|RVV\w+")
_ASM_LOCATION = re.compile(r"(?!\))[^\n]*?:\d+(?=\s*\))")
_ANNOTATED = {"reg", "mem", "const_int", "symbol_ref", "label_ref", "var_location", "subreg", "scratch"}
_NAME = re.compile(r"(?:[^\W\d][\w.]*+(?:\[\w+\])*|<[\w-]+>|%\w+|virtual-[a-z-]+)(?![^\s()\[\];/])")
_FORMULA = re.compile(r"[-+~]?\w+(?:[-+*/]\w+)*")


class OtherTargetError(InputError):
    """The RTL names a register or a mode that the m68k lacks."""


def parse_rtx(text: str, path: str = "<string>") -> Rtx:
    """The one expression or statement that `text` holds."""
    reader = Reader(Source(text, path))
    with deep_recursion():
        [x] = reader.completed([reader.shorthand()])
    if reader.peek():
        raise reader.expected("the end of the expression")
    check_pseudos([x], reader.source, 0)
    return x


def check_pseudos(job: Iterable[Rtx], source: Source, start: int) -> None:
    """Refuse a pseudo that has two modes in the job whose text begins at `start`."""
    seen: dict[int, str] = {}
    for x in (part for root in job for part in root.walk()):
        if x.code == "reg" and x.number >= FIRST_PSEUDO and seen.setdefault(x.number, x.mode) != x.mode:
            name = name_or(x.number, str(x.number))
            written = re.compile(rf"\(\s*reg[/\w]*:{x.mode}[/\w]*\s+{re.escape(name)}(?!\w)", re.IGNORECASE)
            place = written.search(source.text, start)
            raise source.error(
                place.start() if place else start,
                f"pseudo {name} has mode {x.mode} here and mode {seen[x.number]} before",
                "a pseudo has one mode: use a subreg or another number",
            )


def _flag_hint(word: str) -> str:
    letters = "/".join(dict.fromkeys(letter for letter in word.lower() if letter in FLAGS))
    if modes.is_mode(word.upper()):
        return f"did you mean :{word.upper()}?"
    if letters and set(word.lower()) <= set(FLAGS):
        return f"did you mean /{letters}?"
    return "did you mean one of /" + ", /".join(FLAGS) + "?"


class Spellings(NamedTuple):
    """Most of a dump is the same few registers and constants, so each spelling is read once."""

    leaves: dict[str, Rtx]
    heads: dict[str, tuple[str, str, str]]


class Reader(Scanner):
    """Reads and checks expressions. Call it under `deep_recursion`."""

    def __init__(self, source: Source, at: int = 0, known: Spellings | None = None) -> None:
        """Readers of many short texts share what is `known`."""
        super().__init__(source, at)
        self._leaves, self._heads = known or Spellings({}, {})
        self._incomplete: dict[int, Position] = {}
        self._is_shorthand = False

    def rtx(self) -> Rtx:
        """An expression as GCC prints it, with nothing left out."""
        self._is_shorthand = False
        x = self._form(1)
        if self.is_incomplete(x):
            raise missing_mode(x, self._incomplete, self.source)
        return x

    def shorthand(self) -> Rtx:
        """An expression as people write it. Only its codes count until it is `completed`."""
        self._is_shorthand = True
        return self._form(1)

    def is_incomplete(self, x: Rtx) -> bool:
        return id(x) in self._incomplete

    def completed(self, job: Sequence[Rtx]) -> list[Rtx]:
        return completed(job, self._incomplete, self.source)

    def _form(self, depth: int) -> Rtx:
        if depth > MAX_NESTING:
            self.peek()
            raise self.source.error(self.at, f"expressions nest more than {MAX_NESTING} deep")
        leaf = _LEAF.match(self.text, self.at)
        if leaf and (known := self._leaves.get(leaf[1])):
            self.at = leaf.end()
            return known
        if self._is_shorthand and depth > 1 and self.peek() != "(":
            return self._bare()
        waiting = len(self._incomplete)
        start, code, mode, flags = self.head()
        ops: list[Operand] = []
        places = []
        for letter in CODES[code].format:
            places.append(self.at)
            if letter == "*" or self.peek() != ")":
                ops.append(self._form(depth + 1) if letter == "e" else self._operand(letter, start, depth))
            elif code in LISTS and ops:  # The compact form leaves out the end of a list.
                ops.append(Rtx("nil"))
            else:
                raise self._wrong_count(code, str(len(ops)))
        if self._is_shorthand and mode == modes.VOID and code in ADDRESS_CONSTANTS:
            mode = next((op.mode for op in ops if isinstance(op, Rtx) and op.mode != modes.VOID), "SI")
        x = Rtx(code, mode, tuple(ops), flags, self._close(code, start))
        is_name = code == "reg" and isinstance(ops[0], str)
        lacks = is_name or len(self._incomplete) > waiting or (mode == modes.VOID and code in NEED_MODE)
        problem = None if lacks else violation(x)
        # People's faults wait too, since a mode that is filled in may mend one.
        if lacks or (problem and self._is_shorthand):
            self._incomplete[id(x)] = Position(x, start, places)
        elif problem:
            raise Position(x, start, places).error(self.source, problem)
        elif leaf and leaf.end() == self.at:
            self._leaves[leaf[1]] = x
        return x

    def _bare(self) -> Rtx:
        """A number for a constant, or a name for a register."""
        start = self.at
        self._refuse_ellipsis()
        if self.at_number():
            x = const_int(self.number())
        elif not (name := self.take(_NAME)):
            raise (
                self._symbolic(start) if _FORMULA.match(self.text, start) else self.expected("an expression")
            )
        elif (code := name[0].lower()) in CODES:
            form = f"({code}{' …' * bool(CODES[code].format)})"
            hint = f"write {form}, or (reg {name[0]}) for a register of that name"
            raise self.source.error(start, f"{name[0]} is the name of an RTL code, not an operand", hint)
        else:
            number = self._named(name)
            x = Rtx("reg", modes.VOID, (number if isinstance(number, str) else Named(number, name[0]),))
        self._incomplete[id(x)] = Position(x, start, (start,))
        return x

    def _refuse_ellipsis(self) -> None:
        if self.text.startswith(("...", "…"), self.at):
            cause = "'...' stands for something that is left out"
            raise self.source.error(self.at, cause, "write the operands; a name stands for a register")

    def _symbolic(self, at: int) -> InputError:
        formula = _FORMULA.match(self.text, at)
        cause = f"{formula[0][:40] if formula else 'this'} is a symbolic constant, which has no value"
        return self.source.error(at, cause, "write a number in its place")

    def head(self) -> tuple[int, str, str, str]:
        """The place, code, mode and flags of `(code/flags:mode`."""
        match = self.take(_HEAD)
        if not match:
            if self.peek() == "(":
                self.at += 1
                raise self.expected("an RTL code")
            self._refuse_ellipsis()
            hint = "a constant is written (const_int N)" if self.at_number() else ""
            raise self.expected("an expression in parentheses", hint)
        if match[0] not in self._heads:
            self._heads[match[0]] = self._split_head(match)
        return match.start(), *self._heads[match[0]]

    def _split_head(self, match: re.Match[str]) -> tuple[str, str, str]:
        code, mode, flags = match[1].lower(), modes.VOID, ""
        if code not in CODES:
            if not match[2] and self.text.startswith(("-", "+", "*"), match.end()):
                raise self._symbolic(match.start(1))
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
                raise self.other_target(at, f"the m68k has no mode {word}")
            else:
                raise self.source.error(at, f"unknown mode {word!r}", mode_suggestion(word))
        return code, mode, "".join(flag for flag in FLAGS if flag in flags)

    def _operand(self, letter: str, start: int, depth: int) -> Operand:
        match letter:
            case "i":
                if not self.at_number():
                    self._refuse_ellipsis()
                    if self._is_shorthand and _FORMULA.match(self.text, self.at):
                        raise self._symbolic(self.at)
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
        while self.peek() == "(" or (self._is_shorthand and self.peek() not in ("]", ")", "")):
            elements.append(self._form(depth + 1))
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

    def _named(self, name: re.Match[str]) -> int | str:
        """The number of a register that GCC has a name for. A user's own name gets one later."""
        number = number_of(name[0])
        if number is not None:
            return Named(number, name[0]) if name[0].startswith("<") else number
        if not self._is_shorthand:
            raise self.other_target(name.start(), f"the m68k has no register {name[0][:40]}")
        if name[0].startswith("%"):
            raise self.source.error(name.start(), f"the m68k has no register {name[0][:40]}")
        return name[0]

    def _register(self) -> int | str:
        """A number, a name, or a hard register's number and name."""
        if not self.at_number():
            self._refuse_ellipsis()
            if not (name := self.take(_NAME)):
                raise self.expected("a register's number or name")
            return self._named(name)
        number = self.number()
        if number > MAX_REGISTER:
            raise self.source.error(self.at - 1, f"register numbers end at {MAX_REGISTER}")
        if number in VIRTUAL and self.peek() in ("v", "[", ")"):
            return number  # The name of a virtual register is kept as its annotation.
        name = self.take(_REGISTER_NAME)
        named = number_of(name[0]) if name else None
        if name and named not in (None, number) and name[0].startswith("%"):
            raise self.source.error(name.start(), f"{name[0]} is register {named}, not {number}")
        if name and named != number:
            sign = f"register {number} is not called {name[0][:40]} on the m68k"
            raise self.other_target(name.start(), sign)
        return number

    def other_target(
        self, at: int, sign: str, hint: str = "compile with m68k-linux-gnu-gcc"
    ) -> OtherTargetError:
        cause = f"{sign}: this is RTL for another target"
        return OtherTargetError(*self.source.error(at, cause, hint).args)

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
        self._refuse_ellipsis()
        if self._is_shorthand and code != "reg" and _FORMULA.match(self.text, self.at):
            raise self._wrong_count(code, "more")
        raise self.expected(f"')' to close the {code}")

    def _wrong_count(self, code: str, found: str) -> InputError:
        count = len(CODES[code].format)
        return self.source.error(self.at, f"{code} takes {count} operand{'s' * (count != 1)}, not {found}")
