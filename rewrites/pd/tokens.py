"""The tokens of a rule file, after its comments, conditionals and macros."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from rtl.c.expressions import compile_expression
from rtl.c.parse import CError, names
from rtl.source import MAX_DEFINITION_BYTES, Source, check_size

_TOKEN = re.compile(
    r"""(?P<space>(?:\s++|\\[ \t]*+\n|\ufeff|(?!))*+)
        (?: (?P<comment>/\*.*?\*/ | //[^\n]* | (?<![^\s)]);;[^\n]*)
          | (?P<word>@@?\w+ | \w+ | "(?:[^"\\\n]|\\.)*" | \#\# | /\* | \S)
          | \Z)""",
    re.VERBOSE | re.DOTALL,
)
_CONTINUATION = re.compile(r"\\[ \t]*\n")
_REMARK = "(?i:todo|fixme|xxx|hack|bug|note|nb|warning|example|see|copyright|spdx-license-identifier)"
_NAME = re.compile(
    rf"[/*;\s]+(?:name:\s*(\w[\w+-]*(?:\.\w[\w+-]*)*)|(?!{_REMARK}:)(\w[\w.+-]*):(?=\s|\*/|$))"
)
_GENERATED = '"cfn-operators.pd"'  # GCC's build makes it, and it only lists built-in functions.
_MAX_EXPANSION, _MAX_DEPTH = 100_000, 64
_MAX_TOKENS = 500_000
_LONGEST_PASTED = 200


class Token(NamedTuple):
    text: str
    offset: int
    space: str
    """The white space before it."""
    label: str = ""
    """The name that the comment before it gives."""


@dataclass(frozen=True)
class _Macro:
    parameters: tuple[str, ...] | None
    body: Sequence[Token]


@dataclass
class _Conditional:
    offset: int
    active: bool
    taken: bool


def spell(tokens: Sequence[Token]) -> str:
    return "".join([" " + token.text if token.space else token.text for token in tokens]).lstrip()


def tokenize(source: Source) -> list[Token]:
    check_size(len(source.text), MAX_DEFINITION_BYTES, source.path)
    return _Preprocessor(source).run()


def _scan(source: Source) -> Iterator[Token]:
    label = before = ""
    for found in _TOKEN.finditer(source.text):
        space, comment, word = found.groups()
        if comment:
            named = _NAME.match(comment)
            label = named[1] or named[2] if named else "" if space.count("\n") > 1 else label
            before += space + " "
        elif word == "/*":
            raise source.error(found.start(3), "this comment never ends", "close it with */")
        elif word:
            yield Token(word, found.start(3), before + space, label)
            label = before = ""


def _starts_line(token: Token) -> bool:
    return "\n" in _CONTINUATION.sub("", token.space)


class _Preprocessor:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.macros = {
            name: _Macro(None, [Token(n, 0, "")]) for name, n in (("GIMPLE", "1"), ("GENERIC", "0"))
        }
        self.conditionals: list[_Conditional] = []
        self.expanded = 0

    @property
    def active(self) -> bool:
        return all(conditional.active for conditional in self.conditionals)

    def run(self) -> list[Token]:
        tokens, out, start = list(islice(_scan(self.source), _MAX_TOKENS + 1)), [], 0
        if len(tokens) > _MAX_TOKENS:
            raise self.source.error(tokens[-1].offset, f"more than {_MAX_TOKENS:,} tokens", "split the file")
        directives = [i for i, t in enumerate(tokens) if t.text == "#" and (i == 0 or _starts_line(t))]
        for at in (*directives, len(tokens)):
            if self.active:
                out += self.expand(tokens[start:at], frozenset())
            start = at + 1
            while start < len(tokens) and not _starts_line(tokens[start]):
                start += 1
            if at + 1 < start:
                self.directive(tokens[at + 1], tokens[at + 2 : start])
        if self.conditionals:
            raise self.source.error(self.conditionals[-1].offset, "this #if has no #endif")
        return out

    def directive(self, word: Token, rest: list[Token]) -> None:
        match word.text:
            case "if" | "ifdef" | "ifndef":
                holds = self.active and self.test(word, rest)
                self.conditionals.append(_Conditional(word.offset, holds, holds or not self.active))
            case "elif" | "else" | "endif" if not self.conditionals:
                raise self.source.error(word.offset, f"#{word.text} without #if")
            case "elif" | "else":
                last = self.conditionals[-1]
                last.active = not last.taken and (word.text == "else" or self.test(word, rest))
                last.taken |= last.active
            case "endif":
                self.conditionals.pop()
            case _ if not self.active:
                pass
            case "define" | "undef" if not rest or not rest[0].text.isidentifier():
                raise self.source.error(word.offset, f"#{word.text} needs a name")
            case "define":
                self.define(rest[0].text, rest[1:])
            case "undef":
                self.macros.pop(rest[0].text, None)
            case "include":
                if spell(rest) != _GENERATED:
                    raise self.source.error(word.offset, "#include is not followed", "name each rule file")
            case _:
                raise self.source.error(
                    word.offset, f"unknown directive #{word.text}", "write comments as /* */"
                )

    def test(self, word: Token, rest: list[Token]) -> bool:
        if word.text in ("ifdef", "ifndef"):
            return (spell(rest) in self.macros) == (word.text == "ifdef")
        text = re.sub(
            r"\bdefined\b\s*(?:\(\s*(\w+)\s*\)|(\w+))",
            lambda found: str(int((found[1] or found[2]) in self.macros)),
            spell(rest),
        )
        tokens = [token._replace(offset=word.offset) for token in _scan(Source(text))]
        text = spell(self.expand(tokens, frozenset()))
        try:
            return bool(compile_expression(text)(dict.fromkeys(names(text), 0)))
        except CError as error:
            raise self.source.error(word.offset, f"bad #{word.text}: {error}") from None

    def define(self, name: str, rest: list[Token]) -> None:
        if not rest or rest[0].text != "(" or rest[0].space:
            self.macros[name] = _Macro(None, rest)
            return
        parameters, end = self.arguments(rest, 0)
        self.macros[name] = _Macro(tuple(map(spell, parameters)), rest[end:])

    def arguments(self, tokens: Sequence[Token], start: int) -> tuple[list[list[Token]], int]:
        """The parts between the commas of the parentheses at `start`, and the index after them."""
        arguments: list[list[Token]] = [[]]
        depth = 0
        for at in range(start + 1, len(tokens)):
            text = tokens[at].text
            depth += (text == "(") - (text == ")")
            if depth < 0:
                return (arguments if arguments != [[]] else []), at + 1
            if text == "," and depth == 0:
                arguments.append([])
            else:
                arguments[-1].append(tokens[at])
        raise self.source.error(tokens[start].offset, "this ( is never closed")

    def expand(self, tokens: Sequence[Token], hidden: frozenset[str], depth: int = 0) -> list[Token]:
        out: list[Token] = []
        at = 0
        while at < len(tokens):
            token = tokens[at]
            at += 1
            macro = self.macros.get(token.text)
            called = macro is not None and at < len(tokens) and tokens[at].text == "("
            if macro is None or token.text in hidden or (macro.parameters is not None and not called):
                out.append(token)
                continue
            if depth > _MAX_DEPTH:
                raise self.source.error(token.offset, f"macros are nested more than {_MAX_DEPTH} deep")
            given: list[list[Token]] = []
            if macro.parameters is not None:
                given, at = self.arguments(tokens, at)
            body = self.substitute(
                token, macro, [self.expand(argument, hidden, depth + 1) for argument in given]
            )
            out += self.expand(body, hidden | {token.text}, depth + 1)
        return out

    def substitute(self, use: Token, macro: _Macro, given: list[list[Token]]) -> list[Token]:
        parameters = macro.parameters or ()
        if len(given) != len(parameters):
            raise self.source.error(use.offset, f"{use.text} takes {len(parameters)} argument(s)")
        values = dict(zip(parameters, given, strict=True))
        out: list[Token] = []
        paste = False
        for token in macro.body:
            if token.text != "##":
                new = [*values.get(token.text, [token._replace(offset=use.offset)])]
                if paste and out and new:
                    out[-1] = out[-1]._replace(text=out[-1].text + new.pop(0).text)
                    if len(out[-1].text) > _LONGEST_PASTED:
                        raise self.source.error(
                            use.offset, f"## makes more than {_LONGEST_PASTED} characters"
                        )
                elif new:
                    new[0] = new[0]._replace(space=token.space)
                out += new
                if self.expanded + len(out) > _MAX_EXPANSION:
                    raise self.source.error(
                        use.offset, f"macros expand to more than {_MAX_EXPANSION:,} tokens"
                    )
            paste = token.text == "##"
        self.expanded += len(out)
        if out:
            out[0] = out[0]._replace(space=use.space, label=use.label or out[0].label)
        return out
