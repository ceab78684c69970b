"""Turns a row of the table, with an instruction's operands, into RTL."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TypeAlias

from rtl import modes
from rtl.asm.effect import LOW_WORD_FIRST, Effect
from rtl.asm.table.operands import Plain, address_of, constant, flattened, kinds_of
from rtl.asm.table.rows import InstructionRow, table
from rtl.asm.table.values import SizedRtx, in_mode, number, operation, register
from rtl.expr import Rtx, assignment
from rtl.instruction import Immediate, Instruction, Memory, Register, RegisterList, Special
from rtl.md.forms import Form, Item
from rtl.modes import VOID
from rtl.registers import (
    ADDRESS,
    FLAGS,
    FLOAT,
    FLOAT_CONTROL,
    FLOAT_STATUS,
    GENERAL,
    STACK_POINTER,
    TEMPORARIES,
)

Scope: TypeAlias = Mapping[str, "tuple[Item, Scope]"]
"""The arguments of a macro, each with the scope in which it was written."""

_NAMES = {name: register("QI", which) for name, which in FLAGS.items()} | {
    "sp": register("SI", STACK_POINTER),
    "fpsr": register("SI", FLOAT_STATUS),
    "fpcr": register("SI", FLOAT_CONTROL),
    "pc": SizedRtx(Rtx("pc"), "SI"),
    "undefined": SizedRtx(Rtx("scratch"), VOID),
}
_UNSPECS = {"opaque": "unspec", "system": "unspec_volatile"}
_operation = lru_cache(1 << 14)(operation)
"""Most are those of flags, which many instructions share. No `mem` here has a note that equality ignores."""


class _RefusedError(Exception):
    pass


@dataclass
class _Use:
    """What the row has asked of one operand."""

    operand: Plain
    fetch: list[Rtx] = field(default_factory=list)
    """The statements that find its address and load it."""
    address: SizedRtx | None = None
    loaded: SizedRtx | None = None
    step: list[Rtx] = field(default_factory=list)
    """That of `(An)+`."""


def build(row: InstructionRow, instruction: Instruction, features: Mapping[str, bool]) -> Effect | None:
    try:
        return _Builder(row, instruction, features).effect()
    except _RefusedError:
        return None


class _Builder:
    def __init__(self, row: InstructionRow, instruction: Instruction, features: Mapping[str, bool]) -> None:
        self.row, self.instruction, self.features = row, instruction, features
        self.macros = table().macros
        self.uses = {f"op{n}": _Use(x) for n, x in enumerate(flattened(instruction.operands)[1], 1)}
        self.names = dict(_NAMES)
        self.body: list[Rtx] = []
        self.writes: dict[Rtx, Rtx] = {}
        """By register. They happen together, at the next `then` or at the end."""
        self.transfer: list[Rtx] = []
        self.guard: SizedRtx | None = None
        self.temporaries, self.unspecs, self.pops = iter(TEMPORARIES), 0, 0

    def effect(self) -> Effect:
        self.run(self.row.effect, {})
        self.commit()
        statements, last = list[Rtx](), list[Rtx]()
        for n, use in enumerate(self.uses.values(), 1):
            statements += use.fetch
            # The last operand may yet be stored to. So may one that was not loaded.
            (last if n == len(self.uses) or not use.loaded else statements).extend(use.step)
        statements += [*self.body, *last, *self.transfer]
        returns = any(x.code == "return" for x in self.transfer)
        return Effect(tuple(statements), self.instruction.mnemonic if returns else "", self.pops)

    def commit(self) -> None:
        parts, self.writes = tuple(self.writes.values()), {}
        self.body += [Rtx("parallel", VOID, (parts,))] if len(parts) > 1 else parts

    def keep(self, value: SizedRtx, statements: list[Rtx]) -> SizedRtx:
        """The value as it is now: in a new temporary, unless it cannot change."""
        x = value.rtx
        if x.code in ("const_int", "symbol_ref") or (x.code == "reg" and x.number in TEMPORARIES):
            return value
        temporary = register(value.mode, next(self.temporaries))
        statements.append(assignment(temporary.rtx, x))
        return temporary

    # Statements.

    def run(self, items: Iterable[Item], scope: Scope) -> None:
        for item in items:
            self.statement(*_resolved(item, scope))

    def statement(self, form: Item, scope: Scope) -> None:
        assert isinstance(form, Form)
        match form.code, form.ops:
            case "set", (place, source):
                self.assign(place, source, scope)
            case "let", (str(name), source):
                self.names[name] = self.keep(self.value(source, scope), self.body)
            case "if", (test, tuple(then), *otherwise):
                self.choose(self.value(test, scope), then, otherwise, scope)
            case "each", (listed, tuple(body)):
                numbers = self.listed(listed, scope)
                for position, which in enumerate(numbers):
                    self.names["position"] = number(position)
                    self.names["register"] = register("XF" if which in FLOAT else "SI", which)
                    self.run(body, scope)
            case "then", ():
                self.commit()
            case "refuse", ():
                raise _RefusedError
            case "trap_if", (test, vector):
                if (condition := self.value(test, scope)).constant != 0:
                    self.body.append(Rtx("trap_if", VOID, (condition.rtx, self.value(vector, scope).rtx)))
            case "use", (source,):
                self.body.append(Rtx("use", VOID, (self.value(source, scope).rtx,)))
            case "system", _:
                self.body.append(self.value(form, scope).rtx)
            case "call", (target,):
                callee = Rtx("mem", "QI", (self.value(target, scope).rtx,))
                self.transfer.append(Rtx("call", VOID, (callee, number(0).rtx)))
            case "return", (pops,):
                if (known := self.value(pops, scope).constant) is None:
                    raise _RefusedError
                self.pops = known
                self.transfer.append(Rtx("return"))
            case _:
                self.run(*self.expanded(form, scope))

    def expanded(self, form: Form, scope: Scope) -> tuple[tuple[Item, ...], Scope]:
        macro = self.macros.get(form.code)
        if not macro or len(macro.parameters) != len(form.ops):
            raise form.error(f"no macro {form.code} takes {len(form.ops)} arguments")
        return macro.body, {name: (x, scope) for name, x in zip(macro.parameters, form.ops, strict=True)}

    def choose(self, test: SizedRtx, then: Iterable[Item], otherwise: list[Item], scope: Scope) -> None:
        if test.constant is None:
            assert not otherwise and not self.guard
            self.guard = test
            self.run(then, scope)
            self.guard = None
        elif test.constant:
            self.run(then, scope)
        elif otherwise:
            assert isinstance(otherwise[0], tuple)
            self.run(otherwise[0], scope)

    def assign(self, where: Item, source: Item, scope: Scope) -> None:
        value = self.value(source, scope)
        place = self.value(where, scope, storing=True)
        x, new = place.rtx, self.fitted(value, place.mode).rtx
        if x.code == "mem":
            store = assignment(x, new)
            self.body.append(Rtx("cond_exec", VOID, (self.guard.rtx, store)) if self.guard else store)
            return
        if self.guard:
            new = operation("if_then_else", (self.guard, SizedRtx(new, place.mode), place)).rtx
        if new == x:
            self.writes.pop(x, None)
        elif new.code == "scratch":
            self.writes[x] = Rtx("clobber", VOID, (x,))
        elif x.code == "pc":
            self.transfer.append(assignment(x, new))
        else:
            is_part = x.number < ADDRESS.stop and modes.size(x.mode) < 4
            self.writes[x] = assignment(Rtx("strict_low_part", VOID, (x,)) if is_part else x, new)

    # Values.

    def fitted(self, value: SizedRtx, mode: str) -> SizedRtx:
        """Numbers, `undefined` and `opaque` values take the mode that is asked of them."""
        if value.mode == VOID and value.constant is None:
            return SizedRtx(Rtx(value.rtx.code, mode, value.rtx.ops), mode)
        return in_mode(value, mode)

    def value(self, item: Item, scope: Scope, storing: bool = False) -> SizedRtx:
        item, scope = _resolved(item, scope)
        if isinstance(item, int):
            return number(item)
        if isinstance(item, str):
            return self.operand(item, self.row.mode, storing) if item in self.uses else self.named(item)
        assert isinstance(item, Form)
        if item.code in scope:  # An operator or a macro that was passed as an argument.
            passed, _ = _resolved(item.code, scope)
            item = replace(item, code=passed.code if isinstance(passed, Form) else str(passed))
        if item.code in self.uses:
            mode = self.row.mode if item.mode == VOID else item.mode
            return self.operand(item.code, mode, storing, item.flags)
        match item.code, item.ops:
            case "address", (operand,):
                return self.address(self.use(operand, scope))
            case "is", (operand, str(kinds)):
                return number(-bool(kinds_of(self.use(operand, scope).operand, self.features) & {*kinds}))
            case "count", (listed,):
                return number(len(self.listed(listed, scope)))
        if item.code in self.macros:
            (body,), inner = self.expanded(item, scope)
            return self.value(body, inner, storing)
        operands = [self.value(x, scope) for x in item.ops]
        if item.code == "same":
            return number(-(operands[0] == operands[1]))
        if item.code == "sized":
            return operation("sign_extend", operands, self.row.mode)
        if item.code == "mem":
            return self.mem(operands[0], item.mode, LOW_WORD_FIRST in item.flags)
        if item.code in _UNSPECS:
            inputs = tuple(x.rtx for x in operands)
            return SizedRtx(Rtx(_UNSPECS[item.code], item.mode, (inputs, self.unspec_name())), item.mode)
        if item.code == "if_then_else":
            mode = next((m for m in (item.mode, operands[1].mode, operands[2].mode) if m != VOID), VOID)
            operands[1:] = [self.fitted(x, mode) for x in operands[1:]]
        return _operation(item.code, tuple(operands), item.mode)

    def named(self, name: str) -> SizedRtx:
        if name in self.names:
            return self.names[name]
        if name in self.features:
            return number(-self.features[name])
        if name == "size":
            return number(modes.size(self.row.mode))
        if name not in self.macros:
            raise self.row.form.error(f"{name} is not defined here")
        return self.value(self.macros[name].body[0], {})

    def unspec_name(self) -> str:
        """It differs for each function that an `unspec` stands for."""
        self.unspecs += 1
        operands = [x.name if isinstance(x, Special) else "x" for x in self.instruction.operands]
        words = [self.instruction.mnemonic, self.instruction.size, *operands, str(self.unspecs)]
        return "_".join(filter(None, words)).upper()

    # Operands.

    def use(self, item: Item, scope: Scope) -> _Use:
        item, _ = _resolved(item, scope)
        return self.uses[item.code if isinstance(item, Form) else str(item)]

    def listed(self, item: Item, scope: Scope) -> tuple[int, ...]:
        if item == "all":
            return (*GENERAL, *FLOAT)
        backwards = isinstance(item, Form) and item.code == "reversed"
        x = self.use(item.ops[0] if isinstance(item, Form) and backwards else item, scope).operand
        assert isinstance(x, Register | RegisterList)
        return (x.numbers if isinstance(x, RegisterList) else (x.number,))[:: -1 if backwards else 1]

    def mem(self, address: SizedRtx, mode: str, low_first: bool) -> SizedRtx:
        flags = LOW_WORD_FIRST if low_first and mode == "SI" and self.features["LOW_WORD_FIRST"] else ""
        return SizedRtx(Rtx("mem", mode, (address.rtx,), flags), mode)

    def address(self, use: _Use) -> SizedRtx:
        assert isinstance(use.operand, Memory)
        if not use.address:
            use.address = address_of(use.operand, lambda at: self.keep(self.mem(at, "SI", False), use.fetch))
        return use.address

    def operand(self, name: str, mode: str, storing: bool, flags: str = "") -> SizedRtx:
        use = self.uses[name]
        match x := use.operand:
            case Immediate(written):
                return constant(written, mode)
            case Register(which):
                value = register("XF" if which in FLOAT else mode, which)
                if storing or not self.is_lowered(which):
                    return value
                use.loaded = use.loaded or self.keep(value, use.fetch)
                return use.loaded
        assert isinstance(x, Memory)
        if not use.address and x.step:
            self.step(use, self.address(use), modes.size(mode), x.step)
        if storing:
            return self.mem(self.address(use), mode, bool(use.loaded) or x.step == "pre_dec")
        if not use.loaded:
            use.loaded = self.keep(self.mem(self.address(use), mode, LOW_WORD_FIRST in flags), use.fetch)
        return use.loaded

    def is_lowered(self, which: int) -> bool:
        """By a `-(An)` that ends the instruction: `move.l a0,-(a0)` stores the old a0."""
        last = self.instruction.operands[-1]
        return isinstance(last, Memory) and (last.step, last.base) == ("pre_dec", which)

    def step(self, use: _Use, base: SizedRtx, size: int, step: str) -> None:
        if size == 1 and base.rtx.number == STACK_POINTER and self.features["EVEN_SP"]:
            size = 2
        stepped = operation("plus", (base, number(size if step == "post_inc" else -size)))
        (use.step if step == "post_inc" else use.fetch).append(assignment(base.rtx, stepped.rtx))


def _resolved(item: Item, scope: Scope) -> tuple[Item, Scope]:
    """A macro's parameter stands for its argument, as that was written."""
    while isinstance(item, str) and item in scope:
        item, scope = scope[item]
    return item, scope
