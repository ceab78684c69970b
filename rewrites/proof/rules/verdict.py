"""What the prover says of a rule."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Outcome: TypeAlias = Literal["proved", "refuted", "unknown", "unsupported"]


@dataclass(frozen=True)
class RuleVerdict:
    name: str
    source: str
    verdict: Outcome
    reason: str
    counterexample: dict[str, object] | None = None
    """Of a refuted rule: the `mode`, the `captures`, and the values of `pattern` and `result`."""
    usable: tuple[int, ...] = ()
    """Of a proved rule: the indexes of the form's `rules` that can apply, less repetitions."""
    repeatable: bool = True
    """False if the clock stopped the solver, so that another run may do better."""

    @property
    def proved(self) -> bool:
        return self.verdict == "proved"

    def __str__(self) -> str:
        place = self.source if self.name == self.source else f"{self.source}: {self.name}"
        return f"{place}: {self.verdict}: {self.reason}"

    def as_json(self) -> dict[str, object]:
        entry = {"name": self.name, "source": self.source, "verdict": self.verdict, "reason": self.reason}
        return {**entry, **({"counterexample": self.counterexample} if self.counterexample else {})}
