"""Rules and e-nodes in egglog's language.

Each rule becomes an egglog rule that finds its pattern and records the match. `Rule.apply` then judges the
guard and builds the result, so that guards have one interpreter, which the prover shares, and so that a
job's limits are exact. No text of a user's reaches egglog: only codes, modes and numbers.
"""

from collections.abc import Iterable, Iterator
from itertools import count

from rewrites.pd.rule import RulePattern
from rtl.graph import Node
from rtl.operators import COMMUTATIVE

ARITIES = range(4)


def _columns(prefix: str, n: int) -> list[str]:
    return [f"{prefix}{i}" for i in range(n)]


def schema() -> Iterator[str]:
    """The tables, and the rules that load and tidy them.

    `(op2 "plus" "SI" 0 a b)` is an e-node: code, mode, datum, operands. An e-node without operands has its
    job's number too, so that jobs in one e-graph share nothing. `(id n)` is the e-class that Python calls
    n, and `name` is the least such number of an e-class.
    """
    yield "(sort E)"
    yield "(constructor id (i64) E)"
    yield "(function name (E) i64 :merge (min old new))"
    yield "(relation joined (i64 i64))"
    yield from (f"(ruleset {name})" for name in ("load", "tidy", "report", "forget"))
    yield "(rule ((joined a b)) ((union (id a) (id b)) (delete (joined a b))) :ruleset load)"
    for arity in ARITIES:
        names = _columns("a", arity) or ["job"]
        yield f"(constructor op{arity} (String String i64 {'E ' * arity or 'i64'}) E)"
        yield f"(relation new{arity} (i64 String String i64 {'i64 ' * len(names)}))"
        row = f"(new{arity} n op mode datum {' '.join(names)})"
        made = f"(op{arity} op mode datum {' '.join(f'(id {a})' if arity else a for a in names)})"
        yield f"(rule ({row}) ((union (id n) {made}) (set (name (id n)) n) (delete {row})) :ruleset load)"
        # x * 0 in the e-class of 0, or x + 0 in that of x, would only feed the rules for ever.
        node = f"(op{arity} op mode datum {' '.join(names)})"
        for useless in ('(op0 "const_int" m v j)', *names) if arity else ():
            yield f"(rule ((= e {node}) (= e {useless})) ((subsume {node})) :ruleset tidy)"


def match_table(captures: int) -> Iterator[str]:
    """Rows of `found<captures>` are a query's number, the e-class matched, and its captures.

    egglog plans every query anew in each iteration, in a time that grows fast with its atoms. So a query
    only records a `hit`, and one rule names the e-classes of all.
    """
    classes, names = _columns("c", captures + 1), _columns("n", captures + 1)
    row = f"(found{captures} q {' '.join(names)})"
    named = " ".join(f"(= {n} (name {c}))" for n, c in zip(names, classes, strict=True))
    yield f"(relation hit{captures} (i64 {'E ' * len(classes)}))"
    yield f"(relation found{captures} ({'i64 ' * (captures + 2)}))"
    yield f"(rule ((hit{captures} q {' '.join(classes)}) {named}) ({row}) :ruleset report)"
    yield f"(rule ({row}) ((delete {row})) :ruleset forget)"


def captures(pattern: RulePattern) -> int:
    return len({part.capture for part in pattern.walk()} - {None})


def query(number: int, pattern: RulePattern) -> Iterator[str]:
    """In a ruleset of its own, so that each `search` can choose."""
    fresh = (f"v{n}" for n in count())
    atoms: list[str] = []

    def visit(part: RulePattern) -> str:
        eclass = next(fresh) if part.capture is None else f"c{part.capture}"
        if part.op:
            mode = f'"{part.mode}"' if part.mode else next(fresh)
            datum = next(fresh) if part.value is None else part.value
            args = [visit(arg) for arg in part.args] or [next(fresh)]
            atoms.append(f'(= {eclass} (op{len(part.args)} "{part.op}" {mode} {datum} {" ".join(args)}))')
        return eclass

    wanted = [visit(pattern), *_columns("c", captures(pattern))]
    found = f"(hit{len(wanted) - 1} {number} {' '.join(wanted)})"
    yield f"(ruleset query{number})"
    yield f"(rule ({' '.join(atoms)}) ({found}) :ruleset query{number})"


def search(iteration: int, queries: Iterable[int]) -> Iterator[str]:
    """Run some queries, and name the e-classes of their new matches."""
    yield f"(unstable-combined-ruleset search{iteration} {' '.join(f'query{n}' for n in queries)})"
    yield f"(run search{iteration} 1)"
    yield "(run report 1)"


def rows(job: int, base: int, nodes: Iterable[tuple[int, Node]]) -> Iterator[tuple[str, str]]:
    """Table and tab-separated line for each e-node of a job whose e-classes are numbered from `base`."""
    for eclass, (op, mode, args, data) in nodes:
        start = f"{base + eclass}\t{op}\t{mode}\t{data}\t"
        for order in (args, args[::-1]) if op in COMMUTATIVE else (args,):
            yield f"new{len(args)}", start + ("\t".join([str(base + a) for a in order]) or str(job))
