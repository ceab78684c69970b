"""The value of an expression, the effect of a block, and whether a rewrite has kept them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby

from rtl.expr import Rtx, deep_recursion
from rtl.modes import VOID, signed
from rtl.operators import COMPARISONS
from rtl.program import Region, parts
from rtl.registers import FIRST_PSEUDO, NAMES
from rtl.semantics.concrete import Event, Machine, UndeterminedError
from rtl.semantics.partial import Word
from rtl.semantics.state import State, Style
from rtl.well_formed import natural_mode

STATES = 16

_STYLES = (*Style, Style.ALIASING)


def evaluate(x: Rtx, state: State, mode: str = "") -> Word:
    """The unsigned value of `x`. `mode` is for an expression that has none."""
    with deep_recursion():
        return Machine(state).value(x, mode or _mode_of(x))


def states(seed: int, count: int = STATES, constants: Iterable[int] = ()) -> Iterator[State]:
    """States of every style in turn."""
    known = sorted({0, *constants})
    for index in range(count):
        yield State(seed * 1_000_003 + index, _STYLES[index % len(_STYLES)], constants=known)


def difference(before: Rtx | Region, after: Rtx | Region, seed: int = 0, count: int = STATES) -> str | None:
    """How `after` can be told from `before` on one of `count` states, or None.

    Bits that are unknown in `before` may be anything in `after`. `after` may drop a load or a trap, but
    may not add one. The registers compared are those that are live after `before`.
    """
    return difference_on(states(seed, count, [*constants(before), *constants(after)]), before, after)


def difference_on(tried: Iterable[State], before: Rtx | Region, after: Rtx | Region) -> str | None:
    with deep_recursion():
        mode = shared_mode(before, after)
        if mode is None:
            return mode_difference(before, after)
        for state in tried:
            if found := _difference_on(state, before, after, mode):
                return f"{found}, with {_inputs(state, before)}"
    return None


def shared_mode(before: Rtx | Region, after: Rtx | Region) -> str | None:
    """The mode in which to compare two expressions, or None if theirs differ."""
    given = {_own_mode(before), _own_mode(after)} - {VOID}
    if len(given) > 1:
        return None
    return given.pop() if given else _mode_of(before) if isinstance(before, Rtx) else VOID


def mode_difference(before: Rtx | Region, after: Rtx | Region) -> str:
    return f"the mode is {_own_mode(after)}, not {_own_mode(before)}"


def _own_mode(job: Rtx | Region) -> str:
    return natural_mode(job) if isinstance(job, Rtx) else VOID


def _mode_of(x: Rtx) -> str:
    """The mode of an expression that stands alone."""
    if natural_mode(x) != VOID:
        return natural_mode(x)
    if x.code == "const_int" and x.number != signed(x.number, "SI") and x.number >> 32:
        return "DI"
    return "QI" if x.code in COMPARISONS else "SI"


def constants(job: Rtx | Region) -> Iterator[int]:
    return (x.number for x in parts(job) if x.code == "const_int")


def register_name(number: int) -> str:
    return NAMES[number] if number < FIRST_PSEUDO else f"r{number}"


def _inputs(state: State, job: Rtx | Region) -> str:
    registers = {x.number: x for x in parts(job) if x.code == "reg"}
    shown = [f"{register_name(n)}={evaluate(registers[n], state)}" for n in sorted(registers)[:12]]
    return " ".join([*shown, f"(state {state.seed}, {state.style.name.lower()})"])


def _difference_on(state: State, before: Rtx | Region, after: Rtx | Region, mode: str) -> str | None:
    old = Machine(state, restless=True)
    try:
        wanted = old.run(before, mode)
        if _unordered_loads(old.trace):
            old = Machine(state)
            wanted = old.run(before, mode)
    except UndeterminedError:
        return None
    new = Machine(state, garbage=True, restless=old.restless)
    got = new.run(after, mode)
    if new.trapped and not old.trapped:
        return "it divides by zero where the original does not"
    if not wanted.admits(got):
        return f"the value is {got}, not {wanted}"
    live = sorted(before.live_out & {*old.registers, *new.registers}) if isinstance(before, Region) else []
    return (
        missing_step(old.steps, new.steps)
        or _trace_difference(state, old.trace, new.trace)
        or _register_difference(*({number: m.register(number) for number in live} for m in (old, new)))
        or _memory_difference(state, old.renewals, old.memory, new.memory)
        or _added("stores to", new.stored - old.stored)
        or _added("loads from", set() if old.loaded_anywhere else new.loaded - old.loaded - old.stored)
    )


def missing_step(old: Counter[int], new: Counter[int]) -> str | None:
    """An output may add auto-increments, but must keep those of its input."""
    return next((f"the auto-increment for {size} bytes is missing" for size in old - new), None)


def _unordered_loads(trace: list[Event]) -> bool:
    """One insn has two volatile loads of one address, and RTL does not say which is first."""
    loads = [event for event in trace if event.kind.startswith("volatile load")]
    if any(event.operands[0].unknown for event in loads):
        return True
    return any(times > 1 for times in Counter((event.insn, event.operands) for event in loads).values())


def _added(verb: str, addresses: set[int]) -> str | None:
    return f"it {verb} {min(addresses):#x}, which the original does not" if addresses else None


def _register_difference(old: Mapping[int, Word], new: Mapping[int, Word]) -> str | None:
    for number, wanted in old.items():
        if number in new and not wanted.admits(new[number]):
            return f"{register_name(number)} is {new[number]}, not {wanted}"
    return None


def _memory_difference(
    state: State, renewals: int, old: Mapping[int, Word], new: Mapping[int, Word]
) -> str | None:
    for address in sorted({*old, *new}):
        untouched = Word(state.byte(address, renewals))
        wanted, got = old.get(address, untouched), new.get(address, untouched)
        if not wanted.admits(got):
            return f"the byte at {address:#x} is {got}, not {wanted}"
    return None


def _trace_difference(state: State, old: list[Event], new: list[Event]) -> str | None:
    remaining = iter(new)
    for _, of_one_insn in groupby(old, key=lambda event: event.insn):
        # The best known are matched first, so that one with unknown bits cannot take another's match.
        wanted = sorted(of_one_insn, key=lambda x: sum(word.unknown.bit_count() for word in x.operands))
        got = [event for _, event in zip(wanted, remaining, strict=False)]
        for event in wanted:
            if not got:
                return f"the {event.kind} is missing"
            faults = [_event_difference(state, event, other) for other in got]
            if all(faults):
                return faults[0]
            del got[faults.index(None)]
    extra = next(remaining, None)
    return f"it adds a {extra.kind}" if extra else None


def _event_difference(state: State, old: Event, new: Event) -> str | None:
    if (old.kind, len(old.operands)) != (new.kind, len(new.operands)):
        return f"a {new.kind} stands in the place of the {old.kind}"
    found = _register_difference(old.registers, new.registers)
    found = found or _memory_difference(state, old.renewals, old.memory or {}, new.memory or {})
    for wanted, got in zip(old.operands, new.operands, strict=True):
        if not wanted.admits(got):
            found = f"an operand is {got}, not {wanted}"
    return found and f"at the {old.kind}, {found}"
