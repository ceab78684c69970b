"""Puts the chosen tiles in an order that respects the effects and needs few copies."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from extract.tiling.operands import BANKS, EFFECT, FOREVER, Need
from extract.tiling.tiles import Tile, Tiles
from rtl.region.segment import Kept, MemoryAccess


class UnusableError(Exception):
    """This choice of tiles gives no program."""


@dataclass(eq=False, slots=True)
class Operation:
    """A tile that is an instruction, with its addresses and conditions taken in."""

    tile: Tile
    parts: list[Tile]
    reads: list[Need]
    """The register values that it uses, but for those that it steps."""
    steps: dict[int, Need]
    """For each access with an auto-increment, the value that is stepped."""
    inputs: list[Need]
    """Both of those."""
    performs: list[int]
    tied: Need | None
    earliest: int
    latest: int
    scratches: int
    """A condition has done with its own once it has set the flags, so it shares the instruction's."""
    second: Need | None = None
    """Of an instruction with two results, the second, if anything takes it from there."""


def holder(need: Need, choice: Mapping[Need, Tile]) -> Need:
    """The value whose register `need` is a view of, or `need` itself."""
    while (tile := choice[need]).view and tile.tied:
        need = tile.tied
    return need


def _step(tile: Tile, choice: Mapping[Need, Tile], as_written: bool) -> Operation:
    parts, reads, steps = [tile], [], {}
    performs: list[int] = []
    earliest, latest, scratches = 0, FOREVER, 0
    for part in parts:
        if part.latest != FOREVER:
            performs += part.performs
            earliest, latest = max(earliest, part.earliest), min(latest, part.latest)
        if part.variant and part.variant.pattern.scratches > scratches:
            scratches = part.variant.pattern.scratches
        for operand in part.operands:
            if (need := operand.need) is None:
                continue
            if need.form not in BANKS:
                parts.append(choice[need])
                if need.step and operand.effect is not None:
                    steps[operand.effect] = holder(choice[need].needs[0], choice)
            elif not part.need.step:
                reads.append(holder(need, choice))
    if len(performs) > 1:  # A move does two accesses, and its source comes first. A branch may test a load.
        performs.sort()
        in_turn = tile.need.form == EFFECT and performs == [tile.need.eclass - 1, tile.need.eclass]
        tests = as_written and any(part.need.form == "c" and part.performs for part in parts)
        if not (
            in_turn
            and (len(tile.performs) == 2 or (tests and tile.variant and tile.variant.pattern.kind == "kept"))
        ):
            raise UnusableError
    inputs, tied = [*reads, *steps.values()] if steps else reads, tile.tied and holder(tile.tied, choice)
    return Operation(tile, parts, reads, steps, inputs, performs, tied, earliest, latest, scratches)


