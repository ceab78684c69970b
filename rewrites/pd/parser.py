"""From the tokens of a rule file to its syntax."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from rewrites.pd.limits import MAX_NODES, size
from rewrites.pd.syntax import ACCEPT, Body, Expr, If, Loop, RuleFile, Simplify, With, parts
from rewrites.pd.tokens import Token, spell, tokenize
from rewrites.pd.vocabulary import RTL_ONLY, TREE_ONLY
from rtl.modes import INT_BITS
from rtl.source import InputError, Source
from rtl.spelling import suggestion
from rtl.syntax.scanner import MAX_DIGITS

MAX_DEPTH = 64
MAX_OPERATORS = 1000
_FEWEST_CHARACTERS = 4  # For each rule of a file. Only macros that repeat each other come below this.
CAPTURE = re.compile(r"@\w+")
_SIGNS = re.compile(r"\bTYPE_(?:UNSIGNED|SIGN|OVERFLOW_UNDEFINED|OVERFLOW_WRAPS)\b")
_NUMBER = re.compile(r"(?i)(?:0x[0-9a-f]+|0b[01]+|0|[1-9][0-9]*)(?:ul{0,2}|l{1,2}u?)?", re.ASCII)
_CLOSER = {"(": ")", "{": "}", "[": "]"}
_FORMS = "simplify, match, for, if, with, define_operator_list or define_predicates"


def parse(source: Source) -> RuleFile:
    parser = _Parser(source)
    while parser.peek().text:
        parser.form(_Scope())
    file, operators = parser.file, parser.operator_names
    signs = [] if operators & RTL_ONLY else _SIGNS.findall(" ".join(file.c_tokens))
    file.tree_name = min(operators & TREE_ONLY or signs, default="")
    return file


@dataclass(frozen=True)
class _Scope:
    """What the forms around a rule give it."""

    name: str = ""
    loops: tuple[Loop, ...] = ()
    guards: tuple[tuple[type[If | With], str], ...] = ()
    heads: tuple[str, ...] = ()

    def binds(self, name: str) -> bool:
        return any(name in loop[0] for loop in self.loops)


class _Parser:
    def __init__(self, source: Source) -> None:
        self.source, self.file = source, RuleFile(source)
        self.tokens = [*tokenize(source), Token("", len(source.text.rstrip()), " ")]
        self.at = 0
        self.open: list[Token] = []
        self.lists: dict[str, list[str]] = {}
        self.made: dict[str, Expr] = {}
        self.operator_names: set[str] = set()

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[min(self.at + ahead, len(self.tokens) - 1)]

    def take(self) -> Token:
        token = self.tokens[self.at]
        if not token.text:
            raise self.expected("more")
        self.at += 1
        return token

    def accept(self, text: str) -> bool:
        found = self.tokens[self.at].text == text
        self.at += found
        return found

    def expected(self, what: str, hint: str = "") -> InputError:
        token = self.peek()
        if not token.text and self.open:
            return self.source.error(self.open[-1].offset, "this ( is never closed")
        found = repr(token.text[:40]) if token.text else "the end of the file"
        return self.source.error(token.offset, f"expected {what}, found {found}", hint)

    def enter(self) -> Token:
        token = self.peek()
        if not self.accept("("):
            raise self.expected("(")
        self.open.append(token)
        if len(self.open) > MAX_DEPTH:
            raise self.source.error(token.offset, f"nested more than {MAX_DEPTH} deep")
        return token

    def leave(self) -> None:
        if not self.accept(")"):
            raise self.expected(")")
        self.open.pop()

    def word(self, what: str) -> str:
        if not self.peek().text.isidentifier():
            raise self.expected(what)
        return self.take().text

    def new_name(self, what: str) -> str:
        if self.peek().text == "type":
            raise self.source.error(self.peek().offset, "type is the pattern's mode", "choose another name")
        return self.word(what)

    def mode(self, word: str) -> str:
        """A mode as GCC spells it, from the word just taken. Any other word stays as it is."""
        name = word.upper().removesuffix("MODE")
        if word[1:] == "1" and word[0].isupper() and f"{word[0]}I" in INT_BITS:
            offset = self.tokens[self.at - 1].offset
            raise self.source.error(offset, f"unknown mode {word}", f"did you mean {word[0]}I?")
        return name if name in (*INT_BITS, "SF", "DF", "XF") else word

    def form(self, scope: _Scope) -> None:
        first, start = self.at, self.enter()
        scope = replace(scope, name=start.label) if start.label else scope
        match self.word(_FORMS):
            case "simplify":
                pattern = self.operand(result=False)
                self.made = {}
                rule = self.finish(start, scope, pattern, self.body(testing=False))
                text = spell(self.tokens[first : self.at + 1])
                self.file.simplifies.append(replace(rule, text=text, heads=scope.heads))
                if len(self.file.simplifies) * _FEWEST_CHARACTERS > len(self.source.text):
                    cause = f"macros make more than one rule for each {_FEWEST_CHARACTERS} characters"
                    raise self.source.error(start.offset, cause, "write a `for` loop")
            case "match":
                self.match(start, scope)
            case "for":
                self.forms(replace(scope, loops=(*scope.loops, self.loop(scope))), first)
            case "if":
                self.forms(replace(scope, guards=(*scope.guards, (If, self.code("(")))), first)
            case "with":
                self.forms(replace(scope, guards=(*scope.guards, (With, self.code("{")))), first)
            case "define_operator_list":
                name = self.new_name("a name for the list")
                self.lists[name] = self.operators(scope)
            case "define_predicates":
                while self.peek().text != ")":
                    self.file.predicates.add(self.word("a predicate"))
            case _:
                self.at -= 1
                raise self.expected(_FORMS, suggestion(self.peek().text, re.split(", | or ", _FORMS)))
        self.leave()

    def forms(self, scope: _Scope, first: int) -> None:
        """The forms inside the one that begins at the token `first`."""
        scope = replace(scope, heads=(*scope.heads, spell(self.tokens[first : self.at])))
        self.form(scope)
        while self.peek().text != ")":
            self.form(scope)

    def match(self, start: Token, scope: _Scope) -> None:
        if self.peek().text == "(":
            template = self.operand(result=False)
            if any(arg.op or not arg.names for arg in template.args):
                raise self.source.error(template.offset, "the operands of a match must be captures")
            name, operands = str(template.op), template.args
        else:
            name, operands = self.word("a name for the predicate"), ()
        pattern = self.operand(result=False)
        captured = {name for node in pattern.walk() for name in node.names}
        self.check_captures([Token(arg.names[0], arg.offset, "") for arg in operands], captured, start)
        body = ACCEPT if self.peek().text == ")" else self.body(testing=True)
        case = self.finish(start, scope, pattern, body)
        captures = tuple(arg.names[0] for arg in operands)
        self.file.matches.setdefault(name, []).append(replace(case, name=name, operands=captures))

    def operators(self, scope: _Scope) -> list[str]:
        found: list[str] = []
        while not found or self.peek().text != ")":
            name = self.word("an operator")
            name = name if scope.binds(name) or name in self.lists else self.mode(name)
            if not scope.binds(name) and name not in self.lists:
                self.operator_names.add(name)
            found += [name] if scope.binds(name) else self.lists.get(name, [name])
            if len(found) > MAX_OPERATORS:
                raise self.source.error(
                    self.peek().offset, f"a list has more than {MAX_OPERATORS:,} operators"
                )
        return found

    def loop(self, scope: _Scope) -> Loop:
        start, columns = self.peek(), dict[str, list[str]]()
        while not columns or self.peek().text not in ("(", ")", ""):
            name = self.new_name("a name for the operator")
            self.enter()
            columns[name] = self.operators(scope)
            self.leave()
        return self.steps(columns, start.offset)

    def steps(self, columns: dict[str, list[str]], offset: int) -> Loop:
        """A shorter list repeats. One name in capitals may be a list of built-in functions, of any length."""
        length = max(map(len, columns.values()))
        known = not any(op.isupper() and len(op) > 2 for column in columns.values() for op in column)
        if known and any(length % len(column) for column in columns.values()):
            sizes = ", ".join(f"{name} has {len(column)}" for name, column in columns.items())
            raise self.source.error(offset, f"the lists of operators differ in length: {sizes}")
        return tuple({name: ops[i % len(ops)] for name, ops in columns.items()} for i in range(length))

    def finish(self, start: Token, scope: _Scope, pattern: Expr, body: Body) -> Simplify:
        """Wrap the body in the outer guards, check its captures, and loop over the lists that it uses."""
        for kind, code in reversed(scope.guards):
            body = kind(code, body)
        captured = {name for node in pattern.walk() for name in node.names}
        lists = {}
        for part in (*parts(pattern), *parts(body)):
            if isinstance(part, str):
                self.check_captures(
                    [t for t in self.file.c_tokens[part] if t.text[0] == "@"], captured, start
                )
            elif part.op is None:
                self.check_captures([Token(name, part.offset, "") for name in part.names], captured, start)
            elif not scope.binds(part.op):
                if part.op in self.lists:
                    lists[part.op] = self.lists[part.op]
                else:
                    self.operator_names.add(part.op)
        loops = (*scope.loops, self.steps(lists, start.offset)) if lists else scope.loops
        return Simplify(scope.name or self.source.place(start.offset), start.offset, loops, pattern, body)

    def check_captures(self, used: Sequence[Token], captured: set[str], start: Token) -> None:
        for token in used:
            if token.text not in captured:
                offset = max(token.offset, start.offset)
                raise self.source.error(offset, f"{token.text} is not captured by the pattern")

    def code(self, opener: str) -> str:
        """The C between a pair of brackets."""
        first, start, depth, brackets = self.peek(), self.at + 1, 1, 0
        if not self.accept(opener):
            raise self.expected(f"C in {opener} {_CLOSER[opener]}")
        while depth:
            if not self.peek().text:
                raise self.source.error(first.offset, f"this {opener} is never closed")
            text = self.take().text
            depth += (text == opener) - (text == _CLOSER[opener])
            brackets += (text in _CLOSER) - (text in _CLOSER.values())
            if brackets > MAX_DEPTH:
                raise self.source.error(first.offset, f"this C is nested more than {MAX_DEPTH} deep")
        tokens = [
            token._replace(text=token.text[1:]) if token.text.startswith("@@") else token
            for token in self.tokens[start : self.at - 1]
        ]
        if not tokens and opener == "(":
            raise self.source.error(first.offset, "the condition is empty")
        text = spell(tokens)
        self.file.c_tokens[text] = tokens
        return text

    def body(self, testing: bool) -> Body:
        """What follows the pattern. That of a `match` is `testing`: it has guards and no results."""
        if testing and self.peek().text == ")":
            return ACCEPT
        keyword = self.peek(1).text if self.peek().text == "(" else ""
        if keyword not in ("if", "with", "switch"):
            if testing:
                raise self.expected("(if …), (with …) or (switch …)")
            return self.operand(result=True)
        self.enter()
        self.take()
        body: Body
        if keyword == "with":
            body = With(self.code("{"), self.body(testing))
        elif keyword == "switch":
            body = self.cases(testing, 0)
        else:
            test = self.code("(")
            if not testing and self.peek().text == ")" and self.peek(1).text not in (")", ""):
                self.leave()  # The older form, in which the result follows the `if`.
                return If(test, self.body(testing))
            body = If(test, self.body(testing), None if self.peek().text == ")" else self.body(testing))
        self.leave()
        return body

    def cases(self, testing: bool, count: int) -> Body:
        if count > MAX_DEPTH:
            raise self.source.error(self.peek().offset, f"a switch has more than {MAX_DEPTH} cases")
        case = self.body(testing)
        if self.peek().text == ")":
            return case
        if not isinstance(case, If) or case.otherwise is not None:
            raise self.expected(") after the default of the switch")
        return If(case.test, case.then, self.cases(testing, count + 1))

    def operand(self, result: bool) -> Expr:
        token = self.peek()
        if token.text == "(":
            expr = self.operation(result)
        elif token.text == "{":
            expr = self.suffixes(Expr("const_int", value=self.code("{"), offset=token.offset))
        elif token.text == "-" or token.text[:1].isdigit():
            expr = self.suffixes(Expr("const_int", value=self.number(), offset=token.offset))
        elif token.text.isidentifier():
            expr = self.suffixes(Expr(self.take().text, offset=token.offset))
        elif CAPTURE.search(token.text) and token.text[0] == "@":
            name = "@" + self.take().text.lstrip("@")
            expr = self.suffixes(Expr(None, names=(name,), offset=token.offset))
            return self.made.get(name, expr) if result else expr
        else:
            raise self.expected("a result" if result else "a pattern")
        if result and size(expr) > MAX_NODES:
            cause = f"with its shared parts written out, this result has more than {MAX_NODES} nodes"
            raise self.source.error(token.offset, cause)
        if result and expr.op:
            self.made |= dict.fromkeys(expr.names, expr)
        return expr

    def number(self) -> int:
        sign = -1 if self.accept("-") else 1
        if len(self.peek().text) > MAX_DIGITS:
            raise self.source.error(self.peek().offset, f"this number has more than {MAX_DIGITS} digits")
        if not _NUMBER.fullmatch(self.peek().text):
            raise self.expected("a decimal or hexadecimal number")
        return sign * int(self.take().text.rstrip("uUlL"), 0)

    def operation(self, result: bool) -> Expr:
        self.enter()
        offset = self.peek().offset
        expr = self.suffixes(Expr(self.word("an operator"), offset=offset))
        args = []
        while self.peek().text != ")":
            args.append(self.operand(result))
            if expr.op == "const_int" and self.peek().text == "[":
                self.code("[")  # GCC prints the value again, in hex.
        self.leave()
        if expr.op == "const_int":
            if len(args) != 1 or args[0].op not in (None, "const_int"):
                raise self.source.error(offset, "const_int takes a number, a capture or { C; }")
            if result and args[0].op is None:
                return args[0]
            return expr._replace(names=expr.names + args[0].names, value=args[0].value)
        if expr.op == "subreg" and len(args) == 2 and isinstance(args[1].value, int):
            return expr._replace(args=(args[0],), value=args[1].value)
        return expr._replace(args=tuple(args))

    def suffixes(self, expr: Expr) -> Expr:
        """`?`, `!`, `:flags`, `:mode` and `@capture`, each with no space before it."""
        while not (token := self.peek()).space:
            if token.text == "?" and expr.op:
                op, group = (expr.op[:-1], expr.op[-1]) if expr.op[-1].isdigit() else (expr.op, "")
                expr = expr._replace(op=op, optional=group)
            elif token.text == ":":
                self.take()
                word = self.word("a flag or a mode")
                if not word.strip("cCs"):
                    expr = expr._replace(flags=expr.flags + word)
                else:
                    expr = expr._replace(mode=self.mode(word))
                continue
            elif token.text[:1] == "@" and len(token.text) > 1 and expr.op:
                expr = expr._replace(names=(*expr.names, "@" + token.text.lstrip("@")))
            elif token.text != "!":
                break
            self.take()
        return expr
