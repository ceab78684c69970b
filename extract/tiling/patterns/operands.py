"""What each e-class of a segment can be as an operand: a register, an immediate, memory or a condition."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import ClassVar, NamedTuple, TypeAlias, cast

from extract.target.target import OperandTraits, Target
from extract.tiling.patterns.matching import Scale
from rtl import modes
from rtl.expr import Rtx, const_int
from rtl.graph import FrozenGraph, Node
from rtl.operators import COMPARISONS
from rtl.program import Repertoire, repertoire_of
from rtl.region.segment import Load, MemoryAccess, Segment, narrowed

BANKS = ("d", "a")
EFFECT = "effect"
NOT_IMMEDIATE = "daxcCpm"
FOREVER = 1 << 30

Slot: TypeAlias = tuple[str, str]
"""What an instruction asks of an operand: a constraint letter, and the row of address times for it."""
_NeedFields: TypeAlias = tuple[int, str, str, int, str, int]


class Need:
    """An e-class in some form, which is named by a constraint letter; or an effect, by its number.

    `d` and `a` are registers, computed once. The others are part of the instruction that uses them.
    Needs are the keys of all the tiler's tables, so they are interned, and compared by identity.
    """

    __slots__ = ("_fields", "eclass", "form", "is_register", "reach", "second", "step", "use")
    _interned: ClassVar[dict[_NeedFields, "Need"]] = {}

    eclass: int
    form: str
    use: str
    """For an address: the row of address times, the bytes accessed, and its auto-increment."""
    reach: int
    step: str
    second: int
    """For a `d` that an instruction with two results gives: the e-class of the other."""
    is_register: bool
    _fields: _NeedFields

    def __new__(
        cls, eclass: int, form: str, use: str = "", reach: int = 1, step: str = "", second: int = -1
    ) -> "Need":
        if known := cls._interned.get(fields := (eclass, form, use, reach, step, second)):
            return known
        new = super().__new__(cls)
        new.eclass, new.form, new.use, new.reach, new.step, new.second = new._fields = fields
        new.is_register = form in BANKS
        return cls._interned.setdefault(fields, new)

    def __lt__(self, other: "Need") -> bool:
        return self._fields < other._fields

    def __repr__(self) -> str:
        return f"Need{self._fields}"


class Operand(NamedTuple):
    """One operand of a tile: a need, an immediate, or a mem with the effects that it may run between."""

    need: Need | None = None
    rtx: Rtx | None = None
    """An immediate; or, with a `need` for its address, the mem that the input has."""
    value: int | None = None
    earliest: int = 0
    latest: int = FOREVER
    effect: int | None = None


class Operands(dict[tuple[int | Scale, Slot], list[Operand]]):
    """The operands that each e-class of one segment can be in a slot, whose constraint its traits meet."""

    def __init__(self, segment: Segment, graph: FrozenGraph) -> None:
        self.segment, self.graph = segment, graph
        merged, nodes = graph.merged, segment.nodes
        self.leaves = {nodes[value].data: x for value, x in segment.leaves.items()}
        self.symbols = {merged[value]: x for value, x in segment.leaves.items() if x.code != "reg"}
        self.loads = {
            Node("mem", nodes[value].mode, (merged[nodes[value].args[0]],), nodes[value].data): load
            for value, load in segment.loads.items()
        }
        self.ordered_loads: dict[int, int] = {}
        """For the e-class of each load that is an effect, the number of the effect."""
        self.guarded_loads: dict[int, int] = {}
        """The same for those that wait for a condition, and so are no operand of other instructions."""
        self.results: dict[int, int] = {}
        """The same for the other leaves that effects define, by their `data`."""
        for number, effect in enumerate(segment.effects):
            if isinstance(effect, MemoryAccess) and effect.guard:
                self.guarded_loads[merged[effect.value]] = number
            elif isinstance(effect, MemoryAccess) and not effect.store:
                self.ordered_loads[merged[effect.value]] = number
            if (leaf := effect.stepped if isinstance(effect, MemoryAccess) else effect.value) is not None:
                self.results[nodes[leaf].data] = number
        self._traits: dict[int | Scale, OperandTraits] = {}

    def traits(self, eclass: int | Scale) -> OperandTraits:
        if eclass not in self._traits:
            self._traits[eclass] = self._find_traits(eclass)
        return self._traits[eclass]

    def _find_traits(self, eclass: int | Scale) -> OperandTraits:
        if isinstance(eclass, Scale):
            return OperandTraits(eclass.value, "")
        codes, letters, is_volatile = {node.op for node in self.graph.classes[eclass]}, "daxcp", False
        if "mem" in codes or eclass in self.ordered_loads:
            letters += "m"
            is_volatile = any(x.rtx and "v" in x.rtx.flags for x in self._in_memory(eclass, ""))
        if self.symbols and self._symbolic(eclass):
            letters += "isl" if eclass in self.symbols and self.symbols[eclass].code == "label_ref" else "is"
        if not codes.isdisjoint(COMPARISONS):
            letters += "C"
        return OperandTraits(self.graph.constant(eclass), letters, is_volatile)

    def __missing__(self, key: tuple[int | Scale, Slot]) -> list[Operand]:
        eclass, (letter, use) = key
        value = self.traits(eclass).value
        if isinstance(eclass, Scale) or letter not in NOT_IMMEDIATE:
            immediate = self._symbolic(cast(int, eclass)) if value is None else const_int(value)
            found = [Operand(None, immediate, value)]
        elif letter == "m":
            found = list(self._in_memory(eclass, use))
        else:
            found = [Operand(Need(eclass, letter, use), None, value)]
        self[key] = found
        return found

    def load(self, node: Node) -> Load:
        """The load behind a `mem` e-node. A part of one runs when the whole may, without GCC's attributes."""
        if node.data >= 0:
            return self.loads[node]
        whole = self.segment.loads[narrowed(node.data)]
        return whole._replace(mem=replace(whole.mem, mode=node.mode, note=""))

    def access(self, number: int, access: MemoryAccess, use: str) -> Operand:
        """The memory operand of an effect, or of its `part`."""
        step = "" if access.stepped is None else access.mem[0].code
        address = Need(self.graph.merged[access.address], "p", use, self._reach(access.mem.mode), step)
        return Operand(address, access.mem, None, 0 if access.store else number, number, number)

    def is_overwritten_by(self, eclass: int | Scale, number: int, store: MemoryAccess) -> bool:
        """Whether the e-class is the old content of a plain store's place, which can then change in place."""
        if isinstance(eclass, Scale) or "v" in store.mem.flags:
            return False
        if store.stepped is not None and repertoire_of(self.segment.block) is not Repertoire.CPU:
            return False  # GCC has no insn that changes memory in place with a step.
        mems = (n for n in self.graph.classes[eclass] if n.op == "mem" and self._is_place(n.args[0], store))
        return any(load.earliest <= number <= load.latest for load in map(self.load, mems))

    def _is_place(self, address: int, store: MemoryAccess) -> bool:
        base = self.graph.merged[store.address]
        if store.mem[0].code != "pre_dec":
            return address == base
        sums = (n.args for n in self.graph.classes[address] if n.op == "plus")
        return any(a == base and self.graph.constant(b) == -modes.size(store.mem.mode) for a, b in sums)

    def _reach(self, mode: str) -> int:
        """The bytes of an access that a displacement must reach. For GCC it is all; the CPU needs one."""
        return modes.size(mode) if self.segment.block else 1

    def _in_memory(self, eclass: int, use: str) -> Iterator[Operand]:
        if eclass in self.ordered_loads:
            number = self.ordered_loads[eclass]
            yield self.access(number, cast(MemoryAccess, self.segment.effects[number]), use)
        for node in self.graph.classes[eclass]:
            if node.op == "mem":
                load = self.load(node)
                address = Need(node.args[0], "p", use, self._reach(node.mode))
                yield Operand(address, load.mem, None, load.earliest, load.latest)

    def _symbolic(self, eclass: int) -> Rtx | None:
        """The e-class as a constant that the linker can compute."""
        for node in self.graph.classes[eclass] if self.symbols and eclass not in self.symbols else ():
            for a, b in (node.args, node.args[::-1]) if node.op == "plus" else ():
                if a in self.symbols and (offset := self.graph.constant(b)) is not None:
                    return Rtx("const", "SI", (Rtx("plus", "SI", (self.symbols[a], const_int(offset))),))
        return self.symbols.get(eclass)


