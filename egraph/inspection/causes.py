"""Finds the cause of a gain by experiment: optimizes again without a rule or step, and sees what is lost.

The *suspects* are the rules and steps that led to the output. Each is taken away in turn. Where others
stand in for it, so that none is missed alone, the cause is a set of them from which none can be spared.

An inquiry is a generator that yields the experiments which it needs next. `answers` runs those of many
inquiries together, since starting egglog takes longer than most of them.
"""

from collections.abc import Generator, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

from egraph.inspection.firings import steps_used
from egraph.inspection.traces import Trace, traces_of
from egraph.jobs.optimizer import JobRecord
from egraph.saturation.steps import COMBINING, GCC_ORDER, POINTER_WALK, TILING
from egraph.search.pipeline import optimized, saturated, segment_of
from egraph.search.tasks import Optimized, Priced, Pseudos, Task
from extract.target.cost import Cost, Goal, summed
from rtl.expr import Rtx, deep_recursion
from rtl.program import Region

T = TypeVar("T")
_Steps = frozenset[str]

_NOTHING: _Steps = frozenset()
_GENERAL = (COMBINING, TILING)
"""Nearly every gain needs these, so one is the cause only if nothing else is."""
_STAND_INS = 6  # So many times, what stands in for the suspects is taken away too.
_NAMED = 2  # More stand-ins than this are only counted in a cause's title.
_BATCH = 200  # Experiments in one egglog database. A journal is large.


@dataclass(frozen=True)
class Cause:
    """The rule or step without which most of a gain is lost."""

    steps: tuple[str, ...]
    """Several, if most of the gain is lost only when all of them are gone."""
    lost: int
    gain: int
    unit: str
    """`cycles` or `bytes`: the goal's measure, unless only the other has fallen."""
    also: tuple[str, ...] = ()
    """Other steps, without any one of which most of the gain is lost too."""
    stand_ins: tuple[str, ...] = ()
    """Those of `steps` that had no part in the output, but would make up for the others."""

    @property
    def name(self) -> str:
        """The steps by which the output came, such as `a + b`."""
        return " + ".join(sorted({*self.steps} - {*self.stand_ins} or self.steps))

    @property
    def title(self) -> str:
        """All that must go, such as `a, with its stand-in b`."""
        return self.name + self._with_stand_ins()

    def __str__(self) -> str:
        return f"{self.name} ({self.lost} of {self.gain} {self.unit}{self._with_stand_ins()})"

    def _with_stand_ins(self) -> str:
        if len(self.stand_ins) in (0, len(self.steps)):
            return ""
        if len(self.stand_ins) > _NAMED:
            return f", with its {len(self.stand_ins)} stand-ins"
        return f", with its stand-in{'s' * (len(self.stand_ins) > 1)} {' and '.join(sorted(self.stand_ins))}"

    def to_json(self) -> dict[str, Any]:
        return {"name": self.name} | {k: [*x] if isinstance(x, tuple) else x for k, x in vars(self).items()}


@dataclass(eq=False)
class _Piece:
    """A task, and what is known of it without each set of steps."""

    code: Rtx | Region
    written: Priced
    forced: bool = False
    outcomes: dict[_Steps, Optimized] = field(default_factory=dict)
    suspects: dict[_Steps, list[str]] = field(default_factory=dict)

    def task(self, without: _Steps) -> Task:
        first = 0 if isinstance(self.code, Rtx) else self.code.next_pseudo
        return Task(self.code, Pseudos(first), self.forced, without)

    def missed(self, without: _Steps) -> _Steps:
        """Nothing, if it needs none of these steps: then there is no need to try."""
        needs_none = _NOTHING in self.suspects and without.isdisjoint([*self.suspects[_NOTHING], *_GENERAL])
        return _NOTHING if needs_none else without


class _Experiment(NamedTuple):
    piece: _Piece
    without: _Steps
    traced: bool = False
    """It asks for the suspects of an outcome that is known."""


Inquiry = Generator[list[_Experiment], None, T]


