"""The tokens of RTL text: numbers, strings, and the annotations that GCC prints among them."""

import re

from rtl.source import InputError, Source

MAX_DIGITS = 100

# Each possessive group in the readers ends in `|(?!)`. Without it, Python before 3.11.5, as Debian 12 has it,
# keeps the characters of a repetition that failed halfway.
BLANK = r"(?:\s++|;[^\n]*+|/\*(?s:.*?)\*/|(?!))*+"
_BLANK = re.compile(BLANK)
_WORD = re.compile(r"[^\s()\[\];]+")
_NUMBER = re.compile(r"[-+]?(?:(?:0[xX]|\$)[0-9a-fA-F]+|[0-9]+)")
_QUOTED = r'"(?:[^"\\\n]|\\.|(?!))*+"'
# GCC escapes nothing in a string that it prints, so only `")` can end one.
_STRING = re.compile(rf'\(\s*"((?s:.*?))"\s*\)|({_QUOTED})|\(\s*“([^”\n]*)”\s*\)')
_IN_BRACKETS = re.compile(rf"{_QUOTED}|[\[\]]")
_IN_PARENTHESES = re.compile(rf'\("(?s:.*?)(?:"\)|\Z)|{_QUOTED}|;[^\n]*|[()]|\n(?=\((?:\w*insn|note)\b)')
_DECLARATION = re.compile(r"<\w+ [^\n]*?>(?=\s*\))")


class Scanner:
    """A place in a source. Each method skips blanks and comments, then takes one token."""

    def __init__(self, source: Source, at: int = 0) -> None:
        self.source, self.text, self.at = source, source.text, at

    def peek(self) -> str:
        """The first character of the next token; empty at the end."""
        match = _BLANK.match(self.text, self.at)
        assert match
        self.at = at = match.end()
        return self.text[at : at + 1]

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        self.peek()
        match = pattern.match(self.text, self.at)
        if match:
            self.at = match.end()
        return match

    def expected(self, what: str, hint: str = "") -> InputError:
        if not self.peek():
            return self.source.error(len(self.text.rstrip()), f"expected {what}, but the text ends", hint)
        if self.text.startswith("/*", self.at):
            return self.source.error(self.at, "this comment never ends", "close it with */")
        word = _WORD.match(self.text, self.at)
        found = word[0][:30] if word else self.text[self.at]
        return self.source.error(self.at, f"expected {what}, found {found!r}", hint)

    def word(self, what: str) -> str:
        match = self.take(_WORD)
        if not match:
            raise self.expected(what)
        return match[0]

    def at_number(self) -> bool:
        self.peek()
        return bool(_NUMBER.match(self.text, self.at))

    def number(self) -> int:
        """A decimal or hex integer of up to 64 bits, sign-extended from there."""
        word = self.word("an integer")
        start = self.at - len(word)
        if not _NUMBER.fullmatch(word):
            self.at = start
            raise self.expected("an integer")
        if len(word) > MAX_DIGITS:
            raise self.source.error(start, f"this number has more than {MAX_DIGITS} digits")
        value = int(word.replace("$", "0x"), 16 if "x" in word.lower() or "$" in word else 10)
        if not -(1 << 63) <= value < 1 << 64:
            raise self.source.error(start, "this number does not fit in 64 bits")
        return value - (1 << 64) if value >> 63 == 1 else value

    def string(self) -> str:
        match = self.take(_STRING)
        if not match:
            raise self.expected("a string in double quotes")
        return match[2][1:-1] if match[2] else match[1] or match[3] or ""

    def annotation(self) -> str:
        """Any run of `[…]` and `<…>`."""
        parts = []
        while True:
            if self.peek() == "[":
                parts.append(self._brackets())
            elif declaration := self.take(_DECLARATION):
                parts.append(declaration[0])
            else:
                return " ".join(parts)

    def _brackets(self) -> str:
        start, depth = self.at, 0
        for match in _IN_BRACKETS.finditer(self.text, start):
            depth += (match[0] == "[") - (match[0] == "]")
            if depth == 0:
                self.at = match.end()
                return self.text[start : self.at].replace("\n", " ")
        raise self.source.error(start, "this '[' is never closed")

    def rest_of_form(self, start: int) -> str:
        """The text up to the `)` of the form that was opened at `start`. The `)` is left."""
        depth = 1
        for match in _IN_PARENTHESES.finditer(self.text, self.at):
            token = match[0]
            if token == "\n":  # The next insn of a dump.
                break
            depth += (token == "(") - (token == ")")
            if depth == 0:
                rest, self.at = self.text[self.at : match.start()], match.start()
                return rest
        raise self.unclosed(start)

    def skip_form(self, start: int) -> None:
        """Moves past the `)` of the form that was opened at `start`."""
        self.rest_of_form(start)
        self.at += 1

    def unclosed(self, start: int) -> InputError:
        hint = "add the ')', or check for a file cut short"
        return self.source.error(start, "this '(' is never closed", hint)
