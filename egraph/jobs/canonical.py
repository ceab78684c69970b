"""Puts expressions, typed blocks and the functions of dumps in GCC's canonical form."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from egraph.results import Located, location_of
from rewrites.gcc_order import CanonStep, Phase, canonicalize, canonicalize_block
from rtl.program import Expression, Region
from rtl.syntax.printer import show
from rtl.text.chain import Chain
from rtl.text.listing import show_block, show_function
from rtl.text.splice import splice


@dataclass(frozen=True, kw_only=True)
class CanonResult(Located):
    """One expression or block in GCC's canonical form."""

    input: str
    output: str
    steps: Sequence[Mapping[str, object]] | None = None
    """If they were asked for: each with its `section`, its `name`, and the term `before` and `after`."""

    def to_json(self) -> dict[str, Any]:
        keys = super().to_json() | {"input": self.input, "output": self.output}
        return keys if self.steps is None else keys | {"steps": [*self.steps]}

    def comments(self) -> list[str]:
        return [";; §{section} {name}: {before} => {after}".format_map(step) for step in self.steps or ()]


class CanonReport(NamedTuple):
    """The results of one expression, typed block or function, and its new text."""

    results: list[CanonResult]
    text: str


def canon_unit(
    unit: Expression | Region | Chain, phase: Phase, scaled_index: bool, trace: bool
) -> CanonReport:
    results, blocks = [], []
    name = unit.name if isinstance(unit, Chain) else None
    for job in unit.blocks if isinstance(unit, Chain) else [unit]:
        steps: list[CanonStep] | None = [] if trace else None
        if isinstance(job, Expression):
            new = canonicalize(job.rtx, phase=phase, scaled_index=scaled_index, trace=steps)
            texts, place = (show(job.rtx), show(new)), location_of(job.source, name, job.rtx, new)
        else:
            blocks.append(canonicalize_block(job, phase=phase, scaled_index=scaled_index, trace=steps))
            texts = "\n".join(show_block(job)), "\n".join(show_block(blocks[-1]))
            place = location_of(job.source, name, job, blocks[-1])
        shown = None if steps is None else [*map(_shown, steps)]
        results.append(CanonResult(**place, input=texts[0], output=texts[1], steps=shown))
    if isinstance(unit, Chain):
        text = show_function(splice(unit, blocks), ["\n".join(each.comments()) for each in results])
    else:
        text = "\n".join([*results[0].comments(), results[0].output])
    return CanonReport(results, text + "\n")


def _shown(step: CanonStep) -> dict[str, object]:
    return {
        "section": step.section,
        "name": step.name,
        "before": show(step.before),
        "after": show(step.after),
    }
