"""The C of a machine description: conditions, and the bodies of predicates, outputs and preparations.

It adds `return`, arrays, loops, strings and the preprocessor's conditionals to `expressions`, and arithmetic
wraps at the width of its C type. `a && b` and `a || b` have a value if either side settles it, even where the
other is not understood.
"""

import contextlib
import re
from collections.abc import Callable, Iterable
from functools import cache
from itertools import count
from typing import Any

from rtl.c.expressions import Break, Closure, Compiler, integer_type, with_c_errors
from rtl.c.integers import wrap
from rtl.c.parse import CError, CSyntaxError, UnsupportedError, kind_of, parse

MAX_STEPS = 10_000
"""Turns of all the loops in one run of a body."""

_INT, _LONG = (32, False), (64, False)
_TOKEN = re.compile(
    r"""(?P<comment>/\*.*?\*/|//[^\n]*)
      | (?P<string>(?:"(?:[^"\\]|\\.|(?!))*+"\s*)+)
      | '(?P<character>[^'\\])'
      | \b(?P<type>(?:enum\s+\w+|const_rtx|rtx|rtx_code|rtvec|machine_mode|scalar_int_mode)\b
                   |rtx_(?:insn|code_label)\s*\*)""",
    re.DOTALL | re.VERBOSE,
)
_LITERAL = re.compile(r'"((?:[^"\\]|\\.|(?!))*+)"', re.DOTALL)
_ESCAPES = {"n": "\n", "t": "\t", ";": "\n\t", "\n": ""}
_DIRECTIVE = re.compile(r"^[ \t]*#[ \t]*(ifdef|ifndef|if|elif|else|endif)\b(.*)$", re.MULTILINE)


class Array:
    """A C array, or a pointer into one."""

    def __init__(self, values: dict[int, Any], start: int = 0) -> None:
        self.values, self.start = values, start

    def __add__(self, offset: int) -> "Array":
        return Array(self.values, self.start + offset)

    def __getitem__(self, index: int) -> Any:
        if self.start + index not in self.values:
            raise UnsupportedError(f"element {self.start + index} of an array has no value")
        return self.values[self.start + index]

    def __setitem__(self, index: int, value: Any) -> None:
        self.values[self.start + index] = value


class Variables(dict[str, Any]):
    """The variables of one run. `outer` gives every other name, or raises `KeyError`."""

    def __init__(self, outer: Callable[[str], Any], **given: Any) -> None:
        super().__init__(given)
        self.outer, self.steps = outer, 0

    def __missing__(self, name: str) -> Any:
        return self.outer(name)


class Jump(Exception):
    """`DONE` or `FAIL`, by name."""


class _Return(Exception):
    pass


class _Continue(Exception):
    pass


def expression(text: str) -> Closure:
    """A function from `Variables` to the value. Text that is no expression raises a `CError` now."""
    return _compiled(text, True)


def body(text: str) -> Closure:
    """A function from `Variables` to what the statements return, or else None."""
    run = _compiled(text, False)

    def call(variables: Variables) -> Any:
        try:
            run(variables)
        except _Return as returned:
            return returned.args[0]
        return None

    return call


def _compiled(text: str, is_expression: bool) -> Closure:
    made = _compile(text, is_expression)
    if isinstance(made, CError):
        raise made.with_traceback(None)
    return made


@cache
def _compile(text: str, is_expression: bool) -> Closure | CError:
    strings: dict[str, str] = {}
    try:
        statements = parse(_without_directives(_TOKEN.sub(lambda token: _plain(token, strings), text)))
        if is_expression and (len(statements) != 1 or kind_of(statements[0]) in ("Decl", "If", "Return")):
            raise CSyntaxError("expected one C expression", 0)
        return with_c_errors(_BodyCompiler(strings).block(statements), " ".join(text.split()))
    except CError as error:
        return error


def _plain(token: re.Match[str], strings: dict[str, str]) -> str:
    """A string becomes a name, so that nothing in it is taken for C."""
    if token["string"]:
        name = f"string_{len(strings)}_"
        joined = "".join(_LITERAL.findall(token["string"]))
        strings[name] = re.sub(r"\\(.)", lambda m: _ESCAPES.get(m[1], m[1]), joined, flags=re.DOTALL)
        return f" {name} " + "\n" * ("\n" in token["string"])
    return str(ord(token["character"])) if token["character"] else " tree " if token["type"] else " "


def _without_directives(text: str) -> str:
    """`#if X` becomes `if (X) {`, which serves wherever it stands between statements."""

    def statement(directive: re.Match[str]) -> str:
        test = re.sub(r"\bdefined\b\s*(?:\(\s*(\w+)\s*\)|(\w+))", r"defined_\1\2", directive[2].strip())
        return {
            "if": f"if ({test}) {{",
            "ifdef": f"if (defined_{test}) {{",
            "ifndef": f"if (!defined_{test}) {{",
            "elif": f"}} else if ({test}) {{",
            "else": "} else {",
            "endif": "}",
        }[directive[1]]

    return _DIRECTIVE.sub(statement, re.sub(r"(?ms)^#if 0\b(?:(?!^#e).)*^#endif", "", text))


def _raising(make: Callable[[Any], Exception]) -> Closure:
    def run(variables: Any) -> None:
        raise make(variables)

    return run


