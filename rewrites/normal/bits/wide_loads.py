"""Merges neighbouring loads: gives a segment the words and longs whose bytes it loads one by one.

Such a load touches no new byte, and may run only while all its parts may. Volatile and guarded accesses are
effects, not loads, so they are never parts. A word at an odd address traps on some CPUs; there the address
must be even by its known bits, or by an even distance from an access that `is_even`.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

from rewrites.interface import Graph
from rtl import linear, modes
from rtl.expr import Rtx, alignment
from rtl.graph import Node
from rtl.linear import LinearForm
from rtl.region.segment import Load, MemoryAccess, Segment

_WIDE = {2: "HI", 4: "SI", 8: "DI"}
_JOINING = frozenset({"and", "ior", "xor", "plus"})


def is_even(mem: Rtx) -> bool:
    """Whether an access shows that its address is even: by GCC's note, or else by being a word.

    A word with another note shows nothing. GCC for Linux makes words of bytes at any address, and may yet
    take them apart again.
    """
    if not mem.note:
        return modes.size(mem.mode) > 1
    return (alignment(mem) or 0) >= 16


def with_wide_loads(segment: Segment, odd_addresses: bool, new_graph: Callable[[Segment], Graph]) -> Segment:
    """`odd_addresses` says that the CPU can load a word from one. `new_graph` is asked for known bits."""
    if len(segment.loads) < 2 or not (together := _used_together(segment)):
        return segment
    addresses = _Addresses(segment, new_graph)
    nodes, loads = list(segment.nodes), dict(segment.loads)
    for parts in addresses.runs(together):
        address, windows = nodes[parts[0]].args[0], [loads[part] for part in parts]
        earliest, latest = max(x.earliest for x in windows), min(x.latest for x in windows)
        if earliest <= latest and (odd_addresses or addresses.is_even(address)):
            mode = _WIDE[sum(modes.size(nodes[part].mode) for part in parts)]
            node = Node("mem", mode, (address,), earliest)
            if node not in nodes:
                nodes.append(node)
            new = Load(replace(windows[0].mem, mode=mode, note=""), earliest, latest)
            value = nodes.index(node)
            loads[value] = loads.get(value, new)._replace(parts=parts)
    return replace(segment, nodes=tuple(nodes), loads=loads)


def _used_together(segment: Segment) -> set[frozenset[int]]:
    """The sets of loads that meet in an operator which can put bytes side by side, or pool tests of them."""
    below: list[frozenset[int]] = []
    for value, node in enumerate(segment.nodes):
        operands = [[value]] if value in segment.loads else [below[arg] for arg in node.args]
        below.append(frozenset[int]().union(*operands))
    return {x for x, node in zip(below, segment.nodes, strict=True) if node.op in _JOINING and len(x) > 1}


class _Addresses:
    def __init__(self, segment: Segment, new_graph: Callable[[Segment], Graph]) -> None:
        self.segment, self._new_graph, self.forms = segment, new_graph, list[LinearForm]()
        for value, node in enumerate(segment.nodes):
            own = linear.over_operands(node, lambda a: None if self.forms[a].terms else self.forms[a].offset)
            parts = [(self.forms[arg], scale) for arg, scale in own.terms] if own else []
            self.forms.append(linear.combine(parts, own.offset, node.mode) if own else linear.atom(value))

    def runs(self, together: set[frozenset[int]]) -> Iterator[tuple[int, ...]]:
        """Loads that follow each other in memory, fill a wider mode, and are used together."""
        nodes, at = self.segment.nodes, defaultdict[LinearForm, list[int]](list)
        for value in self.segment.loads:
            at[self.forms[nodes[value].args[0]]].append(value)
        for start, firsts in at.items():
            for first in firsts:
                run, size = [first], modes.size(nodes[first].mode)
                while size < max(_WIDE):
                    following = at.get(start._replace(offset=start.offset + size), [])
                    fitting = [x for x in following if any(each.issuperset([*run, x]) for each in together)]
                    if not fitting:
                        break
                    run.append(fitting[0])
                    size += modes.size(nodes[fitting[0]].mode)
                    if size in _WIDE:
                        yield tuple(run)

    def is_even(self, address: int) -> bool:
        """It is an even distance from an even address; and no other access contradicts that one."""
        if self._graph.facts(self._graph.inputs[address]).zeros & 1:
            return True
        distances = (
            linear.combine([(self.forms[address], 1), (self.forms[other], -1)], 0, "SI")
            for other in self._even
        )
        return {x.offset & 1 for x in distances if not any(scale & 1 for _, scale in x.terms)} == {0}

    @cached_property
    def _graph(self) -> Graph:
        return self._new_graph(self.segment)

    @cached_property
    def _even(self) -> list[int]:
        """The addresses of the accesses that always run, and that show it."""
        segment = self.segment
        accesses = [(load.mem, segment.nodes[value].args[0]) for value, load in segment.loads.items()]
        accesses += [
            (x.mem, x.address)
            for x in segment.effects
            if isinstance(x, MemoryAccess) and not x.guard and x.stepped is None
        ]
        return [address for mem, address in accesses if is_even(mem)]
