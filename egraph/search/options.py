"""What the user asked of the optimizer, as plain data that can go to another process."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from importlib.util import find_spec

from egraph.saturation.engine import Limits
from egraph.search.context import SearchContext
from egraph.search.effort import Effort
from extract.target.cost import Goal
from extract.target.target import target_for
from rewrites.pd.rule import Rule
from rewrites.pd.ruleset import shipped_rules
from rtl.source import InputError, Source


@dataclass(frozen=True, kw_only=True)
class Options:
    """The flags of `optimize`."""

    cpu: str = "68020"
    goal: Goal = Goal.SPEED
    rules: tuple[Source, ...] = ()
    """Users' rule files, of which the proved rules are used."""
    md: tuple[Source, ...] = ()
    """Users' machine descriptions, which are read after ours."""
    exact: bool = False
    limits: Limits = field(default_factory=Limits)
    asm: bool = False
    verify: bool = False
    scope: str = "block"
    effort: Effort = Effort.NORMAL

    def context(self) -> SearchContext:
        """Loads the target and the rules."""
        effort = max(self.effort, Effort.NORMAL)
        return _context(replace(self, asm=False, verify=False, scope="block", effort=effort))


@lru_cache(maxsize=4)
def _context(options: Options) -> SearchContext:
    """The same for all batches, since it remembers what did not gain."""
    if options.exact and not find_spec("highspy"):
        hint = "install it with `pip install highspy`, or egraph with `pip install '.[exact]'`"
        raise InputError("exact extraction needs HiGHS, which is not installed", hint=hint)
    target = target_for(options.cpu, options.goal, options.md)
    rules, is_thorough = _rules(options.rules), bool(options.exact or options.rules or options.md)
    return SearchContext(target, rules, options.limits, options.exact, options.effort, is_thorough)


@lru_cache(maxsize=1)
def _rules(sources: tuple[Source, ...]) -> Sequence[Rule]:
    if not sources:
        return shipped_rules()
    from rewrites.proof.rules.gate import admit

    return (*shipped_rules(), *admit(sources, only_proved=True).rules)
