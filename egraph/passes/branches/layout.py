"""The last pass: the order of the blocks, and all else that depends on how far apart they stand."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from egraph.passes.branches.arms import hoist_arms
from egraph.passes.branches.constants import factor_constants
from egraph.passes.branches.model import CostModel
from egraph.passes.branches.order import reorder
from egraph.passes.branches.stubs import add_stubs
from egraph.passes.branches.switches import dispatch_of, names_a_table
from egraph.passes.branches.tables import with_branches
from egraph.passes.branches.tails import copy_tails, merge_tails
from extract.target.cost import Goal
from extract.target.function_price import price_function
from extract.target.target import Target
from rtl.asm.reshape import GraphEditor, LooseBlock
from rtl.flow.change import Change, applied
from rtl.flow.function import Function
from rtl.flow.loops import ControlFlow

_ROUNDS = 3
_COPIES = (15, 6, 3, 0)
"""Of a dispatch: each is tried until all is within reach."""


def lay_out(function: Function, target: Target) -> list[Change]:
    if not function.is_flexible or len(function.blocks) < 2:
        return []
    return _Layout(function, target).changes()


class _Layout:
    """Each step has an editor of its own, and is kept if the whole function gets cheaper."""

    def __init__(self, function: Function, target: Target) -> None:
        self._function, self._target, self._changes = function, target, list[Change]()
        self._unused: tuple[GraphEditor, CostModel] | None = None
        """Those of a step that found nothing, which serve the next."""

    def changes(self) -> list[Change]:
        target = self._target
        merge = partial(merge_tails, target=target)
        for _ in range(_ROUNDS):
            if not self._step("merge tails", merge):
                break
        if target.goal is Goal.SIZE:
            self._step("share a store", lambda graph, x: factor_constants(graph, target) and merge(graph, x))
            self._unused = None
        self._step("order the blocks", self._reorder, is_trusted=True)
        has_hoisted = self._step("hoist an arm", partial(hoist_arms, target=target))
        if self._step("copy tails", self._copy_tails) or has_hoisted:
            self._step("order the blocks", self._reorder, is_trusted=True)
        self._finish()
        return self._changes

    def _loops(self, graph: GraphEditor) -> dict[LooseBlock, int]:
        """With a cache, loops must stay as compact as they are. Gives each of their blocks the innermost."""
        if not self._target.has("TARGET_CACHE"):
            return {}
        flow = ControlFlow(self._function)
        cycles = {block: -depth for block, depth in zip(graph.blocks, flow.depths(), strict=True) if depth}
        return cycles | {graph.blocks[n]: x.header for x in reversed(flow.loops.values()) for n in x.body}

    def _reorder(self, graph: GraphEditor, model: CostModel) -> bool:
        return reorder(graph, model, self._loops(graph))

    def _copy_tails(self, graph: GraphEditor, model: CostModel) -> bool:
        """The test before a table of branches is better copied together with its jump."""
        tables = [
            graph.blocks[n] for n in self._tables() if self._tabled(GraphEditor(self._function), {n: 0})
        ]
        tests = {x for x in graph.blocks if any(way.landing() in tables for way in x.ways)}
        return copy_tails(graph, model, self._loops(graph), tests)

    def _step(
        self, reason: str, edit: Callable[[GraphEditor, CostModel], bool], is_trusted: bool = False
    ) -> bool:
        """An edit is trusted if it weighs the whole function by the model, whose odds are the better ones.

        Even if it finds nothing, the editor drops each jump to the next block or to another jump.
        """
        graph, model = self._unused or (GraphEditor(self._function), CostModel(self._target))
        has_edited = edit(graph, model)
        self._unused = None if has_edited or is_trusted else (graph, model)
        if not (change := (has_edited or is_trusted) and graph.change(reason)):
            return False
        after = applied(self._function, [change])
        if not (has_edited and is_trusted) and self._weight(after) >= self._weight(self._function):
            return False
        self._function = after
        self._changes.append(change)
        return True

    def _weight(self, function: Function) -> float:
        return round(price_function(function, self._target).weight, 6)

    def _finish(self) -> None:
        """Another editor would undo the stubs, and move the entries of a table of branches."""
        plan: dict[int, int] = {}
        for number in self._tables():
            for copies in _COPIES:
                if self._tabled(GraphEditor(self._function), plan | {number: copies}):
                    plan[number] = copies
                    break
        if plan:
            self._step("jump into a table of branches", lambda graph, _: self._tabled(graph, plan))
        elif not self._target.has("TARGET_CACHE") or self._target.goal is Goal.SIZE:
            self._step("keep branches short", add_stubs, is_trusted=True)
        if self._changes and (last := self._changes[-1].reshaped):
            done = last._replace(after=replace(last.after, is_flexible=False))
            self._changes[-1] = replace(self._changes[-1], reshaped=done)

    def _tables(self) -> list[int]:
        """The blocks whose tables may get branches. The length of inline assembly is not known."""
        function = self._function
        if self._target.has("TARGET_CACHE") or not any(block.table for block in function.blocks):
            return []
        if any(insn.opaque for insn in function.insns()):
            return []
        blocks, found = GraphEditor(function).blocks, []
        for number, block in enumerate(blocks):
            if block.table and (dispatch := dispatch_of(block)) and dispatch.by.scale == 1:
                is_named = any(names_a_table(insn, [block.table.label]) for x in blocks for insn in x.insns)
                found += [number] * (len(block.ways) > 2 and not is_named)
        return found

    def _tabled(self, graph: GraphEditor, plan: dict[int, int]) -> bool:
        target = self._target
        return all(with_branches(graph, graph.blocks[n], CostModel(target), x) for n, x in plan.items())
