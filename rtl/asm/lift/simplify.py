"""Gives each insn of a lifted function its code, and where it can, one pattern without flags."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from rtl import registers
from rtl.asm.instruction import BitField, Immediate, Instruction, Memory, Operand, Register
from rtl.asm.lift.conditions import (
    TESTED,
    AddedTest,
    condition_of,
    footprint,
    places_before,
    since_flags,
    sole_predecessors,
    without_test,
)
from rtl.asm.lift.convention import SAVED, SP
from rtl.asm.lift.edges import with_edge_blocks
from rtl.asm.lift.memory import Mark, marked
from rtl.asm.lift.sets import pattern_of
from rtl.asm.statement import LOCAL, Listing
from rtl.asm.table import effect_of
from rtl.asm.table.operands import flattened
from rtl.asm.table.rows import table
from rtl.expr import Rtx, base_and_offset, const_int, deep_recursion
from rtl.flow.function import ALL_FLAGS, Function, Insn, Lanes, insn_for, lanes, registers_in
from rtl.flow.liveness import liveness
from rtl.flow.stack import mems
from rtl.registers import STACK_POINTER

Place: TypeAlias = tuple[int, int]
"""The number of a block, and an index of its insns."""


def simplified(function: Function, listing: Listing, cpu: str = "68000") -> Function:
    """`function` is as `lift` gave it for this listing and CPU."""
    dead = lanes(*function.unsaved)
    blocks = [
        replace(
            block,
            insns=tuple(_with_code(insn, listing) for insn in block.insns),
            edges=tuple(edge._replace(live=edge.live & ~dead) for edge in block.edges),
        )
        for block in function.blocks
    ]
    with deep_recursion():
        allows_bases = listing.dialect.syntax == "gnu" and table().features(cpu)["FULL_EXTENSION"]
        return with_edge_blocks(_Simplifier(replace(function, blocks=tuple(blocks)), cpu, allows_bases).run())


def _with_code(insn: Insn, listing: Listing) -> Insn:
    statement = listing.statements[insn.origin]
    is_barrier = not (insn.reads or insn.writes) and [x.code for x in insn.patterns] == ["unspec_volatile"]
    if not statement.instruction or (is_barrier and insn.patterns[0].ops[-1] == "asm"):
        return insn
    return replace(insn, code=(replace(statement, labels=()) if statement.labels else statement,))


class _Simplifier:
    def __init__(self, function: Function, cpu: str, allows_bases: bool) -> None:
        self._function, self._cpu, self._allows_bases = function, cpu, allows_bases
        self._rows = [block.insns for block in function.blocks]
        self._sole = sole_predecessors(function)
        self._tests: dict[Place, Insn] = {}

    def run(self) -> Function:
        """A test is added only where that frees the flags, which may depend on the tests that are added."""
        blocks = self._function.blocks
        places = ((b, n) for b, row in enumerate(self._rows) for n, x in enumerate(row) if x.reads & TESTED)
        tested = {place: insn for place in places if (insn := self._with_test(*place))}
        while True:
            rows = [
                tuple(tested.get((b, n), x) for n, x in enumerate(row)) for b, row in enumerate(self._rows)
            ]
            changed = tuple(replace(x, insns=row) for x, row in zip(blocks, rows, strict=True))
            live = liveness(replace(self._function, blocks=changed))
            useless = [(b, n) for b, n in tested if (live[b][n] | live[b][n + 1]) & ALL_FLAGS]
            if not useless:
                break
            for place in useless:
                del tested[place]
        new = (replace(x, insns=(*self._block(b, live[b], tested),)) for b, x in enumerate(blocks))
        return replace(self._function, blocks=tuple(new))

    def _block(self, block: int, live: Sequence[Lanes], tested: dict[Place, Insn]) -> Iterator[Insn]:
        row, at = self._rows[block], 0
        while at < len(row):
            found, count = None, 1
            if (block, at) in tested:
                found = self._joined(block, at, [self._tests[block, at], row[at]], live[at + 1])
                found = found and replace(found, is_new=True)
                assert found
            elif not live[at] & ALL_FLAGS:
                is_pair = at + 1 < len(row) and bool(live[at + 1] & ALL_FLAGS or _divides(row[at + 1]))
                if is_pair and (found := self._joined(block, at + 1, row[at : at + 2], live[at + 2])):
                    count = 2
                found = found or self._joined(block, at, row[at : at + 1], live[at + 1])
            yield found or row[at]
            at += count

    def _joined(self, block: int, last: int, insns: Sequence[Insn], live: Lanes) -> Insn | None:
        """As one insn with a pattern."""
        first, final = insns[0], insns[-1]
        if live & ALL_FLAGS or first.call_site != final.call_site or not all(map(self._may_change, insns)):
            return None
        instruction = final.code[0].instruction
        assert instruction
        steps = tuple(insn.patterns for insn in insns)
        written = lanes(*registers_in((first.writes | final.writes) & ~ALL_FLAGS))
        has_field = any(isinstance(x, BitField) for x in instruction.operands)
        plain = _plain(steps, tuple(map(id, steps)), live & written, has_field)
        if not plain or self._must_stay(plain.pattern, block, last):
            return None
        return Insn(
            (plain.pattern,),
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

    def _may_change(self, insn: Insn) -> bool:
        if insn.opaque or not insn.code or insn.code[0].reason or insn.is_call:
            return False
        may_throw = insn.call_site and insn.reads & SAVED == SAVED
        return not may_throw and _can_be_respelled(insn.code[0].instruction, self._allows_bases)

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

    # Tests for a branch or an `scc` that has none.

    def _with_test(self, block: int, at: int) -> Insn | None:
        """The insn as liveness must see it once it has a test of its own."""
        insn = self._rows[block][at]
        test = self._find_test(block, at)
        if not test or not self._joined(block, at, [test, insn], 0):
            return None
        self._tests[block, at] = test
        return replace(insn, reads=(insn.reads | test.reads) & ~ALL_FLAGS)

    def _find_test(self, block: int, at: int) -> Insn | None:
        insn, cpu = self._rows[block][at], self._cpu
        if insn.opaque or not insn.code or not (name := condition_of(insn.code[0].instruction)):
            return None
        earlier = (self._rows[b][n] for b, n in places_before(self._rows, self._sole, block, at))
        seen: list[Insn] = []
        history = since_flags((_instruction(x, seen) for x in earlier), insn.reads & TESTED, cpu)
        if not history:
            return None
        setter, own = seen[-1], footprint(history[0], cpu)
        assert own
        if not own.writes & ~(TESTED | lanes(*registers.ADDRESS)) and not _stores(setter):
            # It is a test already, which only one that follows its first user can repeat without cost.
            is_repeated = len(seen) > 1 and bool(seen[-2].reads & TESTED) and own.is_test
            candidates = [(history[0], setter.patterns)] if is_repeated else []
        else:
            candidates = [*_tests_of(history[0], setter, cpu)]
        for test, patterns in candidates:
            is_plain = not any("v" in x.flags for x in mems(patterns))
            if is_plain and without_test(history, test, name, cpu) == name:
                used = footprint(test, cpu)
                assert used
                code = (AddedTest(insn.line, instruction=test, user=insn.code[0]),)
                return replace(
                    insn,
                    patterns=patterns,
                    reads=used.reads,
                    writes=used.writes,
                    kills=used.writes,
                    code=code,
                )
        return None


def _instruction(insn: Insn, seen: list[Insn]) -> Instruction | None:
    seen.append(insn)
    return insn.code[0].instruction if insn.code and not insn.opaque else None


def _stores(insn: Insn) -> bool:
    return any(x.code == "set" and x[0].code == "mem" for x in insn.patterns)


def _divides(insn: Insn) -> bool:
    """A division of a long by a word has a pattern only with the extension before it."""
    x = insn.code[0].instruction if insn.code else None
    return x is not None and x.mnemonic.startswith("div") and x.size == "w"


def _tests_of(
    instruction: Instruction, insn: Insn, cpu: str
) -> Iterator[tuple[Instruction, tuple[Rtx, ...]]]:
    """Of each of its operands, the cheapest first, each with its statements."""
    operands = flattened(instruction.operands)[1][::-1]
    tests = []
    for operand in sorted(operands, key=lambda x: x.number // 8 if isinstance(x, Register) else 9):
        for size in dict.fromkeys(filter(None, (instruction.size, *"lwb"))):
            tests.append(Instruction("tst", size, (operand,)))
        if isinstance(operand, Register) and operand.number in registers.ADDRESS:
            tests.append(Instruction("cmp", "w", (Immediate(const_int(0)), operand)))
    for test in tests:
        effect, own = effect_of(test, cpu), footprint(test, cpu)
        if not effect or not own or not own.is_test or isinstance(test.operands[-1], Immediate):
            continue
        if not effect.accesses:
            yield test, effect.statements
        elif len(effect.accesses) == 1:
            address = effect.accesses[0].mem[0]
            for mem in (x for x in mems(insn.patterns) if x[0] == address):
                yield test, marked(effect.statements, (Mark("v" in mem.flags, mem.note),))
                break


class _Plain(NamedTuple):
    pattern: Rtx
    reads: Lanes
    writes: Lanes
    kills: Lanes


_LIKE = Insn((), 0, 0, 0, 0, 0)


@lru_cache(1 << 15)
def _plain(
    steps: tuple[tuple[Rtx, ...], ...], _: tuple[int, ...], live: Lanes, has_field: bool
) -> _Plain | None:
    """The ids of the steps are in the key, since `mem`s that differ in their alignment are equal."""
    if not (pattern := pattern_of(steps, live, has_field)):
        return None
    insn = insn_for(pattern, _LIKE)
    return _Plain(pattern, insn.reads, insn.writes, insn.kills)


@lru_cache(1 << 15)
def _can_be_respelled(instruction: Instruction, allows_bases: bool) -> bool:
    """Whether its operands mean the same in any other instruction."""
    if instruction.mnemonic.startswith(("movem", "movep")):
        return False
    is_branch = instruction.mnemonic.startswith("db") or (
        condition_of(instruction) and instruction.mnemonic[0] == "b"
    )
    operands = instruction.operands[:-1] if is_branch else instruction.operands
    return all(_is_plain(x, allows_bases) for x in operands)


def _is_plain(x: Operand, allows_bases: bool) -> bool:
    match x:
        case BitField(base, Immediate(Rtx("const_int")), Immediate(Rtx("const_int"))):
            return _is_plain(base, allows_bases)
        case BitField():
            return False
        case Immediate(value):
            return _is_address(value)
        case Memory():
            parts = [y for y in (x.displacement, x.outer) if y and y.code != "const_int"]
            # A short displacement that is a symbol may be counted from a base, as small data are.
            is_long = x.size in ("", "l") and (allows_bases or x.base is None)
            return not x.pc_relative and all(is_long and _is_address(y) for y in parts)
    return True


def _is_address(x: Rtx) -> bool:
    """A number, or a name with a number added, that has no relocation of its own and is the same anywhere."""
    base = base_and_offset(x)[0]
    return base is None or (base.code == "symbol_ref" and not {"@", LOCAL} & set(str(base.ops[0])))
