"""Finds the insns that save and restore a function's integer registers.

Offsets count from sp on entry. From the top down, a frame has the return address, the frame pointer, the
locals, the saved floats, the saved integers from `high` to `low`, and the arguments of calls.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from extract.target.cost import Cost
from extract.target.price import price_line
from extract.target.target import Target
from rtl import modes
from rtl.expr import register_numbers
from rtl.flow.function import Block, Function
from rtl.flow.insn import Insn
from rtl.flow.lanes import EVERYTHING, lanes
from rtl.flow.liveness import liveness
from rtl.flow.spills import Steps
from rtl.flow.stack import Pointers, StackStep, frame_of, sum_of
from rtl.registers import ADDRESS, CALL_USED, NAMES, STACK_POINTER

INTEGERS = frozenset(range(STACK_POINTER))
CALL_SAVED = INTEGERS.difference(CALL_USED)
FRAME_LINK = -4
"""Where a frame pointer points."""
_DEEPEST = -30_000
"""In a larger frame, GCC reaches slots through registers that hold their offsets."""


class SaveRun(NamedTuple):
    """The insns of a block that save or restore all the registers. Without any, it is where they would go."""

    block: int
    start: int
    stop: int


class Saves(NamedTuple):
    """Where a function keeps its saved registers, and the insns that put them there and take them back."""

    registers: frozenset[int]
    low: int
    high: int
    save: SaveRun
    restores: tuple[SaveRun, ...]
    """One for each exit."""
    frame_pointer: int | None

    @property
    def is_on_top(self) -> bool:
        """There are none yet, and new ones go above all else."""
        return not self.registers and self.frame_pointer is None


@lru_cache(1 << 8)
def price_of_saves(count: int, target: Target) -> Cost:
    """What it costs to save and restore so many registers, by moves or by `movem`."""
    single = price_line("move.l %d2,-(%sp); move.l (%sp)+,%d2", target)
    options = [Cost(single.cycles * count, single.bytes * count)]
    if count > 1:
        names = "/".join(f"%{name}" for name in NAMES[:count])
        options.append(price_line(f"movem.l {names},(%sp); movem.l (%sp),{names}", target))
    return min(options, key=target.goal.score)


def exits(function: Function) -> Iterator[tuple[int, Block]]:
    return ((n, x) for n, x in enumerate(function.blocks) if any(edge.block is None for edge in x.edges))


def sp_of(pointers: Pointers) -> int:
    return pointers.get(STACK_POINTER) or 0


def reaches_below(insn: Insn, step: StackStep, level: int) -> bool:
    """Whether it names a place below that offset by another pointer than sp, which will not move with sp."""
    pointers = {n: at for n, at in step.before.items() if n != STACK_POINTER and at is not None}
    sums = (sum_of(x) for x in insn.walk() if x.code in ("plus", "reg")) if pointers else ()
    return any(pointers[n] + x.offset < level for x in sums for n in x.added if n in pointers)


def leads_below(function: Function, block: int, at: int, pointer: int) -> bool:
    """Whether what the insn takes from the pointer is only used with a negative constant added.

    So GCC reaches a local array in several steps. Any other use may be of `__builtin_frame_address`.
    """
    insns, live = function.blocks[block].insns, liveness(function)[block]
    raw = lanes(pointer)
    for insn, after in zip(insns[at:], live[at + 1 :], strict=True):
        passed, x = 0, insn.single_set
        if insn.reads & raw:
            if not x:
                return False
            is_sum = x[0].code == "reg"
            *addresses, value = map(sum_of, [*(y[0] for y in x.walk() if y.code == "mem"), x[1]])
            passed = lanes(x[0].number) if is_sum and value.offset >= 0 and raw & lanes(*value.added) else 0
            known = [y for y in addresses if y.offset < 0] + [value] * (is_sum or value.offset < 0)
            uses = [n for n in register_numbers(x[1] if is_sum else x) if raw & lanes(n)]
            if len(uses) != sum(n in uses for y in known for n in y.added):
                return False
        if not (raw := (raw & ~insn.kills & ~lanes(pointer) | passed) & after):
            return True
    return False


def mnemonic(insn: Insn) -> str:
    """That of its last instruction."""
    return insn.code[-1].instruction.mnemonic if insn.code and insn.code[-1].instruction else ""


def keeps_convention(function: Function) -> bool:
    """Whether we know it to be a compiler's, or to behave like one."""
    lives = [edge.live for _, block in exits(function) for edge in block.edges if edge.block is None]
    calls = [insn.reads for insn in function.insns() if insn.is_call]
    return function.hinted or any(live != EVERYTHING for live in lives or calls)


