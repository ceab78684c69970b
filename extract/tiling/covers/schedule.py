"""Puts the chosen tiles in an order that respects the effects and needs few copies."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Flag, auto
from functools import cached_property

from extract.tiling.patterns.operands import EFFECT, FOREVER, Need
from extract.tiling.tiles import Tile, Tiles
from rtl.program import Repertoire, repertoire_of
from rtl.region.segment import Kept, MemoryAccess


class UnusableError(Exception):
    """This choice of tiles gives no cover."""


class Order(Flag):
    """What decides the order of the operations, beyond their operands and the effects."""

    LAZY = 0
    """Each runs when an effect or an output needs it."""
    WRITTEN = auto()
    """Values that the input has too keep their order."""
    EAGER = auto()
    """What takes no further data register runs as soon as it can, which may free one."""
    PATIENT = auto()
    """Nothing runs early to save a copy, since its result would hold a register until it is needed."""
    PROMPT = auto()
    """With `EAGER`: each result is taken as far as it goes before the next effect, as in a running sum."""


@dataclass(eq=False, slots=True)
class Operation:
    """One instruction of a cover: a tile, with the tiles of its addresses and conditions as `parts`."""

    tile: Tile
    parts: list[Tile]
    reads: list[Need]
    """The register values that it uses, but for those that it steps."""
    increments: dict[int, Need]
    """For each access with an auto-increment, the value that is stepped."""
    inputs: list[Need]
    """Those of `reads` and of `increments`."""
    performs: list[int]
    tied: Need | None
    earliest: int
    latest: int
    scratches: int
    """The most scratch registers that any part needs. A condition is done with its own by then."""
    second: Need | None = None
    """Of an instruction with two results, the second, if anything takes it from there."""
    second_tied: Need | None = None
    """The value whose register that one overwrites."""


def holder(need: Need, choice: Mapping[Need, Tile]) -> Need:
    """The value whose register `need` is a view of, or `need` itself."""
    while (tile := choice[need]).view and tile.tied:
        need = tile.tied
    return need


def operation_of(tile: Tile, choice: Mapping[Need, Tile], as_written: bool = False) -> Operation:
    parts, reads, increments = [tile], [], {}
    performs: list[int] = []
    earliest, latest, scratches = 0, FOREVER, 0
    for part in parts:
        if part.latest != FOREVER:
            performs += part.performs
            earliest, latest = max(earliest, part.earliest), min(latest, part.latest)
        if part.variant and part.variant.pattern.scratches > scratches:
            scratches = part.variant.pattern.scratches
        for need in part.needs:
            if not need.is_register:
                parts.append(choice[need])
                for operand in part.operands if need.step else ():
                    if operand.need is need and operand.effect is not None:
                        increments[operand.effect] = holder(choice[need].needs[0], choice)
            elif not part.need.step:
                reads.append(holder(need, choice) if choice[need].view else need)
    if len(performs) > 1:  # A move does two accesses, and its source comes first. A branch may test a load.
        performs.sort()
        in_turn = tile.need.form == EFFECT and performs == [tile.need.eclass - 1, tile.need.eclass]
        tests = as_written and any(part.need.form == "c" and part.performs for part in parts)
        is_branch = tests and tile.variant and tile.variant.pattern.kind == "kept"
        if not (in_turn and (len(tile.performs) == 2 or is_branch)):
            raise UnusableError
    inputs = [*reads, *increments.values()] if increments else reads
    tied = tile.tied and holder(tile.tied, choice)
    found = Operation(tile, parts, reads, increments, inputs, performs, tied, earliest, latest, scratches)
    if tile.need.second >= 0 and tile.variant:
        other = tile.operands[tile.variant.pattern.second_tied].need
        found.second_tied = other and holder(other, choice)
    return found


class _Scheduler:
    def __init__(self, tiles: Tiles, choice: Mapping[Need, Tile], order: Order) -> None:
        self.tiles, self.choice, self.is_eager = tiles, choice, Order.EAGER in order
        self.is_patient, self.is_prompt = Order.PATIENT in order, Order.PROMPT in order
        self.is_machine_code = repertoire_of(tiles.segment.block) is Repertoire.CPU
        """What its branch tests is computed last, which sets the flags."""
        self.operations: dict[Need, Operation] = {}
        self.performer: dict[int, Operation] = {}
        self.readers: dict[Need, list[Operation]] = defaultdict(list)
        self.outputs = [holder(need, choice) for need in tiles.outputs]
        self.dead = [holder(need, choice) for need in tiles.dead]
        self._collect([*(need for need in tiles.effects if need.form == EFFECT), *self.outputs, *self.dead])
        for number in reversed(range(len(tiles.effects))):
            if number not in self.performer:
                self._collect([tiles.effects[number]])
        is_in_order = tiles.segment.as_written or Order.WRITTEN in order
        self.written = self._positions() if is_in_order else []
        self.loads = [x for x in self.operations.values() if x.latest != FOREVER and not x.performs]
        """The plain loads, which must run before an effect that may change their memory."""
        self.order: list[Operation] = []
        self.done: set[Operation] = set()
        self.open: set[Operation] = set()
        self.time = 0
        self.widths: dict[Operation, int] = {}

    def _collect(self, work: list[Need]) -> None:
        operations, choice, as_written = self.operations, self.choice, self.tiles.segment.as_written
        while work:
            need = work.pop()
            if need in operations or (tile := choice[need]).variant is None:
                continue
            if tile.is_second_result():
                self._collect([pair := tile.needs[0]])
                operations[need] = operations[pair]
                operations[need].second = need
                continue
            operation = operations[need] = operation_of(tile, choice, as_written)
            for number in operation.performs:
                if self.performer.setdefault(number, operation) is not operation:
                    raise UnusableError
            for value in operation.inputs:
                self.readers[value].append(operation)
            work += operation.inputs

    @cached_property
    def _at_home(self) -> set[Operation]:
        """The operations that change a register in place, on the way to its own new value."""
        found = set[Operation]()
        for (x, _), value in zip(self.tiles.segment.outputs, self.outputs, strict=True):
            chain = []
            while x and (operation := self.operations.get(value)) and operation.tied:
                chain.append(operation)
                value = operation.tied
            if x and value is self.tiles.entries.get(x.number):
                found.update(chain)
        return found

    def _positions(self) -> list[tuple[int, Operation]]:
        """The operations whose values the input has, each with its first place there."""
        merged, first = self.tiles.graph.merged, dict[int, int]()
        for position in range(len(self.tiles.segment.nodes)):
            first.setdefault(merged[position], position)
        found = [(first[n.eclass], n) for n in self.operations if n.is_register and n.eclass in first]
        return [(position, self.operations[need]) for position, need in sorted(found)]

    def _sources(self, operation: Operation) -> list[Operation]:
        """The operations that must come before this one, the tied operand's last."""
        found: list[Operation] = []
        last: list[Operation] = []
        for value in operation.inputs:
            if (source := self.operations.get(value)) is None and (after := self.choice[value].earliest):
                source = self.performer[after - 1]
            if source and source not in self.done:
                (last if value == operation.tied else found).append(source)
        return found + last

    def _width(self, operation: Operation) -> int:
        """The registers that it takes to compute, as Sethi and Ullman count them for a tree."""
        if operation not in self.widths:
            self.widths[operation] = most = 1  # An effect may be on a cycle, which `_run` refuses.
            below = filter(None, map(self.operations.get, dict.fromkeys(operation.inputs)))
            for held, width in enumerate(sorted(map(self._width, below), reverse=True)):
                most = max(most, held + width)
            self.widths[operation] = most
        return self.widths[operation]

    def _can_run(self, operation: Operation, seen: set[Operation]) -> bool:
        if operation in seen:
            return True
        seen.add(operation)
        if operation in self.open or operation.performs or operation.earliest > self.time:
            return False
        return all(self._can_run(source, seen) for source in self._sources(operation))

    def _run(self, operation: Operation, in_turn: bool = False) -> None:
        if operation in self.done:
            return
        if operation in self.open or (operation.performs and not in_turn):
            raise UnusableError
        self.open.add(operation)
        sources = self._sources(operation)
        if len(sources) > 1:
            sources.sort(key=self._width, reverse=True)
        for source in sources:
            self._run(source)
        for other in self.loads if operation.performs else ():
            if other.latest <= operation.performs[-1] and other not in self.done:
                self._run(other)
        for value in (operation.tied, operation.second_tied, *operation.increments.values()):
            if value and len(self.readers[value]) > 1 and value not in self.outputs:
                self._run_other_readers(operation, value)
        if not operation.earliest <= self.time <= operation.latest:
            raise UnusableError
        self.open.remove(operation)
        self.done.add(operation)
        self.order.append(operation)
        self.time += len(operation.performs)
        if self.is_eager:
            self._run_free(
                [x for value in (*operation.inputs, operation.tile.need) for x in self.readers[value]]
            )

    def _run_free(self, operations: list[Operation]) -> None:
        """Those that are ready, and that the order does not keep waiting."""
        for operation in operations:
            if operation in self.done or operation in self.open or operation.performs:
                continue
            is_due = self._frees_a_register(operation) or (self.is_prompt and self._goes_on(operation))
            if (
                is_due
                and operation.earliest <= self.time <= operation.latest
                and not self._sources(operation)
            ):
                self._run(operation)

    def _frees_a_register(self, operation: Operation) -> bool:
        """Whether it is the last to read what it overwrites or puts aside."""
        is_copy = operation.tile.need.form == "a" and operation.tile.is_copy()
        value = operation.reads[0] if is_copy else operation.tied
        if not value or value in self.outputs:
            return False
        return all(x is operation or x in self.done for x in self.readers[value])

    def _goes_on(self, operation: Operation) -> bool:
        """Whether it reads the result of another."""
        return any(value in self.operations for value in operation.reads)

    def _run_other_readers(self, operation: Operation, value: Need) -> None:
        """A value needs no copy if the operation that overwrites it is the last to use it."""
        others = [x for x in self.readers[value] if x is not operation and x not in self.done]
        if self.is_patient or any(other.tied is value and other in self._at_home for other in others):
            return
        if all(self._can_run(other, set()) for other in others):
            for other in others:
                self._run(other)

    def _run_values(self, values: list[Need]) -> None:
        for value in values:
            if value in self.operations:
                self._run(self.operations[value])

    def _run_written_before(self, effect: MemoryAccess | Kept | None) -> None:
        for position, operation in self.written:
            if effect is not None and position >= effect.position:
                return
            if operation not in self.done and self._can_run(operation, set()):
                self._run(operation)

    def schedule(self) -> list[Operation]:
        if self.is_eager:
            self._run_free([*self.operations.values()])
        for number, effect in enumerate(self.tiles.segment.effects):
            if number not in self.performer:
                raise UnusableError
            self._run_written_before(effect)
            ending = self.tiles.segment.effects[self.performer[number].performs[-1]]
            if isinstance(ending, Kept) and ending.last:
                tested = self.performer[number].reads if self.is_machine_code else []
                self._run_values(sorted(self.outputs + self.dead, key=lambda value: [value] == tested))
            self._run(self.performer[number], in_turn=True)
        self._run_written_before(None)
        self._run_values(self.outputs + self.dead)
        return self.order


def schedule(tiles: Tiles, choice: Mapping[Need, Tile], order: Order = Order.LAZY) -> list[Operation]:
    return _Scheduler(tiles, choice, order).schedule()
