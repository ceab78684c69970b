"""Gives the jump of a `switch` a form in which the other passes can narrow its index, and spare a register.

    cmp.b #6,(a0)+; bhi 1f                      move.b (a0)+,d1; cmp.b #6,d1; bhi 1f
    moveq #0,d1; move.b -1(a0),d1               …
    add.l d1,d1                                 add.l d1,d1             only its low word is now read
    move.w (a1,d1.l),d1; jmp 2(pc,d1.w)         move.w T(pc,d1.w),d1; jmp T(pc,d1.w)

If few values lie past the table's end, the table gets entries for them, and the test of the bounds goes.
"""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from extract.emit.machine import tiled
from extract.target.function_price import price_function
from extract.target.price import price_insns
from extract.target.target import Target
from rtl.asm.reshape import GraphEditor, LooseBlock
from rtl.asm.reshape.branches import plain_insn
from rtl.asm.reshape.layout import has_distances
from rtl.expr import Rtx, base_and_offset, const_int, place_of, reg, register_numbers, symbol_ref
from rtl.facts import exactly
from rtl.facts.registers import RegisterFacts
from rtl.flow import facts
from rtl.flow.change import Change
from rtl.flow.function import Function
from rtl.flow.insn import Insn
from rtl.flow.lanes import ALL_FLAGS, Lanes, lanes, lanes_of, registers_in
from rtl.flow.liveness import liveness
from rtl.flow.patterns import substituted, zero_extended
from rtl.flow.stack import mems, step_of
from rtl.instruction import Index, Instruction, Memory, Register
from rtl.modes import INT_BITS
from rtl.operators import COMPARISONS, DIVISIONS
from rtl.registers import DATA

_SCRATCH = (9, 8, 1, 0)
_MOST_ADDED, _GROWTH = 8, 1 / 10
"""A table may get so many more entries, half as many as it has, or this share of its function's bytes."""
_MOST_ENTRIES = 512


class Dispatch(NamedTuple):
    """A load from a table and the jump by it."""

    by: Index
    scratch: int


def dispatch_of(block: LooseBlock) -> Dispatch | None:
    """If the block's exit is as `improve_switches` makes it."""
    match [x.instruction for x in block.exit.code] if block.exit and has_distances(block) else ():
        case [Instruction("move", "w", (Memory(index=Index() as index), Register(scratch))), Instruction()]:
            return Dispatch(index, scratch)
    return None


def indexed_jump(label: str, index: Index) -> Instruction:
    return Instruction("jmp", "", (Memory(None, symbol_ref(label), index, pc_relative=True),))


def improve_switches(function: Function, target: Target) -> list[Change]:
    numbers = [n for n, x in enumerate(function.blocks) if x.table and has_distances(x) and x.table.step == 2]
    if not (numbers and function.is_flexible and target.has("TARGET_WORD_INDEX")):
        return []
    graph = GraphEditor(function)

    def steps() -> Iterator[str]:
        for number in numbers:
            yield from _Switch(function, graph, number, target).steps()
        labels = {x.table.label for x in function.blocks if x.table}
        if graph.function is not function and _drop_addresses(graph, labels):
            yield "drop a table's address"

    return graph.changes(steps())


def names_a_table(insn: Insn, labels: Container[str]) -> bool:
    return any(x.code in ("symbol_ref", "label_ref") and x.ops[0] in labels for x in insn.walk())


def _drop_addresses(graph: GraphEditor, labels: Container[str]) -> bool:
    """Those of the tables, where nothing reads them any longer."""
    rows = zip(graph.function.blocks, liveness(graph.function), strict=True)
    insns = (pair for block, live in rows for pair in zip(block.insns, live[1:], strict=True))
    dead = {x for x, live in insns if x.is_pure and not x.writes & live and names_a_table(x, labels)}
    for block in graph.order:
        block.insns = [insn for insn in block.insns if insn not in dead]
    return bool(dead)


def _is_doubling(insn: Insn, number: int) -> bool:
    x = insn.single_set
    if not x or x[0] != reg("SI", number, x[0].flags) or x[1].code not in ("plus", "ashift"):
        return False
    return x[1][0].code == "reg" and x[1][1] == (x[1][0] if x[1].code == "plus" else const_int(1))


