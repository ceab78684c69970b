"""Rules and e-nodes in egglog's language.

Each rule becomes an egglog rule that finds its pattern and records the match. `Rule.apply` then judges the
guard and builds the result, so that guards have one interpreter, which the prover shares, and so that a
job's limits are exact. No text of a user's reaches egglog: only codes, modes and numbers.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import count

from rewrites.pd.rule import RulePattern
from rtl.graph import Node
from rtl.operators import COMMUTATIVE

_MOST_OPERANDS = 3


def _columns(prefix: str, n: int) -> list[str]:
    return [f"{prefix}{i}" for i in range(n)]


def schema() -> Iterator[str]:
    """What all operators share.

    `(id n)` is the e-class that Python calls n, and `name` is one such number of an e-class. A row of `new`
    is an e-node to load, or with the table `union` two e-classes to join.
    """
    yield "(sort E)"
    yield "(constructor id (i64) E)"
    yield "(function name (E) i64 :merge (min old new))"
    yield f"(relation new (String i64 String i64 {'i64 ' * _MOST_OPERANDS}))"
    yield from (f"(ruleset {name})" for name in ("load", "tidy", "derive", "forget", "clear"))
    row = f'(new "union" n mode datum {" ".join(_columns("a", _MOST_OPERANDS))})'
    yield f"(rule ({row}) ((union (id n) (id a0)) (delete {row})) :ruleset load)"
    yield "(rule ((= e (id n))) ((delete (id n)) (delete (name e))) :ruleset clear)"


def node_table(op: str, arity: int) -> Iterator[str]:
    """An operator's table, and the rules that load, tidy and clear it.

    `(plus-2 "SI" 0 a b)` is an e-node: mode, datum, operands. An e-node without operands has its job's number
    too, so that jobs in one e-graph share nothing.
    """
    table, names = f"{op}-{arity}", _columns("a", arity or 1)
    yield f"(constructor {table} (String i64 {'E ' * arity or 'i64'}) E)"
    row = f'(new "{table}" n mode datum {" ".join(_columns("a", _MOST_OPERANDS))})'
    made = f"({table} mode datum {' '.join(f'(id {a})' if arity else a for a in names)})"
    yield f"(rule ({row}) ((union (id n) {made}) (set (name (id n)) n) (delete {row})) :ruleset load)"
    # x * 0 in the e-class of 0, or x + 0 in that of x, would only feed the rules for ever.
    node = f"({table} mode datum {' '.join(names)})"
    for useless in ("(const_int-0 m v j)", *names) if arity else ():
        yield f"(rule ((= e {node}) (= e {useless})) ((subsume {node})) :ruleset tidy)"
    yield f"(rule ((= e {node})) ((delete {node})) :ruleset clear)"


def takes_constant(pattern: RulePattern) -> bool:
    return len(pattern.args) == 2 and pattern.args[1].op == "const_int"


def constant_table(op: str) -> Iterator[str]:
    """The e-nodes of a binary operator whose second operand is a constant, with its mode and value.

    Most patterns have such parts, and egglog's time for a query grows fast with its atoms.
    """
    row = f"({op}-constant e mode a b inner value)"
    yield f"(relation {op}-constant (E String E E String i64))"
    yield f"(rule ((= e ({op}-2 mode datum a b)) (= b (const_int-0 inner value j))) ({row}) :ruleset derive)"
    for useless in ("(const_int-0 m v j)", "a"):
        yield f"(rule ({row} (= e {useless})) ((delete {row})) :ruleset tidy)"
    yield f"(rule ({row}) ((delete {row})) :ruleset clear)"


def match_table(captures: int) -> Iterator[str]:
    """Rows of `found<captures>` are a query's number, the e-class matched, and its captures."""
    row = f"(found{captures} q {' '.join(_columns('c', captures + 1))})"
    yield f"(relation found{captures} (i64 {'E ' * (captures + 1)}))"
    yield f"(rule ({row}) ((delete {row})) :ruleset forget)"


def captures(pattern: RulePattern) -> int:
    return len({part.capture for part in pattern.walk()} - {None})


def query(number: int, pattern: RulePattern) -> Iterator[str]:
    """In a ruleset of its own, so that each `search` can choose."""
    fresh = (f"v{n}" for n in count())
    atoms: list[str] = []

    def columns(part: RulePattern) -> tuple[str, str, str]:
        """Its e-class, mode and datum."""
        return (
            next(fresh) if part.capture is None else f"c{part.capture}",
            f'"{part.mode}"' if part.mode else next(fresh),
            next(fresh) if part.value is None else str(part.value),
        )

    def visit(part: RulePattern) -> str:
        eclass, mode, datum = columns(part)
        if takes_constant(part):
            operands = " ".join([visit(part.args[0]), *columns(part.args[1])])
            atoms.append(f"({part.op}-constant {eclass} {mode} {operands})")
        elif part.op:
            args = [visit(arg) for arg in part.args] or [next(fresh)]
            atoms.append(f"(= {eclass} ({part.op}-{len(part.args)} {mode} {datum} {' '.join(args)}))")
        return eclass

    wanted = [visit(pattern), *_columns("c", captures(pattern))]
    found = f"(found{len(wanted) - 1} {number} {' '.join(wanted)})"
    yield f"(ruleset query{number})"
    yield f"(rule ({' '.join(atoms)}) ({found}) :ruleset query{number})"


def search(iteration: int, queries: Iterable[int]) -> Iterator[str]:
    """Run some queries, which records their new matches."""
    yield "(run derive 1)"
    yield f"(unstable-combined-ruleset search{iteration} {' '.join(f'query{n}' for n in queries)})"
    yield f"(run search{iteration} 1)"


def rows(job: int, jobs: int, nodes: Mapping[Node, int], unions: Iterable[tuple[int, int]]) -> list[str]:
    """The tab-separated lines of `new`, for one of so many jobs."""
    lines = [f"union\t{a * jobs + job}\t-\t0\t{b * jobs + job}\t0\t0" for a, b in unions]
    for (op, mode, args, data), eclass in nodes.items():
        start = f"{op}-{len(args)}\t{eclass * jobs + job}\t{mode}\t{data}\t"
        if len(args) == 2:
            a, b = args[0] * jobs + job, args[1] * jobs + job
            lines.append(f"{start}{a}\t{b}\t0")
            if op in COMMUTATIVE:
                lines.append(f"{start}{b}\t{a}\t0")
        else:
            a, b, c, *_ = [*[arg * jobs + job for arg in args], job, 0, 0]
            lines.append(f"{start}{a}\t{b}\t{c}")
    return lines