def preserved(function: Function) -> frozenset[int]:
    """The registers that its caller keeps values in. An interrupt has no scratch registers."""
    others = (insn for insn in function.insns() if not insn.pattern)
    return INTEGERS if "rte" in map(mnemonic, others) else CALL_SAVED


def frame_pointer(function: Function, steps: Steps) -> int | None:
    """The register that points to its own old value, just below the return address."""
    saved = function.frame.saved
    return next((n for x in steps[0] for n in ADDRESS if saved.get(n) == FRAME_LINK == x.after.get(n)), None)


def saves_of(function: Function, steps: Steps) -> Saves | None:
    """None unless every use of sp is understood, and the saves are such as GCC writes."""
    leaving = dict(exits(function))
    if function.frame.obstacle or frame_of(function).obstacle or not keeps_convention(function):
        return None
    if len(function.entries) > 1 or function.predecessors()[0]:
        return None
    if any(len(x.edges) > 1 or x.edges[0].kind == "next" or not x.insns for x in leaving.values()):
        return None
    if min(sp_of(step.before) for row in steps for step in row) < _DEEPEST:
        return None
    pointer, kept = frame_pointer(function, steps), preserved(function)
    slots = {n: at for n, at in function.frame.saved.items() if n in kept and n != pointer}
    if slots:
        return _existing(steps, slots, [*leaving], pointer)
    if pointer is None:
        lasts = (SaveRun(n, len(x.insns) - 1, len(x.insns) - 1) for n, x in leaving.items())
        return Saves(frozenset(), 0, 0, SaveRun(0, 0, 0), tuple(lasts), None)
    return _after_link(function, steps, [*leaving], pointer)


def _existing(steps: Steps, slots: dict[int, int], leaving: list[int], pointer: int | None) -> Saves | None:
    """Those of a function that saves some registers, in adjacent `slots`."""
    low, high = min(slots.values()), max(slots.values()) + 4
    if sorted(slots.values()) != [*range(low, high, 4)]:
        return None
    moves: dict[tuple[int, bool], list[tuple[int, int | None]]] = {}
    for number, row in enumerate(steps):
        for at, step in enumerate(row):
            for x in step.accesses:
                if x.offset is not None and high > x.offset > low - modes.size(x.mem.mode):
                    break
            else:
                continue
            # The 68000's `movem` reads one word more.
            wholes = [x for x in step.accesses if x.stores or x.offset != high or x.mem.mode != "HI"]
            for x in wholes:
                if x.register is None or slots.get(x.register) != x.offset:
                    return None
                moves.setdefault((number, x.stores), []).append((at, x.register))
    if moves.keys() != {(0, True), *((number, False) for number in leaving)}:
        return None
    runs = {}
    for (number, stores), found in moves.items():
        run = runs[number, stores] = SaveRun(number, found[0][0], found[-1][0] + 1)
        is_whole = len(found) == len(slots) and {register for _, register in found} == slots.keys()
        if not is_whole or len({at for at, _ in found}) != run.stop - run.start:
            return None
    return Saves(frozenset(slots), low, high, runs[0, True], tuple(runs[n, False] for n in leaving), pointer)


def _after_link(function: Function, steps: Steps, leaving: list[int], pointer: int) -> Saves | None:
    """Where they would go in a function that has a frame pointer and saves nothing yet."""
    start = next(at for at, step in enumerate(steps[0], 1) if step.after.get(pointer) == FRAME_LINK)
    low = sp_of(steps[0][start - 1].after)
    # Locals may be allocated apart from the `link`.
    if any(not x.accesses and sp_of(x.after) < sp_of(x.before) == low for x in steps[0][start:]):
        return None
    restores = []
    for number in leaving:
        ends = [at for at, insn in enumerate(function.blocks[number].insns) if mnemonic(insn) == "unlk"]
        if len(ends) != 1:
            return None
        restores.append(SaveRun(number, ends[0], ends[0]))
    return Saves(frozenset(), low, low, SaveRun(0, start, start), tuple(restores), pointer)
