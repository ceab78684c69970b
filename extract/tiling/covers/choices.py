"""A choice of one tile for each need, and the one judge of what it costs, which all extractors share."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from extract.tiling.covers.assignment import assign, may_assign
from extract.tiling.covers.placement import Cover, place
from extract.tiling.covers.schedule import Order, UnusableError, schedule
from extract.tiling.patterns.operands import EFFECT, Need
from extract.tiling.tiles import Tile, Tiles

Choice = dict[Need, Tile]
Check = Callable[[Cover], bool]

_FRUGAL = Order.EAGER, Order.EAGER | Order.WRITTEN, Order.PATIENT, Order.EAGER | Order.PROMPT
"""The orders that may take fewer registers."""


class Extraction(NamedTuple):
    cover: Cover | None
    """None if no cover is usable, as when the registers that are free after reload are too few."""
    optimal: bool = False
    """It is proved that no usable cover is cheaper."""


Extractor = Callable[[Tiles, Check | None], Extraction]


def roots_of(tiles: Tiles) -> tuple[Need, ...]:
    """What every cover gives. An ordered load is not among them, since it may be part of another tile."""
    return (*tiles.outputs, *tiles.dead, *[need for need in tiles.effects if need.form == EFFECT])


def below(needs: Iterable[Need], choice: Mapping[Need, Tile]) -> list[Need]:
    """The needs, and all that their chosen tiles need in turn, nearest first."""
    found = list(dict.fromkeys(needs))
    seen = set(found)
    for need in found:
        for inner in choice[need].needs:
            if inner not in seen:
                seen.add(inner)
                found.append(inner)
    return found


def cover_of_choice(
    tiles: Tiles, choice: Mapping[Need, Tile], is_usable: Check | None = None, bound: int | None = None
) -> Cover | None:
    """The cover of a choice without a cycle, if it can run, is usable and scores below `bound`."""
    return next(filter(is_usable, covers_of_choice(tiles, choice, bound)), None)


def covers_of_choice(
    tiles: Tiles, choice: Mapping[Need, Tile], bound: int | None = None, order: Order | None = None
) -> Iterator[Cover]:
    """One for each order of the instructions, as long as they can run and score below `bound`.

    Machine code is tried in one `order` only, if that is given.
    """
    try:
        for cover in (
            _assigned(tiles, choice, order, bound) if may_assign(tiles.segment) else _placed(tiles, choice)
        ):
            if bound is not None and tiles.target.goal.score(cover.cost) >= bound:
                return
            cover.choice = dict(choice)
            yield cover
    except UnusableError:
        return


def _placed(tiles: Tiles, choice: Mapping[Need, Tile]) -> Iterator[Cover]:
    block = tiles.segment.block
    # After reload, the registers are known to be enough for the input's order.
    for order in (Order.LAZY, Order.WRITTEN) if block and block.hard_only else (Order.LAZY,):
        yield place(tiles, choice, schedule(tiles, choice, order))


def _assigned(
    tiles: Tiles, choice: Mapping[Need, Tile], order: Order | None, bound: int | None
) -> Iterable[Cover]:
    """The cheapest first. Other orders are tried only if the registers are short."""
    first = assign(tiles, choice, order or Order.LAZY, bound)
    if not (first.is_crowded if order is None else first.temporaries and bound):
        return [first]
    return sorted([first, *_reordered(first)], key=lambda cover: tiles.target.goal.score(cover.cost))


def _reordered(cover: Cover) -> Iterator[Cover]:
    for order in (Order.LAZY, Order.WRITTEN, *(_FRUGAL if cover.is_crowded else ())):
        if order != cover.order:
            with suppress(UnusableError):
                yield assign(cover.tiles, cover.choice, order)


def in_best_order(cover: Cover, is_usable: Check | None) -> Cover:
    """The cover, or the same tiles in an order that needs fewer copies."""
    if not (cover.blamed and may_assign(cover.tiles.segment)):
        return cover
    usable = filter(is_usable, _reordered(cover))
    return min([cover, *usable], key=lambda each: cover.tiles.target.goal.score(each.cost))
