"""The bytes and flags that an instruction needs, which may be fewer than its statements name."""

from functools import lru_cache

from rtl.asm.effect import Effect
from rtl.expr import Rtx, place_of, register_numbers
from rtl.flow.function import ALL_FLAGS, Lanes, lanes, registers_in
from rtl.flow.patterns import sets_in
from rtl.registers import DATA


@lru_cache(1 << 16)
def lanes_used(effect: Effect) -> tuple[Lanes, Lanes, Lanes]:
    """The reads, writes and kills of an insn with this effect.

    A flag that only goes into itself, as X does in a shift by 0, is neither read nor killed: so it is live
    before only if it is live after.
    """
    reads, writes = effect.reads.lanes, effect.writes.lanes
    parts = [x for statement in effect.statements for x in sets_in(statement)]
    passed = lanes(*(n for n in registers_in(reads & writes & ALL_FLAGS) if _goes_into_itself(n, parts)))
    return reads & ~passed & ~_masked_out(parts), writes, writes & ~passed


def _reads(part: Rtx, number: int) -> bool:
    is_plain = part.code == "set" and place_of(part).code == "reg"
    return number in register_numbers(part[1] if is_plain else part)


def _goes_into_itself(flag: int, parts: list[Rtx]) -> bool:
    return all(x.code == "set" and x[0] == Rtx("reg", "QI", (flag,)) for x in parts if _reads(x, flag))


def _masked_out(parts: list[Rtx]) -> Lanes:
    """The bytes of a register that `and` with a number clears."""
    x = parts[0][1] if parts and parts[0].code == "set" else None
    if not x or x.code != "and" or x[0].code != "reg" or x[1].code != "const_int" or x[0].number not in DATA:
        return 0
    if any(_reads(part, x[0].number) for part in parts[1:]):
        return 0
    return lanes(x[0].number, mask=sum(1 << n for n in range(4) if not x[1].number >> 8 * n & 0xFF))
