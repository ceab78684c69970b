"""All that is known of a function as it stands, computed when first asked for."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence, Set
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple, TypeVar, TypeVarTuple

from egraph.registers.prices import InsnPrices
from rtl import registers
from rtl.connectivity import reachable
from rtl.expr import Rtx, reg, register_numbers
from rtl.flow.function import Function, by_insns
from rtl.flow.insn import Insn
from rtl.flow.lanes import ALL_FLAGS, Lanes, lanes, registers_in
from rtl.flow.live_ranges import Webs
from rtl.flow.liveness import Effects, effects, liveness
from rtl.flow.loops import ControlFlow, Loop
from rtl.flow.ssa import Ssa
from rtl.flow.stack import mems
from rtl.flow.values import Point

T = TypeVar("T")
Ts = TypeVarTuple("Ts")


class InsnSite(NamedTuple):
    """An insn, with its block and its position there."""

    block: int
    at: int
    insn: Insn


@by_insns
def _sites(block: int, insns: tuple[Insn, ...]) -> dict[Insn, InsnSite]:
    return {insn: InsnSite(block, at, insn) for at, insn in enumerate(insns)}


class Memo:
    """What the rounds of one search share. Most of a function stays as it is from one to the next."""

    def __init__(self, function: Function, flow: ControlFlow) -> None:
        self.ssa = Ssa(function, flow)
        self.answers: dict[Hashable, Any] = {}


class Analysis:
    def __init__(self, function: Function, memo: Memo, prices: InsnPrices, active: Set[int]) -> None:
        self.function, self.flow, self.prices, self.active = function, memo.ssa.flow, prices, active
        """`active` has the blocks in which an edit may gain that did not before."""
        self.blocks = function.blocks
        self.owned = function.owned
        self._memo = memo
        self._in_loops: dict[int, list[InsnSite]] = {}

    def recall(self, find: Callable[["Analysis", *Ts], T], *arguments: *Ts) -> T:
        """What `find` gives, now or in an earlier round. Its arguments must tell all that edits change."""
        answers, key = self._memo.answers, (find, arguments)
        if (answer := answers.get(key, key)) is key:
            answer = answers[key] = find(self, *arguments)
        return answer  # type: ignore[no-any-return]

    @cached_property
    def next_pseudo(self) -> int:
        """A number above those of all its locations."""
        highest = max(((insn.reads | insn.writes).bit_length() for insn in self.sites), default=0)
        return max(registers.FIRST_NEW_PSEUDO, (highest + 3) // 4, *(n + 1 for n in self.prices.slots))

    def pseudo(self, mode: str, bank: str) -> Rtx:
        """A new one."""
        return reg(mode, next(self._fresh), "f" * (bank == "a"))

    @cached_property
    def _fresh(self) -> Iterator[int]:
        return count(self.next_pseudo)

    @cached_property
    def writers(self) -> Counter[int]:
        """For each register that is saved only if it changes, the number of insns that change it."""
        saves = self.prices.saves
        insns = (x for x in self.sites if x.writes & saves.registers and x not in saves.restores)
        return Counter(n for insn in insns for n in registers_in(insn.writes & saves.registers))

    @cached_property
    def banks(self) -> dict[str, list[int]]:
        """The locations of `d`, `a` and `m`, the slots. Registers that cost no new save come first."""
        data, address = (
            sorted(filter(self.function.owns, x), key=self.save_cost)
            for x in (registers.DATA, registers.ADDRESS)
        )
        return {
            "d": data,
            "a": address,
            "m": [n for n, x in self.prices.slots.items() if "SI" in x.mems],
        }

    def save_cost(self, location: int) -> float:
        """The weight of the save, if to use the location would make the function save it."""
        is_first = self.prices.saves.registers & lanes(location) and location not in self.writers
        return self.prices.of_saves(len(self.writers), 1) if is_first else 0

    @cached_property
    def live(self) -> list[list[Lanes]]:
        return liveness(self.function)

    @cached_property
    def effects(self) -> list[Effects]:
        return [effects(block.insns) for block in self.blocks]

    @cached_property
    def ssa(self) -> Ssa:
        self._memo.ssa.follow(self.function)
        return self._memo.ssa

    @cached_property
    def webs(self) -> Webs:
        return Webs(self.function, self.flow)

    @cached_property
    def sites(self) -> dict[Insn, InsnSite]:
        """Of every insn."""
        found: dict[Insn, InsnSite] = {}
        for number, block in enumerate(self.blocks):
            found |= _sites(number, block.insns)
        return found

    def sites_in(self, loop: Loop) -> list[InsnSite]:
        """The insns of the loop, in the order of the flow."""
        if loop.header not in self._in_loops:
            self._in_loops[loop.header] = self._sites_of(sorted(loop.body, key=self.flow.rank.__getitem__))
        return self._in_loops[loop.header]

    @cached_property
    def candidates(self) -> list[InsnSite]:
        """The insns of the active blocks, from which edits may start."""
        return self._sites_of(filter(self.active.__contains__, self.flow.order))

    @cached_property
    def definitions(self) -> list[tuple[InsnSite, Rtx]]:
        """The candidates that only set a location of ours, each with its set."""
        return [(x, x.insn.patterns[0]) for x in self.candidates if self.is_definition(x.insn)]

    def is_definition(self, insn: Insn) -> bool:
        return insn.is_pure and self.function.owns(insn.patterns[0][0].number)

    def _sites_of(self, blocks: Iterable[int]) -> list[InsnSite]:
        return [self.sites[insn] for block in blocks for insn in self.blocks[block].insns]

    def before(self, site: InsnSite) -> Point:
        """The values that the locations hold just before the insn."""
        return self.ssa.points(site.block)[site.at]

    def end(self, block: int) -> int:
        return self.blocks[block].end

    def has_live_flags(self, block: int, at: int) -> bool:
        return bool(self.live[block][at] & ALL_FLAGS)

    def written_in(self, loop: Loop) -> Lanes:
        written = 0
        for block in loop.body:
            written |= self.effects[block].writes
        return written

    def loops(self) -> Iterator[Loop]:
        """Those before which code can go: no jump into them changes a location or memory."""
        for loop in self.flow.cycles.values():
            is_active = not self.active.isdisjoint({*loop.body, *loop.entries})
            if is_active and not any(jump.writes & ~ALL_FLAGS for jump in self._jumps_into(loop)):
                yield loop

    def _jumps_into(self, loop: Loop) -> list[Insn]:
        return [insn for entry in loop.entries for insn in self.blocks[entry].insns[self.end(entry) :]]

    def is_needed_around(self, loop: Loop, own: Lanes) -> bool:
        """Whether these lanes are read on the way into the loop, past it or out of it."""
        past = {s for entry in loop.entries for s in self.flow.successors[entry]} - {*loop.starts}
        return (
            any(jump.reads & own for jump in self._jumps_into(loop))
            or any(self.live[block][0] & own for block in (*loop.exits, *past))
            or any(self.blocks[block].needed & own for block in (*loop.body, *loop.entries))
        )

    def rereads(self, site: InsnSite, takers: Sequence[tuple[int, Rtx]]) -> bool:
        """Whether the insn's load may run twice for once, if these sets in these blocks take it over.

        An interrupt may change a plain variable in between. None touches the stack.
        """
        loads = [
            x for x in mems(site.insn.patterns) if site.insn.stack.keys().isdisjoint(register_numbers(x))
        ]
        blocks = [number for number, x in takers if not set(loads).isdisjoint(x.walk())] if loads else []
        if len(set(blocks)) < len(blocks):
            return True

        def onward(number: int) -> list[int]:
            return [n for n in self.flow.successors[number] if n != site.block]

        return not set(blocks).isdisjoint(reachable((n for x in blocks for n in onward(x)), onward))

    def span(self, loop: Loop) -> int:
        """The points of the loop, and those from where code goes before it."""
        webs, points = self.webs, 0
        for block in loop.body:
            points |= webs.points(block, 0, len(self.blocks[block].insns))
        for block in loop.entries:
            points |= webs.points(block, self.end(block), len(self.blocks[block].insns))
        return points
