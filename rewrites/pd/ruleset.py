"""Reading rule files, the shipped ones among them."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial

from rewrites.pd.compiled import CompiledRule
from rewrites.pd.gimple import TypedVariant, typed_variants
from rewrites.pd.limits import Budget
from rewrites.pd.parser import parse
from rewrites.pd.syntax import RuleFile, Simplify
from rewrites.pd.tokens import Token, spell
from rewrites.pd.variants import RuleVariant, budget_of, expand
from rtl.c.parse import CSyntaxError, UnsupportedError, names
from rtl.host.cache import parsed
from rtl.source import Source

_TYPING_STEPS = 100_000


@dataclass(frozen=True)
class SimplifyForm:
    """One `simplify` of a rule file: the unit that has a name and is proved."""

    name: str
    source: str
    text: str
    """The form on one line, with macros expanded."""
    tree_name: str
    """The name that makes its file GIMPLE, if one does."""
    variants: Sequence[RuleVariant]
    left_out: Sequence[str]
    """Operators and predicates of its patterns that no integer RTL has."""
    problem: str = ""
    """Why it is outside the language's subset, if reading showed that."""
    heads: Sequence[str] = ()
    """The text that opens each `for`, `if` and `with` around it."""

    @property
    def whole_text(self) -> str:
        """Inside those forms, so that it is a rule on its own."""
        return " ".join([*self.heads, self.text]) + ")" * len(self.heads)

    @cached_property
    def _typed_variants(self) -> list[TypedVariant]:
        budget = Budget(_TYPING_STEPS, "its patterns and their types can be chosen in too many ways")
        every = (
            typed
            for variant in self.variants
            for typed in (typed_variants(variant, budget) if self.tree_name else [TypedVariant(variant)])
        )
        return [typed for typed in every if typed.variant.pattern.op]

    def rule(self, index: int) -> CompiledRule:
        """One of `rules`, without the work of making the others."""
        return CompiledRule(self.name, self.source, self._typed_variants[index])

    @cached_property
    def rules(self) -> tuple[CompiledRule, ...]:
        """One for each step of its loops, each choice of its optional parts, and in GIMPLE each of signs."""
        return tuple(map(self.rule, range(len(self._typed_variants))))


def read_forms(source: Source) -> list[SimplifyForm]:
    """Raises `InputError` for malformed text."""
    file = parse(source)
    _check_c(file)
    return _forms(file)


def shipped_sources() -> list[Source]:
    from importlib import resources

    files = sorted(resources.files("rewrites").joinpath("rules").iterdir(), key=lambda file: file.name)
    return [
        Source(file.read_text("utf-8"), f"rewrites/rules/{file.name}")
        for file in files
        if file.name.endswith(".pd")
    ]


@cache
def shipped_forms() -> tuple[SimplifyForm, ...]:
    """Their C is not parsed until it runs: the tests have checked it."""
    files = map(parse, shipped_sources())
    return tuple(form for file in files for form in _forms(file))


@cache
def shipped_rules() -> tuple[CompiledRule, ...]:
    """Read afresh for the cache, since a rule that has been applied holds code that cannot be stored."""
    forms = shipped_forms.__wrapped__
    return parsed("rewrites", lambda: tuple(rule for form in forms() for rule in form.rules))


def _forms(file: RuleFile) -> list[SimplifyForm]:
    budget = budget_of(file)
    return [_form(file, rule, budget) for rule in file.simplifies]


def _form(file: RuleFile, rule: Simplify, budget: Budget) -> SimplifyForm:
    variants: list[RuleVariant] = []
    left_out: list[str] = []
    problem = ""
    try:
        variants, left_out = expand(file, rule, budget)
    except UnsupportedError as error:
        problem = str(error)
    if left_out and not (variants and file.gimple):
        variants, problem = [], f"`{left_out[0]}` has no meaning on integers here"
    place = file.source.place(rule.offset)
    return SimplifyForm(rule.name, place, rule.text, file.tree_name, variants, left_out, problem, rule.heads)


def _length(tokens: Sequence[Token], count: int) -> int:
    return len(spell(tokens[:count]))


def _check_c(file: RuleFile) -> None:
    for code, tokens in file.c_tokens.items():
        try:
            names(code)
        except UnsupportedError:
            continue  # That makes a rule unsupported if it is reached.
        except CSyntaxError as error:
            after = bisect_right(range(len(tokens)), error.offset, key=partial(_length, tokens))
            raise file.source.error(tokens[after - 1].offset, str(error)) from None
