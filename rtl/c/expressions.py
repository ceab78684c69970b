"""An interpreter for a subset of C: expressions, declarations, assignments, `if` and `switch`.

Integers are exact: only a cast, or a store in a variable of a C type, wraps them. The text is turned into
closures once. They use Python's operators, so any value that acts as an `int` can run through them.
"""

import contextlib
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, TypeAlias

from rtl.c.integers import (
    MAX_SHIFT,
    Boxed,
    Reference,
    product,
    quotient,
    remainder,
    shift_left,
    shift_right,
    unbox,
    wrap,
)
from rtl.c.parse import CSyntaxError, UnsupportedError, identifier, kind_of, parse
from rtl.spelling import suggestion

Closure: TypeAlias = Callable[[Any], Any]
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    **{"+": operator.add, "-": operator.sub, "*": product, "/": quotient, "%": remainder},
    **{"&": operator.and_, "|": operator.or_, "^": operator.xor, "<<": shift_left, ">>": shift_right},
}
_RELATIONS: dict[str, Callable[[Any, Any], Any]] = {
    **{"==": operator.eq, "!=": operator.ne, "<": operator.lt},
    **{"<=": operator.le, ">": operator.gt, ">=": operator.ge},
}
_UNARY: dict[str, Callable[[Any], Any]] = {"-": operator.neg, "+": operator.pos, "~": operator.invert}
_BITS = {"char": 8, "short": 16, "long": 64, "size_t": 64, "int": 32, "unsigned": 32, "signed": 32}
_BITS |= {f"{sign}int{bits}_t": bits for sign in ("", "u") for bits in (8, 16, 32, 64)}
_CONSTRUCTS = {
    **{"For": "a loop", "While": "a loop", "DoWhile": "a loop"},
    **{"StructRef": "a member of a struct", "ArrayRef": "an array"},
}


@cache
def _unknown(name: str, known: tuple[str, ...]) -> str:
    return "; ".join(filter(None, [f"`{name}` is not a known name", suggestion(name, known, 0.9)]))


def compile_expression(text: str, constants: Mapping[str, Any] = {}) -> Callable[[Mapping[str, Any]], int]:
    """A function from variables and functions, by name, to the value of the expression.

    Names in `constants` are bound now. A `CError` is raised here or by the function.
    """
    statements = parse(text)
    if len(statements) != 1 or kind_of(statements[0]) in ("Decl", "If", "Compound", "Assignment"):
        raise CSyntaxError("expected one C expression", 0)
    return with_c_errors(Compiler(constants, lenient=False).block(statements), text)


def compile_statements(text: str, constants: Mapping[str, Any] = {}) -> Callable[[dict[str, Any]], Any]:
    """A function that runs the statements, stores their variables, and gives the last one's value.

    A variable hides a name in `constants`, and keeps its C type for other statements run on the same
    variables. A construct outside the subset raises `UnsupportedError` only if it is reached.
    """
    return with_c_errors(Compiler(constants, lenient=True).block(parse(text)), text)


def with_c_errors(run: Closure, text: str) -> Closure:
    def guarded(variables: Any) -> Any:
        try:
            return run(variables)
        except (TypeError, AttributeError, IndexError, ValueError, OverflowError, MemoryError) as error:
            cause = f"operands of the wrong kind or number in `{text.strip()[:60]}`"
            raise UnsupportedError(cause) from error

    return guarded


def _like(value: Any, *operands: Any) -> Any:
    for operand in operands:
        if isinstance(operand, Boxed):
            value = operand.like(value)
    return value


def _number(value: Any) -> Any:
    if isinstance(value, str | tuple):  # Python would repeat or join it.
        raise TypeError(value)
    return unbox(value)


def _arithmetic(symbol: str, left: Closure, right: Closure) -> Closure:
    operate = _ARITHMETIC[symbol]

    def run(variables: Any) -> Any:
        a, b = left(variables), right(variables)
        if type(a) is int and type(b) is int:
            return operate(a, b)
        return _like(operate(_number(a), _number(b)), a, b)

    return run


def _relation(symbol: str, left: Closure, right: Closure) -> Closure:
    holds = _RELATIONS[symbol]

    def run(variables: Any) -> int:
        a, b = left(variables), right(variables)
        if isinstance(a, Boxed) or isinstance(b, Boxed):
            a, b = unbox(_like(unbox(a), b)), unbox(_like(unbox(b), a))
        return 1 if holds(a, b) else 0

    return run


