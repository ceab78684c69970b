"""A rule that is ready to apply. The engine and the prover run the same code, on numbers and on symbols."""

import pickle
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

from rewrites.interface import Builder
from rewrites.pd import result
from rewrites.pd.builtins import NAMES
from rewrites.pd.captures import lay_out
from rewrites.pd.gimple import TypedVariant
from rewrites.pd.limits import size
from rewrites.pd.mode_groups import ModeGroups
from rewrites.pd.parser import CAPTURE
from rewrites.pd.result import Build, IllFormed, Input, Planner
from rewrites.pd.rule import RulePattern
from rewrites.pd.syntax import ACCEPT, Body, Expr, If, With, parts
from rewrites.pd.values import Capture, Constant, Sign, Type, make_type
from rtl.c.expressions import compile_statements
from rtl.c.integers import unbox
from rtl.c.parse import CSyntaxError, UndefinedError, UnsupportedError
from rtl.facts import Facts, unknown
from rtl.modes import INT_BITS

Variables: TypeAlias = dict[str, Any]
_Decide: TypeAlias = Callable[[Variables], "_Outcome | None"]
_MODE_ONLY = re.compile(
    r"\b(?:TREE_TYPE|GET_MODE\w*|TYPE_PRECISION|element_precision|single_use) ?\( ?@\w+ ?\)"
    r"|\b(?:types_match|bind_mode) ?\([^()]*\)"
)
_NUMBER, _TERM = Input(None, True), Input(None, False)


@cache
def _compile(code: str) -> Callable[[Variables], Any]:
    try:
        return compile_statements(code, NAMES)
    except (UnsupportedError, CSyntaxError) as error:
        cause = str(error)

    def refuse(variables: Variables) -> None:
        raise UnsupportedError(cause)

    return refuse


class _Instance(NamedTuple):
    """A rule in one choice of modes."""

    variables: Variables
    captures: tuple[tuple[str, int, Type], ...]
    """Those that C reads, with their places in `(root, *captures)`."""
    types: Mapping[str, Type]
    plans: dict[tuple[Any, ...], Build | None]


class _Choice(NamedTuple):
    """What the C of a rule has made of a match."""

    build: Build
    values: list[Any]
    """Of the result's inputs."""
    inputs: Sequence[Input]


class _Outcome:
    """One of the results that a rule's guards choose from, with its pieces of C compiled."""

    def __init__(self, expr: Expr, operators: Mapping[str, str], terms: Mapping[str, int]) -> None:
        texts = result.inputs(expr, operators) if expr != ACCEPT else []
        self.expr = expr
        self.terms = [text for text in texts if text in terms]
        self.places = [terms[text] for text in self.terms]
        self.inputs = [_TERM] * len(self.terms)
        self.computed = [text for text in texts if text not in terms]
        self.codes = [_compile(text) for text in self.computed]


