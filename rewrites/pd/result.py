"""Giving each node of a result its mode, and building it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

from rewrites.interface import Builder
from rewrites.pd.gimple import BITWISE
from rewrites.pd.mode_groups import sharing
from rewrites.pd.syntax import Expr
from rewrites.pd.values import Sign, Type, make_type
from rewrites.pd.vocabulary import SPELLINGS, TREE_CODES, TREE_CONVERSIONS, VALUE_PREDICATES, rtl_code
from rtl.c.integers import wrap
from rtl.c.parse import UnsupportedError
from rtl.modes import INT_BITS, is_mode
from rtl.operators import BIT_COUNTS, COMPARISONS, EXTRACTS, NARROWING, SHIFTS, WIDENING

Build: TypeAlias = Callable[[Builder, Sequence[Any]], int]
"""Makes a term from the values of a result's inputs."""


class Input(NamedTuple):
    """What is known of a capture or a piece of C before its value is."""

    type: Type | None
    constant: bool
    """Its value is an integer, which can take any mode. Otherwise it is a term."""
    names_mode: bool = False


class IllFormed(Exception):
    """The result is not RTL in these modes."""


def inputs(result: Expr, operators: Mapping[str, str]) -> list[str]:
    """The captures, the pieces of C and the variables for modes that a result reads."""
    found = []
    for node in result.walk():
        if node.op is None:
            found.append(node.names[0])
        elif isinstance(node.value, str):
            found.append(node.value)
        if node.mode and not is_mode(operators.get(node.mode, node.mode)):
            found.append(node.mode)
    return list(dict.fromkeys(found))


def _node(code: str, type: Type, *operands: Build) -> Build:
    mode = type.mode
    if len(operands) == 1:
        [a] = operands
        return lambda terms, values: terms.node(code, mode, a(terms, values))
    if len(operands) == 2:
        a, b = operands
        return lambda terms, values: terms.node(code, mode, a(terms, values), b(terms, values))
    return lambda terms, values: terms.node(code, mode, *[operand(terms, values) for operand in operands])


def _constant(type: Type, value: Callable[[Sequence[Any]], int]) -> Build:
    mode, bits = type.mode, type.precision
    return lambda terms, values: terms.constant(mode, wrap(value(values), bits, False))


