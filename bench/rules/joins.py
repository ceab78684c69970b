"""Which small equal expressions saturation fails to join.

The expressions are all those in QI with up to 3 operators over x, y, 0, 1, -1 and 2, taking one order of
a commutative operator's operands. A group is all of them that agree on all 65,536 inputs. Groups of one
are left out, since they are joined for nothing.

A group is joined when its members, loaded together into an e-graph of their own, end in one e-class under
the default limits. A group of more than `--largest` members is counted as not joined, without a run.

To sample, expressions are put in buckets by their values on a few inputs. Buckets are drawn at random and
split into exact groups, so every group has the same chance. Members are never sampled.
"""

import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import combinations_with_replacement, product
from operator import getitem

import click

from egraph.saturation.egraph import EGraph
from egraph.saturation.engine import Limits, Stop, saturate
from rewrites.pd.rule import Rule
from rewrites.pd.ruleset import shipped_rules
from rtl.expr import const_int
from rtl.graph import Node
from rtl.meaning import Integers, compute
from rtl.operators import COMMUTATIVE, SHIFTS
from rtl.region.lift import lift
from rtl.region.segment import Output

UNARY = ("neg", "not")
BINARY = ("plus", "minus", "mult", "and", "ior", "xor", "ashift", "lshiftrt", "ashiftrt")
LEAVES = ("x", "y", 0, 1, -1, 2)
MOST_OPERATORS = 3
BATCH = 100

Term = str | int | tuple["Term", ...]
Part = tuple[int, bytes]
"""All terms with that many operators and those values on the probes."""
Way = tuple[Term, tuple[Part, ...]]
"""A leaf, or an operator over parts."""


@lru_cache
def table(op: str) -> list[bytes]:
    bits, arity = Integers(lambda name, operand: 0), 1 if op in UNARY else 2
    return [bytes(compute(bits, op, 8, (a, b)[:arity], [8] * arity) for b in range(256)) for a in range(256)]


def apply(op: str, operands: Sequence[bytes]) -> bytes:
    return bytes(map(getitem, map(table(op).__getitem__, operands[0]), operands[-1]))


def column(leaf: Term, inputs: Sequence[Sequence[int]]) -> bytes:
    return bytes(leaf & 255 if isinstance(leaf, int) else pair[leaf == "y"] for pair in inputs)


_ALL_INPUTS = list(product(range(256), repeat=2))
_PROBES = [*product((0, 1, 2, 3, 4, 5, 6, 7, 64, 65, 127, 128, 254, 255), repeat=2)]
_PROBES += random.Random(0).sample(_ALL_INPUTS, 100)


@lru_cache(maxsize=2000)
def exact(term: Term) -> bytes:
    if not isinstance(term, tuple):
        return column(term, _ALL_INPUTS)
    return _apply_exactly(str(term[0]), tuple(map(exact, term[1:])))


_apply_exactly = lru_cache(maxsize=2000)(apply)


def enumerate_ways() -> dict[Part, list[Way]]:
    ways: dict[Part, list[Way]] = defaultdict(list)
    for leaf in LEAVES:
        ways[0, column(leaf, _PROBES)].append((leaf, ()))
    for size in range(1, MOST_OPERATORS + 1):
        by_size = [[part for part in ways if part[0] == n] for n in range(size)]
        made: list[tuple[str, tuple[Part, ...]]] = [(op, (a,)) for op in UNARY for a in by_size[-1]]
        for left in range(size):
            pairs = list(product(by_size[left], by_size[size - 1 - left]))
            made += [(op, (a, b)) for op in BINARY for a, b in pairs if op not in COMMUTATIVE or a >= b]
        for op, parts in made:
            ways[size, apply(op, [values for _, values in parts])].append((op, parts))
    return dict(ways)


def terms(part: Part, ways: dict[Part, list[Way]]) -> Iterator[Term]:
    for head, parts in ways.get(part, ()):
        operands = [list(terms(each, ways)) for each in parts]
        if not parts:
            yield head
        elif head in COMMUTATIVE and parts[0] == parts[1]:
            yield from ((head, *pair) for pair in combinations_with_replacement(operands[0], 2))
        else:
            yield from ((head, *each) for each in product(*operands))