class CompiledRule:
    """A `rewrites.pd.rule.Rule`. Its C is compiled when it is first applied."""

    def __init__(self, name: str, source: str, typed: TypedVariant) -> None:
        self.name, self.source, self._typed = name, source, typed
        variant = typed.variant
        used = [part for body in (*variant.conditions, variant.body) for part in parts(body)]
        code = " ".join(part for part in used if isinstance(part, str))
        made = {part.names[0] for part in used if isinstance(part, Expr) and part.names and not part.op}
        in_code = {*CAPTURE.findall(code)}
        self._layout = layout = lay_out(variant.pattern, sorted(in_code | made))
        self._read = sorted((in_code | (made & layout.constants)) & layout.places.keys())
        self.pattern: RulePattern = layout.pattern
        self.size = size(variant.pattern) + len(used) + len(code) // 10
        """A measure of the work of one `apply`."""
        valued = {*CAPTURE.findall(_MODE_ONLY.sub("", code))}
        self.reads_facts = not layout.constants.issuperset(valued)
        self._valued = [layout.places[x] for x in self._read if x in valued or x in layout.constants]
        """The places in `(root, *captures)` of those whose facts the C may read."""
        self._instances: dict[tuple[str, ...], _Instance | None] = {}

    def __getstate__(self) -> dict[str, object]:
        """Most rules never match in a short run, so what only `apply` needs is loaded on first use."""
        state = {"_pickled": pickle.dumps(self._typed), **vars(self)}
        del state["_typed"]
        return state

    @cached_property
    def _typed(self) -> TypedVariant:
        typed: TypedVariant = pickle.loads(vars(self)["_pickled"])
        return typed

    def __repr__(self) -> str:
        return f"<rule {self.name} at {self.source}>"

    @property
    def capture_names(self) -> dict[int, str]:
        """How the rule's text names the captures of `pattern`."""
        pairs = zip(self.pattern.walk(), self._typed.variant.pattern.walk(), strict=True)
        return {
            node.capture: name
            for node, expr in pairs
            for name in reversed(expr.names)
            if node.capture is not None and not name.startswith("@_")
        }

    @property
    def step(self) -> str:
        """What the variables of its loops stand for, for a message."""
        return ", ".join(f"{name} = {op}" for name, op in self._typed.variant.operators.items())

    @property
    def choices(self) -> str:
        """What tells this rule from the others of its `simplify`, for a message."""
        typed = self._typed
        signs = {"type": typed.sign} | {name: sign for name, sign in typed.signs.items() if name[1] != "_"}
        loops = [self.step] if self.step else []
        if len(set(signs.values())) == 1:
            return ", ".join([*loops, *([f"{typed.sign.name.lower()} types"] if typed.sign else [])])
        return ", ".join([*loops, *(f"{sign.name.lower()} {name}" for name, sign in signs.items())])

    def apply(self, terms: Builder, root: int, captures: Sequence[int]) -> int | None:
        found = (root, *captures)
        choice = self._choose(terms.facts, found, tuple(map(terms.mode, found)))
        return choice.build(terms, choice.values) if choice else None

    def apply_cached(self, terms: Builder, root: int, captures: Sequence[int]) -> int | None:
        found = (root, *captures)
        if len(self._read) > 1 and len(set(found)) < len(found):  # The C can ask whether two are one.
            return self.apply(terms, root, captures)
        facts = map(terms.facts, map(found.__getitem__, self._valued))
        choice = _choice_for(self, tuple(map(terms.mode, found)), *facts)
        if choice is None:
            return None
        build, values, holes = choice
        values = [*values]
        for at in holes:
            values[at] = found[values[at]]
        return build(terms, values)

    def _choose(
        self, facts: Callable[[int], Facts], found: Sequence[int], modes: tuple[str, ...]
    ) -> _Choice | None:
        try:
            instance = self._instances[modes]
        except KeyError:
            instance = self._instances[modes] = self._instantiate(modes)
        if instance is None:
            return None
        variables = instance.variables.copy()
        for name, place, type in instance.captures:
            variables[name] = Capture(facts, found[place], type)
        try:
            outcome = self._decide(variables)
            if outcome is None:
                return None
            values = [found[place] for place in outcome.places]
            key: list[Any] = [outcome]
            for code in outcome.codes:
                kind, value = self._input(code(variables), variables)
                key.append(kind)
                values.append(value)
        except UndefinedError:
            return None
        try:
            build = instance.plans[tuple(key)]
        except KeyError:
            build = instance.plans[tuple(key)] = self._plan(instance, outcome, key[1:])
        return _Choice(build, values, outcome.inputs + key[1:]) if build else None

    def _input(self, value: Any, variables: Variables) -> tuple[Input, Any]:
        if type(value) is int:
            return _NUMBER, value
        if isinstance(value, Capture):
            constant = any(variables.get(name) is value for name in self._layout.constants)
            return Input(value.type, constant), value.unbox() if constant else value.term
        if isinstance(value, Constant):
            return Input(value.type, True), value.value
        if isinstance(value, Type):
            return Input(value, False, names_mode=True), None
        if not hasattr(unbox(value), "bit_length"):
            raise UnsupportedError("the C of a result does not end in a value")
        return _NUMBER, unbox(value)

    def _instantiate(self, modes: Sequence[str]) -> _Instance | None:
        mode_groups, typed = self._mode_groups, self._typed
        chosen = {0: modes[0]}
        for node, group in zip(mode_groups.nodes, mode_groups.groups, strict=True):
            if node.capture is not None:
                mode = modes[node.capture + 1]
                if chosen.setdefault(group, mode) != mode:
                    return None
        if not INT_BITS.keys() >= {*modes} or not mode_groups.admits(
            [chosen[g] for g in range(mode_groups.size)]
        ):
            return None
        places = self._layout.places
        types = {name: make_type(modes[i], typed.signs.get(name, Sign.NONE)) for name, i in places.items()}
        loops = {
            name: make_type(op) if op in INT_BITS else op for name, op in typed.variant.operators.items()
        }
        variables = {"type": make_type(modes[0], typed.sign), **loops}
        return _Instance(
            variables, tuple((name, places[name], types[name]) for name in self._read), types, {}
        )

    def _plan(self, instance: _Instance, outcome: _Outcome, computed: Sequence[Input]) -> Build | None:
        places = {text: i for i, text in enumerate(outcome.terms + outcome.computed)}
        inputs = [*(Input(instance.types[name], False) for name in outcome.terms), *computed]
        type = instance.variables["type"]
        try:
            return Planner(type, self._typed.variant.operators, places, inputs).plan(outcome.expr, type)
        except IllFormed:
            return None

    @cached_property
    def _mode_groups(self) -> ModeGroups:
        return ModeGroups(self.pattern)

    @cached_property
    def _decide(self) -> _Decide:
        variant = self._typed.variant
        conditions, body = [self._body(test) for test in variant.conditions], self._body(variant.body)
        if not conditions:
            return body

        def decide(variables: Variables) -> _Outcome | None:
            for condition in conditions:
                if condition(variables) is None:
                    return None
            return body(variables)

        return decide

    def _body(self, body: Body) -> _Decide:
        match body:
            case If(code, then, otherwise):
                test, yes, no = _compile(code), self._body(then), self._body(otherwise)
                return lambda variables: yes(variables) if test(variables) else no(variables)
            case With(code, inner):
                run, rest = _compile(code), self._body(inner)
                return lambda variables: (run(variables), rest(variables))[1]
            case Expr():
                layout = self._layout
                terms = {name: place for name, place in layout.places.items() if name not in layout.constants}
                outcome = _Outcome(body, self._typed.variant.operators, terms)
                return lambda variables: outcome
        return lambda variables: None


@lru_cache(1 << 16)
def _choice_for(
    rule: CompiledRule, modes: tuple[str, ...], *facts: Facts
) -> tuple[Build, list[Any], list[int]] | None:
    """For any match of distinct e-classes with these modes and facts.

    Each stands among the values as its place, and the last item tells where.
    """
    known = list(map(unknown, modes))
    for place, own in zip(rule._valued, facts, strict=True):
        known[place] = own
    if not (choice := rule._choose(known.__getitem__, range(len(modes)), modes)):
        return None
    holes = [at for at, kind in enumerate(choice.inputs) if not (kind.constant or kind.names_mode)]
    return choice.build, choice.values, holes