def _is_harmless(insn: Insn) -> bool:
    """Whether it may run on any values. It may set just a part of a register."""
    is_plain = not any(x.code == "mem" or x.code in DIVISIONS for x in insn.walk())
    return bool(insn.single_set) and is_plain and not insn.stores


def _reload(insns: Sequence[Insn], mem: Rtx, before: Sequence[Insn]) -> Sequence[Insn]:
    """The first insns, if they load into a data register what a test has just read from plain memory.

    The last of the insns `before` the test may have copied the pointer that it steps.
    """
    step = step_of(mem)
    places = [(mem[0][0], -step) if step > 0 else base_and_offset(mem[0])]
    if step > 0 and before and (copy := before[-1].single_set) and copy[1].code == copy[0].code == "reg":
        is_copy = copy[0].number == mem[0][0].number != copy[1].number and copy[0].mode == "SI"
        places += [(copy[1], 0)] * is_copy
    count = 2 if insns and (x := insns[0].single_set) and x[1].code == "const_int" else 1
    if "v" in mem.flags or step < 0 or len(insns) < count or not (load := insns[count - 1].single_set):
        return ()
    again, to = zero_extended(load[1]) or load[1], place_of(load)
    if again.code != "mem" or "v" in again.flags or to.code != "reg" or to.number not in DATA:
        return ()
    is_same = again.mode == mem.mode and not step_of(again) and base_and_offset(again[0]) in places
    is_alone = all(
        insn.writes & ~ALL_FLAGS & ~lanes(to.number) == 0 and not insn.stores for insn in insns[:count]
    )
    return insns[:count] if is_same and is_alone and to.number not in register_numbers(again) else ()