@dataclass(frozen=True)
class Planner:
    """Infers the mode of each node of a result, and compiles the result to a `Build`."""

    type: Type
    operators: Mapping[str, str]
    places: Mapping[str, int]
    """The index of each input, in `inputs` and in the values."""
    inputs: Sequence[Input]

    def plan(self, expr: Expr, wanted: Type) -> Build:
        own, firm = self.natural(expr)
        if firm and own:
            if own.mode != wanted.mode or (own.sign is Sign.BOOLEAN) != (wanted.sign is Sign.BOOLEAN):
                raise IllFormed
            wanted = own
        if expr.args:
            return self.operation(expr, self.operator(expr), wanted)
        if (text := self.text(expr)) is None:
            number = expr.value if isinstance(expr.value, int) else VALUE_PREDICATES.get(str(expr.op))
            if number is None:
                raise UnsupportedError(f"`{expr.op}` cannot be made by a rule")
            return _constant(wanted, lambda values: number)
        index = self.places[text]
        type, constant, names_mode = self.inputs[index]
        if names_mode:
            raise UnsupportedError(f"`{text}` is a mode where the result needs a value")
        if constant:
            return _constant(wanted, lambda values: values[index])
        if type is None or type.mode != wanted.mode:
            raise IllFormed
        return lambda terms, values: values[index]

    def text(self, expr: Expr) -> str | None:
        return expr.names[0] if expr.op is None else expr.value if isinstance(expr.value, str) else None

    def operator(self, expr: Expr) -> str:
        op = self.operators.get(str(expr.op), str(expr.op))
        return SPELLINGS.get(op, op)

    def natural(self, expr: Expr) -> tuple[Type | None, bool]:
        """The type that `expr` has by itself, and whether that is fixed or may be taken from its context."""
        if expr.mode:
            return self.named(self.operators.get(expr.mode, expr.mode)), True
        if not expr.args:
            text = self.text(expr)
            type, constant, _ = self.inputs[self.places[text]] if text is not None else Input(None, True)
            return type, not constant
        op = self.operator(expr)
        code = rtl_code(op) or op
        if code in COMPARISONS:
            return make_type("QI", self.type.sign and Sign.BOOLEAN), False
        if code in EXTRACTS or code in BIT_COUNTS:
            return self.natural(expr.args[0])[0], False
        if op == "non_lvalue" or rtl_code(op):
            return self.shared([expr.args[i] for i in sharing(code, len(expr.args))])
        return None, False

    def named(self, mode: str) -> Type:
        if mode in INT_BITS:
            return make_type(mode)
        type = self.inputs[self.places[mode]].type if mode in self.places else None
        if type is None:
            raise UnsupportedError(f"`{mode}` is not an integer mode")
        return type

    def shared(self, exprs: Sequence[Expr]) -> tuple[Type | None, bool]:
        found = [self.natural(expr) for expr in exprs]
        return max(found, key=lambda pair: (pair[1], pair[0] is not None), default=(None, False))

    def apart(self, exprs: Sequence[Expr], default: Type | None = None) -> Type:
        """The type of operands that do not have their operator's."""
        type = self.shared(exprs)[0] or default
        inner = next((node for expr in exprs for node in expr.walk() if node.args), None)
        if type is None and inner:
            op = self.operator(inner)
            raise UnsupportedError(f"the mode of `{op}` in the result is open: name one, as in `{op}:HI`")
        return type or make_type("SI")

    def count(self, expr: Expr) -> Build:
        type, firm = self.natural(expr)
        return self.plan(expr, type if firm and type else make_type("SI", self.type.sign and Sign.SIGNED))

    def operation(self, expr: Expr, op: str, type: Type) -> Build:
        args, code = expr.args, rtl_code(op)
        if op in TREE_CONVERSIONS:
            return self.tree_conversion(args[0], op, type)
        if code is None:
            raise UnsupportedError(f"`{op}` has no meaning on integers here")
        if type.sign is Sign.BOOLEAN and code not in BITWISE:
            raise IllFormed
        if code in WIDENING or code in NARROWING:
            return self.resize(expr, code, type)
        if code in COMPARISONS:
            inner = self.apart(args)
            test = _node(self.code(op, inner), type, *[self.plan(arg, inner) for arg in args])
            return test if type.sign in (Sign.NONE, Sign.BOOLEAN) else _node("neg", type, test)
        if code in SHIFTS:
            operands = [self.plan(args[0], type), self.count(args[1])]
        elif code in EXTRACTS or code in BIT_COUNTS:
            operands = [self.plan(args[0], self.apart(args[:1], type)), *map(self.count, args[1:])]
        elif code == "if_then_else":
            condition = self.plan(args[0], self.apart(args[:1], make_type("QI")))
            operands = [condition, *[self.plan(arg, type) for arg in args[1:]]]
        else:
            operands = [self.plan(arg, type) for arg in args]
        return _node(self.code(op, type), type, *operands)

    def code(self, op: str, type: Type) -> str:
        code = TREE_CODES.get(op, (op, op))[type.unsigned]
        if code is None:
            raise IllFormed
        return code

    def resize(self, expr: Expr, code: str, type: Type) -> Build:
        inner = self.apart(expr.args)
        operand = self.plan(expr.args[0], inner)
        if expr.value not in (None, (inner.bits - type.bits) // 8):
            raise IllFormed
        if inner.bits == type.bits:
            return operand
        if (type.bits > inner.bits) != (code in WIDENING):
            raise IllFormed
        return _node(code, type, operand)

    def tree_conversion(self, expr: Expr, op: str, type: Type) -> Build:
        inner = self.apart([expr], type)
        operand = self.plan(expr, inner)
        if type.sign is Sign.BOOLEAN and inner.sign is not Sign.BOOLEAN:
            raise IllFormed
        if op not in ("convert", "nop") and inner.bits != type.bits:
            raise IllFormed
        if inner.bits != type.bits:
            extend = "zero_extend" if inner.sign is Sign.UNSIGNED else "sign_extend"
            operand = _node("truncate" if type.bits < inner.bits else extend, type, operand)
        if inner.sign is Sign.BOOLEAN and type.sign is not Sign.BOOLEAN:
            return _node("neg", type, operand)
        return _node("abs", type, operand) if op == "absu" else operand
