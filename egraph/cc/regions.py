"""Cuts a function into the regions that are searched, each with what holds before it and is needed after."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

from egraph.cc.function import GccBlock, GccFunction, GccInsn
from rtl import demand, flow_facts, registers
from rtl.demand import Demand
from rtl.flow_facts import State
from rtl.pieces import cut
from rtl.program import Block, Insn

CALLEE = "REG_CALL_DECL"
"""The note on an insn that stands for the call of a helper."""


@dataclass(frozen=True)
class Region:
    insns: tuple[GccInsn, ...]
    piece: Block
    """The same insns for the pipeline. The location of each is its position."""
    frequency: float


class Regions:
    def __init__(self, function: GccFunction) -> None:
        self.function = function
        self._untracked = function.fixed | {registers.STACK_POINTER}
        self._entries = flow_facts.on_entry(function.blocks, function.entry, self._untracked)
        at_return = {n: 32 for n in function.live_at_exit if n in registers.DATA}
        if 0 in at_return and 1 not in at_return:
            at_return[0] = min(function.result_bits, 32)
        self._exits = demand.on_exit(function.blocks, at_return) if function.reloaded else {}

    def of(self, block: GccBlock, kept: Collection[int] = ()) -> Iterator[Region]:
        """No region has an insn whose uid is in `kept`."""
        states, demands, live = self._states(block), self._demands(block), block.live_after()
        if self.function.reloaded:
            reserved, data = self.function.fixed | self.function.unsaved, frozenset(registers.DATA)
            live = [
                (regs - data).union(demanded, reserved) for regs, demanded in zip(live, demands, strict=True)
            ]
        start = 0
        for end, insn in enumerate([*block.insns, None]):
            if insn and insn.uid not in kept and not self._is_boundary(insn, states[end], states[end + 1]):
                continue
            run = self._block(block.insns[start:end], live[end - 1])
            for piece, frozen in cut(run) if end > start else ():
                stop = start + len(piece.insns)
                if not frozen:
                    insns = tuple(block.insns[start:stop])
                    narrow = {n: demand.MODES[bits] for n, bits in demands[stop - 1].items() if bits < 32}
                    known = demand.reliable(
                        states[start], live[start - 1], demands[start - 1], self.function.reloaded
                    )
                    whole = replace(self._block(insns, live[stop - 1]), known=known, demanded=narrow)
                    yield Region(insns, whole, block.frequency)
                start = stop
            start = end + 1

    def _states(self, block: GccBlock) -> list[State]:
        """Before each insn, and after the last."""
        states = [self._entries[block.index]]
        for insn in block.insns:
            states.append(dict(states[-1]))
            flow_facts.advance(states[-1], insn, self._untracked)
        return states

    def _demands(self, block: GccBlock) -> list[Demand]:
        """After each insn, and at index -1 before the first."""
        if not self.function.reloaded:
            return [{}] * (len(block.insns) + 1)
        found = [self._exits[block.index]]
        for insn in reversed(block.insns):
            found.append(dict(found[-1]))
            demand.retreat(found[-1], insn)
        return [*reversed(found[:-1]), found[-1]]

    def _is_boundary(self, insn: GccInsn, before: State, after: State) -> bool:
        x = insn.pattern
        if not x or (
            not insn.absorbed and not insn.writes.isdisjoint(self.function.fixed - {registers.STACK_POINTER})
        ):
            return True
        if insn.range and x[0].code == "reg" and x[0].number in after:
            # A region knows ranges only on entry, so one begins where GCC knows more than we do.
            ours, gccs = flow_facts.facts_of(x[1], x[0].mode, before), after[x[0].number].facts
            return any(a.bit_length() != b.bit_length() for a, b in zip(ours[3:], gccs[3:], strict=True))
        return False

    def _block(self, insns: Sequence[GccInsn], live_out: frozenset[int]) -> Block:
        def note(at: int, insn: GccInsn) -> tuple[tuple[str, str], ...]:
            if insn.absorbed:
                return ((CALLEE, insn.callee),)
            return () if insn.args_size is None else (("REG_ARGS_SIZE", str(at)),)

        return Block(
            "",
            tuple(Insn(x.kind, x.pattern, location=str(at), notes=note(at, x)) for at, x in enumerate(insns)),
            live_out,
            typed=False,
            reloaded=self.function.reloaded,
            next_pseudo=self.function.next_pseudo,
            pointers=self.function.pointers,
            inline_asm=True,
        )
