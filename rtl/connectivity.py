"""Reachability and connected components. Every run needs them, and networkx is too slow to import."""

from collections.abc import Callable, Iterable
from typing import TypeVar

T = TypeVar("T")


def reachable(roots: Iterable[T], successors: Callable[[T], Iterable[T]]) -> list[T]:
    """The roots and all that they lead to, each once, breadth first."""
    found = list(dict.fromkeys(roots))
    seen = set(found)
    for item in found:
        for other in successors(item):
            if other not in seen:
                seen.add(other)
                found.append(other)
    return found


def components(count: int, pairs: Iterable[tuple[int, int]]) -> list[int]:
    """For each of the items 0 to `count - 1`, the least item that the pairs connect it to."""
    least = list(range(count))

    def root(item: int) -> int:
        while least[item] != item:
            least[item] = least[least[item]]
            item = least[item]
        return item

    for first, second in pairs:
        a, b = root(first), root(second)
        least[a] = least[b] = a if a < b else b
    for item in range(count):
        least[item] = least[least[item]]
    return least
