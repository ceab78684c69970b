"""Reading a GIMPLE pattern as RTL, once for each choice of signs and conversions.

A boolean is held as RTL holds a comparison, as -1 or 0, so bitwise operators on it need no change.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import product

from rewrites.pd.captures import SIGNED_ARITHMETIC, same_name
from rewrites.pd.limits import Budget
from rewrites.pd.mode_groups import operand_indexes, same_mode
from rewrites.pd.syntax import ACCEPT, Expr, If
from rewrites.pd.values import Sign
from rewrites.pd.variants import RuleVariant
from rewrites.pd.vocabulary import TREE_CODES, TREE_CONVERSIONS, rtl_code
from rtl.c.parse import UnsupportedError
from rtl.connectivity import components
from rtl.operators import BIT_COUNTS, COMPARISONS, SHIFTS

BITWISE = frozenset({"and", "ior", "xor", "not", "if_then_else", *COMPARISONS})
"""The codes whose result can be a boolean."""
_OVERFLOWS = frozenset({"plus", "minus", "mult", "neg", "abs", "div", "mod"})
_BSWAP_MODES = {"BUILT_IN_BSWAP16": "HI", "BUILT_IN_BSWAP32": "SI", "BUILT_IN_BSWAP64": "DI"}
_MAX_TYPINGS = 4096


@dataclass(frozen=True)
class TypedVariant:
    """A variant whose pattern is RTL, with the signs that its C and its result see."""

    variant: RuleVariant
    sign: Sign = Sign.NONE
    signs: Mapping[str, Sign] = field(default_factory=dict)


class _NoSuchTree(Exception):
    """No well-typed tree has these signs."""


def typed_variants(variant: RuleVariant, budget: Budget) -> Iterator[TypedVariant]:
    nodes = list(variant.pattern.walk())
    types = _Types(variant.pattern)
    classes = sorted(set(types.of))
    conversions = [i for i, node in enumerate(nodes) if node.op in ("convert", "nop")]
    if 2 ** len(classes) * 3 ** len(conversions) > _MAX_TYPINGS:
        raise UnsupportedError(f"its types can be chosen in more than {_MAX_TYPINGS:,} ways")
    for chosen in product(*map(types.choices, classes)):
        by_class = dict(zip(classes, chosen, strict=True))
        signs = [by_class[kind] for kind in types.of]
        named = {name: sign for node, sign in zip(nodes, signs, strict=True) for name in node.names}
        masks = [
            If(f"smin_value ({node.names[0]}) >= -1 && smax_value ({node.names[0]}) <= 0", ACCEPT)
            for i, node in enumerate(nodes)
            if signs[i] is Sign.BOOLEAN and not node.args and node.names and node.value is None
        ]
        for growths in product((0, 1, -1), repeat=len(conversions)):
            budget.spend(len(nodes))
            try:
                pattern = _Lowering(types, signs, dict(zip(conversions, growths, strict=True))).lower(0)
            except _NoSuchTree:
                continue
            conditions = (*dict.fromkeys(masks), *variant.conditions)
            yield TypedVariant(replace(variant, pattern=pattern, conditions=conditions), signs[0], named)


class _Types:
    """Which nodes of a pattern have one type, and which signs each type may have."""

    def __init__(self, pattern: Expr) -> None:
        self.nodes = list(pattern.walk())
        self.operands = operand_indexes([len(node.args) for node in self.nodes])
        self._truths, self._numbers, self._ints = set[int](), set[int](), set[int]()
        pairs = same_name(self.nodes)
        for index, (expr, operands) in enumerate(zip(self.nodes, self.operands, strict=True)):
            if not operands:
                continue
            if code := rtl_code(str(expr.op)):
                pairs += same_mode(code, index, operands)
            elif expr.op == "non_lvalue":
                pairs.append((index, operands[0]))
            if code in COMPARISONS or str(expr.op).startswith("truth_"):
                self._truths.add(index)
            if code == "if_then_else":
                self._truths.add(operands[0])
            if code not in BITWISE:
                self._numbers.add(index)
            if code in BIT_COUNTS:
                self._ints.add(index)
            if code in SHIFTS and expr.args[1].op == "const_int":
                self._ints.add(operands[1])
        self.of = components(len(self.nodes), pairs)
        """The type of each node, known by the first node that has it."""

    def choices(self, kind: int) -> tuple[Sign, ...]:
        members = {index for index, each in enumerate(self.of) if each == kind}
        if members & self._truths and not members & self._numbers:
            return (Sign.BOOLEAN,)
        return (Sign.SIGNED,) if members <= self._ints else (Sign.SIGNED, Sign.UNSIGNED)


@dataclass(frozen=True)
class _Lowering:
    types: _Types
    signs: list[Sign]
    growths: Mapping[int, int]
    """For each `convert`, 1 if it widens and -1 if it narrows."""

    def lower(self, index: int) -> Expr:
        expr, sign, operands = self.types.nodes[index], self.signs[index], self.types.operands[index]
        if not operands:
            return expr._replace(value=-1) if sign is Sign.BOOLEAN and expr.value == 1 else expr
        op, args, inner = str(expr.op), tuple(map(self.lower, operands)), self.signs[operands[0]]
        if op in TREE_CONVERSIONS:
            return self.convert(expr, args[0], inner, sign, self.growths.get(index, 0))
        if inner is Sign.BOOLEAN and op in ("lt", "le", "gt", "ge"):
            inner = Sign.UNSIGNED
        code = TREE_CODES.get(op, (op, op))[inner is Sign.UNSIGNED]
        if code is None:
            raise _NoSuchTree
        if code in COMPARISONS and sign is not Sign.BOOLEAN:
            return expr._replace(op="neg", args=(Expr(code, args),))
        flags = SIGNED_ARITHMETIC if sign is Sign.SIGNED and code in _OVERFLOWS else ""
        return expr._replace(op=code, args=args, flags=flags, mode=_BSWAP_MODES.get(op, expr.mode))

    def convert(self, expr: Expr, operand: Expr, inner: Sign, outer: Sign, growth: int) -> Expr:
        if expr.op == "absu":
            if (inner, outer) != (Sign.SIGNED, Sign.UNSIGNED):
                raise _NoSuchTree
            return expr._replace(op="abs", args=(operand,))
        if growth:
            code = "truncate" if growth < 0 else "zero_extend" if inner is Sign.UNSIGNED else "sign_extend"
            operand = Expr(code, (operand,))
        if inner is Sign.BOOLEAN:
            operand = Expr("neg", (operand,))
        return operand._replace(names=(*operand.names, *expr.names), mode=operand.mode or expr.mode)
