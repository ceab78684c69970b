"""The shape of a piece: its insns with registers, symbols and mems numbered in order of appearance.

Most pieces of a program have a shape that was seen before, and need no search of their own.
"""

from collections.abc import Iterator, Set
from dataclasses import replace
from itertools import count

from rtl import registers
from rtl.asm.instruction import renamed
from rtl.asm.statement import Statement
from rtl.expr import Rtx, alignment
from rtl.printer import show
from rtl.program import Block

_SYMBOL, _LABEL = "symbol__", ".L"
_SPARE = {registers.DATA: 3, range(registers.ADDRESS.start, registers.STACK_POINTER): 2}
"""How many of the free registers of each bank a shape offers."""


class Shape:
    def __init__(self, piece: Block, fixed: Set[int] = frozenset(), unsaved: Set[int] = frozenset()) -> None:
        """Those of `fixed` keep their numbers. Of the free registers, the `unsaved` are taken last."""
        parts = [x for insn in piece.insns if insn.pattern for x in insn.pattern.walk()]
        named = list(dict.fromkeys(x.number for x in parts if x.code == "reg"))
        self._numbers, taken = _hard(named, piece, fixed, unsaved) if piece.reloaded else ({}, set())
        fresh = count(registers.FIRST_NEW_PSEUDO)
        for number in named:
            self._numbers.setdefault(number, number if number in registers.HARD else next(fresh))
        self._real = {number: real for real, number in self._numbers.items()}
        self._leaves: list[Rtx] = []
        self._mems: list[str] = []
        live = {self._numbers[n] for n in named if n in piece.live_out}
        self.block = replace(
            piece,
            source="",
            insns=tuple(
                replace(x, pattern=x.pattern and self._hide(x.pattern), uid=None) for x in piece.insns
            ),
            live_out=frozenset({*live, *taken, registers.STACK_POINTER}),
            next_pseudo=registers.FIRST_NEW_PSEUDO + len(named),
            pointers=frozenset(self._numbers[n] for n in named if n in piece.pointers),
            known={self._numbers[n]: piece.known[n] for n in named if n in piece.known},
            demanded={self._numbers[n]: piece.demanded[n] for n in named if n in piece.demanded},
        )

    @property
    def key(self) -> str:
        block = self.block
        insns = [(show(insn.pattern), insn.notes) for insn in block.insns if insn.pattern]
        sets = [sorted(block.live_out), sorted(block.pointers)]
        return repr((insns, sets, block.known, block.demanded, block.reloaded, block.inline_asm))

    def _hide(self, x: Rtx) -> Rtx:
        match x.code:
            case "reg":
                return Rtx("reg", x.mode, (self._numbers[x.number],))
            case "symbol_ref" | "label_ref":
                self._leaves += [x] * (x not in self._leaves)
                index = self._leaves.index(x)
                return x.with_ops(f"{_SYMBOL}{index}" if x.code == "symbol_ref" else index)
            case "mem" if x.note:
                self._mems.append(x.note)
                return replace(x, note=f"[{len(self._mems) - 1} A{alignment(x) or 8}]").map(self._hide)
        return x.map(self._hide)

    def register(self, number: int) -> int:
        """The piece's own hard register."""
        return self._real.get(number, number)

    def restored(self, x: Rtx, pseudos: Iterator[int] | None = None) -> Rtx:
        """`x` with the piece's own names. A pseudo that the piece lacks is the next of `pseudos`."""
        match x.code:
            case "reg":
                if x.number not in self._real and x.number not in registers.HARD:
                    assert pseudos
                    self._real[x.number] = next(pseudos)
                return Rtx("reg", x.mode, (self.register(x.number),))
            case "symbol_ref" | "label_ref":
                return self._leaves[int(str(x.ops[0]).removeprefix(_SYMBOL))]
            case "mem" if (index := x.note[1:].partition(" ")[0]).isdecimal():
                x = replace(x, note=self._mems[int(index)])
        return x.map(lambda y: self.restored(y, pseudos))

    def restored_statement(self, statement: Statement) -> Statement:
        if not statement.instruction:
            return statement
        return replace(statement, instruction=renamed(statement.instruction, self.register, self._in_text))

    def _in_text(self, x: Rtx) -> Rtx:
        """In assembly, a label is a symbol too."""
        if x.code != "symbol_ref":
            return x.map(self._in_text)
        index = str(x.ops[0]).removeprefix(_SYMBOL).removeprefix(_LABEL)
        return Rtx("symbol_ref", "SI", self._leaves[int(index)].ops[:1]) if index.isdecimal() else x


def _hard(
    named: list[int], piece: Block, fixed: Set[int], unsaved: Set[int]
) -> tuple[dict[int, int], set[int]]:
    """A renaming within each bank, and the registers that the shape does not name and may not use."""
    numbers, usable = {n: n for n in registers.HARD}, set(named)
    for bank, spare in _SPARE.items():
        places = [n for n in bank if not (n in fixed and n in named)]
        used = [n for n in named if n in places]
        idle = (n for n in places if n not in used and n not in piece.live_out)
        free = sorted(idle, key=unsaved.__contains__)[:spare]
        order = [*used, *free, *(n for n in places if n not in used and n not in free)]
        numbers.update(zip(order, places, strict=True))
        usable.update(free)
    return numbers, {numbers[n] for n in registers.HARD - usable}