class _Switch:
    def __init__(self, function: Function, graph: GraphEditor, number: int, target: Target) -> None:
        self._function, self._graph, self._target = function, graph, target
        self._block, self._live = graph.blocks[number], liveness(function)
        self._needed = self._live[number][-1]

    def steps(self) -> Iterator[str]:
        if not (index := self._index()):
            return
        self._narrow(index)
        yield "index a table by a word"
        ways = self._graph.ways_in().get(self._block, [])
        if len(ways) != 1 or self._block.is_anchored or not (test := ways[0][0]).is_branch:
            return
        if test.exit and test.exit.single_set and test.exit.single_set[1][0].code in COMPARISONS:
            other = test.ways[1 - ways[0][1]]
            live = self._live[self._graph.blocks.index(other)][0]
            if self._load_once(test, ways[0][1], live):
                yield "load a switch's value once"
            if self._fill(test, ways[0][1], live):
                yield "fill a table up"

    def _index(self) -> Index | None:
        """That of the load from the table, if the rest of its address is the table's label."""
        block = self._block
        assert block.exit and block.table
        match [x.instruction for insn in (*block.insns[-1:], block.exit) for x in insn.code]:
            case [
                Instruction(
                    "move", "w", (Memory(index=Index() as index, indirect="") as entry, Register(to))
                ),
                Instruction("jmp", _, (Memory(index=Index(by, "w", 1), pc_relative=True),)),
            ] if to == by:
                pass
            case _:
                return None
        if entry.base is None or index.scale == 2:
            return index if entry.displacement in (None, symbol_ref(block.table.label)) else None
        setters = {
            n: [x for x in block.insns[:-1] if x.writes & lanes(n)] for n in (index.register, entry.base)
        }
        doubled = [n for n, found in setters.items() if found and _is_doubling(found[-1], n)]
        is_plain = len(doubled) == index.scale == 1 and not entry.displacement
        return Index(doubled[0], "w") if is_plain else None

    def _narrow(self, index: Index) -> None:
        block, index = self._block, replace(index, size="w")
        assert block.exit and block.table
        load = block.insns.pop()
        [to] = registers_in(load.writes & ~ALL_FLAGS)
        can_scale = self._target.has("TARGET_SCALED_INDEX") and not self._needed & lanes(index.register)
        if can_scale and index.scale == 1 and block.insns and _is_doubling(block.insns[-1], index.register):
            index = Index(registers_in(block.insns.pop().reads)[0], "w", 2)
        free = (n for n in _SCRATCH if self._function.owns(n) and n not in self._function.unsaved)
        spare = (n for n in (index.register, *free) if not self._needed & lanes(n) and self._function.owns(n))
        scratch = next(spare, to)
        entry = Memory(None, symbol_ref(block.table.label), index, pc_relative=True)
        first = plain_insn(Instruction("move", "w", (entry, Register(scratch))), load)
        last = plain_insn(indexed_jump(block.table.label, Index(scratch, "w")), load)
        clobbered = lanes_of(reg("HI" if scratch in DATA else "SI", scratch)) | ALL_FLAGS
        patterns, code = first.patterns + last.patterns, first.code + last.code
        reads = lanes_of(reg("HI", index.register))
        block.exit = replace(
            first, patterns=patterns, code=code, reads=reads, writes=clobbered, kills=clobbered
        )

    def _before(self, block: LooseBlock) -> facts.FactsByRegister:
        """What is known before its exit."""
        state = facts.on_entry(self._function)[self._graph.blocks.index(block)]
        for insn in block.insns:
            state = facts.after(state, insn, self._function)
        return state

    def _load_once(self, test: LooseBlock, way: int, live: Lanes) -> bool:
        """The test reads from memory what the dispatch loads again. `live` is what its other way needs."""
        block, branch = self._block, test.exit
        assert branch and branch.pattern
        found = [*mems(branch.patterns)]
        if len(found) != 1 or not (reload := _reload(block.insns, mem := found[0], test.insns)):
            return False
        *moved, insn = reload
        x, [again] = insn.pattern, mems(insn.patterns)
        if not x or lanes(number := place_of(x).number) & (live | branch.reads):
            return False
        load = tiled(substituted(x, lambda y: mem if y == again else None), insn, self._target)
        compare = substituted(branch.pattern, lambda y: reg(mem.mode, number) if y == mem else None)
        if not load or not (tests := tiled(compare, branch, self._target)):
            return False
        olds, news = (price_insns(y, self._target) for y in ([branch, insn], [*load, *tests]))
        other = (
            price_insns([*moved, *load, *tests], self._target).cycles
            - price_insns([branch], self._target).cycles
        )
        saved = (olds.cycles - news.cycles) * test.flow(way) - other * test.flow(1 - way)
        if not self._target.goal.pays(saved, 1, news.bytes - olds.bytes):
            return False
        test.insns, test.exit = [*test.insns, *moved, *load, *tests[:-1]], tests[-1]
        del block.insns[: len(reload)]
        return True

    def _fill(self, test: LooseBlock, way: int, live: Lanes) -> bool:
        """Drops the test of the bounds, if each value that it can meet may have an entry."""
        block, function, branch = self._block, self._function, test.exit
        dispatch = dispatch_of(block)
        assert branch and branch.pattern and block.exit and block.table and dispatch
        if not all(map(_is_harmless, block.insns)) or any(
            x.writes & live for x in (*block.insns, block.exit)
        ):
            return False
        condition, state = branch.pattern[1][0], self._before(test)
        unknown = [x for x in condition.children() if facts.facts_of(x, "SI", state).constant is None]
        if len(unknown) != 1 or unknown[0].code != "reg" or branch.writes & ~ALL_FLAGS:
            return False
        value, count = unknown[0], len(block.ways)
        known = state.get(value.number)
        mode = known.mode if known and INT_BITS[known.mode] > INT_BITS[value.mode] else value.mode
        most = facts.facts_of(reg(mode, value.number), mode, state).umax
        cost = price_insns([branch], self._target)
        room = max(count // 2, _MOST_ADDED, price_function(function, self._target).bytes * _GROWTH / 2)
        if most >= min(count + room, _MOST_ENTRIES) or not self._target.goal.pays(
            cost.cycles, test.frequency, 2 * (most + 1 - count) - cost.bytes
        ):
            return False
        enters = (branch.pattern[1][1].code == "label_ref") == (way == 0)
        for case in range(most + 1):
            given = state | {value.number: RegisterFacts(mode, exactly(case, mode))}
            holds = facts.facts_of(condition, "SI", given).constant
            for insn in block.insns:
                given = facts.after(given, insn, function)
            offset = facts.facts_of(reg("HI", dispatch.by.register), "HI", given).constant
            if holds is None or offset is None or (bool(holds) == enters) != (case < count):
                return False
            if offset * dispatch.by.scale != 2 * case:
                return False
        ways, table = block.ways + [test.ways[1 - way]] * (most + 1 - count), block.table
        self._graph.decide(test, way)
        block.ways, block.frequency, block.source = ways, test.frequency, None
        block.table = table._replace(entries=table.entries + table.entries[:1] * (len(ways) - count))
        return True