def _unchanged(value: Any) -> Any:
    return value


def integer_type(declaration: Any) -> tuple[int, bool] | None:
    """The bits of an integer type, and whether it is unsigned."""
    words = getattr(getattr(declaration, "type", None), "names", ())
    bits = next((bits for word, bits in _BITS.items() if word in words), None)
    return (bits, any(word.startswith("u") or word == "size_t" for word in words)) if bits else None


def _conversion(declaration: Any) -> Callable[[Any], Any]:
    """The conversion to a C type. Other types, such as `tree`, hold any value."""
    words = getattr(getattr(declaration, "type", None), "names", ())
    if "bool" in words or "_Bool" in words:
        return lambda value: 1 if value else 0
    if "float" in words or "double" in words:
        raise UnsupportedError("floating point is outside the C subset")
    kind = integer_type(declaration)
    return (lambda value: wrap(_number(value), *kind)) if kind else _unchanged


def _type_key(name: str) -> str:
    """Where a variable's conversion is kept: beside its value, since a later fragment may store to it."""
    return f"type of {name}"


def _declare(name: str, convert: Callable[[Any], Any], initial: Closure) -> Closure:
    key = _type_key(name)

    def declare(variables: Any) -> Any:
        value = variables[name] = convert(initial(variables))
        variables[key] = convert
        return value

    return declare


def _store(name: str, run: Closure) -> Closure:
    key = _type_key(name)

    def store(variables: Any) -> Any:
        value = variables[name] = variables.get(key, _unchanged)(run(variables))
        return value

    return store


def _scoped(name: str, run: Closure) -> Closure:
    """`run`, which declares `name`. Afterwards the variable that it hid is back."""
    keys = (name, _type_key(name))

    def scoped(variables: Any) -> Any:
        hidden = {key: variables[key] for key in keys if key in variables}
        try:
            return run(variables)
        finally:
            for key in keys:
                variables.pop(key, None)
            variables.update(hidden)

    return scoped


def _sequence(steps: Sequence[Closure]) -> Closure:
    if len(steps) == 1:
        return steps[0]

    def run(variables: Any) -> Any:
        value = None
        for step in steps:
            value = step(variables)
        return value

    return run


class Break(Exception):
    """Leaves a `switch` or a loop."""


def _leave(variables: Any) -> None:
    raise Break


def _literal(node: Any) -> Any:
    if node.type == "string":
        return node.value[1:-1]
    if "int" not in node.type or node.value.startswith("'"):
        raise UnsupportedError(f"`{node.value}` is not an integer")
    digits = node.value.rstrip("uUlL").replace("'", "")
    if len(digits) > MAX_SHIFT + 2:
        raise UnsupportedError("a number is too long")
    try:
        return int(digits, 8 if digits.isdigit() and digits.startswith("0") else 0)
    except ValueError:
        raise UnsupportedError(f"`{node.value}` is a kind of number outside the C subset") from None


