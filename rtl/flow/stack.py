"""Follows sp, the frame pointer and their copies through a function, to the slots that they reach."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from rtl import modes
from rtl.expr import Rtx, place_of
from rtl.flow.function import Block, Frame, Function, Obstacle, Slot, by_insns, once
from rtl.flow.insn import Insn
from rtl.flow.lanes import lanes
from rtl.flow.patterns import sets_in
from rtl.registers import FRAME_POINTER, STACK_POINTER, TEMPORARIES

Pointers: TypeAlias = Mapping[int, int | None]
"""The registers that point into the stack, each with its `Slot.offset` if that is known."""
_SOMEWHERE: Pointers = {STACK_POINTER: None}
_FRAME = (STACK_POINTER, FRAME_POINTER)
_STEPS = {"pre_dec": -1, "post_dec": -1, "pre_inc": 1, "post_inc": 1}


class Sum(NamedTuple):
    """An expression, as far as it adds registers and numbers."""

    added: tuple[int, ...]
    offset: int
    others: tuple[Rtx, ...]


class StackAccess(NamedTuple):
    """A load or a store, and where on the stack it goes, if it does."""

    mem: Rtx
    on_stack: bool
    offset: int | None
    register: int | None
    """The register that it stores whole, or that takes all that it loads."""
    stores: bool


class StackStep(NamedTuple):
    """What an insn does with the stack."""

    before: Pointers
    accesses: tuple[StackAccess, ...]
    """One for each of `mems`."""
    leaks: bool
    """Whether an address on the stack goes where we do not follow it."""
    after: Pointers


def sum_of(x: Rtx) -> Sum:
    added, offset, others, work = [], 0, [], [x]
    for y in work:
        if y.code in ("plus", "const") and y.mode == "SI":
            work += y.children()
        elif y.code == "minus" and y.mode == "SI":
            work += [y[0], Rtx("neg", "SI", (y[1],))]
        elif y.code == "const_int":
            offset += y.number
        elif y.code == "reg" and y.mode == "SI":
            added.append(y.number)
        else:
            others.append(y)
    return Sum(tuple(added), offset, tuple(others))


def mems(patterns: Sequence[Rtx]) -> Iterator[Rtx]:
    """The `mem`s in the order in which they are written, but for that of a call, which is no access."""
    return (x for pattern in patterns if pattern.code != "call" for x in pattern.walk() if x.code == "mem")


@once
def follow_stack(function: Function) -> list[list[StackStep]]:
    """What each insn of each block does with the stack.

    A call that does not return leaves sp wrong for the label after it. So such an edge is taken last, and is
    not believed where sp is already sure without it.
    """
    blocks, predecessors = function.blocks, function.predecessors()
    states: dict[int, Pointers] = dict.fromkeys(function.entries, _SOMEWHERE) | {0: {STACK_POINTER: 0}}
    steps: list[list[StackStep]] = [[] for _ in blocks]
    work, doubted = deque(states), dict[tuple[int, int], Pointers]()
    sure: set[int] | None = None

    def reach(number: int, state: Pointers) -> None:
        old = states.get(number)
        if old is not None and old != state:
            state = {n: at if state[n] == at else None for n, at in old.items() if n in state}
        if state != old:
            states[number] = state
            work.append(number)

    while work or doubted:
        if not work:
            sure = set(states) if sure is None else sure
            (_, number), state = doubted.popitem()
            depths = state.get(STACK_POINTER), states.get(number, {}).get(STACK_POINTER)
            if number not in sure or None in depths or depths[0] == depths[1]:
                reach(number, state)
            continue
        number = work.popleft()
        block = blocks[number]
        steps[number], state = _through(block.insns, tuple(states[number].items()))
        for later in block.successors:
            if block.insns and block.insns[-1].is_call and len(predecessors[later]) > 1:
                doubted[number, later] = state
            else:
                reach(later, state)
    return steps


@by_insns
def _through(
    insns: tuple[Insn, ...], start: tuple[tuple[int, int | None], ...]
) -> tuple[list[StackStep], Pointers]:
    """The steps of a block, and the pointers at its end."""
    state: Pointers = dict(start)
    steps = []
    for insn in insns:
        steps.append(step := step_through(insn, state))
        state = step.after
    return steps, state


@once
def frame_of(function: Function) -> Frame:
    steps = follow_stack(function)
    obstacle = next(_obstacles(function.blocks, steps), None)
    known = [x for row in steps for step in row for x in step.accesses if x.offset is not None]
    slots = {Slot(offset or 0, modes.size(mode)) for offset, mode in {(x.offset, x.mem.mode) for x in known}}
    escapes = obstacle is not None or any(step.leaks for row in steps for step in row)
    return Frame(tuple(sorted(slots)), _saved(function, steps[0], known), escapes, obstacle)


def _obstacles(blocks: Sequence[Block], steps: Sequence[Sequence[StackStep]]) -> Iterator[Obstacle]:
    for block, row in zip(blocks, steps, strict=True):
        for insn, step in zip(block.insns, row, strict=True):
            if insn.opaque:
                yield Obstacle(insn.line, insn.opaque)
            elif step.before.get(STACK_POINTER) is None:
                yield Obstacle(insn.line, "sp depends on the way here")
            elif step.after.get(STACK_POINTER) is None:
                cause = "the callee may change sp" if insn.is_call else "sp changes by an unknown amount"
                yield Obstacle(insn.line, cause)
        leaves = any(edge.block is None for edge in block.edges)
        # `rte` pops the status first.
        if leaves and row and row[-1].before.get(STACK_POINTER) and row[-1].after.get(STACK_POINTER):
            yield Obstacle(block.insns[-1].line, "it leaves with another sp than it came with")


def _saved(function: Function, first: Sequence[StackStep], known: Sequence[StackAccess]) -> dict[int, int]:
    """The saved registers: stored in the first block before any change, and loaded again if it ever ends."""
    stored: dict[int, int] = {}
    changed = 0
    for insn, step in zip(function.blocks[0].insns, first, strict=True):
        for _, _, offset, register, stores in step.accesses:
            if stores and register is not None and (offset or 0) < 0 and not changed & lanes(register):
                stored.setdefault(register, offset or 0)
        changed |= insn.writes
    if all(edge.block is not None for block in function.blocks for edge in block.edges):
        return stored
    loaded = {(x.register, x.offset) for x in known if not x.stores}
    return {register: offset for register, offset in stored.items() if (register, offset) in loaded}


class _Plan(NamedTuple):
    """The accesses and the sums of one pattern."""

    accesses: tuple[tuple[Rtx, Sum, int | None, bool], ...]
    sets: tuple[tuple[int, Sum], ...]
    consumed: frozenset[int]
    """The registers whose values go where we do not follow them."""


@lru_cache(1 << 14)
def _plans(patterns: tuple[Rtx, ...]) -> tuple[_Plan, ...]:
    parts = [*map(sets_in, patterns)]
    moves = [(x[0], x[1]) for row in parts for x in row if x.code == "set"]
    copies = {source: place for place, source in moves if place.code == source.code == "reg"}
    plans = []
    for row in parts:
        accesses, sets, consumed = [], [], set[int]()
        for part in row:
            place = place_of(part) if part.code in ("set", "clobber") else None
            source = part[1] if part.code == "set" else part
            own = [*mems([part])]
            addresses, stepped = _addresses(part, own) if own else ([], {})
            sets += [(number, Sum((number,), by, ())) for number, by in stepped.items()]
            for x, address in zip(own, addresses, strict=True):
                other = source if x is place else copies.get(place, place) if place and x is source else None
                is_whole = other is not None and other.code == "reg" and modes.size(other.mode) >= 4
                register = other.number if other and is_whole and other.number not in TEMPORARIES else None
                accesses.append((x, address, register, x is place))
            if place and place.code == "reg":
                sets.append((place.number, value := sum_of(source)))
                consumed.update(n for x in value.others for n in _values(x))
            else:
                consumed.update(_values(source))
        if accesses or consumed or sets:
            plans.append(_Plan(tuple(accesses), tuple(sets), frozenset(consumed)))
    return tuple(plans)


def _addresses(part: Rtx, own: Sequence[Rtx]) -> tuple[list[Sum], dict[int, int]]:
    """The addresses of its `mems` by the registers before it, and how far it steps each register."""
    found, stepped = dict[int, Sum](), dict[int, int]()
    is_store = part.code == "set" and part[0].code == "mem"
    for at, x in sorted(enumerate(own), key=lambda pair: is_store and pair[0] == 0):
        by = step_of(x)
        address = sum_of(x[0][0] if by else x[0])
        earlier = sum(stepped.get(number, 0) for number in address.added)
        found[at] = Sum(
            address.added, address.offset + earlier + by * x[0].code.startswith("pre"), address.others
        )
        if by:
            stepped[x[0][0].number] = earlier + by
    return [found[at] for at in sorted(found)], stepped


def step_of(mem: Rtx) -> int:
    """What it adds to the register in its address. A byte moves sp by a word."""
    if mem[0].code not in _STEPS:
        return 0
    return _STEPS[mem[0].code] * max(modes.size(mem.mode), 2 * (mem[0][0].number == STACK_POINTER))


def _values(x: Rtx) -> list[int]:
    """The registers in it, but for those in addresses."""
    if x.code in ("mem", "clobber"):
        return []
    return [x.number] if x.code == "reg" else [n for y in x.children() for n in _values(y)]


def _place(value: Sum, state: Pointers) -> tuple[bool, int | None]:
    """Whether it is a pointer into the stack with something added, and its offset if that is known."""
    if state.keys().isdisjoint(value.added) or len(bases := [n for n in value.added if n in state]) > 1:
        return False, None
    start = state[bases[0]]
    is_known = start is not None and len(value.added) == 1 and not value.others
    return True, modes.signed((start or 0) + value.offset, "SI") if is_known else None


def step_through(insn: Insn, before: Pointers) -> StackStep:
    if insn.opaque:
        return StackStep(before, (), True, _SOMEWHERE if STACK_POINTER in before else {})
    state, accesses, leaks = before, [], False
    for plan in _plans(insn.patterns):
        for x, address, register, stores in plan.accesses:
            on_stack, offset = _place(address, state)
            leaks |= on_stack and offset is None
            accesses.append(StackAccess(x, on_stack, offset, register, stores))
        leaks |= not plan.consumed.isdisjoint(state)
        old = state
        for number, value in plan.sets:
            on_stack, offset = _place(value, old)
            if not (on_stack or number in state):
                continue
            leaks |= on_stack and (offset is None or not (number in _FRAME or number in TEMPORARIES))
            if number == STACK_POINTER:
                # Rounded, or switched by the system, it still points to a stack.
                parts = (y for x in value.others for y in x.walk())
                on_stack |= any(y.code == "unspec" or (y.code == "reg" and y.number in old) for y in parts)
            elif len(value.added) > 1 or value.others:
                on_stack = False
            state = {n: at for n, at in state.items() if n != number} | ({number: offset} if on_stack else {})
    if insn.is_call:
        leaks |= any(insn.reads & lanes(n) for n in state if n != STACK_POINTER)
        state = {n: at for n, at in state.items() if not insn.writes & lanes(n)}
        state = {**_SOMEWHERE, **state} if STACK_POINTER in before else state
    if state is not before:
        state = {n: at for n, at in state.items() if n not in TEMPORARIES}
    return StackStep(before, tuple(accesses), leaks, state)
