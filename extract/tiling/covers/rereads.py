"""Keeps machine code from reading a variable twice, whole or in parts, where the input has one load of it.

C allows that unless the variable is volatile. But programs share plain variables with interrupts, and count
on a local copy to stay as it was. The function's own stack may be read again, and a variable may be
changed in place, since that gives no register another value.
"""

from collections import Counter
from collections.abc import Iterator

from extract.tiling.covers.placement import Cover
from extract.tiling.tiles import Tile, Tiles
from rtl.expr import Rtx, register_numbers
from rtl.graph import Node
from rtl.region.segment import Segment, narrowed
from rtl.registers import FRAME_POINTER, STACK_POINTER


def is_on_stack(mem: Rtx, segment: Segment) -> bool:
    numbers, has_frame = register_numbers(mem), segment.block and segment.block.has_frame_pointer
    return STACK_POINTER in numbers or bool(has_frame and FRAME_POINTER in numbers)


def drop_rereads(cover: Cover) -> bool:
    """Leaves only a move into a register for each load that the cover repeats. Tells whether there is one."""
    tiles = cover.tiles
    if all(is_on_stack(load.mem, tiles.segment) for load in tiles.segment.loads.values()):
        return False
    reads = _Reads(tiles)
    parts = [part for operation in cover.operations for part in operation.parts]
    counts = Counter(load for part in parts for load in reads.of(part))
    if not (repeated := {load for load, count in counts.items() if count > 1}):
        return False

    def is_kept(tile: Tile) -> bool:
        return repeated.isdisjoint(reads.of(tile)) or reads.is_move(tile)

    # Of a move into each bank, one must become a copy.
    guilty = [part for part in parts if not repeated.isdisjoint(reads.of(part))]
    last = max(guilty, key=lambda tile: tile.need.form == "a") if all(map(is_kept, guilty)) else None
    tiles.of.update(
        {need: [x for x in own if x is not last and is_kept(x)] for need, own in tiles.of.items()}
    )
    return True


class _Reads:
    """Which of the input's plain loads each tile makes, but for those from the stack."""

    def __init__(self, tiles: Tiles) -> None:
        segment, merged, self._operands = tiles.segment, tiles.graph.merged, tiles.operands
        self._segment = segment
        values = {
            segment.nodes[x]._replace(args=(merged[segment.nodes[x].args[0]],)): x for x in segment.loads
        }
        self._loads: dict[tuple[int, str, int, int], list[int]] = {}
        """By the `_key` of each `mem` e-node."""
        self._whole: set[tuple[int, str, int, int]] = set()
        """The keys of those that the input has."""
        for nodes in tiles.graph.classes.values():
            for node in [x for x in nodes if x.op == "mem"]:
                value = values[node] if node.data >= 0 else narrowed(node.data)
                if not is_on_stack(segment.loads[value].mem, segment):
                    self._loads[self._key(node)] = own = [*self._parts(value)]
                    self._whole.update([self._key(node)] * (node.data >= 0 and own == [value]))

    def _key(self, node: Node) -> tuple[int, str, int, int]:
        """All that an operand tells of its e-node."""
        load = self._operands.load(node)
        return node.args[0], node.mode, load.earliest, load.latest

    def _parts(self, value: int) -> Iterator[int]:
        parts = self._segment.loads[value].parts
        return (x for part in parts for x in self._parts(part)) if parts else iter([value])

    def _keys(self, tile: Tile) -> Iterator[tuple[int, str, int, int]]:
        for x in tile.operands:
            if x.need and x.rtx and x.effect is None:
                yield x.need.eclass, x.rtx.mode, x.earliest, x.latest
        if tile.need.form == "p":  # A memory-indirect mode.
            yield from (self._key(node) for node in tile.nodes if node.op == "mem")

    def of(self, tile: Tile) -> list[int]:
        return [load for key in self._keys(tile) for load in self._loads.get(key, ())]

    def is_move(self, tile: Tile) -> bool:
        """Whether it does nothing but put one of the input's loads into a register."""
        return tile.need.is_register and not tile.nodes and self._whole.issuperset(self._keys(tile))
