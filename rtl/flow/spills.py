"""Private stack slots as pseudos. No pointer reaches one, so it is as good as a register, only slower."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import count
from typing import Literal, NamedTuple

from rtl import modes
from rtl.expr import Rtx, assignment, base_and_offset, place_of, reg
from rtl.flow.function import Block, Function, by_insns
from rtl.flow.insn import Insn, insn_for
from rtl.flow.lanes import Lanes, lanes
from rtl.flow.liveness import liveness, without_strict_low_parts
from rtl.flow.patterns import low_part, plus, substituted
from rtl.flow.stack import Pointers, StackStep, follow_stack, frame_of
from rtl.modes import INT_BITS
from rtl.operators import EXTRACTS
from rtl.registers import FIRST_NEW_PSEUDO, FRAME_POINTER, STACK_POINTER

_LONGEST = 16  # The bytes that an access without a size, or a bit field, is taken to reach.
_FIRST_ARGUMENT = 4
_PARTS = frozenset({*EXTRACTS, "subreg"})
_SEES_THE_STACK = frozenset({"call", "unspec_volatile", "trap_if"})

Steps = Sequence[Sequence[StackStep]]


class Spill(NamedTuple):
    """A private slot. Its narrower values are its last bytes."""

    start: int
    end: int
    mems: Mapping[str, Rtx]
    """One of its accesses in each mode, for their attributes."""
    kind: Literal["spill", "argument", "local"]
    """An argument is the function's own, and a tail call may read it. A local may be one of a call's."""

    def exists(self, pointers: Pointers) -> bool:
        return _exists(self.start, pointers)


class _Access(NamedTuple):
    mem: Rtx
    start: int
    size: int
    is_plain: bool
    """An insn with a pattern takes it as a whole, at an offset from sp or the frame pointer."""


def private_slots(function: Function, steps: Steps, may_overlap: bool = False) -> dict[int, Spill]:
    """The slots of which every access is known and plain, by their pseudos. `steps` is `follow_stack`'s.

    Unless they `may_overlap`, all accesses to the bytes of one end at its end.
    """
    if not function.is_allocated or len(function.entries) > 1:
        return {}
    if (frame := frame_of(function)).obstacle and not _keeps_frame_pointer(function, steps):
        return {}
    spills = (slot for slot in function.frame.slots if slot.is_spill)
    spilled = {byte for slot in spills for byte in range(slot.offset, slot.offset + slot.size)}
    ends: dict[int, set[int | None]] = defaultdict(set)
    groups: dict[int, list[_Access]] = defaultdict(list)
    escaped = function.frame.escapes  # The checks then want every store, though a pass has ended the escape.
    escapes = (
        escaped or frame.escapes or function.is_rtl or any(_has_loose_field(x.insns) for x in function.blocks)
    )
    accesses = [*_accesses(function, steps)]
    for access in accesses:
        groups[access.start + access.size].append(access)
    for start, size, is_plain in {access[1:] for access in accesses}:
        for byte in range(start, start + size):
            ends[byte].add(start + size if is_plain else None)
    found = []
    for end, group in sorted(groups.items()):
        start = min(access.start for access in group)
        is_spill = spilled.issuperset(range(start, end))
        is_argument = function.hinted and start >= _FIRST_ARGUMENT
        is_private = is_spill or (not escapes and (is_argument or end <= 0))
        seen = {other for byte in range(start, end) for other in ends[byte]}
        if is_private and (None not in seen if may_overlap else seen == {end}):
            mems = {access.mem.mode: access.mem for access in group}
            found.append(
                Spill(start, end, mems, "spill" if is_spill else "argument" if is_argument else "local")
            )
    return dict(zip(count(FIRST_NEW_PSEUDO), found, strict=False))


def _keeps_frame_pointer(function: Function, steps: Steps) -> bool:
    """Whether it reaches its spills only by a frame pointer that never changes, as with `alloca`."""
    if function.is_rtl or function.owns(FRAME_POINTER) or function.frame.saved.get(FRAME_POINTER) != -4:
        return False
    pairs = zip(function.insns(), (step for row in steps for step in row), strict=True)
    return not any(
        insn.opaque or (insn.reads & lanes(FRAME_POINTER) and step.before.get(FRAME_POINTER) is None)
        for insn, step in [*pairs][1:]
    )


@by_insns
def _has_loose_field(insns: tuple[Insn, ...]) -> bool:
    """A bit field whose position is in a register may lie anywhere."""
    fields = [x for insn in insns if not insn.pattern for x in insn.walk() if x.code in EXTRACTS]
    return any(x[0].code == "mem" and x[2].code != "const_int" for x in fields)


def _accesses(function: Function, steps: Steps) -> Iterator[_Access]:
    saves = set(function.frame.saved.values())
    for block, row in zip(function.blocks, steps, strict=True):
        for insn, step in zip(block.insns, row, strict=True):
            accesses = step.accesses
            if len(accesses) > 2 and accesses[-1].mem.mode == "HI" and accesses[0].offset in saves:
                accesses = accesses[:-1]  # The 68000's `movem` reads one word more, and drops it.
            for mem, _, start, _, _ in accesses:
                if start is not None:
                    size, base = _size_and_base(insn, mem)
                    is_plain = base is not None and not function.owns(base) and start not in saves
                    yield _Access(mem, start, size, is_plain and _exists(start, step.before))


@lru_cache(1 << 13)
def _size_and_base(insn: Insn, mem: Rtx) -> tuple[int, int | None]:
    """The bytes that it reaches, and its base if the insn takes it as a whole from the frame."""
    is_cut = any(x.code in _PARTS and x[0] == mem for x in insn.walk())
    is_whole = insn.single_set and not is_cut and "v" not in mem.flags and mem.mode in INT_BITS
    return (0 if is_cut else modes.size(mem.mode)) or _LONGEST, _base(mem) if is_whole else None


def _base(mem: Rtx) -> int | None:
    base = base_and_offset(mem[0])[0]
    is_frame = base and base.code == "reg" and base.number in (STACK_POINTER, FRAME_POINTER)
    return base.number if base and is_frame else None


def _exists(start: int, pointers: Pointers) -> bool:
    """Whether the slot is at or above sp. Nothing lives below it, and `alloca` only lowers it."""
    depth = pointers.get(STACK_POINTER)
    return pointers.get(FRAME_POINTER) is not None if depth is None else start >= depth


def with_slots(function: Function, slots: Mapping[int, Spill], steps: Steps) -> Function:
    """With a pseudo in the place of each access to one of the slots. Insns keep their positions."""
    if not slots:
        return function
    numbers = {slot.end: number for number, slot in slots.items()}
    passed = lanes(*(number for number, slot in slots.items() if slot.kind == "local"))
    arguments = lanes(*(number for number, slot in slots.items() if slot.kind == "argument"))

    existing: dict[tuple[int | None, int | None], Lanes] = {}

    def there(pointers: Pointers) -> Lanes:
        if (key := (pointers.get(STACK_POINTER), pointers.get(FRAME_POINTER))) not in existing:
            existing[key] = lanes(*(number for number, slot in slots.items() if slot.exists(pointers)))
        return existing[key]

    def lifted(insn: Insn, step: StackStep) -> Insn:
        names: tuple[tuple[Rtx, int], ...] = ()
        for mem, _, start, _, _ in step.accesses if insn.pattern else ():
            if start is not None and (number := numbers.get(start + modes.size(mem.mode))):
                names += ((mem, number),)
        seen = passed if passed and not insn.pattern and _may_see_the_stack(insn) else 0
        moved = 0 if step.before is step.after else there(step.before) ^ there(step.after)
        return _lifted(insn, names, seen, moved) if names or seen or moved else insn

    def rebuilt(block: Block, row: Sequence[StackStep]) -> Block:
        block = block.with_insns(map(lifted, block.insns, row))
        if not arguments or len(block.successors) == len(block.edges):
            return block
        edges = (x._replace(live=x.live | arguments) if x.block is None else x for x in block.edges)
        return replace(block, edges=tuple(edges))

    function = replace(function, blocks=tuple(map(rebuilt, function.blocks, steps)))
    return without_strict_low_parts(function, liveness, FIRST_NEW_PSEUDO)


@lru_cache(1 << 13)
def _lifted(insn: Insn, names: tuple[tuple[Rtx, int], ...], seen: Lanes, moved: Lanes) -> Insn:
    """With pseudos for some mems. It may read and write the slots `seen`, and sp passes those `moved`."""
    if insn.pattern and names:
        pseudos = {mem: reg(mem.mode, number) for mem, number in names}
        x = substituted(insn.pattern, pseudos.get)
        if x[0] in pseudos.values() and x[0].mode != "SI":
            x = assignment(low_part(x[0], x[0].mode), x[1])
        insn = _with_pattern(insn, x)
    if not seen | moved:
        return insn
    return replace(insn, reads=insn.reads | seen, writes=insn.writes | seen | moved, kills=insn.kills | moved)


def _may_see_the_stack(insn: Insn) -> bool:
    return not insn.patterns or any(x.code in _SEES_THE_STACK for x in insn.walk())


def _with_pattern(insn: Insn, pattern: Rtx) -> Insn:
    """The insn with another pattern. It keeps its code, and what that clobbers."""
    own = insn_for(pattern, insn)
    slots, reads = -1 << 4 * FIRST_NEW_PSEUDO, own.reads | insn.reads & ~insn.named
    writes, kills = insn.writes | own.writes & slots, insn.kills | own.kills & slots
    return replace(insn, pattern=pattern, patterns=own.patterns, reads=reads, writes=writes, kills=kills)


def alike(old: Function, new: Function) -> tuple[Function, Function]:
    """Two versions of a function with one frame, each with pseudos for the private slots of the first."""
    slots = private_slots(old, steps := follow_stack(old))
    return (with_slots(old, slots, steps), with_slots(new, slots, follow_stack(new))) if slots else (old, new)


def in_memory(pattern: Rtx, slots: Mapping[int, Spill], pointers: Pointers) -> Rtx | None:
    """With a mem for each slot, given the pointers before the insn. None if there is no such slot there.

    The bytes before a slot may be another's. So a wider mem may only be read, and at an even address.
    """
    mems, places = {}, [place_of(x) for x in pattern.walk() if x.code == "set"]
    for x in (x for x in pattern.walk() if x.code == "reg" and x.number in slots):
        slot = slots[x.number]
        model, start = slot.mems.get(x.mode), slot.end - modes.size(x.mode)
        base = _base(next(iter(slot.mems.values())))
        base = base if base is not None and pointers.get(base) is not None else STACK_POINTER
        if not _exists(start, pointers) or (start < slot.start and (x in places or start % 2)):
            return None
        address = plus(reg("SI", base, "f"), start - (pointers[base] or 0))
        mems[x] = model.with_ops(address, *model.ops[1:]) if model else Rtx("mem", x.mode, (address,))
    if not mems:
        return pattern
    return substituted(pattern, lambda x: mems.get(x[0] if x.code == "strict_low_part" else x))