class _Scheduler:
    def __init__(self, tiles: Tiles, choice: Mapping[Need, Tile], in_input_order: bool) -> None:
        self.tiles, self.choice = tiles, choice
        self.steps: dict[Need, Operation] = {}
        self.performer: dict[int, Operation] = {}
        self.readers: dict[Need, list[Operation]] = defaultdict(list)
        self.outputs = [holder(need, choice) for need in tiles.outputs]
        self.dead = [holder(need, choice) for need in tiles.dead]
        self._collect([*(need for need in tiles.effects if need.form == EFFECT), *self.outputs, *self.dead])
        for number in reversed(range(len(tiles.effects))):
            if number not in self.performer:
                self._collect([tiles.effects[number]])
        self.written = self._positions() if in_input_order or tiles.segment.as_written else []
        self.loads = [step for step in self.steps.values() if step.latest != FOREVER and not step.performs]
        """The plain loads, which must run before an effect that may change their memory."""
        self.at_home = set(self._updates())
        self.order: list[Operation] = []
        self.done: set[Operation] = set()
        self.open: set[Operation] = set()
        self.time = 0
        self.widths: dict[Operation, int] = {}

    def _collect(self, work: list[Need]) -> None:
        while work:
            need = work.pop()
            if need in self.steps or self.choice[need].variant is None:
                continue
            if self.choice[need].is_second_result():
                self._collect([pair := self.choice[need].needs[0]])
                self.steps[need] = self.steps[pair]
                self.steps[need].second = need
                continue
            step = self.steps[need] = _step(self.choice[need], self.choice, self.tiles.segment.as_written)
            for number in step.performs:
                if self.performer.setdefault(number, step) is not step:
                    raise UnusableError
            for value in step.inputs:
                self.readers[value].append(step)
            work += step.inputs

    def _updates(self) -> Iterator[Operation]:
        """The steps that change a register in place, on the way to its own new value."""
        segment, merged = self.tiles.segment, self.tiles.graph.merged
        entries = {x.number: merged[leaf] for leaf, x in segment.leaves.items() if x.code == "reg"}
        for (x, _), value in zip(segment.outputs, self.outputs, strict=True):
            chain = []
            while x and (step := self.steps.get(value)) and step.tied:
                chain.append(step)
                value = step.tied
            if x and value == Need(entries.get(x.number, -1), segment.bank(x)):
                yield from chain

    def _positions(self) -> list[tuple[int, Operation]]:
        """The steps whose values the input has, each with its first place there."""
        merged, first = self.tiles.graph.merged, dict[int, int]()
        for position in range(len(self.tiles.segment.nodes)):
            first.setdefault(merged[position], position)
        found = sorted([(first[n.eclass], n) for n in self.steps if n.form in BANKS and n.eclass in first])
        return [(position, self.steps[need]) for position, need in found]

    def _sources(self, step: Operation) -> list[Operation]:
        """The steps that must come before this one, the tied operand's last."""
        found: list[Operation] = []
        last: list[Operation] = []
        for value in step.inputs:
            if (source := self.steps.get(value)) is None and (after := self.choice[value].earliest):
                source = self.performer[after - 1]
            if source and source not in self.done:
                (last if value == step.tied else found).append(source)
        return found + last

    def _width(self, step: Operation) -> int:
        """The registers that it takes to compute, as Sethi and Ullman count them for a tree."""
        if step not in self.widths:
            self.widths[step] = 1  # An effect may be on a cycle, which `_run` refuses.
            below = (self._width(self.steps[v]) for v in dict.fromkeys(step.inputs) if v in self.steps)
            ranked = enumerate(sorted(below, reverse=True))
            self.widths[step] = max((held + width for held, width in ranked), default=1)
        return self.widths[step]

    def _can_run(self, step: Operation, seen: set[Operation]) -> bool:
        if step in seen:
            return True
        seen.add(step)
        if step in self.open or step.performs or step.earliest > self.time:
            return False
        return all(self._can_run(source, seen) for source in self._sources(step))

    def _run(self, step: Operation, in_turn: bool = False) -> None:
        if step in self.done:
            return
        if step in self.open or (step.performs and not in_turn):
            raise UnusableError
        self.open.add(step)
        sources = self._sources(step)
        if len(sources) > 1:
            sources.sort(key=self._width, reverse=True)
        for source in sources:
            self._run(source)
        for other in self.loads if step.performs else ():
            if other.latest <= step.performs[-1] and other not in self.done:
                self._run(other)
        for value in (step.tied, *step.steps.values()) if step.steps else (step.tied,):
            if value and len(self.readers[value]) > 1 and value not in self.outputs:
                self._run_other_readers(step, value)
        if not step.earliest <= self.time <= step.latest:
            raise UnusableError
        self.open.remove(step)
        self.done.add(step)
        self.order.append(step)
        self.time += len(step.performs)

    def _run_other_readers(self, step: Operation, value: Need) -> None:
        """A value needs no copy if the step that overwrites it is the last to use it."""
        others = [reader for reader in self.readers[value] if reader is not step and reader not in self.done]
        if any(other in self.at_home and other.tied == value for other in others):
            return
        if all(self._can_run(other, set()) for other in others):
            for other in others:
                self._run(other)

    def _run_values(self, values: list[Need]) -> None:
        for value in values:
            if value in self.steps:
                self._run(self.steps[value])

    def _run_written_before(self, effect: MemoryAccess | Kept | None) -> None:
        """Values that the input has too keep their order."""
        for position, step in self.written:
            if effect is not None and position >= effect.position:
                return
            if step not in self.done and self._can_run(step, set()):
                self._run(step)

    def schedule(self) -> list[Operation]:
        for number, effect in enumerate(self.tiles.segment.effects):
            if number not in self.performer:
                raise UnusableError
            self._run_written_before(effect)
            ending = self.tiles.segment.effects[self.performer[number].performs[-1]]
            if isinstance(ending, Kept) and ending.last:
                self._run_values(self.outputs + self.dead)
            self._run(self.performer[number], in_turn=True)
        self._run_written_before(None)
        self._run_values(self.outputs + self.dead)
        return self.order


def schedule(tiles: Tiles, choice: Mapping[Need, Tile], in_input_order: bool = False) -> list[Operation]:
    return _Scheduler(tiles, choice, in_input_order).schedule()
