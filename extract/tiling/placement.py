"""Gives each value a location, and adds the copies that two-address instructions and live registers need.

A location is the number of a register of the input, or a negative number for a temporary.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from extract.target.cost import Cost
from extract.target.template import UNKNOWN
from extract.tiling.operands import BANKS, Need
from extract.tiling.schedule import Operation, holder
from extract.tiling.tiles import Tile, Tiles
from rtl import registers
from rtl.expr import register_numbers
from rtl.program import Region, Repertoire
from rtl.region.segment import Kept, MemoryAccess
from rtl.registers import STACK_POINTER


class Copy(NamedTuple):
    to: int
    source: int
    mode: str


class PlacedOperation(NamedTuple):
    step: Operation
    result: int | None
    locations: Mapping[Need, int]
    """Of the step's `reads`. The tied operand is in `result` too."""
    scratches: tuple[int, ...]
    """Of an instruction with two results, the first of these gets the second."""


@dataclass
class Cover:
    """A segment's instructions, over locations."""

    tiles: Tiles
    choice: Mapping[Need, Tile]
    code: list[Copy | PlacedOperation] = field(default_factory=list)
    temporaries: dict[int, tuple[str, str]] = field(default_factory=dict)
    """The bank and mode of each."""
    ends: dict[int | None, int] = field(default_factory=dict)
    """Where each live register, or the value of a bare expression, is left."""
    cost: Cost = field(default_factory=Cost)
    blamed: set[Need] = field(default_factory=set)
    """The values whose tiles are the cause of a copy."""

    def holder(self, need: Need) -> Need:
        return holder(need, self.choice)

    def origins(self) -> tuple[str, ...]:
        """The rules and normal forms that made the e-nodes of the instructions."""
        steps = [entry.step for entry in self.code if isinstance(entry, PlacedOperation)]
        nodes = [node for step in steps for part in step.parts for node in part.nodes]
        return tuple(dict.fromkeys(filter(None, map(self.tiles.graph.origins.get, nodes))))

    def is_inline(self) -> bool:
        """Whether each instruction is known, and none calls a helper."""
        steps = [entry.step for entry in self.code if isinstance(entry, PlacedOperation)]
        patterns = (part.variant.pattern for step in steps for part in step.parts if part.variant)
        return not any(pattern.clobbers or pattern.output == UNKNOWN for pattern in patterns)

    def stepped_register(self, number: int) -> int:
        access = self.tiles.segment.effects[number]
        assert isinstance(access, MemoryAccess)
        return access.mem[0][0].number


def writes_low_part(tile: Tile, block: Region | None) -> str:
    """The mode of the strict_low_part that the tile's insn sets, if it does. Typed pseudos are set whole."""
    if not (tile.variant and block) or (block.repertoire is Repertoire.RTL and not block.hard_only):
        return ""
    attributes = tile.variant.pattern.attributes
    return attributes.get("low_part", "") if block.hard_only or "gcc" not in attributes else ""


