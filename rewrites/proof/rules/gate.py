"""The way in for users' rules: none reaches an e-graph unless it is proved."""

from collections.abc import Sequence
from dataclasses import dataclass

from rewrites.pd.rule import Rule
from rewrites.proof.rules.batch import prove_files
from rewrites.proof.rules.verdict import RuleVerdict
from rtl.source import Source


@dataclass(frozen=True)
class Admitted:
    rules: tuple[Rule, ...]
    """None at all if any is refused."""
    proved: tuple[RuleVerdict, ...]
    refused: tuple[RuleVerdict, ...] = ()
    """Rules that are not proved, when all had to be."""
    left_out: tuple[RuleVerdict, ...] = ()
    """Rules that are not proved, when only the proved ones were asked for."""


def admit(sources: Sequence[Source], only_proved: bool, jobs: int = 1) -> Admitted:
    """Verdicts are cached by content, so a second call for the same files proves nothing again."""
    results = prove_files(sources, jobs)
    proved = tuple(verdict for _, verdict in results if verdict.proved)
    others = tuple(verdict for _, verdict in results if not verdict.proved)
    if others and not only_proved:
        return Admitted((), proved, refused=others)
    rules = tuple(form.rule(index) for form, verdict in results for index in verdict.usable)
    return Admitted(rules, proved, left_out=others)
