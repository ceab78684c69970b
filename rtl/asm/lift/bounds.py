"""Where functions start and end.

A function starts at a global label, at one of `.type @function`, and at any other name or macro call that
control does not run into and that no branch goes across.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from rtl.asm.lift.places import Places
from rtl.statement import Opaque


class Extent(NamedTuple):
    """A function's name and its places."""

    name: str
    items: range


def extents(places: Places) -> Iterator[Extent]:
    """The functions. Every instruction is in one, but data after a function's last instruction is not."""
    items = places.layout.items
    targets = {*places.targets.values(), *places.called}
    targets.update(target for table in places.tables.values() for target in table.targets)
    starts = sorted(_starts(places))
    unnamed = 0
    for start, limit in pairwise([*starts, len(items)]):
        is_declared = not places.layout.typed.isdisjoint(items[start].labels)
        code = (
            at for at in reversed(range(start, limit)) if items[at].kind == "instruction" or at in targets
        )
        last = next(code, start if is_declared else None)
        if last is None:
            continue
        # What it runs into is its own, up to the next label.
        while last + 1 < limit and items[last].falls_through and items[last + 1].kind in ("data", "text"):
            if items[last + 1].labels:
                break
            last += 1
        if not (name := _name(places, start)):
            unnamed += 1
            name = f"(unnamed {unnamed})"
        yield Extent(name, range(start, last + 1))


def _name(places: Places, at: int) -> str:
    layout, item = places.layout, places.layout.items[at]
    declared = [label for label in item.labels if label in layout.typed or label in layout.exported]
    if names := declared or layout.names(at) or item.labels:
        return names[0]
    return " ".join(item.statement.opaque.split()) if _may_define_a_name(places, at) else ""


def _may_define_a_name(places: Places, at: int) -> bool:
    item = places.layout.items[at]
    is_call = item.kind == "text" and item.statement.reason not in (Opaque.CONTROL, Opaque.INCLUDE)
    return is_call and not item.labels


def _starts(places: Places) -> set[int]:
    """The places at which functions start."""
    items = places.layout.items
    sure = {at for at in range(len(items)) if _surely_starts(places, at)}
    tables = {table.items.start for table in places.tables.values()}
    starts, reach, limit, is_running = set(sure), -1, 0, False
    for at, item in enumerate(items):
        if at == limit:
            limit = next((later for later in range(at + 1, len(items)) if later in sure), len(items))
            reach, is_running = -1, False
        is_named = bool(places.layout.names(at)) or _may_define_a_name(places, at)
        if is_named and not is_running and reach < at and at not in tables:
            starts.add(at)
        is_running = item.falls_through if item.kind == "instruction" else is_running
        reach = max(reach, *(target for target in places.targets_of(at) if target < limit), -1)
    return starts


def _surely_starts(places: Places, at: int) -> bool:
    layout = places.layout
    item, before = layout.items[at], layout.items[at - 1]
    if before.kind == "end":
        return True
    if not item.labels:
        return False
    if not layout.typed.isdisjoint(item.labels):
        return True
    if item.kind != "data" and not layout.exported.isdisjoint(item.labels):
        return True
    return at in places.called and not (before.effect and before.control in ("next", "branch"))
