"""Finds the places in a file at which something was missed."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import groupby
from typing import NamedTuple, TypeVar

from egraph.missed.abstraction import template_of
from egraph.missed.cutting import Window, cut_down
from egraph.missed.gains import Gain, Searches, measure, shape_of
from egraph.missed.libcalls import replaced_calls, share
from egraph.missed.template import Template, Values
from egraph.results import Located
from egraph.search.batches import Input, in_batches
from egraph.search.options import Options
from egraph.search.units import Unit, jobs_of
from extract.recog.reading import blocks_of
from extract.target.cost import Cost, Goal
from rtl import registers
from rtl.expr import Rtx
from rtl.host import cache
from rtl.insn.liftable import is_branch
from rtl.program import ChainInsn, Expression, Region, Repertoire, source_line
from rtl.region.key import Shape
from rtl.region.pieces import live_after
from rtl.text.chain import Chain
from rtl.text.dump import is_c
from rtl.text.frequencies import frequencies_of

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True, kw_only=True)
class Site(Located):
    """One place that has a miss."""

    frequency: float
    """How often it is expected to run in one call of its function."""
    saved: Cost
    """In one run."""
    values: Values = ()
    is_adjacent: bool = True
    """No other insn stands among its own."""


class Sighting(NamedTuple):
    """A site, and what was missed there."""

    kind: Template | str
    """Equal for all sites of one miss. For the call of a helper, it is in words."""
    gain: Gain
    site: Site


class Survey(NamedTuple):
    """Of one function, typed block or expression."""

    sightings: list[Sighting]
    total: float
    """What the optimizer gains there in all, in the goal's measure. Cycles are weighted."""


class _Cut(NamedTuple):
    window: Window
    gain: Gain
    template: Template
    values: Values


class _Place(NamedTuple):
    """A block, or a run of insns in one."""

    region: Region
    block: Region
    function: str | None
    frequency: float

    def site(self, indexes: Sequence[int], saved: Cost, values: Values = ()) -> Site:
        insns = [self.region.insns[at] for at in indexes]
        near = (source_line(each, self.block.insns) for each in (insns, self.region.insns))
        file, line = next(filter(None, near), (None, None))
        path = self.region.source.rpartition(":")[0]
        source = f"{path}:{insns[0].line}" if insns[0].line else self.region.source
        return Site(
            source=f"{file}:{line}" if file and is_c(path) else source,
            function=self.function,
            file=file,
            line=line,
            frequency=self.frequency,
            saved=saved,
            values=values,
            is_adjacent=indexes[-1] - indexes[0] < len(indexes),
        )


def survey_units(units: Sequence[Input], options: Options, processes: int = 1) -> Iterator[Survey]:
    return in_batches(_surveys, units, options, processes)


def _surveys(units: Sequence[Unit], options: Options) -> Iterator[Survey]:
    blocks = [[*_blocks(unit)] for unit in units]
    runs = [[block._replace(region=x) for block, each in own for x in each] for own in blocks]
    shapes = [shape_of(run.region) for own in runs for run in own]
    cuts = iter(
        _cached({s.key: s for s in shapes}, [s.key for s in shapes], partial(_cuts, options), options)
    )
    callers = {
        n: x for n, x in enumerate(units) if isinstance(x, Chain) and any(y.callee for y in x.entries())
    }
    texts = [repr((x.summary, [insn.text for insn in x.entries()])) for x in callers.values()]
    chains = dict(zip(texts, callers.values(), strict=True))
    calls = dict(
        zip(callers, _cached(chains, texts, lambda x: [*replaced_calls(x, options)], options), strict=True)
    )
    for number, own in enumerate(runs):
        sightings, gains = [], []
        for run in own:
            total, found = next(cuts)
            gains.append((total, run.frequency))
            sightings += [
                Sighting(x.template, x.gain, run.site(x.window, x.gain.saved, x.values)) for x in found
            ]
        for each in calls.get(number, ()):
            block = blocks[number][each.block][0]
            gains.append((measure(each.gain.saved, options.goal), block.frequency))
            sightings += [Sighting(each.kind, each.gain, block.site([at], share(each))) for at in each.calls]
        yield Survey(
            sightings, sum(total * (often if options.goal is Goal.SPEED else 1) for total, often in gains)
        )


def _cached(
    things: dict[str, T], keys: Sequence[str], work: Callable[[list[T]], Sequence[R]], options: Options
) -> list[R]:
    """What `work` makes of the thing that each key names. The user's cache keeps it for the next run."""
    entries, base = cache.users(), cache.digest("misses", repr(options))
    found = {key: pickle.loads(saved) for key in things if (saved := entries.get(base + key))}
    new = [key for key in things if key not in found]
    for key, made in zip(new, work([things[key] for key in new]) if new else (), strict=True):
        found[key] = made
        entries.put(base + key, pickle.dumps(made))
    return [found[key] for key in keys]


@lru_cache(maxsize=1)
def _searches(options: Options) -> Searches:
    return Searches(options.context())


def _cuts(options: Options, shapes: Sequence[Shape]) -> list[tuple[int, list[_Cut]]]:
    return [
        (total, [_Cut(window, gain, *_template(gain)) for window, gain in found.items()])
        for total, found in cut_down([shape.block for shape in shapes], _searches(options))
    ]


_template = lru_cache(maxsize=4096)(template_of)


def _blocks(unit: Unit) -> Iterator[tuple[_Place, list[Region]]]:
    """Each block, with its runs."""
    jobs = jobs_of(blocks_of(unit)[0] if isinstance(unit, Expression) else unit)
    frequencies = frequencies_of(unit) if isinstance(unit, Chain) else [1.0]
    for job, frequency in zip(jobs, frequencies, strict=True):
        assert isinstance(job.code, Region)
        pieces = (task.code for task in job.tasks if isinstance(task.code, Region) and not task.frozen)
        yield (
            _Place(job.code, job.code, job.function, frequency),
            [x for piece in pieces for x in _runs(piece)],
        )


def _runs(piece: Region) -> Iterator[Region]:
    """Its stretches of insns that set one thing each. Code on hard registers is taken to be GCC's."""
    piece = replace(piece, insns=tuple(insn for insn in piece.insns if insn.executed), wins_ties=True)
    piece = replace(piece, repertoire=Repertoire.GCC) if piece.hard_only else piece
    live = live_after(piece)
    for is_plain, group in groupby(range(len(piece.insns)), lambda at: _is_plain(piece.insns[at])):
        if is_plain and (indexes := [*group]):
            insns = (piece.insns[at] for at in indexes)
            own = tuple(replace(x, pattern=x.pattern and _bare(x.pattern), notes=(), text="") for x in insns)
            yield replace(piece, insns=own, live_out=live[indexes[-1]], typed=False)


def _is_plain(insn: ChainInsn) -> bool:
    x = insn.pattern
    if not x or x.code != "set" or (x[0].code == "pc" and not is_branch(x)):
        return False
    return all(len(registers.covered(y)) == 1 for y in x.walk() if y.code == "reg")


def _bare(x: Rtx) -> Rtx:
    """Without the flags that bear on nothing, so that more runs are alike."""
    if x.code == "reg":
        return replace(x, flags="") if x.number in registers.HARD else x
    x = x.map(_bare)
    return replace(x, flags="".join(flag for flag in x.flags if flag in "uv")) if x.code == "mem" else x
