"""The normal forms of plain terms, and the few textbook steps that one use of a linear form amounts to."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import cache
from typing import NamedTuple

from egraph.saturation.history.congruence import TermTable
from rewrites.normal.analysis import LINEAR
from rtl import linear
from rtl.connectivity import reachable
from rtl.graph import Node
from rtl.linear import LinearForm
from rtl.meaning import fold
from rtl.modes import INT_BITS, mask, signed
from rtl.operators import ASSOCIATIVE

CHAINS = {f"{op} chain": op for op in ASSOCIATIVE - {"plus"}}
THEORIES = {LINEAR, *CHAINS}
_MOST_SPREAD = 24  # A sum that multiplies out to more terms is rewritten in one step.


class Theories:
    """The normal forms of terms, by the name of a theory. That of a chain counts operands."""

    def __init__(self, terms: TermTable, opaque: Collection[int] = ()) -> None:
        self.terms, self.opaque = terms, opaque
        self.of = cache(self._of)

    def is_open(self, theory: str, term: int) -> bool:
        """Whether the theory looks inside the term. If not, it is an atom."""
        node = self.terms.nodes[term]
        if theory != LINEAR:
            return node.op in (CHAINS[theory], "const_int")
        return term not in self.opaque and linear.over_operands(node, self.terms.value) is not None

    def spine(self, theory: str, term: int) -> list[int]:
        """The term, and all in it down to its atoms."""
        return reachable([term], lambda x: self.terms.nodes[x].args if self.is_open(theory, x) else ())

    def _of(self, theory: str, term: int) -> LinearForm:
        node = self.terms.nodes[term]
        if not self.is_open(theory, term):
            return LinearForm(((term, 1),), _identity(theory, node.mode))
        if theory == LINEAR:
            own = linear.over_operands(node, self.terms.value)
            assert own
            return linear.combine(((self.of(theory, a), k) for a, k in own.terms), own.offset, node.mode)
        if not node.args:
            return LinearForm((), node.data)
        a, b = (self.of(theory, arg) for arg in node.args)
        bits, ones = INT_BITS[node.mode], mask(node.mode)
        constant = fold(node.op, bits, [a.offset & ones, b.offset & ones], [bits, bits])
        return _gathered(theory, a.terms + b.terms, signed(constant or 0, node.mode), node.mode)

    def over(self, theory: str, term: int, rename: Callable[[int], int]) -> LinearForm:
        """The form with its atoms renamed, so that those which are equal come together."""
        form, mode = self.of(theory, term), self.terms.nodes[term].mode
        return _gathered(theory, [(rename(atom), k) for atom, k in form.terms], form.offset, mode)


def _identity(theory: str, mode: str) -> int:
    top = mask(mode) >> 1
    return {"and": -1, "umin": -1, "mult": 1, "smin": top, "smax": ~top}.get(CHAINS.get(theory, ""), 0)


def _gathered(theory: str, atoms: Iterable[tuple[int, int]], offset: int, mode: str) -> LinearForm:
    if theory == LINEAR:
        return linear.combine([(LinearForm(tuple(atoms)), 1)], offset, mode)
    counts: Counter[int] = Counter()
    for atom, count in atoms:
        counts[atom] += count
    op = CHAINS[theory]
    kept = ((a, n if op == "mult" else n % 2 if op == "xor" else 1) for a, n in sorted(counts.items()))
    return LinearForm(tuple([pair for pair in kept if pair[1]]), offset)


class _Spread(NamedTuple):
    term: int
    monomials: tuple[tuple[int, int], ...]
    """Each is an atom, or -1 for a constant, and its coefficient."""


def linear_steps(terms: TermTable, before: int, after: int) -> Iterator[tuple[str, int]]:
    """The name and result of each step between two terms that have one linear form."""
    plain = Theories(terms)
    common = set(plain.spine(LINEAR, before)).intersection(plain.spine(LINEAR, after))
    forms = Theories(terms, {term for term in common if terms.nodes[term].op in ("plus", "minus")})
    if forms.of(LINEAR, before) != forms.of(LINEAR, after):
        forms = plain
    start, end = _spread(forms, before, 1), _spread(forms, after, 1)
    if not (start and end):
        yield LINEAR, after
        return
    if len(start.monomials) == 1 < len(end.monomials):
        yield f"{LINEAR}: shift and add", after
        return
    change = len(end.monomials) - len(start.monomials)
    if change < 0 or sorted(start.monomials) != sorted(end.monomials):
        middle = "split" if change > 0 else "collect"
    else:
        middle = "regroup" if len(end.monomials) > 1 else "respell"
    last = before
    for name, term in (("distribute", start.term), (middle, end.term), ("factor", after)):
        if term != last:
            yield f"{LINEAR}: {name}", (last := term)


def _spread(forms: Theories, term: int, scale: int) -> _Spread | None:
    """`scale * term` with no sum inside a product, and otherwise as it is written. None if that is long."""
    terms, node = forms.terms, forms.terms.nodes[term]
    scale = signed(scale, node.mode)
    if node.op == "const_int":
        return _Spread(
            terms.constant(node.mode, scale * node.data), ((-1, signed(scale * node.data, node.mode)),)
        )
    own = linear.over_operands(node, terms.value)
    if own is None or not forms.is_open(LINEAR, term):
        return _Spread(_scaled(terms, term, scale), ((term, scale),))
    if len(own.terms) == 1 and not own.offset:
        ((operand, factor),) = own.terms
        inner = _spread(forms, operand, scale * factor)
        return inner._replace(term=term) if inner and scale == 1 == len(inner.monomials) else inner
    if node.op == "not":  # It is -1 - x.
        head, args = Node("minus", node.mode), (terms.constant(node.mode, -1), *node.args)
    else:
        head, args = node, node.args
    a = _spread(forms, args[0], scale)
    b = a and _spread(forms, args[1], scale)
    if not (a and b) or len(a.monomials) + len(b.monomials) > _MOST_SPREAD:
        return None
    sign = 1 if head.op == "plus" else -1
    monomials = (*a.monomials, *((atom, signed(sign * k, node.mode)) for atom, k in b.monomials))
    return _Spread(term if (a.term, b.term) == args else terms.make(head, (a.term, b.term)), monomials)


def _scaled(terms: TermTable, term: int, scale: int) -> int:
    mode = terms.nodes[term].mode
    if scale in (1, -1):
        return term if scale == 1 else terms.make(Node("neg", mode), [term])
    if scale > 0 and scale.bit_count() == 1:
        return terms.make(Node("ashift", mode), [term, terms.constant("SI", scale.bit_length() - 1)])
    return terms.make(Node("mult", mode), [term, terms.constant(mode, scale)])