@dataclass(frozen=True, eq=False, slots=True)
class OperandKind:
    """All that a pattern can ask of an e-class, such as "an SI load".

    E-classes of one kind fit the same patterns, so that answer is cached by kind. Kinds are interned, and
    compared by identity.
    """

    traits: OperandTraits
    mode: str
    codes: frozenset[str]
    """The operators of its e-nodes."""
    in_address_register: bool
    """It may get there other than by a copy, or must end there."""


_interned_kind = lru_cache(1 << 16)(OperandKind)


class OperandKinds(dict[int | Scale, OperandKind]):
    """The kind of each class of one e-graph, found when it is first asked for."""

    def __init__(
        self, operands: Operands, target: Target, shared: Collection[int], outputs: Sequence[Need]
    ) -> None:
        self.operands, self.target, self.shared = operands, target, shared
        self.pointers = {need.eclass for need in outputs if need.form == "a"}

    def __missing__(self, eclass: int | Scale) -> OperandKind:
        traits = self.operands.traits(eclass)
        if isinstance(eclass, Scale):
            kind = _interned_kind(traits, "SI", frozenset(), False)
        else:
            nodes = self.operands.graph.classes[eclass]
            native = eclass in self.pointers or any(self._reaches_address_register(eclass, n) for n in nodes)
            kind = _interned_kind(traits, nodes[0].mode, frozenset([node.op for node in nodes]), native)
        self[eclass] = kind
        return kind

    def _reaches_address_register(self, eclass: int, node: Node) -> bool:
        segment = self.operands.segment
        match node.op:
            case "const_int":  # On its own, a constant is never better off there.
                return eclass in self.shared
            case "hold" | "truncate":
                return self[node.args[0]].in_address_register
            case "leaf" if x := self.operands.leaves.get(node.data):
                return x.code != "reg" or segment.bank(x) == "a"
            case "leaf":
                number = self.operands.results.get(node.data)
                return number is None or isinstance(segment.effects[number], MemoryAccess)
            case "mem":
                return node.mode != "QI"
        return bool(self.target.patterns("insn", node.op, node.mode, "a"))
