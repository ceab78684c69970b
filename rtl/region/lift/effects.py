"""The effects of a region in their order, and the range of them within which each plain load may move."""

from dataclasses import replace

from rtl import linear, modes, registers
from rtl.expr import Rtx
from rtl.graph import Node
from rtl.modes import VOID, signed
from rtl.program import ChainInsn, Region
from rtl.region.lift.numbering import Numbering
from rtl.region.segment import Effect, Guard, Hole, Kept, Load, MemoryAccess


class Effects:
    def __init__(self, values: Numbering, block: Region | None, as_written: bool) -> None:
        self.values, self._block, self._as_written = values, block, as_written
        self.insn: ChainInsn | None = None
        """The one that is being lifted."""
        self.ordered: list[Effect] = []
        self.equal: list[tuple[int, int]] = []
        """Each load of what was stored just before, with that value."""
        self._loads: dict[int, Load] = {}

    def loads(self) -> dict[int, Load]:
        """Each may wait until the first effect that may change what it reads."""
        found = {}
        for value, load in self._loads.items():
            later = range(load.earliest, len(self.ordered))
            ends = (k for k in later if self._may_change(self.ordered[k], self.values.nodes[value]))
            found[value] = load._replace(latest=next(ends, len(self.ordered)))
        return found

    def keep(
        self, pattern: Rtx | None, holes: tuple[Hole, ...], role: str, mode: str = VOID, last: bool = True
    ) -> int | None:
        """With a mode, the pattern has a value, and this gives the leaf for it."""
        value = self.values.result(len(self.ordered), mode) if mode != VOID else None
        self.ordered.append(Kept(self.insn, len(self.values.nodes), pattern, holes, role, value, last))
        return value

    def is_held_at(self, mem: Rtx, address: int | None, value: int) -> bool:
        """Whether a store of the value would change nothing, since it was loaded from there."""
        load, node = self._loads.get(value), self.values.nodes[value]
        if not load or self._as_written or "v" in mem.flags or node[1:3] != (mem.mode, (address,)):
            return False
        return not any(self._may_change(effect, node) for effect in self.ordered[load.earliest :])

    def access(self, mem: Rtx, address: int | None, stored: int | None, otherwise: int | None = None) -> int:
        """A store, or a load that must happen in its turn. An auto-increment has no `address`."""
        values, stepped, guard = self.values, None, None
        if values.arms:
            guard = Guard(values.guard(), values.constant(mem.mode, 0) if otherwise is None else otherwise)
        if address is None:
            address, stepped = values.read(mem[0][0]), values.result(len(self.ordered), "SI", stepped=True)
            values.write(mem[0][0], stepped)
        value = values.result(len(self.ordered), mem.mode) if stored is None else stored
        position, is_store = len(values.nodes), stored is not None
        self.ordered.append(
            MemoryAccess(self.insn, position, mem, is_store, value, address, stepped, guard=guard)
        )
        return value

    def load(self, mem: Rtx, address: int | None, otherwise: int | None = None) -> int:
        """`otherwise` is its value in an arm that is not taken, where any will do."""
        if address is None:
            return self.access(mem, None, None, otherwise)
        values, node = self.values, Node("mem", mem.mode, (address,))
        if "v" in mem.flags or (
            values.arms and not any(values.nodes[v][:3] == node[:3] for v in self._loads)
        ):
            if mem.mode == "DI":
                return self._in_halves(mem, address)
            return self.access(mem, address, None, otherwise)
        since = len(self.ordered)
        while since and not self._may_change(self.ordered[since - 1], node):
            since -= 1
        value = values.node("mem", mem.mode, address, data=self._insn_number() if self._as_written else since)
        self._loads.setdefault(value, Load(mem, since, since))
        if since and not self._as_written:
            self._forward(self.ordered[since - 1], value)
        return value

    def _forward(self, store: Effect, load: int) -> None:
        """A load that lies within the last store equals that part of what was stored."""
        if not (isinstance(store, MemoryAccess) and store.is_plain_store):
            return
        values, node = self.values, self.values.nodes[load]
        here, there = values.forms[node.args[0]], values.forms[store.address]
        above = signed(here.offset - there.offset, "SI")
        below = modes.size(store.mem.mode) - modes.size(node.mode) - above
        if here.terms == there.terms and above >= 0 and below >= 0:
            self.equal.append(
                (load, values.resize(values.shift("lshiftrt", store.value, 8 * below), node.mode))
            )

    def _in_halves(self, mem: Rtx, address: int) -> int:
        values, half = self.values, replace(mem, mode="SI", note="")
        after = values.node("plus", "SI", address, values.constant("SI", 4))
        high, low = (
            values.resize(self.access(half, at, None), "DI", "zero_extend") for at in (address, after)
        )
        return values.node("ior", "DI", values.shift("ashift", high, 32), low)

    def _insn_number(self) -> int:
        assert self._block
        return next(n for n, insn in enumerate(self._block.insns) if insn is self.insn)

    def _may_change(self, effect: Effect, load: Node) -> bool:
        if isinstance(effect, Kept):
            return self._block is not None
        if not effect.store:  # After a pop, an interrupt may overwrite what was on the stack.
            return effect.stepped is not None and effect.mem[0][0].number == registers.STACK_POINTER
        here, there = self.values.forms[load.args[0]], self.values.forms[effect.address]
        return not effect.is_plain_store or linear.may_overlap(here, load.mode, there, effect.mem.mode)
