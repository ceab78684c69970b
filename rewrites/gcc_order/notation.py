"""How a step of the canonicalizer is written.

    rule(3, "subtract-constant", "(minus x C)", "(plus x N)", N=lambda C: -C)

The number is the section that the step belongs to. In a pattern:

    x, y        any expression; a name that stands twice needs equal expressions
    C, D        a const_int, bound to its value
    0, -1       that const_int
    and|ior     either code
    (and:c …)   the operands in either order
    (and@p …)   names the subterm

In a result, each operator is simplified in its turn, and has the mode of the whole unless it says otherwise:

    (!neg x)    stays as it is written
    (@p x y)    has the code of `p`
    (neg:x x)   has the mode of `x`

`when` and the other keywords are functions whose parameters name what they need: parts of the pattern,
earlier keywords, `it` (the whole), `m` (its mode), `w` (its width) and `s` (the simplifier). A result may be
such a function too. One that gives None turns the step down. A result that is `it` says that GCC gives up
here, and tries no later step.

No step needs to mind side effects: the simplifier refuses any that would drop, copy or reorder one.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Protocol

from rewrites.gcc_order.expressions import Final, Pending, constant, is_integer_operation
from rtl.expr import Rtx, const_int
from rtl.modes import INT_BITS
from rtl.operators import COMPARISONS, EXTRACTS, SHIFTS

_Bindings = dict[str, Any]
_HEAD = re.compile(r"(!?)(@?[\w|]+)(?::(\w+))?(?:@(\w+))?")


class SimplifierView(Protocol):
    """What a step may ask of the simplifier."""

    in_address: bool
    """Combine is at work inside a `mem`."""

    def simpler(self, code: str, mode: str, *ops: Rtx | int) -> Rtx | None:
        """What the steps make of this operation, if they do more than to order its operands."""

    def settled(self, x: Rtx) -> Rtx:
        """`x` with its pending nodes simplified."""

    def may_reassociate(self) -> bool: ...


@dataclass(frozen=True)
class _Term:
    codes: tuple[str, ...]
    ops: tuple["_Term | str | int", ...]
    suffix: str | None
    name: str | None
    final: bool


@dataclass(frozen=True)
class CanonRule:
    section: int
    name: str
    spellings: tuple[_Term, ...]
    apply: Callable[[SimplifierView, Rtx], Rtx | None]

    def may_match(self, code: str, operands: Sequence[str]) -> bool:
        """Judged by the codes of an operator and of its operands."""
        return any(
            code in spelling.codes and all(map(_may_match, spelling.ops, operands))
            for spelling in self.spellings
        )


class RuleTable:
    """Steps in the order in which they are tried."""

    def __init__(self, *families: Iterable[CanonRule]) -> None:
        self._all = [step for family in families for step in family]
        self._by_codes: dict[tuple[str, ...], list[CanonRule]] = {}

    def candidates(self, x: Rtx) -> list[CanonRule]:
        codes = (x.code, *[op.code for op in x.ops if isinstance(op, Rtx)])
        if codes not in self._by_codes:
            self._by_codes[codes] = [step for step in self._all if step.may_match(x.code, codes[1:])]
        return self._by_codes[codes]


def rule(
    section: int,
    name: str,
    pattern: str,
    result: str | Callable[..., Rtx | None],
    when: Callable[..., object] | None = None,
    **computed: Callable[..., Rtx | int | None],
) -> CanonRule:
    spellings = tuple(term for term in _spellings(_parse(pattern)) if isinstance(term, _Term))
    template = _parse(result) if isinstance(result, str) else result

    def apply(context: SimplifierView, x: Rtx) -> Rtx | None:
        for spelling in spellings:
            bound: _Bindings = {}
            if not _match(spelling, x, bound, top=True):
                continue
            bound.update(it=x, m=x.mode, w=INT_BITS.get(x.mode, 0), s=context)
            if (when is None or _call(when, bound)) and _compute(computed, bound):
                made = _call(template, bound) if callable(template) else _build(template, bound, x.mode)
                if made is not None:
                    return made
        return None

    return CanonRule(section, name, spellings, apply)


def _parse(text: str) -> _Term | str | int:
    stack: list[list[Any]] = [[]]
    for token in re.findall(r"[()]|[^\s()]+", text):
        if token == "(":
            stack.append([])
        elif token == ")":
            head, *ops = stack.pop()
            parts = _HEAD.fullmatch(head)
            assert parts, text
            stack[-1].append(
                _Term(tuple(parts[2].split("|")), tuple(ops), parts[3], parts[4], bool(parts[1]))
            )
        else:
            stack[-1].append(int(token) if token.lstrip("-").isdigit() else token)
    term: _Term | str | int = stack[0][0]
    return term


def _spellings(term: _Term | str | int) -> Iterator[_Term | str | int]:
    if not isinstance(term, _Term):
        yield term
        return
    for order in (term.ops, term.ops[::-1]) if term.suffix == "c" else (term.ops,):
        for ops in product(*map(_spellings, order)):
            yield replace(term, ops=ops)


def _may_match(term: _Term | str | int, code: str) -> bool:
    if isinstance(term, _Term):
        return code in term.codes
    return code == "const_int" or (isinstance(term, str) and term.islower())


def _match(term: _Term | str | int, x: Any, bound: _Bindings, top: bool = False) -> bool:
    if isinstance(term, _Term):
        if x.code not in term.codes:
            return False
        for part, op in zip(term.ops, x.ops, strict=False):
            if not _match(part, op, bound):
                return False
        if term.name:
            bound[term.name] = x
        return top or x.code == "mem" or is_integer_operation(x)
    if isinstance(term, int) or term[0].isupper():
        if x.code != "const_int":
            return False
        x = x.number
    return bool(x == (term if isinstance(term, int) else bound.setdefault(term, x)))


def _call(function: Callable[..., Any], bound: _Bindings) -> Any:
    code = function.__code__
    return function(*[bound[name] for name in code.co_varnames[: code.co_argcount]])


def _compute(computed: dict[str, Callable[..., Rtx | int | None]], bound: _Bindings) -> bool:
    for name, function in computed.items():
        bound[name] = _call(function, bound)
        if bound[name] is None:
            return False
    return True


def _build(term: _Term | str | int, bound: _Bindings, mode: str | None) -> Rtx:
    """A constant is wrapped to `mode`, which is None where its operator does not give it one."""
    if not isinstance(term, _Term):
        value: Rtx | int = bound[term] if isinstance(term, str) else term
        if isinstance(value, Rtx):
            return value
        return constant(value, mode) if mode and mode in INT_BITS else const_int(value)
    code = bound[term.codes[0][1:]].code if term.codes[0][0] == "@" else term.codes[0]
    own = bound[term.suffix].mode if term.suffix else bound["m"]
    first = _build(term.ops[0], bound, own)
    others = first.mode if code in COMPARISONS else None if code in SHIFTS or code in EXTRACTS else own
    ops = (first, *[_build(op, bound, others) for op in term.ops[1:]])
    return (Final if term.final else Pending)(code, own, ops)
