"""The greedy choices from which the local search starts: the cheapest, and those that avoid a known trap."""

from collections.abc import Callable, Iterator, Set

from extract.tiling.covers.assignment import may_assign
from extract.tiling.covers.choices import Choice, below, roots_of
from extract.tiling.fast.first_choice import Greedy
from extract.tiling.patterns.operands import Need
from extract.tiling.tiles import Tile, Tiles
from rtl.graph import SMALL_TERMS

Excludes = Callable[[Tile], bool]
Start = tuple[Choice, dict[Need, int], Excludes | None]
"""A greedy choice, its digests, and what its search excludes."""

_SUMS = frozenset({"plus", "minus", "mult", "ashift"})


def starts(tiles: Tiles, is_stuck: Callable[[], bool]) -> Iterator[Start]:
    """An earlier one wins a tie. `is_stuck` tells that none so far has led to a cover."""
    graph, block, roots = tiles.graph, tiles.segment.block, roots_of(tiles)
    free = Greedy(tiles)
    if not all(need in free.choice for need in (*roots, *tiles.effects)):
        return
    digests = {need: estimate.rank[3] for need, estimate in free.estimates.items()}

    # The cheapest choice may repeat a load for each user, all of which must then come before the next store.
    is_machine_code = may_assign(tiles.segment)
    at_hand = {need.eclass for need, x in free.estimates.items() if need.is_register and not x.rank[0]}
    shared = {x for x in _shared(tiles) - at_hand if graph.constant(x) is None} if is_machine_code else set()

    def without(
        excludes: Excludes | None, paid: Set[int] = shared, spares: bool = False
    ) -> tuple[Choice, dict[Need, int]]:
        greedy = Greedy(tiles, excludes, paid=paid, spares=spares)
        return free.choice | greedy.choice, digests | {n: e.rank[3] for n, e in greedy.estimates.items()}

    def is_unsettled(tile: Tile) -> bool:
        return not graph.unsettled.isdisjoint(tile.nodes)

    if graph.unsettled and (block is None or not block.wins_ties):
        yield *without(is_unsettled), is_unsettled
    yield dict(free.choice), digests, None
    exclusions: list[Excludes] = [lambda tile: not tile.written]
    if block and block.hard_only and not is_machine_code:  # A constant in a register needs a free one.
        exclusions.append(Tile.has_constant_in_register)
    if any(node.op == "mem" and node.data < 0 for nodes in graph.classes.values() for node in nodes):
        whole = {load.mem for load in tiles.segment.loads.values()}

        def repeats_a_load(tile: Tile) -> bool:
            """One load into a register may serve all its parts and all the addresses based on it."""
            if tile.need.form == "p":
                return any(node.op == "mem" for node in tile.nodes)
            return any(o.need and o.rtx and o.effect is None and o.rtx not in whole for o in tile.operands)

        exclusions.append(repeats_a_load)
    if pairs := [need for need in tiles.of if need.second >= 0 and tiles.of[need]]:
        halves = {Need(eclass, "d") for need in pairs for eclass in (need.eclass, need.second)}

        def divides_apart(tile: Tile) -> bool:
            """An instruction with two results gains nothing until both are taken from it."""
            return tile.need in halves and not (tile.needs and tile.needs[0] in pairs)

        exclusions.append(divides_apart)
    covers = [[free.choice[need] for need in below(roots, free.choice)]]
    for excludes in [None] * bool(shared) + [x for x in exclusions if any(map(x, covers[0]))]:
        choice, own = without(excludes)
        if (cover := [choice[need] for need in below(roots, choice)]) not in covers or not is_machine_code:
            covers.append(cover)
            yield choice, own, None

    def regroups(tile: Tile) -> bool:
        """The sum with the fewest instructions may need all its terms at once."""
        return any(x.op in _SUMS and graph.origins.get(x, "") not in ("", SMALL_TERMS) for x in tile.nodes)

    if SMALL_TERMS in graph.origins.values() and any(map(regroups, covers[0])):
        yield *without(regroups, frozenset()), None
    if shared and is_stuck():  # A copy of a shared value takes one more register.
        yield *without(None, spares=True), None


def _shared(tiles: Tiles) -> set[int]:
    """What the input uses more than once, also by way of an extension, which may be part of each user."""
    merged, found = tiles.graph.merged, set(tiles.shared)
    for value, node in enumerate(tiles.segment.nodes):
        if node.op in ("zero_extend", "sign_extend") and merged[value] in tiles.shared:
            found.add(merged[node.args[0]])
    return found
