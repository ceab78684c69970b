"""A job's e-graphs after one iteration, with what is known of each e-class and what each e-node costs."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from egraph.inspection.prices import NodePrices
from egraph.inspection.traces import Trace
from rtl.expr import Rtx
from rtl.facts import Facts
from rtl.graph import Node
from rtl.modes import mask
from rtl.operators import COMMUTATIVE
from rtl.region.segment import Effect, MemoryAccess, Segment
from rtl.semantics.evaluate import register_name
from rtl.syntax.names import name_or
from rtl.syntax.printer import show
from viz.model import EClass, ENode, GraphFrame, Leaf, Merge, Root, Work


def last_iteration(traces: Sequence[Trace]) -> int:
    return max((len(trace.journal.snapshots) - 1 for trace in traces), default=0)


def frame_of(traces: Sequence[Trace], iteration: int) -> GraphFrame:
    """The pieces of a block side by side. An e-class keeps its number until an older one takes it in."""
    classes: dict[int, EClass] = {}
    roots: list[Root] = []
    added: Counter[str] = Counter()
    merged: Counter[str] = Counter()
    base = 0
    for trace in traces:
        piece = _Piece(trace, iteration, base)
        classes.update(piece.classes())
        roots += piece.roots()
        base += len(trace.journal.term_of)
        for firing in trace.journal.firings:
            if firing.iteration == iteration:
                added[firing.name] += firing.added
                merged[firing.name] += firing.merged
    work = [Work(name, count, merged[name]) for name, count in added.most_common() if count or merged[name]]
    later = (trace.outcome.best for trace in traces if trace.outcome.best.cost != trace.tiled.cost)
    sequel = ", ".join(dict.fromkeys(name for best in later for name in best.origins[-1:]))
    return GraphFrame(iteration, last_iteration(traces), classes, roots, work, sequel)


class _Piece:
    def __init__(self, trace: Trace, iteration: int, base: int) -> None:
        self.trace, self.journal, self.base = trace, trace.journal, base
        snapshots = self.journal.snapshots
        self.snapshot = snapshots[min(iteration, len(snapshots) - 1)]
        self.graph = self.snapshot.graph
        self.iteration = iteration
        self.leaves = dict(_leaves(self.journal.segment))
        self.prices = NodePrices(self.journal.segment, self.graph, trace.context.target)

    def classes(self) -> Iterator[tuple[int, EClass]]:
        merges, dropped = self._merges(), self._dropped()
        for number, nodes in self.graph.classes.items():
            ranked = sorted(nodes, key=lambda node: (self.prices.rank(node), self.snapshot.numbers[node]))
            known = _known(self.graph.facts[number], mode := nodes[0].mode)
            outputs = self._outputs(nodes)
            shown = [self._kept(node, outputs) for node in ranked]
            cost = self.prices.of_class(nodes)
            yield self.base + number, EClass(mode, known, shown, cost, merges[number], dropped[number])

    def _outputs(self, nodes: Sequence[Node]) -> dict[Node, str]:
        """Of e-nodes that later merges make one, only the oldest stands for the one that is extracted."""
        outputs, newest_first = (
            self.trace.chosen.outputs,
            sorted(nodes, key=self.snapshot.numbers.__getitem__)[::-1],
        )
        oldest = {self.journal.canonical(node): node for node in newest_first}
        return {node: outputs[final] for final, node in oldest.items() if final in outputs}

    def _merges(self) -> defaultdict[int, list[Merge]]:
        merges = defaultdict(list)
        for firing in self.journal.firings:
            for gone in firing.absorbed if firing.iteration == self.iteration else ():
                merges[self.snapshot.homes[gone]].append(
                    Merge(self.base + gone, firing.name, self._made(gone))
                )
        return merges

    def _dropped(self) -> defaultdict[int, list[ENode]]:
        dropped = defaultdict(list)
        for number, home in enumerate(self.snapshot.homes):
            if self.journal.firings[self.journal.maker_of[number]].iteration == self.iteration and (
                reason := self._why_dropped(number, home)
            ):
                dropped[home].append(replace(self._made(number), dropped=reason))
        return dropped

    def _why_dropped(self, number: int, home: int) -> str:
        node = self.journal.node_in(self.snapshot, number)
        if node not in self.graph.classes[home]:
            return "it equals its own operand" if home in node.args else "it is a constant"
        return "" if self.snapshot.numbers[node] == number else "a merge made it a duplicate"

    def _made(self, number: int) -> ENode:
        return self._node(self.journal.node_in(self.snapshot, number), number)

    def _kept(self, node: Node, outputs: dict[Node, str]) -> ENode:
        return replace(
            self._node(node, self.snapshot.numbers[node]),
            is_input=node in self.graph.written and self.journal.canonical(node) in self.trace.chosen.inputs,
            is_output=node in outputs,
            address=outputs.get(node, ""),
        )

    def _node(self, node: Node, number: int) -> ENode:
        maker = self.journal.firings[self.journal.maker_of[number]]
        constant = Leaf(f"(const_int {node.data})", str(node.data)) if node.op == "const_int" else None
        operands = node.args
        if len(operands) == 2 and node.op in COMMUTATIVE and self.graph.constant(operands[0]) is not None:
            operands = operands[::-1]
        return ENode(
            node.op,
            node.mode,
            tuple([self.base + a for a in operands]),
            self.leaves[node.data] if node.op == "leaf" else constant,
            self.prices.in_register(node),
            self.prices.as_address(node),
            maker.name,
            maker.iteration,
        )

    def roots(self) -> Iterator[Root]:
        chosen = self.trace.chosen
        for template, values in dict.fromkeys([*_uses(chosen.whole), *_uses(chosen.segment)]):
            yield Root(template, tuple([self.base + self.graph.merged[value] for value in values]))


def _known(facts: Facts, mode: str) -> str:
    if facts.constant is not None:
        return f"= {facts.constant}"
    known = facts.zeros | facts.ones
    step = ~known & known + 1
    low, high = min((facts.umin, facts.umax), (facts.smin, facts.smax), key=lambda pair: pair[1] - pair[0])
    parts = [f"{_number(low)} to {_number(high)}"] if high - low + step <= mask(mode) else []
    if step > 1:
        rest = facts.ones % step
        parts.append(f"{_number(rest)} modulo {_number(step)}" if rest else f"multiple of {_number(step)}")
    return ", ".join(parts)


def _number(value: int) -> str:
    return f"{value:#x}" if abs(value) > 99_999 else str(value)


def _leaves(segment: Segment) -> Iterator[tuple[int, Leaf]]:
    """By their `data`."""
    for value, x in segment.leaves.items():
        yield segment.nodes[value].data, Leaf(show(x), _brief(x))
    for number, effect in enumerate(segment.effects):
        if effect.value is not None and not (isinstance(effect, MemoryAccess) and effect.store):
            yield segment.nodes[effect.value].data, Leaf(f"v{number}", f"v{number}")
        if isinstance(effect, MemoryAccess) and effect.stepped is not None:
            name = f"{_brief(effect.mem[0][0])}.{number}"
            yield segment.nodes[effect.stepped].data, Leaf(f"{name}, after {effect.mem[0].code}", name)


def _brief(x: Rtx) -> str:
    if x.code == "reg":
        return name_or(x.number, register_name(x.number))
    return f"L{x.ops[0]}" if x.code == "label_ref" else str(x.ops[0])


def _uses(segment: Segment) -> Iterator[tuple[str, tuple[int, ...]]]:
    """A template for each effect, and for each register that changes, with the values that it takes."""
    for number, effect in enumerate(segment.effects):
        if (use := _effect(number, effect))[1]:
            yield use
    for register, value in segment.outputs:
        if register is None:
            yield "", (value,)
        elif value not in segment.leaves or segment.leaves[value].ops != register.ops:
            yield f"{_brief(register)} = {{0}}", (value,)


def _effect(number: int, effect: Effect) -> tuple[str, tuple[int, ...]]:
    if not isinstance(effect, MemoryAccess):
        what = effect.pattern.code if effect.pattern and effect.role == "opaque" else effect.role
        holes = "".join(f" {{{n}}}" for n in range(len(effect.holes)))
        result = "" if effect.value is None else f"v{number} = "
        return f"{result}{what}{holes}", tuple(hole.value for hole in effect.holes)
    address = "{0}" if effect.stepped is None else f"({effect.mem[0].code} {{0}})"
    mem = f"mem{'/v' * ('v' in effect.mem.flags)}:{effect.mem.mode} {address}"
    if effect.store:
        return f"{mem} = {{1}}", (effect.address, effect.value)
    if effect.guard:
        return f"v{number} = if {{1}} then {mem} else {{2}}", (effect.address, *effect.guard)
    return f"v{number} = {mem}", (effect.address,)
