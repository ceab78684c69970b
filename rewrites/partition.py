"""Connected components of a few items. Every run needs them, and networkx is too slow to import for that."""

from collections.abc import Iterable


def components(count: int, pairs: Iterable[tuple[int, int]]) -> list[int]:
    """For each of the items 0 to `count - 1`, the least item that the pairs connect it to."""
    least = list(range(count))
    for pair in pairs:
        kept, dropped = sorted(least[item] for item in pair)
        if kept != dropped:
            least = [kept if each == dropped else each for each in least]
    return least
