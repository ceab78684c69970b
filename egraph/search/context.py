"""What every search needs: the target, the rules, the limits, and prices that were found before."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from egraph.saturation.engine import Limits
from egraph.search.effort import Effort
from egraph.search.parts import Part, has_parts, parts_of
from egraph.search.tasks import Code, Optimized, Priced, keeps_to_gcc
from extract.target.cost import Cost, summed
from extract.target.target import Target
from extract.tiling.covers.choices import Extractor
from extract.tiling.covers.placement import PlacedOperation
from extract.tiling.fast.local_search import fast
from extract.tiling.pricing import as_written, price_as_written, spared_test
from rewrites.pd.rule import Rule
from rtl.expr import Rtx
from rtl.modes import VOID
from rtl.operators import DIVISIONS
from rtl.program import Region, parts
from rtl.region.key import Shape
from rtl.region.pieces import cut, each_insn

_REMEMBERED = 20_000
_SOLUTIONS_IN_A_BUILD = 2


class Listed(NamedTuple):
    cost: Cost
    instructions: int
    """Copies apart."""


@dataclass(frozen=True)
class SearchContext:
    """`Options`, loaded. All searches of a process with those options share one."""

    target: Target
    rules: Sequence[Rule]
    limits: Limits
    exact: bool = False
    effort: Effort = Effort.NORMAL
    is_thorough: bool = False
    """It takes no short cut on a dump, for a proof or since a user's rules or costs may know more."""
    unimproved: dict[Hashable, Optimized] = field(default_factory=dict, init=False, compare=False, repr=False)
    """By key, the pieces of dumps that did not gain."""
    _prices: dict[str, Cost] = field(default_factory=dict, init=False, compare=False, repr=False)
    """By key, single insns of dumps after reload."""
    _parts: dict[Part, Listed] = field(default_factory=dict, init=False, compare=False, repr=False)

    @property
    def extractors(self) -> Sequence[Extractor]:
        if not self.exact:
            return (fast,)
        from extract.tiling.exact.search import exact

        if self.effort is Effort.MAX:  # A whole program cannot wait for the proofs.
            return (partial(exact, solutions=_SOLUTIONS_IN_A_BUILD),)
        return fast, exact

    def forget_if_full(self) -> None:
        if len(self.unimproved) > _REMEMBERED:
            self.unimproved.clear()

    def score(self, priced: Priced) -> int:
        return self.target.goal.score(priced.cost)

    def price(self, code: Code) -> Priced:
        """Of an expression or a piece, as it is written."""
        if keeps_to_gcc(code) and code.hard_only and all(map(_may_be_renamed, parts(code))):
            each = summed(map(self._price_of_insn, each_insn(code)))
            return Priced(code, each.minus(spared_test(code, self.target)))
        if keeps_to_gcc(code) and not self.is_thorough and has_parts(code):
            return Priced(code, summed(self._part(each).cost for each in parts_of(code)))
        return Priced(code, price_as_written(code, self.target))

    def listed(self, piece: Region) -> Listed:
        """Of a piece without calls, as it is written."""
        if self.is_thorough or not has_parts(piece):
            return _listed(piece, self.target)
        each = [*map(self._part, parts_of(piece))]
        return Listed(summed(x.cost for x in each), sum(x.instructions for x in each))

    def _part(self, part: Part) -> Listed:
        if not (found := self._parts.get(part)):
            if len(self._parts) > _REMEMBERED:
                self._parts.clear()
            found = self._parts[part] = _listed(part.region(), self.target)
        return found

    def _price_of_insn(self, alone: Region) -> Cost:
        """After reload each insn is priced alone, and most are like an earlier one."""
        if (key := Shape(alone).key) not in self._prices:
            if len(self._prices) > _REMEMBERED:
                self._prices.clear()
            self._prices[key] = price_as_written(alone, self.target)
        return self._prices[key]

    def price_block(self, block: Region) -> Priced:
        """Of a whole block, where `price` takes one piece."""
        return Priced(block, summed(self.price(piece).cost for piece in cut(block)))

    def score_block(self, block: Region) -> int:
        return self.score(self.price_block(block))


def _listed(piece: Region, target: Target) -> Listed:
    covers = as_written(piece, target)
    variants = (
        x.operation.tile.variant for cover in covers for x in cover.code if isinstance(x, PlacedOperation)
    )
    return Listed(summed(x.cost for x in covers), sum(x.pattern.name != "copy" for x in variants if x))


def _may_be_renamed(x: Rtx) -> bool:
    """Whether its price is the same in any registers. That of a pair, a `movem` or a helper may not be."""
    return x.mode in ("QI", "HI", "SI", VOID) and x.code != "parallel" and x.code not in DIVISIONS
