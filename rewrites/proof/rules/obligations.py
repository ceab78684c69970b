"""What must be shown of a rule: one obligation for each choice of modes and each path through its guards."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, cast

from rewrites.interface import Builder
from rewrites.pd.compiled import CompiledRule
from rewrites.pd.limits import ExhaustedError
from rewrites.pd.mode_groups import ModeGroups
from rewrites.proof.smt.integers.numbers import Number, Path, explore
from rewrites.proof.smt.integers.terms import (
    Condition,
    IntPool,
    IntTerm,
    at_most,
    equal,
    subterms,
    terms_of,
    value_range,
)
from rtl.c.integers import wrap
from rtl.c.parse import UnsupportedError
from rtl.facts import Facts
from rtl.modes import INT_BITS
from rtl.operators import COMPARISONS, DIVISIONS

_MAX_MODES = 8


@dataclass(frozen=True)
class Obligation:
    """Where all of `assumed` holds, `result` must equal the match, and add no trap."""

    match: "SymbolicMatch"
    assumed: tuple[Condition, ...]
    result: IntTerm | str
    """Or the reason why the path leaves the C subset."""
    divisors: tuple[IntTerm, ...]
    """Those of the divisions that the result makes."""


class SymbolicMatch:
    """Any match of a pattern in one choice of modes: a term for each of its nodes."""

    def __init__(self, pool: IntPool, signature: ModeGroups, groups: Sequence[str]) -> None:
        self.pool, self.signature = pool, signature
        self.modes = [groups[group] for group in signature.groups]
        self.places: dict[int, list[int]] = {}
        """For each capture, the nodes that have it."""
        for index, node in enumerate(signature.nodes):
            if node.capture is not None:
                self.places.setdefault(node.capture, []).append(index)
        self.facts: dict[IntTerm, tuple[str, int, Condition]] = {}
        """For the variable of each fact that a guard read: its field, its node, and why it is true."""
        self._terms: dict[int, IntTerm] = {}
        self._open: set[int] = set()

    @property
    def widest(self) -> str:
        """The widest mode of its operators and their first operands, so not of counts."""
        firsts = [operands[0] for operands in self.signature.operands if operands]
        return max((self.modes[i] for i in (0, *firsts)), key=INT_BITS.__getitem__)

    def peers(self, index: int) -> list[int]:
        capture = self.signature.nodes[index].capture
        return [index] if capture is None else self.places[capture]

    def term(self, index: int) -> IntTerm:
        """The value of a node's e-class."""
        peers = self.peers(index)
        first = peers[0]
        if first not in self._terms:
            defined = [
                i for i in peers if self.signature.operands[i] or self.signature.nodes[i].value is not None
            ]
            if defined and first not in self._open:
                self._open.add(first)
                self._terms.setdefault(first, self.own_term(defined[0]))
            else:
                bits = INT_BITS[self.modes[first]]
                self._terms[first] = self.pool.make("variable", (), (f"v{first}", bits), *value_range(bits))
        return self._terms[first]

    def own_term(self, index: int) -> IntTerm:
        node, operands = self.signature.nodes[index], self.signature.operands[index]
        if node.value is not None:
            return self.pool.int(node.value)
        if not operands:
            return self.term(index)
        return self.operation(
            str(node.op), self.modes[index], [(self.term(i), self.modes[i]) for i in operands]
        )

    def operation(self, op: str, mode: str, operands: Sequence[tuple[IntTerm, str]]) -> IntTerm:
        """A truth or a count of bits is one number in every mode, so a query in QI serves for all."""
        args = tuple(term for term, _ in operands)
        truths = [term.low >= -1 and term.high <= 0 for term in args]
        bits, widths = INT_BITS[mode], [INT_BITS[m] for _, m in operands]
        if op in ("and", "ior", "xor", "not") and all(truths):
            return self.pool.make("rtl", args, (op, 8, (8,) * len(args)), -1, 0)
        if op in COMPARISONS:
            # Sign extension keeps both orders.
            least = min(widths[0], max(8, *(term.width for term in args)))
            return self.pool.make("rtl", args, (op, 8, (least, least)), -1, 0)
        if op in ("popcount", "parity", "ffs", "clrsb"):
            return self.pool.make("rtl", args, (op, 8, tuple(widths)), 0, widths[0])
        if op == "if_then_else" and truths[0]:
            widths[0] = 8
        return self.pool.make("rtl", args, (op, bits, tuple(widths)), *value_range(bits))

    def equalities(self) -> list[Condition]:
        """The e-nodes of one e-class have one value."""
        pairs = [(self.term(i), self.own_term(i)) for peers in self.places.values() for i in peers]
        return [equal(a, b) for a, b in pairs if a is not b]

    def is_constant(self, index: int) -> bool:
        return any(self.signature.nodes[i].op == "const_int" for i in self.peers(index))

    def divisors(self) -> list[IntTerm]:
        pairs = zip(self.signature.nodes, self.signature.operands, strict=True)
        return [self.term(operands[1]) for node, operands in pairs if node.op in DIVISIONS]

    def unsigned(self, index: int) -> IntTerm:
        bits = INT_BITS[self.modes[index]]
        return self.pool.make("wrap", (self.term(index),), bits, *value_range(bits, True))

    def known(self, index: int) -> list[IntTerm]:
        """The fields of a node's `Facts`. Of a constant they are exact, and of anything else merely true."""
        pool, bits = self.pool, INT_BITS[self.modes[index]]
        value, word, whole = self.term(index), self.unsigned(index), value_range(bits, True)
        clear = pool.make("^", (word, pool.int(whole[1])), None, *whole)
        if self.is_constant(index):
            return [clear, word, word, word, value, value]
        fields = [
            pool.make("variable", (), (f"{field}{index}", bits), *value_range(bits, field[0] != "s"))
            for field in Facts._fields
        ]
        zeros, ones, umin, umax, smin, smax = fields
        truths = [
            equal(pool.make("&", pair, None, *whole), pool.int(0)) for pair in ((zeros, word), (ones, clear))
        ]
        truths += [at_most(umin, word), at_most(word, umax), at_most(smin, value), at_most(value, smax)]
        for variable, field, truth in zip(fields, Facts._fields, truths, strict=True):
            self.facts[variable] = (field, index, truth)
        return fields