def _wrapped(run: Closure, kind: tuple[int, bool]) -> Closure:
    return lambda variables: wrap(value, *kind) if type(value := run(variables)) is int else value


def _either(left: Closure, right: Closure, settles: bool) -> Closure:
    def run(variables: Any) -> int:
        try:
            if bool(left(variables)) == settles:
                return int(settles)
        except UnsupportedError:
            if bool(right(variables)) == settles:
                return int(settles)
            raise
        return int(bool(right(variables)))

    return run


class _BodyCompiler(Compiler):
    def __init__(self, strings: dict[str, str]) -> None:
        super().__init__(strings, lenient=True)
        self.types: dict[str, tuple[int, bool]] = {}

    def inner_block(self, nodes: Any) -> Closure:
        for node in nodes or ():  # The block is compiled from its end, so its types are needed first.
            self.declare(node)
        return super().inner_block(nodes)

    def declare(self, node: Any) -> None:
        if kind_of(node) == "Decl":
            self.types[node.name] = max(integer_type(node.type) or _LONG, _INT)

    def construct(self, node: Any) -> Closure:
        self.declare(node)
        match kind_of(node):
            case "Return":
                value = self.compile(node.expr)
                return _raising(lambda variables: _Return(value(variables)))
            case "Continue":
                return _raising(lambda _: _Continue())
            case "ID" if node.name in ("DONE", "FAIL"):
                return _raising(lambda _: Jump(node.name))
            case "ArrayRef":
                array, index = self.compile(node.name), self.compile(node.subscript)
                return lambda variables: array(variables)[index(variables)]
            case "Decl" if kind_of(node.type) == "ArrayDecl":
                values = [self.compile(value) for value in getattr(node.init, "exprs", ())]
                return lambda variables: variables.update(
                    {node.name: Array(dict(enumerate(value(variables) for value in values)))}
                )
            case "DeclList":
                return self.block(node.decls)
            case "For" | "While" | "DoWhile":
                return self.loop(node)
            case "UnaryOp" if node.op == "&" and kind_of(node.expr) == "ArrayRef":
                return self.binary("+", self.compile(node.expr.name), self.compile(node.expr.subscript))
            case "UnaryOp" if node.op in "-~":
                return _wrapped(super().construct(node), self.type_of(node))
            case "BinaryOp":
                return self.operation(node)
        return super().construct(node)

    def operation(self, node: Any) -> Closure:
        left, right = self.compile(node.left), self.compile(node.right)
        if node.op in ("&&", "||"):
            return _either(left, right, node.op == "||")
        kind = self.common_type(node)
        if kind[1]:
            left, right = _wrapped(left, kind), _wrapped(right, kind)
        return _wrapped(self.binary(node.op, left, right), kind)

    def common_type(self, node: Any) -> tuple[int, bool]:
        sides = (node.left,) if node.op in ("<<", ">>") else (node.left, node.right)
        return max(map(self.type_of, sides))

    def type_of(self, node: Any) -> tuple[int, bool]:
        """After the integer promotions. What is not known to be narrower is a HOST_WIDE_INT."""
        match kind_of(node):
            case "ID":
                return self.types.get(node.name, _LONG)
            case "Cast":
                return max(integer_type(node.to_type.type) or _LONG, _INT)
            case "Constant" if "int" in node.type:
                value = self.compile(node)({})
                if "long" in node.type or value >> 32 or (value >> 31 and node.value.isdigit()):
                    return 64, "unsigned" in node.type or bool(value >> 63)
                return 32, "unsigned" in node.type or bool(value >> 31)
            case "UnaryOp":
                return _INT if node.op == "!" else self.type_of(node.expr)
            case "BinaryOp":
                is_test = node.op in ("&&", "||", "==", "!=", "<", ">", "<=", ">=")
                return _INT if is_test else self.common_type(node)
            case "FuncCall" if getattr(node.name, "name", "") == "UINTVAL":
                return 64, True
        return _LONG

    def assign(self, target: Any, symbol: str, value: Closure) -> Closure:
        if kind_of(target) != "ArrayRef":
            return super().assign(target, symbol, value)
        array, index = self.compile(target.name), self.compile(target.subscript)
        stored = self.binary(symbol, self.compile(target), value) if symbol else value

        def store(variables: Any) -> Any:
            result = array(variables)[index(variables)] = stored(variables)
            return result

        return store

    def loop(self, node: Any) -> Closure:
        first, step = (self.compile(getattr(node, part, None)) for part in ("init", "next"))
        test = self.compile(node.cond) if node.cond else lambda _: 1
        self.breakable += 1
        inside = self.compile(node.stmt)
        self.breakable -= 1

        def run(variables: Variables) -> None:
            first(variables)
            with contextlib.suppress(Break):
                for turn in _turns(variables):
                    if (turn or kind_of(node) != "DoWhile") and not test(variables):
                        break
                    with contextlib.suppress(_Continue):
                        inside(variables)
                    step(variables)

        return run


def _turns(variables: Variables) -> Iterable[int]:
    for turn in count():
        variables.steps += 1
        if variables.steps > MAX_STEPS:
            raise UnsupportedError(f"loops ran more than {MAX_STEPS} times")
        yield turn
