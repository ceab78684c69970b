"""Random instances of a rule: an expression that its pattern matches, and the rule's result for it."""

from collections.abc import Iterator, Sequence
from random import Random

from rewrites.pd.mode_groups import ModeGroups
from rewrites.pd.rule import Rule
from rewrites.synthesis.cuts import facts_of
from rewrites.term import Term, applied, constant
from rtl.facts import Facts
from rtl.modes import INT_BITS
from rtl.operators import DIVISIONS, SHIFTS

_TRIES = 3000


class _Terms:
    """`rewrites.interface.Builder`, as trees."""

    def __init__(self) -> None:
        self.terms: list[Term] = []

    def add(self, term: Term) -> int:
        if term not in self.terms:
            self.terms.append(term)
        return self.terms.index(term)

    def mode(self, term: int) -> str:
        return self.terms[term].mode

    def facts(self, term: int) -> Facts:
        return facts_of(self.terms[term])

    def constant(self, mode: str, value: int) -> int:
        return self.add(constant(mode, value))

    def node(self, op: str, mode: str, *args: int) -> int:
        term = Term(op, mode, tuple(self.terms[arg] for arg in args))
        value = facts_of(term).constant if all(x.op == "const_int" for x in term.args) else None
        return self.add(term if value is None else constant(mode, value))


def _number(mode: str, is_count: bool, earlier: Sequence[int], rng: Random) -> int:
    """Of a kind that guards ask about."""
    width, other = INT_BITS[mode], rng.choice(earlier or [3])
    power = 1 << rng.randrange(1, width)
    if is_count:
        return rng.choice([rng.randrange(1, 8), rng.randrange(1, 32), other % 32, -other % 32, 7, 8, 15, 31])
    edges = [0, 1, -1, 255, 1 << width - 1, (1 << width - 1) - 1, other, ~other, -other, other + 1, other - 1]
    return rng.choice(
        [power, power - 1, -power, rng.randint(-20, 20), rng.randrange(power), rng.choice(edges)]
    )


def _operand(variable: Term, rng: Random) -> Term:
    """One of which something is known."""
    mode = variable.mode
    number = _number(mode, False, (), rng)
    test = Term("ltu", mode, (variable, constant(mode, 100)))
    masked = [applied("and", variable, each) for each in (1, 7, 127, number)]
    return rng.choice(
        [*masked, applied("ior", variable, number), test, applied("neg", test), constant(mode, number)]
    )


def _instance(rule: Rule, modes: Sequence[str], is_plain: bool, rng: Random) -> tuple[Term, Term] | None:
    signature, terms, captures = ModeGroups(rule.pattern), _Terms(), dict[int, int]()
    defined: dict[int | None, int] = {
        x.capture: n for n, x in enumerate(signature.nodes) if x.op and x.capture is not None
    }

    def built(index: int, is_count: bool = False) -> int:
        index = index if signature.nodes[index].op else defined.get(signature.nodes[index].capture, index)
        node, mode = signature.nodes[index], modes[signature.groups[index]]
        if node.capture in captures:
            return captures[node.capture]
        if node.op == "const_int":
            earlier = [x.data for x in terms.terms if x.op == "const_int"]
            term = terms.constant(
                mode, _number(mode, is_count, earlier, rng) if node.value is None else node.value
            )
        elif node.op:
            args = [built(x, n > 0 and node.op in SHIFTS) for n, x in enumerate(signature.operands[index])]
            term = terms.add(Term(node.op, mode, tuple(terms.terms[arg] for arg in args)))
        else:
            variable = Term("leaf", mode, (), index)
            term = terms.add(variable if is_plain or rng.random() < 0.4 else _operand(variable, rng))
        if node.capture is not None:
            captures[node.capture] = term
        return term

    root = built(0)
    result = rule.apply(terms, root, [captures[n] for n in sorted(captures)])
    if result is None or result == root or not all(map(_is_written, terms.terms[root].parts())):
        return None
    return terms.terms[root], terms.terms[result]


def _is_written(term: Term) -> bool:
    """No program has an operator on constants alone, or a division by the constant 0."""
    is_folded = bool(term.args) and all(x.op == "const_int" for x in term.args)
    return not is_folded and not (term.op in DIVISIONS and term.args[1] == constant(term.mode, 0))


def instances(rules: Sequence[Rule], rng: Random) -> Iterator[tuple[Term, Term]]:
    """Different ones, of the rules of one `simplify`, until a long search finds no more.

    Operands are plain registers and no mode is DI, as far as the guards allow.
    """
    every = {rule: [*ModeGroups(rule.pattern).assignments()] for rule in rules}
    seen, tries = set[tuple[Term, Term]](), 0
    while (tries := tries + 1) < _TRIES:
        rule = rng.choice(rules)
        weights = [3 ** each.count("SI") * (0.001 if "DI" in each else 1) for each in every[rule]]
        (modes,) = rng.choices(every[rule], weights if tries < _TRIES // 2 else None)
        if (found := _instance(rule, modes, tries < 100, rng)) and found not in seen:
            seen.add(found)
            tries = 0
            yield found
