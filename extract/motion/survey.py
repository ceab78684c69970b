"""All that is known of a routine as it stands, computed when first asked for."""

from collections.abc import Iterator, Set
from functools import cached_property
from typing import NamedTuple

from extract.motion.prices import Prices
from rtl import flow_facts, registers
from rtl.expr import Rtx, reg
from rtl.routine.facts import step_blocks
from rtl.routine.graph import Flow, Loop, liveness
from rtl.routine.lines import Lanes, Line, Routine, lanes_of
from rtl.routine.ssa import Point, Ssa
from rtl.routine.webs import Web, Webs
from rtl.steps import StepBlock


class Site(NamedTuple):
    node: int
    at: int
    line: Line


class Survey:
    def __init__(self, routine: Routine, flow: Flow, prices: Prices, active: Set[int]) -> None:
        self.routine, self.flow, self.prices, self.active = routine, flow, prices, active
        """`active` has the nodes in which an edit may gain that did not before."""
        self.respellings: dict[Line, list[Rtx]] = {}
        self.savings: dict[tuple[Web, int | str], float] = {}
        self.nodes = routine.nodes
        self.next_pseudo = routine.next_pseudo
        self.new_pointers: set[int] = set()
        ours = lanes_of([*routine.usable, *routine.slots])
        self.owned = ours if routine.reloaded else ~lanes_of(range(registers.VIRTUAL.stop))

    def pseudo(self, mode: str, bank: str) -> Rtx:
        """A new one."""
        self.next_pseudo += 1
        if bank == "a":
            self.new_pointers.add(self.next_pseudo - 1)
        return reg(mode, self.next_pseudo - 1, "f" * (bank == "a"))

    @cached_property
    def live(self) -> list[list[Lanes]]:
        return liveness(self.nodes, self.flow)

    @cached_property
    def ssa(self) -> Ssa:
        return Ssa(self.routine, self.flow, self.live)

    @cached_property
    def webs(self) -> Webs:
        return Webs(self.routine, self.live)

    @cached_property
    def sites(self) -> dict[Line, Site]:
        """Of every line."""
        return {x: Site(n, at, x) for n, node in enumerate(self.nodes) for at, x in enumerate(node.lines)}

    def running(self, loop: Loop) -> Iterator[Site]:
        for node in sorted(loop.body, key=self.flow.rank.__getitem__):
            yield from (self.sites[line] for line in self.nodes[node].lines)

    def candidates(self) -> Iterator[Site]:
        for node in filter(self.active.__contains__, self.flow.order):
            yield from (self.sites[line] for line in self.nodes[node].lines)

    def before(self, site: Site) -> Point:
        return self.ssa.points[site.node][site.at]

    def end(self, node: int) -> int:
        """Where a line that is added to the end of the node goes."""
        lines = self.nodes[node].lines
        return len(lines) - (bool(lines) and lines[-1].is_jump)

    def bounds(self, node: int, x: Rtx) -> tuple[int, int] | None:
        """Of a location at the end of a node, as an unsigned number."""
        blocks, starts = self._facts
        state = dict(starts[node])
        for step in blocks[node].insns:
            flow_facts.advance(state, step, ())
        facts = flow_facts.facts_of(x, x.mode, state)
        return (facts.umin, facts.umax) if x.number in state else None

    @cached_property
    def _facts(self) -> tuple[dict[int, StepBlock], dict[int, flow_facts.State]]:
        blocks = step_blocks(self.routine, self.flow, self.live)
        return blocks, flow_facts.on_entry(blocks, 0, registers.HARD - self.routine.usable)

    def written_in(self, loop: Loop) -> Lanes:
        written = 0
        for site in self.running(loop):
            written |= site.line.writes
        return written

    def loops(self) -> Iterator[Loop]:
        """Those before which code can go: no jump into them changes a location or memory."""
        for loop in self.flow.loops.values():
            is_active = not self.active.isdisjoint({*loop.body, *loop.entries})
            if is_active and not any(jump.writes for jump in self._jumps_into(loop)):
                yield loop

    def _jumps_into(self, loop: Loop) -> list[Line]:
        return [line for entry in loop.entries for line in self.nodes[entry].lines[self.end(entry) :]]

    def is_needed_around(self, loop: Loop, own: Lanes) -> bool:
        """Whether these lanes are read on the way into the loop, past it or out of it."""
        past = {s for entry in loop.entries for s in self.nodes[entry].successors} - {loop.header}
        return (
            any(jump.reads & own for jump in self._jumps_into(loop))
            or any(self.live[node][0] & own for node in (*loop.exits, *past))
            or any(self.nodes[node].needed & own for node in (*loop.body, *loop.entries))
        )

    def span(self, loop: Loop) -> int:
        """The points of the loop, and those from where code goes before it."""
        webs, points = self.webs, 0
        for node in loop.body:
            points |= webs.points(node, 0, len(self.nodes[node].lines))
        for node in loop.entries:
            points |= webs.points(node, self.end(node), len(self.nodes[node].lines))
        return points