class Ablations:
    """One job, optimized again without some of its steps. `traces` spare work, where they are at hand."""

    def __init__(self, record: JobRecord, traces: Sequence[Trace | None] = ()) -> None:
        self._record, motion = record, record.job.motion
        self._after = summed(part.best.cost for part in record.parts)
        self._before = summed(part.written.cost for part in record.parts)
        self._pieces: list[_Piece] = []
        """Those that gain. The others are taken to gain nothing with fewer steps either."""
        for number, (task, part) in enumerate(zip(record.job.tasks, record.parts, strict=True)):
            if part.best.cost != part.written.cost:
                self._pieces.append(piece := _Piece(task.code, part.written, task.forced, {_NOTHING: part}))
                if traces and (trace := traces[number]):
                    piece.suspects[_NOTHING] = steps_used(trace)
        self._rest = self._before.minus(summed(piece.written.cost for piece in self._pieces))
        self._pass = ""
        """What a pass did to the block, which counts as one step."""
        self._unpassed: list[_Piece] = []
        if motion and motion.before:
            self._pass, self._before = ", ".join(dict.fromkeys(motion.reasons)), motion.before.cost
            tasks = () if record.job.is_assembly else record.job.afresh().tasks
            price = record.options.context().price
            self._unpassed = [_Piece(task.code, price(task.code)) for task in tasks if not task.frozen]

    def cause(self, rival: Cost | None = None, had: Set[str] = _NOTHING) -> Inquiry[Cause | None]:
        """Of the gain over the input, or over a `rival` that had some of the steps. None without a gain."""
        goal = self._record.options.goal
        gain = min(self._before, rival or self._before, key=goal.score).minus(self._after)
        first, second = (0, 1) if goal is Goal.SPEED else (1, 0)
        if gain[measure := first if gain[first] else second] <= 0:
            return None

        def losses(trials: Sequence[Sequence[str]]) -> Inquiry[list[int]]:
            """Of each that loses most of the gain. That of any other is 0."""
            lost = yield from self._losses(trials)
            return [min(x[measure], gain[measure]) * (2 * x[measure] > gain[measure]) for x in lost]

        def found(steps: Sequence[str], lost: int, also: Sequence[str] = ()) -> Cause:
            spare = tuple(name for name in steps if name not in (*used, *_GENERAL))
            return Cause(tuple(steps), lost, gain[measure], Cost._fields[measure], tuple(also), spare)

        def fewest(steps: list[str], lost: int) -> Inquiry[Cause]:
            for name in steps[::-1]:
                others = [each for each in steps if each != name]
                if others and (still := (yield from losses([others]))[0]):
                    steps, lost = others, still
            return found(steps, lost)

        used = yield from self._suspects(_NOTHING)
        suspects = [name for name in used if name not in had]
        alone = dict(zip(suspects, (yield from losses([[name] for name in suspects])), strict=True))
        if needed := sorted(filter(alone.get, alone), key=lambda name: -alone[name]):
            return found(needed[:1], alone[needed[0]], needed[1:])
        for _ in range(_STAND_INS if suspects else 0):
            if lost := (yield from losses([suspects]))[0]:
                return (yield from fewest(suspects, lost))
            stand_ins = yield from self._suspects(frozenset(suspects))
            if not (new := [name for name in stand_ins if name not in suspects and name not in had]):
                break
            suspects += new
        others = dict.fromkeys([*suspects, GCC_ORDER, POINTER_WALK])
        for steps in (x for name in _GENERAL if name not in had for x in ([name], [name, *others])):
            if lost := (yield from losses([steps]))[0]:
                return (yield from fewest(steps, lost))
        return None

    def savings(self, path: Sequence[str]) -> Inquiry[dict[str, Cost]]:
        """What is lost without each step that led to the output. `path` has those of its explanation.

        One that belongs to a cause of several counts with what is lost without them all.
        """
        names = [*(yield from self._suspects(_NOTHING)), *[COMBINING] * (COMBINING in path)]
        lost = dict(zip(names, (yield from self._losses([[name] for name in names])), strict=True))
        gain, score = self._before.minus(self._after), self._record.options.goal.score
        if cause := (yield from self.cause()):
            [together] = yield from self._losses([cause.steps])
            lost |= {name: together for name in cause.steps if name not in cause.stand_ins}
        if (motion := self._record.job.motion) and self._pass:
            lost |= dict.fromkeys(motion.reasons[:1], lost.pop(self._pass))
        most = max(score(self._before), score(self._after))
        costs = {name: score(self._after.plus(cost)) for name, cost in lost.items()}
        return {
            name: lost[name] if x <= most else gain for name, x in costs.items() if x > score(self._after)
        }

    def _version(self, without: _Steps) -> tuple[Cost, list[tuple[_Piece, _Steps]]]:
        """The cost of what cannot change, and the other pieces, each with the steps that it goes without."""
        if self._pass not in without:
            return self._rest, [(piece, piece.missed(without)) for piece in self._pieces]
        rest = self._before.minus(summed(piece.written.cost for piece in self._unpassed))
        return rest, [(piece, without - {self._pass}) for piece in self._unpassed]

    def _losses(self, trials: Sequence[Sequence[str]]) -> Inquiry[list[Cost]]:
        versions = [self._version(frozenset(names)) for names in trials]
        yield [_Experiment(*pair) for _, pieces in versions for pair in pieces]
        return [
            summed([rest, *(piece.outcomes[without].best.cost for piece, without in pieces)]).minus(
                self._after
            )
            for rest, pieces in versions
        ]

    def _suspects(self, without: _Steps) -> Inquiry[list[str]]:
        """For an outcome that is known. Those of the piece that gains most come first."""
        score, pieces = self._record.options.goal.score, self._version(without)[1]
        gains = {
            pair: score(pair[0].written.cost) - score(pair[0].outcomes[pair[1]].best.cost) for pair in pieces
        }
        pieces = sorted(filter(gains.get, gains), key=lambda pair: -gains[pair])
        yield [_Experiment(*pair, traced=True) for pair in pieces]
        names = [self._pass, *(name for piece, steps in pieces for name in piece.suspects[steps])]
        return [name for name in dict.fromkeys(names) if name and name not in without]