def groups(buckets: int, seed: int) -> Iterator[list[Term]]:
    """The groups in a sample of the buckets. Each has its smallest member first."""
    ways = enumerate_ways()
    keys = sorted({values for _, values in ways})
    for key in random.Random(seed).sample(keys, min(buckets, len(keys))):
        members = [term for size in range(MOST_OPERATORS + 1) for term in terms((size, key), ways)]
        split: dict[bytes, list[Term]] = defaultdict(list)
        for term in members if len(members) > 1 else ():
            split[exact(term)].append(term)
        yield from (group for group in split.values() if len(group) > 1)


def load(group: Sequence[Term]) -> tuple[EGraph, list[int]]:
    """The e-graph of a group, and the place of each member among its inputs."""
    places: dict[Node, int] = {}

    def add(term: Term, mode: str = "QI") -> int:
        if isinstance(term, int):
            node = Node("const_int", mode, (), term)
        elif isinstance(term, str):
            node = Node("leaf", "QI", (), LEAVES.index(term))
        else:
            op, first, *rest = term
            count_mode = "SI" if op in SHIFTS else "QI"
            node = Node(str(op), "QI", (add(first), *(add(each, count_mode) for each in rest)))
        return places.setdefault(node, len(places))

    members = [add(term) for term in group]
    outputs = tuple(Output(None, member) for member in members)
    return EGraph(replace(lift(const_int(0)), nodes=tuple(places), outputs=outputs)), members


def outcomes(sample: Sequence[list[Term]], rules: Sequence[Rule]) -> Iterator[tuple[list[Term], Stop]]:
    """For each group, the smallest member of each e-class that its members end in."""
    for start in range(0, len(sample), BATCH):
        batch = sample[start : start + BATCH]
        loaded = [load(group) for group in batch]
        results = saturate([graph for graph, _ in loaded], rules, Limits())
        for group, (_, members), (frozen, stop) in zip(batch, loaded, results, strict=True):
            smallest: dict[int, Term] = {}
            for term, member in zip(group, members, strict=True):
                smallest.setdefault(frozen.merged[member], term)
            yield list(smallest.values()), stop


def leaves(term: Term) -> set[Term]:
    return set().union(*map(leaves, term[1:])) if isinstance(term, tuple) else {term}


def shifts_by_a_variable(term: Term) -> bool:
    if not isinstance(term, tuple):
        return False
    here = term[0] in SHIFTS and not leaves(term[2]).isdisjoint("xy")
    return here or any(map(shifts_by_a_variable, term[1:]))


def share(name: str, joined: Sequence[bool]) -> str:
    return f"{name}: {sum(joined)} of {len(joined)} joined ({sum(joined) / max(len(joined), 1):.1%})"


def show(term: Term) -> str:
    return f"({' '.join(map(show, term))})" if isinstance(term, tuple) else str(term)


@click.command()
@click.option("--buckets", default=4000, help="How many buckets to draw.")
@click.option("--seed", default=1)
@click.option("--largest", default=500, help="The most members of a group that is run.")
def main(buckets: int, seed: int, largest: int) -> None:
    sample = list(groups(buckets, seed))
    run = [group for group in sample if len(group) <= largest]
    joined = dict.fromkeys((group[0] for group in sample), False)
    limited = 0
    for parts, stop in outcomes(run, shipped_rules()):
        joined[parts[0]] = len(parts) == 1
        limited += stop != Stop.SATURATED
        if len(parts) > 1:
            click.echo(" = ".join(map(show, parts)))
    for name, variable in (("with a shift by a variable", True), ("with none", False)):
        chosen = [group for group in sample if any(map(shifts_by_a_variable, group)) == variable]
        click.echo(share(f"groups {name}", [joined[group[0]] for group in chosen]))
    click.echo(share("all groups", list(joined.values())))
    click.echo(f"{len(sample) - len(run)} were too large to run, and {limited} hit a limit")
