"""Runs two versions on numbers, from their entry to the first difference. Only such a run refutes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from rewrites.proof.code.execution.questions import Questions
from rewrites.proof.code.execution.state import REGISTERS
from rewrites.proof.code.execution.stops import Branch, Head
from rewrites.proof.code.execution.version import Version
from rewrites.proof.code.execution.world import MEMORY, NOTHING, Environment, ExposedError, World, long_at
from rewrites.proof.code.faults import TooComplexError, listed, smaller_values
from rewrites.proof.code.functions.comparison import Check, SideComparison
from rewrites.proof.code.functions.lockstep import advance, start
from rewrites.proof.smt.bitvectors.evaluation import Place
from rewrites.proof.smt.bitvectors.prover import Model, Prover, in_model
from rewrites.proof.smt.bitvectors.terms import UNSHOWN, TermPool
from rewrites.proof.smt.bitvectors.words import LEFT_OVER, UNDEFINED
from rtl.semantics.state import State, Style, digest

_FIRST_SYMBOL, _SYMBOL_SPACING = 0x10_0000, 0x1_0000
_STYLES = (Style.MIXED, Style.SMALL, Style.RANDOM, Style.NEAR_CONSTANTS, Style.MIXED, Style.CORNERS)
_STEPS_TO_SHRINK = 3000
_GARBAGE, _GARBAGE_NAMES = 0xA5A5_A5A5, (UNDEFINED, LEFT_OVER)
_NAMES = {name for name, width in REGISTERS.values() if width > 1} | {"sp"}


class Difference(NamedTuple):
    """The first fault of a run on numbers."""

    text: str
    lines: tuple[int, int]
    inputs: Model
    """All that the run has asked for."""
    steps: int


@dataclass
class Runner:
    """Runs two versions on seeded states, or on the solver's, and shrinks a state that shows a fault."""

    env: Environment
    versions: tuple[Version, Version]
    entries: tuple[int, int]
    private: int

    def __post_init__(self) -> None:
        self._addresses: dict[str, int] = {}
        self.steps = 0
        """Of all runs so far."""

    def address(self, anchor: str) -> int:
        """Where a symbol lies in all runs: apart from the others, and from the stack."""
        if anchor not in self._addresses:
            size = self.env.data.sizes.get(anchor, 0)
            self._addresses[anchor] = self._addresses.get("", _FIRST_SYMBOL)
            self._addresses[""] = self._addresses[anchor] + (size // _SYMBOL_SPACING + 1) * _SYMBOL_SPACING
        return self._addresses[anchor]

    def seeded(self, seed: int, constants: list[int], steps: int) -> Difference | None:
        """Most pointers must be even for a 68000 to get far."""
        state = State(seed, _STYLES[seed % len(_STYLES)], constants=constants)
        evens = (7, 8, 8, 4)[seed % 4] * self.env.odd_traps

        class Drawn(dict[Place, int]):
            def __missing__(self, place: Place) -> int:
                value = state.draw(*place)
                is_even = len(place[0].partition("@")[0]) > 1 and digest(seed, place) % 8 < evens
                return value & ~0x1_0001 if is_even else value

        return self.run(Drawn(), steps)

    def run(self, values: Mapping[Place, int], steps: int, garbage: int = 0) -> Difference | None:
        """An input that `values` lacks is 0 or `garbage`. A device that it lacks acts as memory does."""
        asked: dict[Place, int] = {}

        def draw(place: Place) -> int:
            if place not in asked and place[0].startswith("&"):
                asked[place] = self.address(place[0][1:]) + (values.get(place, 0) & 1)
            elif place not in asked:
                try:
                    asked[place] = values[place] & 0xFFFF_FFFF
                except KeyError:
                    asked[place] = garbage if place[0].startswith(_GARBAGE_NAMES) else 0
            return asked[place]

        terms = TermPool()
        world = World(self.env, terms, self.private, steps, draw, {name for name, _ in values})
        try:
            check = self._first_fault(world)
        except ExposedError:
            self.private = NOTHING
            return self.run(values, steps, garbage)
        self.steps += steps - world.steps
        if not check:
            return None
        text = check.fault.text.format(*[_shown(world, in_model({})(term)) for term in check.fault.shown])
        return Difference(text, check.lines, asked, steps - world.steps)

    def _first_fault(self, world: World) -> Check | None:
        t, checks = world.terms, list[Check]()
        pair = start(world, Questions(Prover(t, (), 1)), self.versions, self.entries)
        try:
            while advance(pair, checks) and not any(check.fault.condition is t.true for check in checks):
                if any(isinstance(side.stop, Branch) for side in pair.sides):
                    return None  # It depends on a float, or on garbage.
                for side in pair.sides:
                    if isinstance(side.stop, Head):
                        side.pass_head()
        except TooComplexError:
            pass
        found = [check for check in checks if check.fault.condition is t.true]
        if not found or not found[0].is_certain:
            return None
        # The new code has come no further than its first odd address.
        SideComparison(pair, traps := list[Check]()).odd_addresses()
        return next(x for x in [*traps, *found] if x.fault.condition is t.true)

    def confirmed(self, model: Model, world: World, steps: int) -> Difference | None:
        """Runs the state that the solver has found for the terms of `world`."""
        numbers, renamed, counts = in_model(model), dict[str, str](), {"@": 0, "#": 0, "~": 0}
        for mark, guard in world.events:
            if all(map(numbers, guard)):
                counts[mark[0]] += 1
                renamed[mark] = f"{mark[0]}{counts[mark[0]]}"
        values: dict[Place, int] = {}
        for (name, argument), value in model.items():
            shown, bar, hidden = name.partition(UNSHOWN)
            stem = shown.rstrip("0123456789")
            if stem.endswith(("@", "#")):
                if not (mark := renamed.get(shown[len(stem) - 1 :], "")):
                    continue
                name = stem[:-1] + mark + bar + hidden
            if name.startswith(MEMORY) and argument is not None:
                address = world.on_bus(world.terms.const(argument, 32)).data
                place = long_at(name, address)
                values[place] = values.get(place, 0) | value << 8 * (~address & 3)
            else:
                values[name, argument] = values.get((name, argument), 0) | value
        return self.run(values, steps, _GARBAGE)

    def describe(self, found: Difference) -> str:
        found = self._shrunk(found)
        prefix = self.versions[1].listing.dialect.prefix
        inputs = [
            _input(name.partition(UNSHOWN)[0], argument, value, prefix)
            for (name, argument), value in found.inputs.items()
            if (value and not name.startswith("&"))
            or name.startswith("read#")
            or (name[0] == "&" and value & 1)
        ]
        state = listed(inputs)
        where = f"old line {found.lines[0]}, new line {found.lines[1]}"
        return f"{where}: {found.text}, with {f'{state} and all else' if state else 'all inputs'} 0"

    def _shrunk(self, found: Difference) -> Difference:
        """Drops inputs, by halves and then one by one, and then makes those that are left small."""
        spent, steps = 0, 2 * found.steps + 100

        def attempt(changes: Mapping[Place, int | None]) -> bool:
            nonlocal found, spent
            values = {**_given(found), **changes}
            again = self.run({place: x for place, x in values.items() if x is not None}, steps)
            spent += 20 + (again or found).steps
            found = again or found
            return bool(again)

        work = [[*_given(found)]]
        while work and spent < _STEPS_TO_SHRINK:
            places = [place for place in work.pop(0) if place in _given(found)]
            if places and not attempt(dict.fromkeys(places)) and len(places) > 1:
                work += [places[: len(places) // 2], places[len(places) // 2 :]]
        for place, value in _given(found).items():
            for smaller in smaller_values(value):
                if spent > _STEPS_TO_SHRINK or place not in found.inputs or attempt({place: smaller}):
                    break
        return found


def _given(found: Difference) -> dict[Place, int]:
    return {
        place: value
        for place, value in found.inputs.items()
        if (value & 1 if place[0].startswith("&") else value or place[0].startswith("read#"))
    }


def _shown(world: World, value: int) -> str:
    """An address near a symbol or on the stack is given from that."""
    for name, base in [("sp", world.sp), *world.symbols.items()]:
        if -0x1000 * (name == "sp") <= (offset := value - base.data) < 0x1000 and UNSHOWN not in name:
            return f"{name}{offset:+}" if offset else name
    return hex(value)


def _input(name: str, argument: int | None, value: int, prefix: str) -> str:
    if name.startswith("&"):
        return f"{name[1:]} odd"
    stem = name.partition("@")[0].split()[-1]
    if any(stem == flag for flag, width in REGISTERS.values() if width == 1):
        value &= 1
    name = name.replace(stem, prefix + stem) if stem in _NAMES else name.replace("(sp)", f"({prefix}sp)")
    return f"{name}{'' if argument is None else f'[{argument:#x}]'}={value:#x}"