def answers(inquiries: Sequence[Inquiry[T]], records: Sequence[JobRecord]) -> list[T]:
    """What each inquiry returns. They are about these records, which share their options."""
    found: dict[int, T] = {}
    with deep_recursion():
        while len(found) < len(inquiries):
            wanted: dict[_Experiment, None] = {}
            for number, inquiry in enumerate(inquiries):
                try:
                    while number not in found and not (new := [*filter(_is_new, next(inquiry))]):
                        pass
                    wanted |= dict.fromkeys(() if number in found else new)
                except StopIteration as end:
                    found[number] = end.value
            for start in range(0, len(wanted), _BATCH):
                _run([*wanted][start : start + _BATCH], records[0])
    return [found[number] for number in range(len(inquiries))]


def causes_of(records: Sequence[JobRecord]) -> list[Cause | None]:
    """The cause of each job's gain over its input."""
    return answers([Ablations(record).cause() for record in records], records)


def _is_new(experiment: _Experiment) -> bool:
    piece, without, traced = experiment
    return without not in (piece.suspects if traced else piece.outcomes)


def _run(experiments: Sequence[_Experiment], like: JobRecord) -> None:
    context = like.options.context()
    if plain := [each for each in experiments if not each.traced]:
        tasks = [piece.task(without) for piece, without, _ in plain]
        segments = [segment_of(task, context.target) for task in tasks]
        graphs = saturated(segments, context)
        for (piece, without, _), task, segment, graph in zip(plain, tasks, segments, graphs, strict=True):
            piece.outcomes[without] = optimized(task, piece.written, segment, *graph, context)
    if traced := [each for each in experiments if each.traced]:
        job = replace(like.job, tasks=[piece.task(without) for piece, without, _ in traced])
        parts = [piece.outcomes[without] for piece, without, _ in traced]
        [traces] = traces_of([like._replace(job=job, parts=parts)])
        for (piece, without, _), trace in zip(traced, traces, strict=True):
            piece.suspects[without] = steps_used(trace) if trace else []