class _EClass:
    """What `apply` gets for an e-class's number. Two captures may turn out to be one e-class."""

    def __init__(
        self, path: Path, match: SymbolicMatch, mode: str, index: int = -1, term: IntTerm | None = None
    ) -> None:
        self.path, self.match, self.mode, self.index, self._term = path, match, mode, index, term

    @property
    def term(self) -> IntTerm:
        return self._term or self.match.term(self.index)

    def __eq__(self, other: object) -> bool:
        if self is other or not isinstance(other, _EClass) or self.mode != other.mode:
            return self is other
        pool = self.path.pool
        merged = pool.make("variable", (), (f"merged{sorted((self.index, other.index))}", 1), 0, 1)
        if self.path.equal(merged, pool.int(0)):
            return False
        self.path.assumed.append(equal(self.term, other.term))
        return True


class _SymbolicTerms:
    """`rewrites.interface.Builder`, on one path."""

    def __init__(self, path: Path, match: SymbolicMatch) -> None:
        self.path, self.match = path, match
        self.divisors: list[IntTerm] = []
        self._facts: dict[int, Facts] = {}

    def mode(self, term: _EClass) -> str:
        return term.mode

    def facts(self, term: _EClass) -> Facts:
        if term.index not in self._facts:
            self._facts[term.index] = Facts(*map(self.path.number, self.match.known(term.index)))
        return self._facts[term.index]

    def constant(self, mode: str, value: Any) -> _EClass:
        value = wrap(value, INT_BITS[mode], unsigned=False)
        term = value.term if isinstance(value, Number) else self.path.pool.int(value)
        return _EClass(self.path, self.match, mode, term=term)

    def node(self, op: str, mode: str, *args: _EClass) -> _EClass:
        if op in DIVISIONS:
            self.divisors.append(args[1].term)
        term = self.match.operation(op, mode, [(arg.term, arg.mode) for arg in args])
        return _EClass(self.path, self.match, mode, term=term)


def obligations(rule: CompiledRule, pool: IntPool) -> Iterator[Obligation]:
    """Raises `UnsupportedError` if there are too many modes or paths."""
    signature = ModeGroups(rule.pattern)
    if signature.size > _MAX_MODES:
        raise UnsupportedError(f"its pattern has more than {_MAX_MODES} independent modes")
    pool.spend(prod(map(len, signature.choices())))
    for groups in signature.assignments():
        yield from _in_modes(rule, SymbolicMatch(pool, signature, groups))


def _in_modes(rule: CompiledRule, match: SymbolicMatch) -> Iterator[Obligation]:
    indexes = [0, *(match.places[capture][0] for capture in range(len(match.places)))]

    def run(path: Path) -> tuple[IntTerm | str | None, Sequence[IntTerm]]:
        match.pool.spend(rule.size)
        terms = _SymbolicTerms(path, match)
        root, *captures = (cast(int, _EClass(path, match, match.modes[i], i)) for i in indexes)
        try:
            result = cast(_EClass | None, rule.apply(cast(Builder, terms), root, captures))
        except ExhaustedError:
            raise
        except UnsupportedError as error:
            return str(error), ()
        if result is not None and result.mode != match.modes[0]:
            return f"its result is {result.mode} where its pattern is {match.modes[0]}", ()
        return result.term if result else None, terms.divisors

    for path, (result, divisors) in explore(match.pool, run):
        if result is not None:
            assumed = [*match.equalities(), *path.assumed]
            used = terms_of(assumed) + (subterms([result]) if isinstance(result, IntTerm) else [])
            assumed += _truths(match.facts, used)
            yield Obligation(match, tuple(assumed), result, tuple(divisors))


def _truths(facts: Mapping[IntTerm, tuple[str, int, Condition]], used: Sequence[IntTerm]) -> list[Condition]:
    return [facts[term][2] for term in dict.fromkeys(used) if term in facts]
