"""Gives each insn of a lifted function its code, and where it can, one pattern without flags."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from operator import or_
from typing import TypeAlias

from rtl.asm.lift.blocks import BARRIER
from rtl.asm.lift.convention import SAVED, SP
from rtl.asm.lift.simplify.added_tests import added_test
from rtl.asm.lift.simplify.conditions import places_before, sole_predecessors
from rtl.asm.lift.simplify.edges import with_edge_blocks
from rtl.asm.lift.simplify.flexibility import is_flexible
from rtl.asm.lift.simplify.halves import length_of_run, pattern_of_halves
from rtl.asm.lift.simplify.long_counts import with_long_count
from rtl.asm.lift.simplify.operands import can_be_respelled
from rtl.asm.lift.simplify.sets import pattern_of
from rtl.asm.table.rows import table
from rtl.expr import Rtx, base_and_offset, deep_recursion
from rtl.flow.builtins import with_builtin_sizes
from rtl.flow.function import Function
from rtl.flow.insn import Insn, insn_for
from rtl.flow.lanes import ALL_FLAGS, TESTED, Lanes, lanes, registers_in
from rtl.flow.liveness import carried, liveness, without_strict_low_parts
from rtl.instruction import BitField, is_bare_address
from rtl.registers import STACK_POINTER
from rtl.statement import Listing

Place: TypeAlias = tuple[int, int]
"""The number of a block, and an index of its insns."""


def simplified(function: Function, listing: Listing, cpu: str = "68000") -> Function:
    """The function with code and patterns. It must be as `lift` gave it for this listing and CPU."""
    function = function.with_insns([_with_code(x, listing) for x in block.insns] for block in function.blocks)
    function = replace(function, is_flexible=is_flexible(function, listing))
    with deep_recursion():
        allows_bases = listing.dialect.syntax == "gnu" and table().features(cpu)["FULL_EXTENSION"]
        function = with_builtin_sizes(_Simplifier(function, cpu, allows_bases).run())
        return with_edge_blocks(without_strict_low_parts(function, carried))[0]


def _with_code(insn: Insn, listing: Listing) -> Insn:
    statement = listing.statements[insn.origin]
    if not statement.instruction or insn.patterns == BARRIER:
        return insn
    if listing.dialect.syntax == "motorola":  # There a number is a long address, unless it has `.w`.
        operands = enumerate(statement.instruction.operands)
        statement = replace(statement, late=tuple(n for n, x in operands if is_bare_address(x)))
    return replace(insn, code=(replace(statement, labels=()) if statement.labels else statement,))


class _Simplifier:
    def __init__(self, function: Function, cpu: str, allows_bases: bool) -> None:
        self._function, self._cpu, self._allows_bases = function, cpu, allows_bases
        self._rows = [block.insns for block in function.blocks]
        self._sole = sole_predecessors(function)

    def run(self) -> Function:
        tests, live = self._added_tests()
        rows = (self._block(b, row, tests) for b, row in enumerate(live))
        blocks = [*self._function.with_insns(rows).blocks]
        for b in range(1, len(blocks)):
            if len(self._rows[b]) == 3 and self._sole[b] == b - 1 and not live[b][-1] & ALL_FLAGS:
                blocks[b - 1 : b + 1] = with_long_count(blocks[b - 1], blocks[b]) or blocks[b - 1 : b + 1]
        return replace(self._function, blocks=tuple(blocks))

    def _added_tests(self) -> tuple[dict[Place, Insn], list[list[Lanes]]]:
        """The tests to add, and the liveness with them. Each must leave no flag live, given the others."""
        rows, tests = self._rows, {}
        for b, n in ((b, n) for b, row in enumerate(rows) for n, x in enumerate(row) if x.reads & TESTED):
            earlier = (rows[block][at] for block, at in places_before(rows, self._sole, b, n))
            test = added_test(rows[b][n], earlier, self._cpu)
            if test and self._joined(b, n, [test, rows[b][n]], 0):
                tests[b, n] = test
        while True:
            changed = [[*row] for row in rows]
            for (b, n), test in tests.items():
                changed[b][n] = replace(rows[b][n], reads=(rows[b][n].reads | test.reads) & ~ALL_FLAGS)
            live = liveness(self._function.with_insns(changed))
            useful = {(b, n): tests[b, n] for b, n in tests if not (live[b][n] | live[b][n + 1]) & ALL_FLAGS}
            if len(useful) == len(tests):
                return tests, live
            tests = useful

    def _block(self, block: int, live: Sequence[Lanes], tests: dict[Place, Insn]) -> Iterator[Insn]:
        row, at = self._rows[block], 0
        while at < len(row):
            found, count = None, 1
            if (block, at) in tests:
                found = self._joined(block, at, [tests[block, at], row[at]], live[at + 1])
                found = found and replace(found, is_new=True)
                assert found, "the flags before it are taken to be dead"
            elif not live[at] & ALL_FLAGS:
                is_pair = at + 1 < len(row) and bool(live[at + 1] & ALL_FLAGS or _divides(row[at + 1]))
                if is_pair and (found := self._joined(block, at + 1, row[at : at + 2], live[at + 2])):
                    count = 2
                found = found or self._joined(block, at, row[at : at + 1], live[at + 1])
                if not found and (length := length_of_run(row, live, at)):
                    found = self._halves(row[at : at + length])
                    count = length if found else 1
            yield found or row[at]
            at += count

    def _joined(self, block: int, last: int, insns: Sequence[Insn], live: Lanes) -> Insn | None:
        """The insns as one with a pattern, if they can be."""
        first, final = insns[0], insns[-1]
        if live & ALL_FLAGS or first.call_site != final.call_site or not all(map(self._may_change, insns)):
            return None
        instruction = final.code[0].instruction
        assert instruction
        steps = tuple(insn.patterns for insn in insns)
        written = lanes(*registers_in((first.writes | final.writes) & ~ALL_FLAGS))
        has_field = any(isinstance(x, BitField) for x in instruction.operands)
        plain = _plain(steps, tuple(map(id, steps)), live & written, has_field)
        if not (plain and plain.pattern) or self._must_stay(plain.pattern, block, last):
            return None
        return Insn(
            plain.patterns,
            plain.reads & (first.reads | final.reads),
            plain.writes | first.writes | final.writes,
            plain.kills | (first.kills | final.kills) & ~plain.writes,
            first.origin,
            first.line,
            stack=first.stack,
            call_site=first.call_site,
            pattern=plain.pattern,
            code=tuple(statement for insn in insns for statement in insn.code),
        )

    def _halves(self, insns: Sequence[Insn]) -> Insn | None:
        """The insns as one whose pattern sets both halves of a 64-bit value, if they can be."""
        if any(x.call_site != insns[0].call_site or not self._may_change(x) for x in insns):
            return None
        if not (pattern := pattern_of_halves([x.patterns for x in insns])):
            return None
        joined = insn_for(pattern, insns[0], reduce(or_, (x.writes for x in insns)))
        code = tuple(statement for insn in insns for statement in insn.code)
        return replace(joined, stack=insns[0].stack, code=code, is_new=False)

    def _may_change(self, insn: Insn) -> bool:
        if insn.opaque or not insn.code or insn.code[0].reason or insn.is_call:
            return False
        may_throw = insn.call_site and insn.reads & SAVED == SAVED
        return not may_throw and can_be_respelled(insn.code[0].instruction, self._allows_bases)

    def _must_stay(self, pattern: Rtx, block: int, at: int) -> bool:
        """Whether it leaves the function, or belongs to the frame."""
        insn, frame = self._rows[block][at], self._function.frame
        edges = self._function.blocks[block].edges
        if pattern.code != "set" or pattern[0].code == "pc":
            return any(edge.block is None for edge in edges)
        place, source = pattern[0], pattern[1]
        if place.code == "reg" and place.number == STACK_POINTER:
            # A pointer to a local does not show that what it reaches depends on sp.
            base, step = base_and_offset(source)
            if base != place or not frame.escapes:
                return base != place
            later = (x for x in self._rows[block][at + 1 :] if x.is_call or x.writes & SP)
            return step < 0 or (any(edge.block is None for edge in edges) and not any(later))
        register, mem = (place, source) if place.code == "reg" else (source, place)
        if register.code != "reg" or mem.code != "mem" or register.number not in frame.saved:
            return False
        base, offset = base_and_offset(mem[0])
        if base and base.code in ("pre_dec", "post_inc"):
            base, offset = base[0], -4 * (base.code == "pre_dec")
        start = insn.stack.get(base.number) if base and base.code == "reg" else None
        return start is not None and start + offset == frame.saved[register.number]


def _divides(insn: Insn) -> bool:
    """A division of a long by a word has a pattern only with the extension before it."""
    x = insn.code[0].instruction if insn.code else None
    return x is not None and x.mnemonic.startswith("div") and x.size == "w"


_LIKE = Insn((), 0, 0, 0, 0, 0)


@lru_cache(1 << 15)
def _plain(
    steps: tuple[tuple[Rtx, ...], ...], _: tuple[int, ...], live: Lanes, has_field: bool
) -> Insn | None:
    """The insn of their pattern. The ids are in the key, since `mem`s of unlike alignment are equal."""
    pattern = pattern_of(steps, live, has_field)
    return insn_for(pattern, _LIKE) if pattern else None
