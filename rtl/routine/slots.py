"""Spill slots as locations. No pointer reaches one, so it is as private as a register, only slower."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from rtl import modes
from rtl.expr import Rtx, assignment, base_and_offset, reg
from rtl.liftable import steps_register
from rtl.modes import INT_BITS, VOID
from rtl.operators import EXTRACTS
from rtl.registers import FRAME_POINTER, STACK_POINTER
from rtl.routine.graph import Flow, liveness
from rtl.routine.lines import Line, Routine, Slot, lanes, lanes_of, line_of, plus, set_of, substituted

FIRST_SLOT = 32
ARGS_SIZE = "pushed bytes"
"""A note for an insn that is kept: how far below the frame the stack pointer is after it."""
_LONGEST = 16  # The bytes that an access without a size, or a bit field, is taken to reach.


class Depth(NamedTuple):
    """The frame's register is `offset` above what it was after the insn whose `id` is `since`."""

    since: int
    offset: int


def _depth_after(line: Line, depth: Depth, frame: int) -> Depth:
    if not line.writes & lanes(frame):
        return depth
    x, offset = set_of(line), None
    if x and x[0].code == "reg" and x[0].number == frame:
        offset = _offset(x[1], frame)
    elif x and x[0].code in ("reg", "mem", "pc", "strict_low_part"):
        steps = [y for y in x.walk() if y.code == "mem" and steps_register(y) and y[0][0].number == frame]
        offset = sum(modes.size(y.mode) * (1 if y[0].code == "post_inc" else -1) for y in steps) or None
    if (
        offset is None
        and frame == STACK_POINTER
        and (pushed := dict(line.insn.notes).get(ARGS_SIZE, "")).isdecimal()
    ):
        return Depth(depth.since, -int(pushed))
    return Depth(id(line.insn), 0) if offset is None else Depth(depth.since, depth.offset + offset)


def _offset(address: Rtx, frame: int) -> int | None:
    base, offset = base_and_offset(address)
    return offset if base and base.code == "reg" and base.number == frame else None


def depths(routine: Routine, flow: Flow) -> dict[int, list[Depth]] | None:
    """For each node, before each line. None if two ways to a node disagree."""
    found: dict[int, list[Depth]] = {}
    starts = {0: Depth(0, 0)}
    for number in flow.order:
        along = found[number] = [starts[number]]
        for line in routine.nodes[number].lines:
            along.append(_depth_after(line, along[-1], routine.frame))
        if any(starts.setdefault(s, along[-1]) != along[-1] for s in routine.nodes[number].successors):
            return None
    return found


class _Access(NamedTuple):
    line: Line
    depth: Depth
    mem: Rtx
    size: int
    is_plain: bool
    """The line is understood, and takes the mem as a whole."""


def _accesses(routine: Routine, along: dict[int, list[Depth]]) -> Iterator[_Access]:
    for number, at in along.items():
        for line, depth in zip(routine.nodes[number].lines, at, strict=False):
            x = line.pattern or line.insn.pattern
            for parent in x.walk() if x else ():
                for mem in (y for y in parent.children() if y.code == "mem"):
                    whole = parent.code not in (*EXTRACTS, "subreg") and "v" not in mem.flags
                    size = (modes.size(mem.mode) if parent.code not in EXTRACTS else 0) or _LONGEST
                    yield _Access(line, depth, mem, size, bool(line.pattern) and whole)


def with_slots(routine: Routine, flow: Flow, is_spill: Callable[[Rtx], bool]) -> Routine:
    """The routine with a location for each slot of which every access is known; else as it is.

    The insn of a line that is kept must have a pattern that shows its mems.
    """
    lines = [line for node in routine.nodes for line in node.lines]
    if not routine.reloaded or not all(line.pattern or line.insn.pattern for line in lines):
        return routine
    for frame in (STACK_POINTER, FRAME_POINTER):
        framed = replace(routine, frame=frame)
        if frame != STACK_POINTER and any(x.pattern and x.writes & lanes(frame) for x in lines):
            continue
        along = None if frame in routine.usable else depths(framed, flow)
        if along and (groups := _private(list(_accesses(framed, along)), frame, is_spill)):
            return _narrowed(_lifted(framed, along, groups), flow)
    return routine


