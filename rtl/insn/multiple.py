"""The `parallel`s that are one `movem`: longs moved between a run of memory and ascending registers."""

from typing import NamedTuple

from rtl import registers
from rtl.expr import Rtx, base_and_offset
from rtl.insn.liftable import is_value


class Multiple(NamedTuple):
    role: str
    """`load multiple` or `store multiple`; or, if it steps its base, `pop multiple` or `push multiple`."""
    registers: tuple[int, ...]
    address: Rtx
    """Of the first long. If it steps its base, that register."""


def multiple(x: Rtx | None) -> Multiple | None:
    if x is None or x.code != "parallel" or any(y.code != "set" for y in x.children()):
        return None
    steps = [y for y in x.children() if "mem" not in (y[0].code, y[1].code)]
    moves = [y for y in x.children() if y not in steps]
    if len(moves) < 2 or len(steps) > 1:
        return None
    loads = moves[0][1].code == "mem"
    pairs = [(y[0], y[1]) if loads else (y[1], y[0]) for y in moves]
    if not all(_is_move(*pair) for pair in pairs):
        return None
    pairs.sort(key=lambda pair: pair[0].number)
    numbers, address = tuple(register.number for register, _ in pairs), pairs[0][1][0]
    base, offset = _split(address)
    places = [(base, offset + 4 * n) for n in range(len(set(numbers)))]
    if [_split(mem[0]) for _, mem in pairs] != places:
        return None
    if not steps:
        return Multiple("load multiple" if loads else "store multiple", numbers, address)
    pointer, size = steps[0][0], 4 * len(numbers)
    if pointer.code != "reg" or pointer.number not in registers.ADDRESS or pointer.number in numbers:
        return None
    own, end = _split(pointer)[0], size if loads else -size
    if (base, offset) != (own, min(end, 0)) or _split(steps[0][1]) != (own, end):
        return None
    return Multiple("pop multiple" if loads else "push multiple", numbers, pointer)


def _is_move(register: Rtx, mem: Rtx) -> bool:
    """A 68000 reads one word past the run, so volatile memory is moved one long at a time."""
    if (register.code, register.mode, mem.code, mem.mode) != ("reg", "SI", "mem", "SI"):
        return False
    return register.number in registers.GENERAL and is_value(mem, pure=True)


def _split(address: Rtx) -> tuple[Rtx | int | None, int]:
    """A base register is its number, whatever its flags."""
    base, offset = base_and_offset(address)
    return base.number if base and base.code == "reg" else base, offset
