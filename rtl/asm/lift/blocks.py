"""Cuts the items of one function into blocks of insns, and joins those by edges."""

from collections.abc import Container, Sequence
from dataclasses import replace

from rtl.asm.effect import lanes_used
from rtl.asm.hints import Hints
from rtl.asm.lift.bounds import Extent
from rtl.asm.lift.convention import Convention, never_returns
from rtl.asm.lift.items import Item
from rtl.asm.lift.places import Places
from rtl.asm.lift.pointers import name_of
from rtl.expr import Rtx, register_numbers, symbol_ref
from rtl.flow.function import Block, Decision, Edge, Function, JumpTable
from rtl.flow.insn import Insn
from rtl.flow.lanes import ALL_FLAGS, EVERYTHING, lanes
from rtl.modes import VOID
from rtl.registers import STACK_POINTER
from rtl.statement import HERE, Opaque

BARRIER = (Rtx("unspec_volatile", VOID, ((), "asm")),)
"""The patterns of an `asm` without instructions. It has the origin of the next instruction."""
_BUILTIN_TRAP = "(trap_if (const_int -1"


class BlockBuilder:
    """Builds the `Function` of one extent. Its stack, accesses and frequencies are filled in later."""

    def __init__(
        self, places: Places, hints: Hints, extent: Extent, convention: Convention, entered: Container[int]
    ) -> None:
        """`entered` has the places that other functions jump to."""
        self._places, self._hints, self._extent, self._convention = places, hints, extent, convention
        self._layout, self._items = places.layout, places.layout.items
        self._code = self._without_tables()
        self._gotos = self._computed_gotos()
        self._goto_targets = {target for targets in self._gotos.values() for target in targets}
        taken = {at for at in extent.items if at in places.taken and not self._is_goto(at)}
        called = {at for at in extent.items if at in places.called or at in entered}
        self._entries = {extent.items.start} | taken | called
        start = extent.items.start
        is_local = bool(self._items[start].labels) and not self._layout.names(start)
        self._is_subroutine = is_local or any(at in places.called for at in extent.items[1:])
        """Whether a return may end a call to a local label, which keeps no convention."""
        self._rows = self._cut()
        self._numbers = {row[0]: number for number, row in enumerate(self._rows)}

    def function(self) -> Function:
        blocks = tuple(map(self._block, self._rows))
        entries = {self._numbers[at] for at in self._entries if at in self._numbers} | {0}
        reached: set[int] = set()
        # What nothing seems to reach is reached in a way that we do not see.
        for number in [*sorted(entries), *range(len(blocks))]:
            work = [number] if number not in reached else []
            entries.update(work)
            while work:
                if (block := work.pop()) not in reached:
                    reached.add(block)
                    work += blocks[block].successors
        line = self._items[self._extent.items.start].line
        hinted = self._convention.hinted
        return Function(self._extent.name, line, blocks, tuple(sorted(entries)), hinted=hinted)

    def _without_tables(self) -> list[int]:
        """The places of its code, without jump tables, or alignment that control does not run into."""
        code: list[int] = []
        skip_to, is_running = 0, True
        for at in self._extent.items:
            item = self._items[at]
            if not is_running and at in self._places.data_tables:
                skip_to = self._places.data_tables[at]
            if at < skip_to or (item.kind in ("alignment", "padding") and not (is_running or item.labels)):
                continue
            code.append(at)
            is_running = item.falls_through
        return code

    def _computed_gotos(self) -> dict[int, list[int]]:
        """The targets that `-dA` gives for each jump through a register."""
        jumps = [at for at in self._code if self._is_unknown_jump(at)]
        if not jumps or not self._hints.blocks:
            return {}
        hinted = {at: self._hints.block_at(self._items[at].origin) for at in self._code}
        if any(block is None or block.is_abnormal for block in hinted.values()):
            return {}
        starts = {block.number: at for at, block in reversed(hinted.items()) if block}
        found = {}
        for at in jumps:
            numbers = block.successors if (block := hinted[at]) else ()
            targets = [starts.get(number, -1) for number in numbers]
            if targets and all(target in self._places.taken for target in targets):
                found[at] = targets
        return found

    def _is_goto(self, at: int) -> bool:
        """Whether only the function's own computed gotos use the label."""
        return at in self._goto_targets and all(by in self._extent.items for by in self._places.taken_by[at])

    def _is_unknown_jump(self, at: int) -> bool:
        effect = self._items[at].effect
        if not (effect and effect.target) or effect.control != "jump" or at in self._places.tables:
            return False
        return bool(register_numbers(effect.target))

    def _targets(self, at: int) -> Sequence[int]:
        return self._places.targets_of(at) or self._gotos.get(at, [])

    def _cut(self) -> list[list[int]]:
        leaders = self._entries | {target for at in self._code for target in self._targets(at)}
        rows: list[list[int]] = []
        for at in self._code:
            if not rows or at in leaders or self._ends_block(rows[-1][-1]):
                rows.append([])
            rows[-1].append(at)
        return rows

    def _ends_block(self, at: int) -> bool:
        return self._items[at].control not in ("next", "call") or self._never_returns(at)

    def _never_returns(self, at: int) -> bool:
        item = self._items[at]
        if not item.effect or item.control != "call":
            return False
        is_last = self._items[at + 1].kind == "end" and bool(self._items[at + 1].section)
        hint = self._hints.insns.get(item.origin)
        return (is_last and self._convention.gcc_abi) or never_returns(hint, item.effect.target)

    def _block(self, row: list[int]) -> Block:
        insns: list[Insn] = []
        for at in row:
            item = self._items[at]
            insns += filter(None, [self._barrier_before(at)])
            if item.kind not in ("padding", "end"):
                insns.append(self._insn(at))
        table = self._places.tables.get(row[-1])
        shown = table and JumpTable(self._table_label(table.items.start), table.step, table.entries)
        edges, source = self._edges(row[-1]), insns[0].origin if insns else None
        decision = Decision(insns[-1].origin) if len(edges) > 1 else None
        return Block(
            self._items[row[0]].labels, tuple(insns), edges, table=shown, source=source, decision=decision
        )

    def _barrier_before(self, at: int) -> Insn | None:
        """An `asm` without instructions leaves no item. Any other is opaque, which bars more."""
        dump, barriers = self._convention.dump, self._convention.after_barriers
        before, item = self._items[at - 1], self._items[at]
        hint = self._hints.insns.get(item.origin)
        if not (dump and hint and hint.uid in barriers) or hint is self._hints.insns.get(before.origin):
            return None
        if before.statement.reason == Opaque.INLINE and before.kind == "instruction" and not item.labels:
            return None
        reads = barriers[hint.uid] | dump.shared
        return Insn(BARRIER, reads, dump.shared, 0, item.origin, item.statement.line)

    def _table_label(self, start: int) -> str:
        """The label of a table. One is made up for a table of branches that has none."""
        labels = self._items[start].labels
        return labels[0] if labels else f"{self._extent.name}+{start - self._extent.items.start}"

    def _insn(self, at: int) -> Insn:
        item = self._items[at]
        if not item.effect:
            text = item.statement.opaque or self._layout.listing.text_of(item.statement)
            pattern = Rtx("asm_input", VOID, (text,))
            unpromised = ALL_FLAGS * self._starts_inline_asm(at)
            used = EVERYTHING & ~unpromised, EVERYTHING, unpromised
            return Insn((pattern,), *used, item.origin, item.statement.line, item.opaque)
        insn = Insn(item.effect.statements, *lanes_used(item.effect), item.origin, item.statement.line)
        if at in self._places.tables:
            label = symbol_ref(self._table_label(self._places.tables[at].items.start))
            return replace(insn, patterns=tuple(_counted_from(x, label) for x in insn.patterns))
        if item.control == "call":
            name = _name(item)
            is_local = name in self._layout.places and self._layout.is_local(name)
            return self._convention.call(insn, self._hints.insns.get(item.origin), is_local)
        hint = self._hints.insns.get(item.origin) if insn.reads == EVERYTHING else None
        if hint and _BUILTIN_TRAP in hint.text:  # It is no system call, so it takes nothing in a register.
            shared = self._convention.dump.shared if self._convention.dump else 0
            return replace(insn, reads=insn.reads & ~lanes(*range(STACK_POINTER)) | shared)
        return insn

    def _starts_inline_asm(self, at: int) -> bool:
        """Whether it opens an `asm`, which is promised no flags unless it follows another."""
        before, item = self._items[at - 1], self._items[at]
        is_first = at > self._extent.items.start and before.effect is not None
        return self._convention.hinted and item.statement.reason == Opaque.INLINE and is_first

    def _edges(self, at: int) -> tuple[Edge, ...]:
        item, edges = self._items[at], []
        if item.effect and item.control == "return":
            keeps_convention = item.effect.returns in ("rts", "rtd") and not self._is_subroutine
            live = self._convention.at_return if keeps_convention else EVERYTHING
            return (Edge("return", None, None, live),)
        if item.control in ("branch", "jump"):
            edges = [self._jump(at, target) for target in self._targets(at)] or [self._leave(at)]
        if item.falls_through and not self._never_returns(at):
            later = at + 1
            while later not in self._numbers and self._items[later - 1].section and self._is_void(later):
                later += 1
            if later in self._numbers:
                edges.append(Edge("next", self._numbers[later]))
            else:
                is_known = self._items[later - 1].section and self._items[later].labels
                address = symbol_ref(self._items[later].labels[0]) if is_known else None
                edges.append(Edge("next", None, address, EVERYTHING))
        return tuple(edges)

    def _is_void(self, at: int) -> bool:
        return self._items[at].kind in ("end", "padding") and bool(self._items[at].section)

    def _jump(self, at: int, target: int) -> Edge:
        if target in self._numbers:
            return Edge("jump", self._numbers[target])
        if at in self._places.targets:
            return self._leave(at)
        return Edge("jump", None, symbol_ref(self._table_label(target)), EVERYTHING)

    def _leave(self, at: int) -> Edge:
        """The edge of a jump out of the function. One that seems to go to a function is a tail call."""
        item, layout = self._items[at], self._layout
        target, name = (item.effect and item.effect.target) or HERE, _name(item)
        is_unknown = self._is_unknown_jump(at)
        if name in layout.places:
            is_call = name in layout.exported or name in layout.typed
        else:
            is_declared = self._convention.hinted or self._extent.name in layout.typed
            is_call = bool(name) or (is_unknown and is_declared and len(self._entries) == 1)
        live = self._convention.at_tail_call(target, self._hints.insns.get(item.origin))
        return Edge("jump", None, None if is_unknown else target, live if is_call else EVERYTHING)


def _name(item: Item) -> str:
    target = item.effect and item.effect.target
    return name_of(target) if target and target.code == "symbol_ref" else ""


def _counted_from(x: Rtx, label: Rtx) -> Rtx:
    """With the label of the table for the `*+4` that stands for it."""
    if x.code == "const" and HERE in x.walk():
        return label
    return x.map(lambda y: _counted_from(y, label))
