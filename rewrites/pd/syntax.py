"""What a rule file says, before its loops and optional parts are expanded."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from rewrites.pd.tokens import Token
from rtl.source import Source


class Expr(NamedTuple):
    """A pattern or a result: an operator, a predicate, a `const_int`, or a bare capture if `op` is None."""

    op: str | None
    args: tuple["Expr", ...] = ()
    names: tuple[str, ...] = ()
    """The captures that name it, with their `@`."""
    mode: str | None = None
    flags: str = ""
    optional: str | None = None
    """The group of a `?`: "" for `op?`, "1" for `op1?`."""
    value: int | str | None = None
    """The number or the C that gives a `const_int`, or the byte of a `subreg`."""
    offset: int = 0

    def walk(self) -> Iterator["Expr"]:
        yield self
        for arg in self.args:
            yield from arg.walk()


@dataclass(frozen=True)
class If:
    test: str
    then: "Body"
    otherwise: "Body" = None


@dataclass(frozen=True)
class With:
    code: str
    body: "Body"


Body: TypeAlias = If | With | Expr | None
"""C that picks a result. None does not apply."""

ACCEPT = Expr(None)
"""The result of a body that only tests."""

Loop: TypeAlias = tuple[Mapping[str, str], ...]
"""The steps of one `for`, each with the operator that every variable stands for."""


def parts(body: Body) -> Iterator[str | Expr]:
    """Every piece of C in a body, and every node of its results."""
    match body:
        case If(test, then, otherwise):
            yield test
            yield from parts(then)
            yield from parts(otherwise)
        case With(code, inner):
            yield code
            yield from parts(inner)
        case Expr():
            for node in body.walk():
                yield node
                if isinstance(node.value, str):
                    yield node.value


@dataclass(frozen=True)
class Simplify:
    """A `simplify`, or one case of a `match`, with the loops and guards around it."""

    name: str
    offset: int
    loops: tuple[Loop, ...]
    pattern: Expr
    body: Body
    operands: tuple[str, ...] = ()
    """The captures that a `match` hands to its user."""
    text: str = ""
    heads: tuple[str, ...] = ()
    """The text that opens each `for`, `if` and `with` around it."""


@dataclass
class RuleFile:
    source: Source
    simplifies: list[Simplify] = field(default_factory=list)
    matches: dict[str, list[Simplify]] = field(default_factory=dict)
    predicates: set[str] = field(default_factory=set)
    tree_name: str = ""
    """A name that only trees have, which makes the file GIMPLE."""
    c_tokens: dict[str, list[Token]] = field(default_factory=dict)
    """Each piece of C, and where it first stands."""

    @property
    def gimple(self) -> bool:
        return bool(self.tree_name)
