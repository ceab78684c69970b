"""The key of a region, or its *shape*: its insns with registers, symbols and mems numbered as they come.

Most regions of a program have a shape that was seen before, and need no search of their own.
"""

from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import TypeVar

from rtl import registers
from rtl.expr import Rtx, alignment, reg
from rtl.instruction import renamed
from rtl.program import Region
from rtl.region.segment import Segment
from rtl.statement import Statement

_SYMBOL, _LABEL = "symbol__", ".L"
T = TypeVar("T")

_LEAVES = ("symbol_ref", "label_ref")
_RESERVED = range(registers.VIRTUAL.stop)
_SPARE = {registers.DATA: 3, range(registers.ADDRESS.start, registers.STACK_POINTER): 2}
"""How many of the free registers of each bank a shape offers."""
MORE_FOR_HALVES = 2
"""A region with a 64-bit product gets so many more."""


class Shape:
    """A piece without its names, and the way back to them."""

    def __init__(
        self, piece: Region, fixed: Set[int] | None = frozenset(), unsaved: Set[int] = frozenset()
    ) -> None:
        """Those of `fixed` keep their numbers, and with None all hard registers do, named or not.

        Of the free registers, the `unsaved` are taken last.
        """
        self._piece, self._unused = piece, count(piece.next_pseudo)
        self._leaves: list[Rtx] = []
        self._mems: list[str] = []
        self._words: list[object] = []
        self._named: dict[int, int] = {}
        for insn in piece.insns:
            if insn.executed:
                self._add_to_key(
                    (insn.kind, insn.flags, insn.callee, insn.pattern, insn.usage, *insn.ignores)
                )
        named = [*self._named]
        self._numbers, taken = {n: n for n in _RESERVED}, {n for n in _RESERVED if n in piece.live_out}
        if piece.hard_only and fixed is not None:
            self._numbers, taken = _hard(
                named, piece, fixed, unsaved, MORE_FOR_HALVES * ("DI" in self._words)
            )
        fresh = count(registers.FIRST_NEW_PSEUDO)
        for number in named:
            if number not in self._numbers:
                self._numbers[number] = next(fresh)
        self._real = {number: real for real, number in self._numbers.items()}

        def renumbered(facts: Mapping[int, T]) -> dict[int, T]:
            return {self._numbers[n]: facts[n] for n in named if n in facts}

        live = {self._numbers[n] for n in named if n in piece.live_out}
        self._without_insns = replace(
            piece,
            source="",
            insns=(),
            frozen=False,
            live_out=frozenset({*live, *taken, registers.STACK_POINTER}),
            next_pseudo=registers.FIRST_NEW_PSEUDO + len(named),
            pointers=frozenset(self._numbers[n] for n in named if n in piece.pointers),
            known=renumbered(piece.known),
            demanded=renumbered(piece.demanded),
            constants=renumbered(piece.constants),
        )

    @property
    def key(self) -> str:
        """All that bears on the piece's cost and on its e-graph."""
        facts = (sorted(x) if isinstance(x, frozenset) else x for x in vars(self._without_insns).values())
        return repr((self._words, [self._numbers[n] for n in self._named], *facts))

    @cached_property
    def block(self) -> Region:
        """The piece without its names."""
        mems = count()
        insns = (replace(x, pattern=x.pattern and self._hide(x.pattern, mems)) for x in self._piece.insns)
        return replace(self._without_insns, insns=tuple(insns))

    def _add_to_key(self, operands: Iterable[object]) -> None:
        """Adds the operands to the key. That is much faster than making `block`."""
        words = self._words
        for x in operands:
            if not isinstance(x, Rtx):
                self._add_to_key((len(x), *x)) if isinstance(x, tuple) else words.append(x)
            elif x.code == "reg":
                words += x.mode, "f" in x.flags, self._named.setdefault(x.number, len(self._named))
            elif x.code in _LEAVES:
                self._leaves += [x] * (x not in self._leaves)
                words += x.code, self._leaves.index(x)
            else:
                words += x.code, x.mode, x.flags, len(x.ops)
                if x.code == "mem" and x.note:
                    self._mems.append(x.note)
                    words.append(f"A{_alignment(x)}")
                self._add_to_key(x.ops)

    def _hide(self, x: Rtx, mems: Iterator[int]) -> Rtx:
        match x.code:
            case "reg":
                return reg(x.mode, self._numbers[x.number], "f" * ("f" in x.flags))
            case "symbol_ref" | "label_ref":
                index = self._leaves.index(x)
                return x.with_ops(f"{_SYMBOL}{index}" if x.code == "symbol_ref" else index)
            case "mem" if x.note:
                x = replace(x, note=f"[{next(mems)} A{_alignment(x)}]")
        return x.map(lambda y: self._hide(y, mems))

    def register(self, number: int) -> int:
        """The piece's own hard register."""
        return self._real.get(number, number)

    def restored(self, x: Rtx) -> Rtx:
        """`x` with the piece's own names. A pseudo that the piece lacks gets an unused number."""
        match x.code:
            case "reg":
                if x.number not in self._real and x.number not in registers.HARD:
                    self._real[x.number] = next(self._unused)
                return reg(x.mode, self.register(x.number), x.flags)
            case "symbol_ref" | "label_ref":
                return self._leaves[int(str(x.ops[0]).removeprefix(_SYMBOL))]
            case "mem" if (index := x.note[1:].partition(" ")[0]).isdecimal():
                x = replace(x, note=self._mems[int(index)])
        return x.map(self.restored)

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


def _alignment(mem: Rtx) -> int:
    """It matters only whether the address is even."""
    return min(alignment(mem) or 8, 16)


def anonymous(segment: Segment) -> Segment:
    """With pseudos and symbols numbered as they come, so that pieces with one key have one e-graph."""
    named = dict.fromkeys(segment.nodes[value].data for value in sorted(segment.leaves))
    new = {data: _RESERVED.stop + n for n, data in enumerate(named) if data not in _RESERVED}
    nodes = [n._replace(data=new[n.data]) if n.op == "leaf" and n.data in new else n for n in segment.nodes]
    return replace(segment, nodes=tuple(nodes))


def _hard(
    named: list[int], piece: Region, fixed: Set[int], unsaved: Set[int], more: int
) -> tuple[dict[int, int], set[int]]:
    """A renaming within each bank, and the registers that the shape does not name and may not use."""
    numbers, usable = {n: n for n in registers.HARD}, set(named)
    for bank, spare in _SPARE.items():
        places = [n for n in bank if not (n in fixed and n in named)]
        used = [n for n in named if n in places]
        idle = (n for n in places if n not in used and n not in piece.live_out)
        free = sorted(idle, key=unsaved.__contains__)[: spare + more]
        order = [*used, *free, *(n for n in places if n not in used and n not in free)]
        numbers.update(zip(order, places, strict=True))
        usable.update(free)
    return numbers, {numbers[n] for n in registers.HARD - usable}
