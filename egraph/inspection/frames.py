"""A job's e-graphs after one iteration, with what is known of each e-class and what each e-node costs."""

from collections import Counter
from collections.abc import Iterator, Sequence

from egraph.inspection.prices import NodePrices
from egraph.inspection.traces import Trace
from egraph.saturation.history.journal import Snapshot
from rtl.expr import Rtx
from rtl.facts import Facts
from rtl.graph import Node
from rtl.modes import mask
from rtl.operators import COMMUTATIVE
from rtl.region.segment import Effect, MemoryAccess, Segment
from rtl.semantics.evaluate import register_name
from rtl.syntax.names import name_or
from rtl.syntax.printer import show
from viz.model import EClass, ENode, GraphFrame, Leaf, Root, Work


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
        self.merged = (
            _merged(snapshots[iteration - 1], self.snapshot) if 0 < iteration < len(snapshots) else ()
        )
        self.leaves = dict(_leaves(self.journal.segment))
        self.prices = NodePrices(self.journal.segment, self.graph, trace.context.target)

    def classes(self) -> Iterator[tuple[int, EClass]]:
        for number, nodes in self.graph.classes.items():
            ranked = sorted(nodes, key=lambda node: (self.prices.rank(node), self.snapshot.numbers[node]))
            known = _known(self.graph.facts[number], mode := nodes[0].mode)
            shown, cost = [*map(self._node, ranked)], self.prices.of_class(nodes)
            yield self.base + number, EClass(mode, known, shown, number in self.merged, cost)

    def _node(self, node: Node) -> ENode:
        journal, chosen = self.journal, self.trace.chosen
        maker, final = journal.firings[journal.maker_of[self.snapshot.numbers[node]]], journal.canonical(node)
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
            node in self.graph.written and final in chosen.inputs,
            final in chosen.outputs,
            chosen.outputs.get(final, ""),
        )

    def roots(self) -> Iterator[Root]:
        chosen = self.trace.chosen
        for template, values in dict.fromkeys([*_uses(chosen.whole), *_uses(chosen.segment)]):
            yield Root(template, tuple([self.base + self.graph.merged[value] for value in values]))


def _merged(before: Snapshot, after: Snapshot) -> set[int]:
    homes = Counter(after.homes[eclass] for eclass in before.graph.classes)
    return {eclass for eclass, count in homes.items() if count > 1}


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
