"""The shape of a piece: its insns with registers, symbols and mems numbered in order of appearance.

Most pieces of a program have a shape that was seen before, and need no search of their own.
"""

from dataclasses import replace
from itertools import count

from rtl import registers
from rtl.expr import Rtx
from rtl.printer import show
from rtl.program import Block

SYMBOL = "symbol__"
_SPARE = {registers.DATA: 3, range(registers.ADDRESS.start, registers.STACK_POINTER): 2}
"""How many of the free registers of each bank a shape offers."""


class Shape:
    def __init__(self, piece: Block, fixed: frozenset[int]) -> None:
        parts = [x for insn in piece.insns if insn.pattern for x in insn.pattern.walk()]
        named = list(dict.fromkeys(x.number for x in parts if x.code == "reg"))
        self._numbers, taken = _hard(named, piece, fixed) if piece.reloaded else _pseudos(named)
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
                return x.with_ops(f"{SYMBOL}{index}" if x.code == "symbol_ref" else index)
            case "mem":
                self._mems.append(x.note)
                return replace(x, note=str(len(self._mems) - 1)).map(self._hide)
        return x.map(self._hide)

    def restored(self, x: Rtx, pseudos: "count[int]") -> Rtx:
        """`x` with the piece's own names. A pseudo that the piece lacks is the next of `pseudos`."""
        match x.code:
            case "reg":
                if x.number not in self._real:
                    self._real[x.number] = x.number if x.number in registers.HARD else next(pseudos)
                return Rtx("reg", x.mode, (self._real[x.number],))
            case "symbol_ref" | "label_ref":
                return self._leaves[int(str(x.ops[0]).removeprefix(SYMBOL))]
            case "mem" if x.note:
                x = replace(x, note=self._mems[int(x.note)])
        return x.map(lambda y: self.restored(y, pseudos))


def _pseudos(named: list[int]) -> tuple[dict[int, int], set[int]]:
    fresh = count(registers.FIRST_NEW_PSEUDO)
    return {n: n if n in registers.HARD else next(fresh) for n in named}, set()


def _hard(named: list[int], piece: Block, fixed: frozenset[int]) -> tuple[dict[int, int], set[int]]:
    """A renaming within each bank, and the registers that the shape does not name and may not use."""
    numbers, usable = {n: n for n in registers.HARD}, set(named)
    for bank, spare in _SPARE.items():
        kept = fixed.intersection(named)
        places = [n for n in bank if n not in kept]
        used = [n for n in named if n in places]
        free = [n for n in places if n not in used and n not in piece.live_out][:spare]
        order = [*used, *free, *(n for n in places if n not in used and n not in free)]
        numbers.update(zip(order, places, strict=True))
        usable.update(free)
    return numbers, {numbers[n] for n in registers.HARD - usable}
