"""Gives an instruction a cheaper form that does just the same, flags included.

    move.l #5,d0; add.l #4,d1; cmp.w #0,4(a0)          moveq #5,d0; addq.l #4,d1; tst.w 4(a0)

The e-graph finds these too, but it is not shown an instruction whose flags are live.
"""

from collections.abc import Iterator
from dataclasses import replace

from extract.target.price import price_code
from extract.target.target import Target
from rtl.asm.effect import Effect
from rtl.asm.syntax.mnemonics import quick_form
from rtl.asm.table import effect_of
from rtl.expr import Rtx, const_int
from rtl.flow.change import Change, Edit
from rtl.flow.function import Function
from rtl.instruction import Immediate, Instruction, Memory, Operand, Register
from rtl.modes import signed
from rtl.registers import ADDRESS, DATA
from rtl.statement import Statement

_MODES = {"b": "QI", "w": "HI", "l": "SI"}
_WORD = range(-1 << 15, 1 << 15)
_WITH_FIXED_ADDRESSES = ("movep", "move16")


def shorten_forms(function: Function, target: Target) -> list[Change]:
    """A compiler's code has these forms already."""
    changes = []
    for number, block in enumerate(() if function.hinted else function.blocks):
        for at, insn in enumerate(block.insns):
            if not insn.opaque and (code := tuple(_cheapest(x, target) for x in insn.code)) != insn.code:
                changes.append(Change((Edit(number, at, at + 1, (replace(insn, code=code, is_new=True),)),)))
    return changes


def _cheapest(statement: Statement, target: Target) -> Statement:
    """The table tells which forms the CPU has, and what they access: a 68000's `clr` reads first."""
    x, cpu = statement.instruction, target.cpu.name
    if not x or statement.reason or any(isinstance(y, Memory) and y.pc_relative for y in x.operands):
        return statement
    old = effect_of(x, cpu)
    if not (old and old.exact and old.control == "next") or x.mnemonic in _WITH_FIXED_ADDRESSES:
        return statement
    short = replace(x, operands=tuple(map(_short_address, x.operands)))
    forms = [
        replace(statement, instruction=form, late=())
        for form in (short, *_equals(short))
        if form != x and (new := effect_of(form, cpu)) and _accesses(new) == _accesses(old)
    ]
    return min([statement, *forms], key=lambda each: target.goal.score(price_code([[each]], target)))


def _accesses(effect: Effect) -> list[object]:
    return [(x.stores, x.mem.mode, x.mem.flags) for x in effect.accesses]


def _short_address(x: Operand) -> Operand:
    match x:
        case Memory(int(), Rtx("const_int", _, (0,)), None, indirect=""):
            return Memory(x.base)
        case Memory(None, Rtx("const_int") as address, None, size="" | "l", indirect=""):
            if (number := signed(address.number, "SI")) in _WORD:
                return Memory(displacement=const_int(number), size="w")
    return x


def _equals(x: Instruction) -> Iterator[Instruction]:
    """Those with the same results and the same flags, whether or not a CPU has them."""
    match x:
        case Instruction("clr", "l", (Register(number) as place,)) if number in DATA:
            yield Instruction("moveq", "", (Immediate(const_int(0)), place))
        case Instruction("lea", _, (Memory(base, Rtx("const_int") as by, None, indirect=""), Register(to))):
            if base == to:
                yield from _on_address("add", signed(by.number, "SI"), Register(to))
        case Instruction(name, "b" | "w" | "l" as size, (Immediate(Rtx("const_int") as value), to)):
            number = signed(value.number, _MODES[size])
            if isinstance(to, Register) and to.number in ADDRESS:
                yield from _on_address(name, number, to)
            elif isinstance(to, Register | Memory):
                yield from _on_data(name, size, number, to)


def _on_data(name: str, size: str, number: int, to: Register | Memory) -> Iterator[Instruction]:
    operands = Immediate(const_int(number)), to
    yield Instruction(*quick_form(name, size, operands), operands)
    if alone := {("move", 0): "clr", ("cmp", 0): "tst", ("eor", -1): "not"}.get((name, number)):
        yield Instruction(alone, size, (to,))
    if (name, number) == ("asl", 1):
        yield Instruction("add", size, (to, to))


def _on_address(name: str, number: int, to: Register) -> Iterator[Instruction]:
    """All of the register counts, whatever the size, and only `cmp` sets flags."""
    if name in ("add", "sub"):
        step = number if name == "add" else -number
        if 0 < abs(step) <= 8:
            yield Instruction("addq" if step > 0 else "subq", "l", (Immediate(const_int(abs(step))), to))
        elif step and step in _WORD:
            yield Instruction("lea", "", (Memory(to.number, const_int(step)), to))
    elif name in ("move", "cmp") and number in _WORD:
        yield Instruction(name, "w", (Immediate(const_int(number)), to))
        if not number:
            yield Instruction("tst", "l", (to,)) if name == "cmp" else Instruction("sub", "l", (to, to))
