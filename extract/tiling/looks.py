"""All that patterns ask about an e-class, as one value by which their answers can be remembered."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache

from extract.target.target import OperandTraits, Target
from extract.tiling.matching import Scale
from extract.tiling.operands import Need, Operands
from rtl.graph import Node
from rtl.region.segment import MemoryAccess


@dataclass(frozen=True, eq=False, slots=True)
class Look:
    """Equal looks are nearly always one object, so they are compared by identity."""

    signature: OperandTraits
    mode: str
    codes: frozenset[str]
    """Of its e-nodes."""
    in_address_register: bool
    """It may get there other than by a copy, or must end there."""


_look = lru_cache(1 << 16)(Look)


class Looks(dict[int | Scale, Look]):
    """Of one e-graph's classes, each found when it is first asked for."""

    def __init__(
        self, operands: Operands, target: Target, shared: Collection[int], outputs: Sequence[Need]
    ) -> None:
        self.operands, self.target, self.shared = operands, target, shared
        self.pointers = {need.eclass for need in outputs if need.form == "a"}

    def __missing__(self, eclass: int | Scale) -> Look:
        signature = self.operands.signature(eclass)
        if isinstance(eclass, Scale):
            look = _look(signature, "SI", frozenset(), False)
        else:
            nodes = self.operands.graph.classes[eclass]
            native = eclass in self.pointers or any(self._reaches_address_register(eclass, n) for n in nodes)
            look = _look(signature, nodes[0].mode, frozenset([node.op for node in nodes]), native)
        self[eclass] = look
        return look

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
