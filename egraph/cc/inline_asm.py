"""An instruction of ours as an asm with operands, for where GCC has no pattern or prints a dearer one."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from rtl.expr import Rtx
from rtl.modes import VOID
from rtl.segment import HOLE

SIGNATURE = "\t| egraph"
"""Ends each template, so that no asm of the user's is taken for one of ours."""


class AsmOperand(NamedTuple):
    constraint: str
    rtx: Rtx


@dataclass(frozen=True)
class InlineAsm:
    template: str
    outputs: tuple[AsmOperand, ...]
    """The result, then the scratch registers."""
    inputs: tuple[AsmOperand, ...]
    labels: tuple[Rtx, ...] = ()
    volatile: bool = False
    meaning: Rtx | None = None
    """The result, with `hole(n)` for each input."""

    def map(self, change: Callable[[Rtx], Rtx]) -> "InlineAsm":
        return replace(
            self,
            outputs=tuple(AsmOperand(constraint, change(x)) for constraint, x in self.outputs),
            inputs=tuple(AsmOperand(constraint, change(x)) for constraint, x in self.inputs),
            labels=tuple(map(change, self.labels)),
        )


def hole(number: int, mode: str) -> Rtx:
    return Rtx(HOLE, mode, (number,))


def filled(x: Rtx, values: Callable[[int], Rtx]) -> Rtx:
    return values(x.number) if x.code == HOLE else x.map(lambda y: filled(y, values))


class Meanings:
    """What the asms made so far compute, so that a later stage can go on optimizing through them."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, ...], Rtx] = {}

    def learn(self, asm: InlineAsm) -> None:
        if asm.meaning:
            constraints = ",".join(operand.constraint for operand in asm.inputs)
            shapes = _shapes(asm.outputs[0].rtx, *(operand.rtx for operand in asm.inputs))
            self._known.setdefault((asm.template, constraints, *shapes), asm.meaning)

    def of(self, pattern: Rtx) -> Rtx | None:
        """The plain set that `pattern` does, if it is one of ours."""
        first = next(pattern.children(), pattern) if pattern.code == "parallel" else pattern
        if first.code != "set" or first[1].code != "asm_operands":
            return None
        template, output, constraints = map(str, first[1].ops[:3])
        inputs = list(first[1].children())
        meaning = self._known.get((template, constraints, *_shapes(first[0], *inputs)))
        if not meaning or not re.search(r"%[A-Za-z]?0", template) or not output:
            return None
        return first.with_ops(first[0], filled(meaning, inputs.__getitem__))


def _shapes(*operands: Rtx) -> Iterator[str]:
    return (x.mode if x.mode != VOID else x.code for x in operands)
