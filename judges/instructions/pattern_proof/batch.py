"""Proves all the alternatives of some patterns, on several CPUs."""

from collections import Counter, defaultdict
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache

from extract.target.cost import Goal
from extract.target.patterns import MdPattern
from extract.target.target import target_for
from extract.target.template import TemplateLine
from extract.target.variants import PatternVariant
from judges.instructions.alternatives import Instances
from judges.instructions.pattern_proof.obligations import Obligation, obligations
from judges.instructions.pattern_proof.prover import BUDGET, PatternProver
from judges.instructions.pattern_proof.running import NoMeaningError, steps_of
from judges.instructions.templates import describe


@dataclass
class Report:
    verdicts: Counter[str] = field(default_factory=Counter)
    proved: set[tuple[MdPattern, tuple[TemplateLine, ...]]] = field(default_factory=set)
    """The outputs that have an obligation that is not vacuous."""
    unsettled: dict[str, str] = field(default_factory=dict)
    """Why, by the pattern's name."""
    refuted: list[str] = field(default_factory=list)


@cache
def instances_for(cpu: str) -> Instances:
    return Instances(target_for(cpu, Goal.SPEED))


def prove_patterns(
    cpus: Sequence[str],
    chosen: Callable[[PatternVariant], bool],
    sampled: Container[str] = (),
    budget: int = BUDGET,
) -> Report:
    """Patterns that `sampled` names are not given to Z3. Nor is the rest of one that it fails on."""
    work: dict[MdPattern, list[tuple[str, PatternVariant]]] = defaultdict(list)
    for cpu in cpus:
        for variant in filter(chosen, instances_for(cpu).variants):
            work[variant.pattern].append((cpu, variant))
    report = Report()
    # Those that an iterator spells out ask many of the same questions.
    prover_at = lru_cache(1)(lambda place: PatternProver(budget))
    for pattern, variants in sorted(work.items(), key=lambda item: _place(item[0])):
        prover, done, is_hard = prover_at(_place(pattern)), set(), pattern.name in sampled
        for cpu, variant in variants:
            for obligation in obligations(instances_for(cpu), variant):
                if (key := _key(obligation, cpu)) in done:
                    continue
                done.add(key)
                verdict, reason = prover.prove(obligation, instances_for(cpu).target, is_hard)
                report.verdicts[verdict] += 1
                if verdict == "proved":
                    report.proved.add((pattern, variant.lines))
                elif verdict == "unsettled":
                    is_hard = True
                    report.unsettled.setdefault(pattern.name, reason)
                elif verdict == "refuted":
                    report.refuted.append(
                        f"{cpu}: {describe(variant)}: {'; '.join(obligation.lines)}: {reason}"
                    )
    return report


def _place(pattern: MdPattern) -> tuple[str, int]:
    return pattern.form.source.path, pattern.form.offset


def _key(obligation: Obligation, cpu: str) -> object:
    """Equal for obligations that are the same on two CPUs."""
    target = instances_for(cpu).target
    conditions = " ".join(use.variant.pattern.condition for use in obligation.uses)
    flags = frozenset(
        name for name in target.description.flags(cpu) if name in conditions and target.has(name)
    )
    try:
        steps: object = steps_of(obligation.lines, cpu)
    except NoMeaningError:
        steps = cpu
    uses = tuple((use.variant.letters, *use.formulas.values()) for use in obligation.uses)
    return obligation.lines, obligation.meaning, steps, flags, uses