class _Placer:
    def __init__(self, program: Cover, steps: Sequence[Operation], machine: bool) -> None:
        self.program, self.steps, self.machine = program, steps, machine
        self.tiles, self.segment = program.tiles, program.tiles.segment
        self.where: dict[Need, int] = {}
        self.content: dict[int, Need] = {}
        self.settled: set[int] = set()
        for leaf, entry in self.segment.leaves.items():
            if entry.code == "reg":
                self.put(Need(self.tiles.graph.merged[leaf], self.segment.bank(entry)), entry.number)
        fixed = {*self.content, *(program.stepped_register(n) for step in steps for n in step.steps)}
        self.homes: list[tuple[int, Need]] = []
        self.floating: list[tuple[int | None, Need]] = []
        """Outputs that may end anywhere: the register allocator would rename them."""
        self.wish: dict[Need, int] = {}
        self.modes = {x.number: x.mode for x, _ in self.segment.outputs if x}
        for (x, _), need in zip(self.segment.outputs, self.tiles.outputs, strict=True):
            value = program.holder(need)
            if x and (not machine or x.number in fixed or x.number in registers.HARD):
                self.homes.append((x.number, value))
                if machine or x.mode == self.mode(value):
                    self.wish.setdefault(value, x.number)
            else:
                self.floating.append((x.number if x else None, value))
        for step in reversed(steps):  # sp never holds a value on the way, since an interrupt pushes there.
            for number, value in step.steps.items():
                self.wish[value] = program.stepped_register(number)
            if machine and step.tied and self.wish.get(step.tile.need, STACK_POINTER) != STACK_POINTER:
                self.wish.setdefault(step.tied, self.wish[step.tile.need])
        ends = [value for _, value in (*self.homes, *self.floating)]
        self.uses = Counter([value for step in steps for value in step.inputs] + ends)

    def mode(self, value: Need) -> str:
        return self.tiles.graph.mode(value.eclass)

    def put(self, value: Need, location: int) -> None:
        self.where[value], self.content[location] = location, value

    def is_free(self, location: int) -> bool:
        value = self.content.get(location)
        unused = value is None or not self.uses[value] or self.where[value] != location
        return unused and location not in self.settled

    def temporary(self, bank: str, mode: str) -> int:
        location = -1 - len(self.program.temporaries)
        self.program.temporaries[location] = (bank, mode)
        return location

    def find_room(self, value: Need, avoid: Sequence[int] = ()) -> int:
        wish = self.wish.get(value)
        if wish is not None and self.is_free(wish) and wish not in avoid:
            return wish
        return self.temporary(value.form, self.mode(value))

    def copy(self, value: Need, to: int) -> int:
        self.program.code.append(Copy(to, self.where[value], self.mode(value)))
        self.program.cost = self.program.cost.plus(self.tiles.target.copy_cost(self.mode(value)))
        self.program.blamed.add(value)
        self.content[to] = value
        return to

    def vacate(self, location: int, avoid: Sequence[int] = ()) -> None:
        if not self.is_free(location):
            value = self.content[location]
            self.where[value] = self.copy(value, self.find_room(value, avoid))

    def place(self, step: Operation) -> None:
        tile, program, before = step.tile, self.program, len(self.program.code)
        assert tile.variant
        homes = self.prepare_steps(step) if step.steps else []
        fixed = (0,) if self.machine and tile.variant.letters[0] == "z" else ()
        clobbered = [*fixed, *tile.variant.pattern.clobbers] if self.machine else []
        locations = {}
        for value in step.reads:
            self.uses[value] -= 1
            locations[value] = self.where[value]
        busy = [*locations.values(), *homes]
        for location in clobbered:
            self.vacate(location, busy + clobbered)
        result = None
        if fixed:
            result = fixed[0]
        elif self.machine and step.tied:
            result = locations[step.tied]
            overlaps = tile.variant.early and step.reads.count(step.tied) > 1
            if self.uses[step.tied] or overlaps or result in homes or result in self.settled:
                result = self.copy(step.tied, self.find_room(tile.need, [*busy, STACK_POINTER]))
        elif step.tied and writes_low_part(tile, self.segment.block):
            result = locations[step.tied]  # RTL has three addresses, but for this.
            is_home = result == self.wish.get(tile.need) and self.mode(step.tied) == self.mode(tile.need)
            if not (is_home and self.is_free(result)) or result in homes:
                result = self.copy(step.tied, self.find_room(tile.need, busy))
        elif tile.need.form in BANKS:
            result = self.find_room(tile.need, busy if self.machine and tile.variant.early else homes)
        scratches: tuple[int, ...] = ()
        if tile.variant.pattern.second and result is not None:
            avoid = busy if self.machine and tile.variant.pattern.second_is_early else homes
            unused = None if step.second else self.temporary("d", self.mode(tile.need))
            scratches = (unused or self.find_room(Need(tile.need.second, "d"), [result, *avoid]),)
        if self.machine:
            scratches += tuple(self.temporary("d", "SI") for _ in range(len(scratches), step.scratches))
        if len(program.code) > before:
            program.blamed.add(tile.need)
        program.code.append(PlacedOperation(step, result, locations, scratches))
        for location in clobbered:
            self.content.pop(location, None)
        if result is not None:
            self.put(tile.need, result)
        if step.second:
            self.put(step.second, scratches[0])
        for number in step.performs:
            self.define_results(number)

    def prepare_steps(self, step: Operation) -> list[int]:
        """Gives the registers that it steps."""
        homes = [self.program.stepped_register(number) for number in step.steps]
        for (number, value), home in zip(step.steps.items(), homes, strict=True):
            self.prepare_step(step, number, value, home, homes)
        return homes

    def prepare_step(self, step: Operation, number: int, value: Need, home: int, homes: list[int]) -> None:
        """An auto-increment works on its own register, whose old value may be needed afterwards."""
        if self.content.get(home) != value:
            self.vacate(home, homes)
            self.copy(value, home)
            self.uses[value] -= 1
            return
        effect = self.segment.effects[number]
        # RTL does not say which value a store sees of the register that it steps, so only the input may ask.
        source = effect.insn.pattern[1] if effect.insn and effect.insn.pattern else None
        asked = source and home in register_numbers(source)
        read_first = (
            step.reads.count(value) if isinstance(effect, MemoryAccess) and effect.store and asked else 0
        )
        self.uses[value] -= 1 + read_first
        self.vacate(home, homes)
        self.uses[value] += read_first

    def define_results(self, number: int) -> None:
        effect, merged = self.segment.effects[number], self.tiles.graph.merged
        if isinstance(effect, MemoryAccess) and effect.stepped is not None:
            self.put(Need(merged[effect.stepped], "a"), self.program.stepped_register(number))
        elif isinstance(effect, Kept) and effect.value is not None:
            value = Need(merged[effect.value], "d")
            self.put(value, self.temporary("d", self.mode(value)))

    def settle(self, stepped: Sequence[int]) -> None:
        """Move every live value to its register, as if all at once, but for those yet to be `stepped`."""
        pending = [pair for pair in self.homes if pair[0] not in stepped]
        while pending:
            there = [pair for pair in pending if self.content.get(pair[0]) == pair[1]]
            home, value = (there or [pair for pair in pending if self.is_free(pair[0])] or pending)[0]
            if not there:
                self.vacate(home, [number for number, _ in pending])
                self.copy(value, home)
            if self.machine or self.modes[home] == self.mode(value):
                self.where[value] = home
            self.finish(home, value, home)
            pending.remove((home, value))
        for number, value in self.floating:
            location = self.where[value]
            if location in (*self.settled, *stepped) or (number is not None and location in registers.HARD):
                location = self.copy(value, self.temporary(value.form, self.mode(value)))
            self.finish(number, value, location)

    def finish(self, number: int | None, value: Need, location: int) -> None:
        self.uses[value] -= 1
        self.settled.add(location)
        self.program.ends[number] = location

    def run(self) -> None:
        effects = self.segment.effects
        ends_kept = bool(effects) and isinstance(effects[-1], Kept) and effects[-1].last
        for step in self.steps[: len(self.steps) - ends_kept]:
            self.place(step)
        # A branch that tests `(An)+` leaves An in its place itself.
        stepped = [self.program.stepped_register(n) for n in self.steps[-1].steps] if ends_kept else []
        self.settle(stepped)
        if ends_kept:
            self.place(self.steps[-1])
        for home, value in self.homes if stepped else ():
            if home in stepped:
                self.finish(home, value, home)
        for step in reversed(self.steps):
            if step.tied and step.tile.need in self.program.blamed:
                self.program.blamed.add(step.tied)


def place(
    tiles: Tiles, choice: Mapping[Need, Tile], steps: Sequence[Operation], machine: bool = True
) -> Cover:
    """Unless `machine`, instructions have three addresses, as in RTL before reload."""
    score = sum([part.score for step in steps for part in step.parts])
    program = Cover(tiles, choice, cost=tiles.target.goal.cost(score))
    _Placer(program, steps, machine).run()
    return program
