"""The plain patterns of insns: how to build them, read them and change them."""

from collections.abc import Callable, Mapping
from functools import lru_cache

from rtl import program, registers
from rtl.expr import Rtx, assignment, base_and_offset, const_int, place_of, reg, register_numbers
from rtl.insn.liftable import is_branch, plain_sets, steps_register
from rtl.modes import INT_BITS, VOID, signed, size
from rtl.operators import DIVISIONS

PC = Rtx("pc")
_MASKS = {0xFF: "QI", 0xFFFF: "HI"}
_LEAVES = ("reg", "const_int", "symbol_ref", "label_ref", "pc")


def plus(x: Rtx, offset: int) -> Rtx:
    return Rtx("plus", x.mode, (x, const_int(signed(offset, x.mode)))) if signed(offset, x.mode) else x


def low_part(register: Rtx, mode: str) -> Rtx:
    """The low part of a register as a destination, whose other bits stay."""
    return Rtx("strict_low_part", VOID, (reg(mode, register.number),))


def counted_branch(counter: Rtx, label: Rtx) -> Rtx:
    """`dbra`, as GCC's pattern has it. A long counter takes a borrow from its high word when that ends."""
    choice = Rtx("if_then_else", VOID, (Rtx("ne", VOID, (counter, const_int(0))), label, PC))
    return Rtx("parallel", VOID, ((assignment(PC, choice), assignment(counter, plus(counter, -1))),))


def counter_of(counted: Rtx) -> Rtx:
    return next(x for x in counted.walk() if x.code == "reg")


def before_step(mem: Rtx) -> Rtx:
    """What a `mem` with `(An)+` or `-(An)` reaches, by An as it is before the insn. Any other stays."""
    if mem.code != "mem" or not steps_register(mem):
        return mem
    return mem.with_ops(plus(mem[0][0], -size(mem.mode) * (mem[0].code == "pre_dec")), *mem.ops[1:])


def stepping_once(pattern: Rtx) -> Rtx:
    """A set that has one stepping `mem` on both sides, as RTL says that: only its place steps."""
    if (place := pattern[0]).code != "mem" or not steps_register(place):
        return pattern
    return assignment(place, substituted(pattern[1], {place: before_step(place)}.get))


def is_stepped_in_place(pattern: Rtx) -> bool:
    """Whether it changes memory through `(An)+` or `-(An)`, like `neg.w (%a0)+`, with no other use of An."""
    if pattern.code != "set" or (place := pattern[0]).code != "mem" or not steps_register(place):
        return False
    uses = register_numbers(pattern[1]).count(place[0][0].number)
    return uses == 1 and "v" not in place.flags and before_step(place) in pattern[1].children()


def sets_in(pattern: Rtx) -> tuple[Rtx, ...]:
    """The parts of a `parallel`, or else the pattern alone."""
    return pattern.children() if pattern.code == "parallel" else (pattern,)


def zero_extended(x: Rtx) -> Rtx | None:
    """The operand of a zero extension, or the byte or word of a register that a mask keeps."""
    if x.code == "zero_extend":
        return x[0]
    if x.code == "and" and x[0].code == "reg" and x[0].number in registers.HARD and x[1].code == "const_int":
        mode = _MASKS.get(x[1].number)
        return reg(mode, x[0].number) if mode and INT_BITS[mode] < INT_BITS[x.mode] else None
    return None


def is_idle(pattern: Rtx) -> bool:
    """Whether it copies a register to itself."""
    if pattern.code != "set":
        return False
    place = place_of(pattern)
    return place.code == pattern[1].code == "reg" and place.number == pattern[1].number


@lru_cache(1 << 14)
def is_understood(pattern: Rtx) -> bool:
    """Whether it is one set or branch whose parts may be computed elsewhere."""
    if pattern.code != "set" or any(x.mode == "DI" for x in pattern.walk()):
        return False
    arms = (x[n] for x in pattern.walk() if x.code == "if_then_else" for n in (1, 2))
    if any(y.code == "mem" or y.code in DIVISIONS for arm in arms for y in arm.walk()):
        return False  # An edit could take it out of its arm.
    if pattern[0].code == "strict_low_part" and register_numbers(pattern[0])[0] in registers.SHADOWS:
        pattern = assignment(pattern[0][0], pattern[1])
    return is_branch(pattern) or bool(plain_sets(program.ChainInsn("insn", pattern)))


def substituted(x: Rtx, change: Callable[[Rtx], Rtx | None]) -> Rtx:
    """`x` with each outermost part replaced for which `change` has something."""
    return change(x) or (x if x.code in _LEAVES else x.map(lambda y: substituted(y, change)))


def renamed(pattern: Rtx, names: Mapping[int, Rtx]) -> Rtx:
    if pattern.code == "reg" and (new := names.get(pattern.number)):
        return reg(pattern.mode, new.number, new.flags)
    return pattern if pattern.code in _LEAVES else pattern.map(lambda x: renamed(x, names))


def behind(x: Rtx, number: int, lead: int) -> Rtx:
    """`x` for when the register is ahead by so much. An offset that is added to it takes that up."""

    def lessened(y: Rtx) -> Rtx | None:
        base, offset = base_and_offset(y)
        terms = [] if not base else [*base.children()] if base.code == "plus" else [base]
        is_term = any(term.code == "reg" and term.number == number for term in terms)
        return (
            plus(base, offset - lead) if base and is_term and register_numbers(y).count(number) == 1 else None
        )

    return substituted(x, lessened)


def in_sources(pattern: Rtx, change: Callable[[Rtx], Rtx]) -> Rtx:
    """The set with `change` applied to its source, and to the address of its place."""
    place = pattern[0]
    return assignment(place.map(change) if place.code == "mem" else place, change(pattern[1]))
