"""Follows addresses in the file through registers, along straight lines of code."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from rtl import modes
from rtl.asm.effect import Effect
from rtl.asm.lift.items import Item, SectionLayout
from rtl.expr import Rtx, place_of
from rtl.flow.patterns import sets_in
from rtl.instruction import BitField, Immediate, Instruction, Memory
from rtl.registers import CALL_USED, TEMPORARIES


class PointerLoad(NamedTuple):
    """A value that was loaded through a pointer into the file, such as an entry of a jump table."""

    address: "Pointer"
    size: int
    width: int
    """The bytes to which it has been extended."""
    by: int
    """The place of the instruction."""


class Pointer(NamedTuple):
    """An address in the file: `place + offset + load`, and perhaps something unknown."""

    place: int | None = None
    offset: int = 0
    indexed: bool = False
    """Whether something unknown is added."""
    load: PointerLoad | None = None
    stale: bool = False
    """Whether it was made before a label, so that it holds on one way here at most."""


class PointerUse(NamedTuple):
    """An access, a jump or a call through a pointer, by the instruction at the place `by`."""

    by: int
    pointer: Pointer
    size: int
    """The bytes accessed, or 0 for a transfer of control."""
    stores: bool = False


_UNKNOWN = Pointer(indexed=True)
DEBUG_LABEL = re.compile(r"\.L(?:VL|BB|BE|BI|CFI|M)\d+")


def constants(instruction: Instruction) -> list[Rtx]:
    """The expressions in its operands, but for plain numbers."""
    found: list[Rtx | None] = []
    for operand in instruction.operands:
        operand = operand.base if isinstance(operand, BitField) else operand
        if isinstance(operand, Immediate):
            found.append(operand.value)
        elif isinstance(operand, Memory):
            found += [operand.displacement, operand.outer]
    return [x for x in found if x and x.code != "const_int"]


def name_of(symbol: Rtx) -> str:
    """A symbol's name, without a suffix such as `@PLTPC`."""
    name = str(symbol.ops[0])
    head, _, suffix = name.rpartition("@")
    return head if head and suffix.startswith(("PLT", "GOT")) else name


def symbols_in(x: Rtx) -> list[str]:
    return [name_of(y) for y in x.walk() if y.code == "symbol_ref"]


def c_names(x: Rtx) -> frozenset[str]:
    """Its symbols, without the prefixes in which GCC's RTL and its assembly differ."""
    return frozenset(name.lstrip("*_") for name in symbols_in(x))


def pointer_of(x: Rtx, layout: SectionLayout, at: int, known: Mapping[int, Pointer] = {}) -> Pointer:
    """What is known of the address `x`. It stands at the place `at`, and `known` has what registers hold."""
    match x.code:
        case "const_int":
            return Pointer(offset=x.number)
        case "pc":
            return Pointer(at)
        case "symbol_ref" if name_of(x) in layout.places:
            return Pointer(layout.places[name_of(x)])
        case "reg":
            value = known.get(x.number, _UNKNOWN)
            is_whole = x.mode == "SI" or value.place is None
            least, most = (value.load.size, value.load.width) if value.load else (4, 4)
            return value if is_whole and least <= modes.size(x.mode) <= most else _UNKNOWN
        case "const":
            return pointer_of(x[0], layout, at, known)
        case "sign_extend" | "zero_extend":
            value = pointer_of(x[0], layout, at, known)
            return value._replace(load=value.load and value.load._replace(width=modes.size(x.mode)))
        case "mem":
            address = pointer_of(x[0], layout, at, known)
            if _is_in_got(x):
                return Pointer(address.place)
            if address.place is not None and not address.stale:
                return Pointer(load=PointerLoad(address, modes.size(x.mode), modes.size(x.mode), at))
        case "plus" | "minus":
            a, b = (pointer_of(y, layout, at, known) for y in x.children())
            if x.code == "minus":
                if b.place is not None:
                    return _UNKNOWN
                b = Pointer(offset=-b.offset, indexed=b.indexed or bool(b.load))
            if a.place is None or b.place is None:
                place = b.place if a.place is None else a.place
                indexed = a.indexed or b.indexed or bool(a.load and b.load)
                return Pointer(place, a.offset + b.offset, indexed, a.load or b.load, a.stale or b.stale)
    return _UNKNOWN


def _is_in_got(mem: Rtx) -> bool:
    return any(x.code == "symbol_ref" and str(x.ops[0]).endswith("@GOT") for x in mem.walk())


def uses(layout: SectionLayout) -> Iterator[PointerUse]:
    """Each access, jump and call whose address comes from a label."""
    known: dict[int, Pointer] = {}
    for at, item in enumerate(layout.items):
        if item.labels and known and not all(map(DEBUG_LABEL.fullmatch, item.labels)):
            known = {n: value._replace(stale=True) for n, value in known.items() if not value.load}
        effect, instruction = item.effect, item.statement.instruction
        if not effect or not instruction:
            known = {}
            continue
        if constants(instruction) or (known and not known.keys().isdisjoint(effect.reads.registers)):
            yield from _run(effect, layout, at, known)
        elif known:
            known = {n: value for n, value in known.items() if n not in effect.writes.registers}
        if known and effect.control != "next":
            known = _after_transfer(item, known)


def _after_transfer(item: Item, known: dict[int, Pointer]) -> dict[int, Pointer]:
    if item.control == "call":
        return {n: v._replace(stale=True) for n, v in known.items() if n not in CALL_USED and not v.load}
    return known if item.falls_through else {}


def _run(effect: Effect, layout: SectionLayout, at: int, known: dict[int, Pointer]) -> Iterator[PointerUse]:
    for index, statement in enumerate(effect.statements):
        for access in effect.accesses:
            if access.statement == index and not _is_in_got(access.mem):
                pointer = pointer_of(access.mem[0], layout, at, known)
                if pointer.place is not None:
                    yield PointerUse(at, pointer, modes.size(access.mem.mode), access.stores)
        sets = [x for x in sets_in(statement) if x.code == "set" and place_of(x).code == "reg"]
        for place, value in [(place_of(x), pointer_of(x[1], layout, at, known)) for x in sets]:
            if value.load or (value.place is not None and place.mode == "SI"):
                known[place.number] = value
            else:
                known.pop(place.number, None)
    if effect.target:
        pointer = pointer_of(effect.target, layout, at, known)
        if pointer.place is not None or pointer.load:
            yield PointerUse(at, pointer, 0)
    for number in [n for n in known if n in TEMPORARIES]:
        del known[number]
