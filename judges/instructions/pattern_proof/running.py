"""Runs a template, or lines of assembly along one path, on terms."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial
from typing import NamedTuple

from rewrites.proof.code.blocks.machine import PathContext, SymbolicMachine
from rewrites.proof.code.blocks.words import MaskedTerm, SymbolicWords
from rewrites.proof.smt.bitvectors.terms import BitTerm, TermPool
from rtl.asm.syntax import read_instruction
from rtl.asm.table import effect_of
from rtl.expr import Rtx, const_int, reg
from rtl.instruction import Instruction
from rtl.operators import DIVISIONS
from rtl.program import ChainInsn
from rtl.registers import CALL_USED, FLAGS, STACK_POINTER, TEMPORARIES
from rtl.semantics.interpreter import mode_bits

_HELPERS = {f"__{name}si3": name.replace("mul", "mult") for name in ("mul", "div", "udiv", "mod", "umod")}
_WIDTHS = dict.fromkeys(TEMPORARIES, 64) | dict.fromkeys(FLAGS.values(), 8)


class NoMeaningError(Exception):
    pass


class Step(NamedTuple):
    label: str
    instruction: Instruction | None
    statements: tuple[Rtx, ...] = ()


@cache
def steps_of(lines: tuple[str, ...], cpu: str) -> tuple[Step, ...]:
    """What the table says of each line, without the flags that no line reads."""
    found, read = list[Step](), set[int]()
    for number, line in enumerate(lines):
        if line.endswith(":"):
            found.append(Step(f"L{number}", None))
        elif line:
            instruction = _read(re.sub(r"\b(\d)([fb])$", partial(_label, lines, number), line))
            if not (effect := effect_of(instruction, cpu)) or not effect.exact:
                raise NoMeaningError(f"the table has no exact meaning for {line}")
            read.update(effect.reads.registers)
            found.append(Step("", instruction, effect.statements))
    unread = frozenset(FLAGS.values()) - read
    return tuple(step._replace(statements=_without(step.statements, unread)) for step in found)


_read = cache(read_instruction)


def _label(lines: Sequence[str], number: int, use: re.Match[str]) -> str:
    nearest = range(number, len(lines)) if use[2] == "f" else range(number, -1, -1)
    return next(f"L{n}" for n in nearest if lines[n] == f"{use[1]}:")


@cache
def _without(statements: tuple[Rtx, ...], flags: frozenset[int]) -> tuple[Rtx, ...]:
    def is_kept(x: Rtx) -> bool:
        return x.code not in ("set", "clobber") or x[0].code != "reg" or x[0].number not in flags

    pruned = (
        x.with_ops(tuple(filter(is_kept, x.children()))) if x.code == "parallel" else x for x in statements
    )
    return tuple(filter(is_kept, pruned))


def _is_test(x: Rtx) -> bool:
    """Such as whether a quotient overflows. Paths part there, which makes simpler questions."""
    return x.code == "set" and x[0].code == "reg" and x[0].number in TEMPORARIES and x[1].code == "ne"


class JoiningTerms(TermPool):
    """Sees that an `or` of a high and a low half, as in a `swap`, only puts them side by side."""

    def bitwise(self, op: str, width: int, operands: Iterable[BitTerm]) -> BitTerm:
        operands, half = [*operands], width // 2
        for high, low in (
            (operands, operands[::-1]) if (op, len(operands)) == ("or_", 2) and width >= 32 else ()
        ):
            if self.part(high, 0, half).constant == 0 == self.part(low, half, width - half).constant:
                return self.concat([self.part(high, half, width - half), self.part(low, 0, half)])
        return super().bitwise(op, width, operands)


class _Words(SymbolicWords):
    def unknown_if(
        self, condition: MaskedTerm, name: str, a: MaskedTerm, w: int, to: int, otherwise: MaskedTerm
    ) -> MaskedTerm:
        """No result of a division by zero is looked at: the template must not make one, nor the lines."""
        return otherwise if name in DIVISIONS else super().unknown_if(condition, name, a, w, to, otherwise)


class Access(NamedTuple):
    kind: str
    size: int
    address: BitTerm
    reached: BitTerm


class Machine(SymbolicMachine):
    """Knows the values of the constants, and lists its accesses. With `garbage`, nothing is unknown."""

    def __init__(
        self,
        terms: TermPool,
        symbols: Mapping[str, MaskedTerm],
        path: Mapping[BitTerm, bool] = {},
        garbage: bool = False,
        operands: dict[tuple[BitTerm, int], MaskedTerm] | None = None,
    ) -> None:
        self.symbols, self.log = symbols, list[Access]()
        self.operands = operands
        """If given, a name for what lies at each address. Proofs for several addresses are then one."""
        super().__init__(PathContext(terms, _WIDTHS, path), const_int(0), "SI", garbage)
        self.bits = self.words = _Words(terms, garbage)

    def value(self, x: Rtx, context: str = "SI") -> MaskedTerm:
        if x.code == "symbol_ref" and str(x.number) in self.symbols:
            return self.words.part(self.symbols[str(x.number)], 0, mode_bits(x.mode))
        return super().value(x, context)

    def _note_access(self, x: Rtx, kind: str, size: int, *operands: MaskedTerm) -> None:
        self.log.append(Access(kind, size, operands[0].value, self._reached))
        super()._note_access(x, kind, size, *operands)

    def _fetch(self, address: MaskedTerm, size: int, volatile: bool) -> MaskedTerm:
        if self.operands is None or self.memory:
            return super()._fetch(address, size, volatile)
        name = self.words.known(self.terms.input(f"operand{len(self.operands)}.{size}", 8 * size))
        return self.operands.setdefault((address.value, size), name)

    def stored_at(self, access: Access) -> MaskedTerm:
        return super()._fetch(self.words.known(access.address), access.size, False)

    def follow(self, steps: Sequence[Step]) -> bool:
        """Runs the lines along its path. False if that goes round a loop."""
        labels, at = {step.label: n for n, step in enumerate(steps)}, 0
        while at < len(steps):
            statements, at = steps[at].statements, at + 1
            for x in statements:
                if x.code == "call":
                    self._call(str(x[0][0].number))
                elif x.code == "trap_if":
                    traps = self.terms.nonzero(self.value(x[0], "QI").value)
                    self.trapped = self.terms.or_(self.trapped, traps)
                elif _is_test(x):
                    self.execute(
                        ChainInsn("insn", x.with_ops(x[0], const_int(-self._is_true(self.value(x[1])))))
                    )
                elif x.code != "set" or x[0].code != "pc":
                    self.execute(ChainInsn("insn", x))
                elif x[1].code != "if_then_else" or self._is_true(self.value(x[1][0], "QI")):
                    target = labels[str((x[1][1] if x[1].code == "if_then_else" else x[1]).number)]
                    if target < at:
                        return False
                    at = target
        return True

    def _call(self, name: str) -> None:
        """libgcc's helpers are taken at their word."""
        places = (Rtx("plus", "SI", (reg("SI", STACK_POINTER), const_int(n))) for n in (0, 4))
        result = self.value(Rtx(_HELPERS[name], "SI", tuple(Rtx("mem", "SI", (at,)) for at in places)))
        self.registers |= {n: self._open_bits(_WIDTHS.get(n, 32)) for n in (*CALL_USED, *FLAGS.values())}
        self.registers[0] = result

    def seen_accesses(self) -> list[Access]:
        """What lies below sp at the start and at the end is the code's own."""
        tops = self._incoming(STACK_POINTER, 0).value, self.register(STACK_POINTER).value
        return [
            x for x in self.log if not all((self.terms.sub(x.address, sp).constant or 0) >> 31 for sp in tops)
        ]