def _private(
    accesses: Sequence[_Access], frame: int, is_spill: Callable[[Rtx], bool]
) -> dict[int, list[_Access]]:
    """The accesses of each slot, by the offset of its end."""
    marked = [access for access in accesses if is_spill(access.mem)]
    if len({a.depth.since for a in marked}) != 1 or any(_offset(a.mem[0], frame) is None for a in marked):
        return {}
    by_byte: dict[int, set[int | None]] = defaultdict(set)
    groups: dict[int, list[_Access]] = defaultdict(list)
    for access in accesses:
        if (offset := _offset(access.mem[0], frame)) is None:
            continue
        if access.depth.since != marked[0].depth.since:
            if access.line.pattern:  # Where it is in the frame is not known.
                return {}
            continue
        start, size = offset + access.depth.offset, access.size
        for byte in range(start, start + size):
            by_byte[byte].add(start + size if access.is_plain else None)
        if access.is_plain:
            groups[start + size].append(access)
    return {
        end: group
        for end, group in sorted(groups.items())
        if all(is_spill(access.mem) for access in group)
        and all(by_byte[end - 1 - n] == {end} for n in range(max(modes.size(a.mem.mode) for a in group)))
    }


def _lifted(routine: Routine, along: dict[int, list[Depth]], groups: dict[int, list[_Access]]) -> Routine:
    numbers = dict(zip(groups, count(FIRST_SLOT), strict=False))
    slots = {numbers[end]: Slot(end, {a.mem.mode: a.mem for a in group}) for end, group in groups.items()}
    names: dict[Line, dict[Rtx, Rtx]] = defaultdict(dict)
    for end, group in groups.items():
        for access in group:
            names[access.line][access.mem] = reg(access.mem.mode, numbers[end])
    since, lowest = next(iter(groups.values()))[0].depth.since, min(groups) - 4

    def lift(line: Line, after: Depth) -> Line:
        x = line.pattern
        if x and line in names:
            x = substituted(x, names[line].get)
            if x[0].code == "reg" and x[0].number in slots and x[0].mode != "SI":
                x = assignment(Rtx("strict_low_part", VOID, (x[0],)), x[1])
            line = line_of(line.insn, x, clobbers=line.writes & ~line_of(line.insn, x).writes)
        is_gone = after.since != since or (routine.frame == STACK_POINTER and after.offset > lowest + 3)
        if line.writes & lanes(routine.frame) and is_gone:
            return replace(line, writes=line.writes | lanes_of(slots))
        return line

    nodes = list(routine.nodes)
    for number, at in along.items():
        nodes[number] = nodes[number]._replace(lines=tuple(map(lift, nodes[number].lines, at[1:])))
    return replace(routine, nodes=tuple(nodes), slots=slots, framed_by=since)


def _narrowed(routine: Routine, flow: Flow) -> Routine:
    """A write to the low part of a slot need not keep the rest where that is dead."""

    def loosened(line: Line, after: int) -> Line:
        x = set_of(line)
        if not (x and x[0].code == "strict_low_part" and x[0][0].code == "reg"):
            return line
        number = x[0][0].number
        if number not in routine.slots or after & lanes(number) & ~lanes(number, INT_BITS[x[0][0].mode]):
            return line
        clobbers = line.writes & ~line_of(line.insn, x).writes
        return line_of(line.insn, assignment(x[0][0], x[1]), clobbers=clobbers)

    nodes = (
        node._replace(lines=tuple(map(loosened, node.lines, live[1:])))
        for node, live in zip(routine.nodes, liveness(routine.nodes, flow), strict=True)
    )
    return replace(routine, nodes=tuple(nodes))


def lowered(routine: Routine, flow: Flow, changed: Mapping[int, Sequence[Line]]) -> dict[Line, Rtx] | None:
    """The pattern of each new line, with a mem for each slot. None if one is where there is no frame."""
    along, patterns = depths(routine, flow) if routine.slots else None, {}
    for number, lines in changed.items():
        depth = along[number][0] if along and number in along else Depth(-1, 0)
        for line in lines:
            if line.is_new and line.pattern:
                for x in line.pattern.walk():
                    if x.code == "reg" and x.number in routine.slots and not _exists(x, routine, depth):
                        return None
                patterns[line] = _in_memory(line.pattern, routine, depth.offset)
            depth = _depth_after(line, depth, routine.frame)
    return patterns


def _exists(slot: Rtx, routine: Routine, depth: Depth) -> bool:
    above = routine.slots[slot.number].end - modes.size(slot.mode) - depth.offset
    return depth.since == routine.framed_by and (above >= 0 or routine.frame != STACK_POINTER)


def _in_memory(pattern: Rtx, routine: Routine, offset: int) -> Rtx:
    def lower(x: Rtx) -> Rtx | None:
        y = x[0] if x.code == "strict_low_part" else x
        if y.code != "reg" or y.number not in routine.slots:
            return None
        slot = routine.slots[y.number]
        address = plus(reg("SI", routine.frame, "f"), slot.end - modes.size(y.mode) - offset)
        model = slot.mems.get(y.mode)
        return model.with_ops(address, *model.ops[1:]) if model else Rtx("mem", y.mode, (address,))

    return substituted(pattern, lower) if routine.slots else pattern
