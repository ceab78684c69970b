"""Groups the sites of each miss across all files, and ranks the misses."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from egraph.inspection.causes import causes_of
from egraph.jobs.optimizer import JobRecord
from egraph.missed.gains import Gain
from egraph.missed.sites import Sighting, Site, Survey
from egraph.missed.template import Template
from egraph.saturation.engine import Stop
from egraph.search.options import Options
from egraph.search.tasks import Optimized, Task
from egraph.search.units import Job
from extract.target.cost import Goal
from rtl.program import Region


class UnfitError(Exception):
    """Says why a miss cannot be put in the form that was asked for."""


@dataclass(frozen=True)
class Miss:
    """One thing that the compiler missed, with all the places where it did."""

    kind: Template | str
    example: Sighting
    sites: Sequence[Site]
    """Those that gain most come first."""

    @property
    def template(self) -> Template | None:
        """None for the call of a helper."""
        return self.kind if isinstance(self.kind, Template) else None

    @property
    def cycles(self) -> float:
        """In all, with loops weighted."""
        return sum(map(_cycles, self.sites))

    @property
    def bytes(self) -> int:
        return sum(site.saved.bytes for site in self.sites)

    @property
    def code(self) -> tuple[Region, Region]:
        """The old and the new insns of the example."""
        gain = self.example.gain
        return (
            self.template.instance(self.example.site.values) if self.template else (gain.before, gain.after)
        )

    def worth(self, goal: Goal) -> tuple[float, float]:
        return (self.cycles, self.bytes) if goal is Goal.SPEED else (self.bytes, self.cycles)


def _cycles(site: Site) -> float:
    return site.saved.cycles * site.frequency


def ranked(surveys: Iterable[Survey], goal: Goal) -> list[Miss]:
    """The best first."""
    groups = defaultdict[Template | str, list[Sighting]](list)
    for sighting in (each for survey in surveys for each in survey.sightings):
        groups[sighting.kind].append(sighting)
    misses = []
    for kind, group in groups.items():
        group.sort(key=lambda x: -(_cycles(x.site) if goal is Goal.SPEED else x.site.saved.bytes))
        example = min(group, key=lambda x: len(x.gain.before.insns))
        misses.append(Miss(kind, example, [x.site for x in group]))
    return sorted(misses, key=lambda miss: miss.worth(goal), reverse=True)


def causes(misses: Sequence[Miss], options: Options) -> list[str]:
    """For each, the rule or step without which most of its example's gain is lost."""
    found = iter(causes_of([_record(miss.example.gain, options) for miss in misses if miss.template]))
    return [
        miss.kind if isinstance(miss.kind, str) else cause.name if (cause := next(found)) else ""
        for miss in misses
    ]


def _record(gain: Gain, options: Options) -> JobRecord:
    price = options.context().price
    done = Optimized(price(gain.before), replace(price(gain.after), origins=gain.rules), Stop.SATURATED)
    return JobRecord(Job("", gain.before, [Task(gain.before)]).afresh(), [done], options)
