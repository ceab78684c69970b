"""What loose blocks cost in an order, with the jumps that it needs and each branch as long as it must be.

The compiler's guesses are too sure of themselves. On eighteen programs, a way that it gave 3% to 12% was
taken one time in four, so the model hedges its odds as well as its frequencies.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from egraph.passes.hedging import hedged_if_rare
from extract.target.cost import Cost, Goal
from extract.target.function_price import addresses, branch_cycles, code_cost
from extract.target.target import Target
from extract.target.widths import is_branch
from rtl.asm.reshape import LooseBlock
from rtl.asm.reshape.branches import can_invert, outward
from rtl.expr import const_int
from rtl.instruction import Immediate, Instruction

REACH = 118
"""Of a short branch and of an indexed jump, less some bytes for what may yet come between."""
_LEAST_SHARE = 0.2
"""Of the runs of a branch, for either way."""
_NEVER = 0.001
"""A share below which a way leads to a call that never returns, or the like."""


class Transfer(NamedTuple):
    """A `bra` or a `bcc` that a block ends in."""

    block: LooseBlock
    way: int
    runs: float
    """Its share of the block's runs."""
    taken: float
    """The share of its own runs. 1 for a jump."""
    is_jump: bool


class PlacedBlocks(NamedTuple):
    weight: float
    starts: dict[LooseBlock, int]
    ends: dict[LooseBlock, int]
    longs: list[tuple[Transfer, int]]
    """Those that need a word for their distance, each with its address."""


class _Ending(NamedTuple):
    """How a block ends, given the one that follows it."""

    size: int
    """The block's, without its transfers."""
    transfers: list[Transfer]
    weight: float
    """Theirs, if they are short."""


def _odds(block: LooseBlock) -> float:
    """That its branch is taken. Two values that it compares, neither of them 0, are seldom equal."""
    match [x.instruction for x in block.exit.code[-2:]] if block.exit else ():
        case [Instruction("cmp", _, (first, _)), Instruction("beq" | "bne" as name)]:
            if first != Immediate(const_int(0)) and _LEAST_SHARE < block.taken < 1 - _LEAST_SHARE:
                return _LEAST_SHARE if name == "beq" else 1 - _LEAST_SHARE
    is_sure = not _NEVER < block.taken < 1 - _NEVER
    return block.taken if is_sure else _LEAST_SHARE + (1 - 2 * _LEAST_SHARE) * block.taken


@lru_cache(1 << 12)
def _cycle(goal: Goal, frequency: float) -> float:
    return goal.weight(Cost(1, 0), hedged_if_rare(frequency))


class CostModel:
    """The cost of control flow for the goal. The blocks' other insns count only by their length."""

    def __init__(self, target: Target) -> None:
        self._target, self.cycles = target, branch_cycles(target)
        self.byte = target.goal.weight(Cost(0, 1), 1)
        self._blocks: dict[LooseBlock, tuple[int, bool, bool]] = {}
        self._endings: dict[tuple[LooseBlock | None, ...], _Ending] = {}

    def _study(self, block: LooseBlock) -> tuple[int, bool, bool]:
        """Its bytes without a last `bra` or `bcc`, whether it has one, and whether that can be inverted."""
        if block not in self._blocks:
            last = block.exit
            x = last.code[-1].instruction if last and block.ways and outward(last) else None
            ends = bool(x and is_branch(x) and x.mnemonic[0] == "b")
            size = code_cost((*block.insns, *filter(None, [last])), ends, self._target).bytes
            size += block.table.step * len(block.table.entries) if block.table else 0
            self._blocks[block] = size, ends, bool(last and ends and can_invert(last))
        return self._blocks[block]

    def size(self, block: LooseBlock) -> int:
        """With its branch as a short one, and without a jump."""
        size, ends, _ = self._study(block)
        return size + 2 * ends

    def cycle(self, frequency: float) -> float:
        """The weight of one cycle in code that is expected to run so often."""
        return _cycle(self._target.goal, frequency)

    def pays(self, cycles: float, frequency: float, size: int) -> bool:
        return self._target.goal.pays(cycles, hedged_if_rare(frequency), size)

    def transfers(self, block: LooseBlock, following: LooseBlock | None) -> list[Transfer]:
        """As the editor will write them."""
        return self._ending(block, following).transfers

    def _ending(self, block: LooseBlock, following: LooseBlock | None) -> _Ending:
        if (found := self._endings.get(key := (block, following, *block.ways[:2]))) is None:
            own = self._find(block, following)
            found = self._endings[key] = _Ending(self._study(block)[0], own, sum(map(self._weight, own)))
        return found

    def _find(self, block: LooseBlock, following: LooseBlock | None) -> list[Transfer]:
        _, ends, can_turn = self._study(block)
        if len(block.ways) == 1:
            needs_one = ends or not (block.exit or block.ways[0].landing() is following)
            return [Transfer(block, 0, 1, 1, True)] * needs_one
        if len(block.ways) != 2 or block.table:
            return []
        first, second = (way.landing() is following for way in block.ways)
        way = int(can_turn and not second and (first or block.taken < 0.5))
        taken = 1 - _odds(block) if way else _odds(block)
        found = [Transfer(block, way, 1, taken, False)] * ends
        return found + [Transfer(block, 1 - way, 1 - taken, 1, True)] * (not (second, first)[way])

    def _cycles(self, x: Transfer) -> float:
        falls = self.cycles.short_not_taken
        return x.runs * (
            self.cycles.jump if x.is_jump else x.taken * self.cycles.taken + (1 - x.taken) * falls
        )

    def cycles_after(self, block: LooseBlock, following: LooseBlock | None) -> float:
        """Those of its transfers in one run, if they are short."""
        return sum(map(self._cycles, self.transfers(block, following)))

    def _weight(self, x: Transfer) -> float:
        return self._cycles(x) * self.cycle(x.block.frequency) + 2 * self.byte

    def excess(self, x: Transfer) -> float:
        """What it weighs more if it is long."""
        slower = 0 if x.is_jump else self.cycles.word_not_taken - self.cycles.short_not_taken
        return x.runs * (1 - x.taken) * slower * self.cycle(x.block.frequency) + 2 * self.byte

    def joint(self, block: LooseBlock, following: LooseBlock | None) -> float:
        """The weight of its transfers, if they are short."""
        return self._ending(block, following).weight

    def place(self, order: Sequence[LooseBlock]) -> PlacedBlocks:
        sizes, transfers, firsts, weight = list[int](), dict[int, Transfer](), [0], 0.0
        for size, own, joint in map(self._ending, order, [*order[1:], None]):
            sizes.append(size)
            for x in own:
                transfers[len(sizes)] = x
                sizes.append(2)
            firsts.append(len(sizes))
            weight += joint + size * self.byte
        places = dict(zip(order, firsts, strict=False))
        targets = {n: places[x.block.ways[x.way].landing()] for n, x in transfers.items()}
        starts, longs = addresses(sizes, targets)
        bounds, far = [starts[n] for n in firsts], [(transfers[n], starts[n]) for n in sorted(longs)]
        return PlacedBlocks(
            weight + sum(self.excess(x) for x, _ in far),
            dict(zip(order, bounds, strict=False)),
            dict(zip(order, bounds[1:], strict=True)),
            far,
        )