class Compiler:
    """From pycparser's nodes to closures. `rtl/c/statements.py` extends it."""

    def __init__(self, constants: Mapping[str, Any], lenient: bool) -> None:
        self.constants, self.lenient = constants, lenient
        self.breakable = 0

    def block(self, nodes: Any) -> Closure:
        try:
            return _sequence([self.compile(node) for node in nodes or ()])
        except RecursionError:
            raise UnsupportedError("the C is nested too deeply") from None

    def inner_block(self, nodes: Any) -> Closure:
        """Each declaration lasts from its place to the end of the block."""
        steps: list[Closure] = []
        for node in reversed(nodes or ()):
            steps.insert(0, self.compile(node))
            if kind_of(node) == "Decl":
                steps = [_scoped(node.name, _sequence(steps))]
        return _sequence(steps)

    def compile(self, node: Any) -> Closure:
        try:
            return self.construct(node)
        except UnsupportedError as error:
            if not self.lenient:
                raise
            cause = str(error)

        def refuse(variables: Any) -> Any:
            raise UnsupportedError(cause)

        return refuse

    def construct(self, node: Any) -> Closure:
        match kind := kind_of(node):
            case "Constant":
                value = _literal(node)
                return lambda variables: value
            case "ID":
                return self.name(identifier(node.name))
            case "BinaryOp":
                return self.binary(node.op, self.compile(node.left), self.compile(node.right))
            case "UnaryOp":
                return self.unary(node)
            case "TernaryOp" | "If":
                test, yes, no = map(self.compile, (node.cond, node.iftrue, node.iffalse))
                return lambda variables: yes(variables) if test(variables) else no(variables)
            case "FuncCall":
                return self.call(node)
            case "Cast":
                convert, operand = _conversion(node.to_type.type), self.compile(node.expr)
                return lambda variables: convert(operand(variables))
            case "Decl":
                initial = self.compile(node.init) if node.init else lambda variables: 0
                return _declare(node.name, _conversion(node.type), initial)
            case "Assignment":
                return self.assign(node.lvalue, node.op[:-1], self.compile(node.rvalue))
            case "Switch":
                return self.switch(node)
            case "Break" if self.breakable:
                return _leave
            case "Compound":
                return self.inner_block(node.block_items)
            case "ExprList":
                return self.block(node.exprs)
            case "NoneType" | "EmptyStatement":
                return lambda variables: None
        raise UnsupportedError(f"{_CONSTRUCTS.get(kind, f'`{kind.lower()}`')} is outside the C subset")

    def name(self, name: str) -> Closure:
        if name in self.constants:
            value = self.constants[name]
            if self.lenient:
                return lambda variables: variables.get(name, value)
            return lambda variables: value

        def load(variables: Any) -> Any:
            try:
                return variables[name]
            except KeyError:
                raise UnsupportedError(_unknown(name, tuple(self.constants))) from None

        return load

    def binary(self, symbol: str, left: Closure, right: Closure) -> Closure:
        if symbol == "&&":
            return lambda variables: 1 if left(variables) and right(variables) else 0
        if symbol == "||":
            return lambda variables: 1 if left(variables) or right(variables) else 0
        return (_relation if symbol in _RELATIONS else _arithmetic)(symbol, left, right)

    def unary(self, node: Any) -> Closure:
        if node.op in ("++", "--", "p++", "p--"):
            step = self.assign(node.expr, node.op[-1], lambda variables: 1)
            old = self.compile(node.expr)
            return step if len(node.op) == 2 else lambda variables: (old(variables), step(variables))[0]
        if node.op == "&" and kind_of(node.expr) == "ID":
            return lambda variables: Reference(variables, node.expr.name)
        if node.op != "!" and node.op not in _UNARY:
            raise UnsupportedError(f"unary `{node.op}` is outside the C subset")
        operand = self.compile(node.expr)
        if node.op == "!":
            return lambda variables: 0 if operand(variables) else 1
        operate = _UNARY[node.op]
        return lambda variables: _like(operate(unbox(a := operand(variables))), a)

    def assign(self, target: Any, symbol: str, value: Closure) -> Closure:
        if kind_of(target) != "ID" or "$" in target.name:
            raise UnsupportedError("only a variable can be assigned to")
        if symbol:
            value = _arithmetic(symbol, self.compile(target), value)
        return _store(target.name, value)

    def switch(self, node: Any) -> Closure:
        arms = getattr(node.stmt, "block_items", None) or ()
        if not all(hasattr(arm, "stmts") for arm in arms):
            raise UnsupportedError("a `switch` must hold only cases")
        if any(kind_of(statement) == "Decl" for arm in arms for statement in arm.stmts):
            raise UnsupportedError("a declaration in a `case` needs braces around it")
        subject = self.compile(node.cond)
        labels = [(i, self.compile(arm.expr)) for i, arm in enumerate(arms) if hasattr(arm, "expr")]
        default = next((i for i, arm in enumerate(arms) if not hasattr(arm, "expr")), len(arms))
        self.breakable += 1
        bodies = [self.block(arm.stmts) for arm in arms]
        self.breakable -= 1

        def run(variables: Any) -> None:
            value = unbox(subject(variables))
            start = next((i for i, label in labels if unbox(label(variables)) == value), default)
            with contextlib.suppress(Break):
                for body in bodies[start:]:
                    body(variables)

        return run

    def call(self, node: Any) -> Closure:
        function = self.compile(node.name)
        args = [self.compile(arg) for arg in node.args.exprs] if node.args else []
        if len(args) == 1:
            only = args[0]
            return lambda variables: function(variables)(only(variables))
        return lambda variables: function(variables)(*[arg(variables) for arg in args])
