"""Expanding a rule's `for`, `?`, `:c` and predicates into plain patterns."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from operator import methodcaller
from typing import TypeAlias

from rewrites.pd import vocabulary
from rewrites.pd.builtins import NAMES
from rewrites.pd.limits import MAX_NODES, Budget, size
from rewrites.pd.syntax import ACCEPT, Body, Expr, If, RuleFile, Simplify, With, parts
from rewrites.pd.vocabulary import SPELLINGS, arity, rtl_code
from rtl import modes
from rtl.c.parse import UnsupportedError
from rtl.codes import CODES
from rtl.meaning import MEANING
from rtl.operators import COMMUTATIVE, REVERSED, SWAPPED
from rtl.spelling import suggestion

MAX_VARIANTS = 2000
_RULE_STEPS, _STEPS_PER_CHARACTER = 100_000, 5
_DEEPEST, _MOST_COMMUTATIVE = 16, 8
_INVERTED = re.compile(r"\bbitwise_inverted_equal_p ?\( ?(@\w+) ?, ?(@\w+) ?(?:, ?(\w+) ?)?\)")
_LOCAL = re.compile(r"@\w+|(?<![:\w])[A-Za-z_]\w*")
_Choice: TypeAlias = tuple[Expr, tuple[Body, ...]]


@dataclass(frozen=True)
class RuleVariant:
    """A rule for one step of its loops, one choice of its optional parts and one case of each `match`."""

    pattern: Expr
    """It holds only integer operators, captures, small constants and the names of integer modes."""
    conditions: tuple[Body, ...]
    """What the predicates of the pattern ask."""
    body: Body
    operators: Mapping[str, str]
    """What each variable of a `for` stands for."""


def budget_of(file: RuleFile) -> Budget:
    """For expanding all its rules, so that the time is linear in its length."""
    steps = 2 * _RULE_STEPS + _STEPS_PER_CHARACTER * len(file.source.text)
    return Budget(steps, "the rules of its file stand for too many patterns")


def expand(file: RuleFile, rule: Simplify, budget: Budget) -> tuple[list[RuleVariant], list[str]]:
    """The variants of a rule, and the names that left others out because no integer RTL has them."""
    budget = Budget(_RULE_STEPS, "its loops, options and predicates stand for too many patterns", budget)
    expander = _Expander(file, budget)
    variants: list[RuleVariant] = []
    results = [part for part in parts(rule.body) if isinstance(part, Expr) and part.op]
    for operators in _bindings(rule, budget):
        budget.spend(len(results))
        if not any(operators.get(str(result.op), result.op) == "null" for result in results):
            for result in results:
                expander.check_result(result, operators)
            for pattern, conditions in expander.patterns(rule.pattern, operators, "@_"):
                for variant in _with_inverses(RuleVariant(pattern, conditions, rule.body, operators), file):
                    expander.count(variant.pattern)
                    _limit_orders(variant.pattern)
                    variants.append(variant)
                    _limit(len(variants))
    return variants, list(expander.foreign)


def _limit(count: int) -> None:
    if count > MAX_VARIANTS:
        raise UnsupportedError(f"it stands for more than {MAX_VARIANTS:,} patterns")


def _limit_orders(pattern: Expr) -> None:
    """Each commutative operator doubles the matches, unless a constant settles its order."""
    commutative = (node for node in pattern.walk() if rtl_code(str(node.op)) in COMMUTATIVE)
    if sum(all(arg.op != "const_int" for arg in node.args) for node in commutative) > _MOST_COMMUTATIVE:
        cause = f"its pattern has more than {_MOST_COMMUTATIVE} commutative operators without a constant"
        raise UnsupportedError(cause)


def _bindings(rule: Simplify, budget: Budget) -> list[dict[str, str]]:
    _limit(prod(map(len, rule.loops)))
    bindings: list[dict[str, str]] = [{}]
    for loop in rule.loops:
        budget.spend(len(bindings) * len(loop) * len(loop[0]))
        bindings = [
            outer | {name: outer.get(op, op) for name, op in step.items()}
            for outer in bindings
            for step in loop
        ]
    return bindings


def _named(expr: Expr, *names: str) -> Expr:
    return expr._replace(names=(*expr.names, *names))


def _rename(expr: Expr, prefix: str) -> Expr:
    names = tuple(prefix + name[1:] for name in expr.names)
    return expr._replace(args=tuple(_rename(arg, prefix) for arg in expr.args), names=names)


def _rewrite(body: Body, change: Callable[[str], str]) -> Body:
    match body:
        case If(test, then, otherwise):
            return If(change(test), _rewrite(then, change), _rewrite(otherwise, change))
        case With(code, inner):
            return With(change(code), _rewrite(inner, change))
    return body


def _unify(a: Expr, b: Expr) -> Expr | None:
    """The pattern of the terms that match both, operands in the order written. None if no term does."""
    if a.mode and b.mode and a.mode != b.mode:
        return None
    if a.op is None or b.op is None:
        both = b if a.op is None else a
    elif a.op != b.op or (None not in (a.value, b.value) and a.value != b.value):
        return None
    else:
        args = tuple(filter(None, map(_unify, a.args, b.args)))
        if len(args) < len(a.args):
            return None
        both = a._replace(args=args, value=b.value if a.value is None else a.value)
    return both._replace(names=(*a.names, *b.names), mode=a.mode or b.mode)


def _graft(expr: Expr, name: str, operand: Expr) -> Expr | None:
    """`expr` with `operand` at the first place of `name` where a term can match both."""
    if name in expr.names:
        return _unify(expr, operand)
    for i, arg in enumerate(expr.args):
        if (grafted := _graft(arg, name, operand)) is not None:
            return expr._replace(args=(*expr.args[:i], grafted, *expr.args[i + 1 :]))
    return None


def _with_inverses(variant: RuleVariant, file: RuleFile) -> Iterator[RuleVariant]:
    """The variant, and one for each shape of the captures that makes a `bitwise_inverted_equal_p` true.

    A guard cannot look at the e-nodes of a capture, so the pattern must.
    """
    yield variant
    bodies = (*variant.conditions, variant.body)
    code = " ".join(part for body in bodies for part in parts(body) if isinstance(part, str))
    for number, call in enumerate({call[0]: call for call in _INVERTED.finditer(code)}.values()):
        x, y = (Expr(None, names=(f"@_inverse{number}{side}",)) for side in "xy")
        inverted = Expr("bit_not" if file.gimple else "not", (x,))
        tests = sorted(op for op in REVERSED if op in MEANING and not (file.gimple and op.endswith("u")))
        shapes = [
            (inverted, x),
            (x, inverted),
            *((Expr(op, (x, y)), Expr(REVERSED[op], (x, y))) for op in tests),
        ]
        for a, b in shapes:
            pattern = _graft(variant.pattern, call[1], a)
            if pattern := pattern and _graft(pattern, call[2], b):
                true = f"({call[3]} = {a.op in tests:d}, 1)" if call[3] else "1"
                change = methodcaller("replace", call[0], true)
                *conditions, body = (_rewrite(each, change) for each in bodies)
                yield RuleVariant(pattern, tuple(conditions), body, variant.operators)


class _Expander:
    """Lists the plain patterns of a rule. A `place` is a hidden capture, named by the path to its node."""

    def __init__(self, file: RuleFile, budget: Budget) -> None:
        self.file, self.budget = file, budget
        self.foreign: dict[str, None] = {}
        self.unfolding: list[str] = []

    def count(self, pattern: Expr) -> None:
        self.budget.spend(nodes := size(pattern))
        if nodes > MAX_NODES:
            raise UnsupportedError(
                f"with its predicates written out, its pattern has more than {MAX_NODES} nodes"
            )

    def patterns(self, pattern: Expr, operators: Mapping[str, str], place: str) -> Iterator[_Choice]:
        self.count(pattern)
        groups = sorted({node.optional for node in pattern.walk() if node.optional is not None})
        for kept in product((True, False), repeat=len(groups)):
            absent = {group for group, keep in zip(groups, kept, strict=True) if not keep}
            yield from self.choices(pattern, operators, absent, place)

    def choices(
        self, expr: Expr, operators: Mapping[str, str], absent: set[str], place: str
    ) -> list[_Choice]:
        self.budget.spend(1)
        if expr.op is None and expr.mode is None:
            return [(expr, ())]
        if expr.optional is not None and len(expr.args) != 1:
            raise self.file.source.error(expr.offset, "only an operator with one operand can be optional")
        operands = [self.choices(arg, operators, absent, f"{place}{i}") for i, arg in enumerate(expr.args)]
        if expr.optional in absent:
            return [(_named(arg, *expr.names), tests) for arg, tests in operands[0]]
        _limit(prod(map(len, operands)))
        op = operators.get(expr.op, expr.op) if expr.op else None
        found: list[_Choice] = []
        for chosen in product(*operands):
            node = expr._replace(op=op, args=tuple(arg for arg, _ in chosen), mode=None, optional=None)
            inner = tuple(test for _, tests in chosen for test in tests)
            self.budget.spend(1 + len(inner))
            found += [(new, inner + tests) for new, tests in self.node(node, place)]
        if expr.mode:
            return self.in_mode(found, operators.get(expr.mode, expr.mode), place)
        if not operands and not found and op != "null" and op not in self.file.matches:
            self.foreign[str(op)] = None
        return found

    def in_mode(self, found: list[_Choice], mode: str, place: str) -> list[_Choice]:
        if mode in modes.INT_BITS:
            return [(node._replace(mode=mode), tests) for node, tests in found]
        if modes.is_mode(mode):
            self.foreign[mode] = None
            return []
        test = If(f"types_match ({place}, type)", ACCEPT)
        return [
            (
                _named(node, place),
                (test if mode == "type" else With(f"bind_mode (&{mode}, {place});", ACCEPT), *tests),
            )
            for node, tests in found
        ]

    def node(self, expr: Expr, place: str) -> list[_Choice]:
        op = expr.op
        if op is None:
            return [(expr, ())]
        if op == "null":
            return []
        if op in self.file.matches:
            return list(self.unfold(expr, op, place))
        if op == "const_int" and expr.value is not None:
            if isinstance(expr.value, int) and -128 <= expr.value < 128:
                return [(expr, ())]
            code = str(expr.value).rstrip("; ")
            if ";" in code:
                raise UnsupportedError("C in a pattern must be one expression")
            return [
                (_named(expr, place)._replace(value=None), (If(f"holds_value ({place}, {code})", ACCEPT),))
            ]
        if not expr.args and arity(SPELLINGS.get(op, op)) is None:
            return self.predicate(expr, op, place)
        if not self.is_integer_operator(expr, op):
            self.foreign[op] = None
            return []
        if expr.value is not None:
            low = If(f"GET_MODE_SIZE ({place}0) - GET_MODE_SIZE ({place}) == {expr.value}", ACCEPT)
            args = (_named(expr.args[0], place + "0"),)
            return [(_named(expr, place)._replace(op="truncate", args=args, value=None), (low,))]
        return [(order, ()) for order in self.orders(expr._replace(op=SPELLINGS.get(op, op)))]

    def orders(self, expr: Expr) -> list[Expr]:
        op = str(expr.op)
        if "c" not in expr.flags.lower() or rtl_code(op) in COMMUTATIVE:
            return [expr]
        if op not in SWAPPED and ("C" not in expr.flags or len(expr.args) != 2):
            raise self.file.source.error(expr.offset, f"{op} is not commutative", "drop the :c")
        return [expr, expr._replace(op=SWAPPED.get(op, op), args=expr.args[::-1])]

    def predicate(self, expr: Expr, name: str, place: str) -> list[_Choice]:
        if name in vocabulary.CONSTANT_PREDICATES or name in vocabulary.VALUE_PREDICATES:
            return [(expr._replace(op="const_int", value=vocabulary.VALUE_PREDICATES.get(name)), ())]
        if name == "SSA_NAME":
            return [(expr._replace(op=None), ())]
        if name.startswith("real_") or (name.isupper() and not callable(NAMES.get(name))):
            return []
        if name not in NAMES and name not in self.file.predicates:
            self.refuse_unknown(expr, name, "predicate", [*vocabulary.VALUE_PREDICATES, *NAMES])
            return []
        op = "const_int" if name in vocabulary.TESTS_OF_CONSTANTS else None
        node = expr._replace(op=op, names=expr.names or (place,))
        return [(node, (If(f"{name} ({node.names[0]})", ACCEPT),))]

    def unfold(self, use: Expr, name: str, place: str) -> Iterator[_Choice]:
        """Each case of a `match`, with its captures renamed and the user's operands in their places."""
        if self.unfolding.count(name) > 1:
            return
        if len(self.unfolding) > _DEEPEST:
            raise UnsupportedError(f"its predicates are nested more than {_DEEPEST} deep")
        self.unfolding.append(name)
        prefix = place + "_"
        for case in self.file.matches[name]:
            if len(case.operands) != len(use.args):
                raise self.file.source.error(use.offset, f"{name} takes {len(case.operands)} operand(s)")
            for operators in _bindings(case, self.budget):
                local = {"t": place, "type": f"TREE_TYPE ({place})"} | {
                    v: f'"{op}"' for v, op in operators.items()
                }
                self.budget.spend(sum(len(code) for code in parts(case.body) if isinstance(code, str)) // 20)
                guard = _rewrite(case.body, partial(_localize, local=local, prefix=prefix))
                for pattern, tests in self.patterns(_rename(case.pattern, prefix), operators, place + "m"):
                    self.count(pattern)
                    node: Expr | None = _named(pattern, place, *use.names)
                    for operand, arg in zip(case.operands, use.args, strict=True):
                        node = node and _graft(node, prefix + operand[1:], arg)
                    if node:
                        self.count(node)
                        yield node, (*tests, guard)
        self.unfolding.pop()

    def is_integer_operator(self, expr: Expr, op: str) -> bool:
        count = arity(SPELLINGS.get(op, op))
        if count is None:
            self.refuse_unknown(expr, op, "operator", [*MEANING, *vocabulary.TREE_ONLY])
        elif count != len(expr.args):
            cause = f"{op} takes {count} operand{'s' * (count > 1)}, not {len(expr.args)}"
            raise self.file.source.error(expr.offset, cause)
        return count is not None

    def check_result(self, expr: Expr, operators: Mapping[str, str]) -> None:
        op = operators.get(str(expr.op), str(expr.op))
        if expr.optional is not None:
            raise self.file.source.error(expr.offset, "a result cannot have an optional operator")
        if op != "const_int" and (expr.args or op not in vocabulary.VALUE_PREDICATES):
            self.is_integer_operator(expr, op)

    def refuse_unknown(self, expr: Expr, name: str, kind: str, known: Sequence[str]) -> None:
        """GCC has more names than we list, so only one that is surely none of them is an error."""
        if not (self.file.gimple or name in CODES or name.isupper() or name in self.file.matches):
            hint = suggestion(name, known, 0.8) or ("" if expr.args else "a capture starts with @")
            raise self.file.source.error(expr.offset, f"unknown {kind} {name}", hint)


def _localize(code: str, local: Mapping[str, str], prefix: str) -> str:
    return _LOCAL.sub(
        lambda word: prefix + word[0][1:] if word[0][0] == "@" else local.get(word[0], word[0]), code
    )
