"""How far a tile is from GCC's canonical form, which decides between equal costs."""

from collections.abc import Mapping, Sequence

from extract.tiling.operands import Need
from extract.tiling.tiles import ANY_BANK, Tile, Tiles
from rtl.graph import FrozenGraph, Node
from rtl.modes import mask
from rtl.operators import ASSOCIATIVE, COMPARISONS, EXTRACTS, SHIFTS

_NOT_OVER = {
    "neg": {"mult", "minus"},
    "not": {"and", "ior"},
    "xor": {"not"},
    "plus": {"neg"},
    "minus": {"neg"},
}


def awkwardness(tile: Tile, tiles: Tiles, tops: Mapping[Need, Node | None]) -> int:
    """The count of a tile's departures from canonical form. `tops` has each need's top e-node."""
    graph = tiles.graph
    below = {need.eclass: node for need in tile.needs if (node := tops[need])}
    address = tile.need.form in ("p", "x")
    faults = sum(_is_awkward(node, graph, below, address) for node in tile.nodes)
    faults += tile.variant is not None and tile.variant.pattern.name == "copy"
    faults += tile.need.form == ANY_BANK and tile.needs[0].form == "a"
    # In canonical RTL a symbol has its offset with it.
    return faults + sum(need.eclass in tiles.operands.symbols for need in tile.needs)


def awkward_nodes(nodes: Sequence[Node], graph: FrozenGraph) -> int:
    """The same count for a plain term, whose e-classes have one e-node each."""
    below = {arg: graph.classes[arg][0] for node in nodes for arg in node.args}
    return sum(_is_awkward(node, graph, below, address=False) for node in nodes)


def _is_awkward(node: Node, graph: FrozenGraph, below: Mapping[int, Node], address: bool) -> bool:
    inner = [below[arg] for arg in node.args if arg in below]
    constants = [graph.constant(arg) for arg in node.args]
    if any(each.op in _NOT_OVER.get(node.op, ()) for each in inner):
        return True
    if node.op in ASSOCIATIVE:
        chained = [each for each in inner if each.op == node.op]
        buried = any(graph.constant(arg) is not None for each in chained for arg in each.args)
        doubled = node.op == "plus" and node.args[0] == node.args[1]
        shift = (
            node.op == "mult" and not address and any(c and c > 0 and c.bit_count() == 1 for c in constants)
        )
        return len(chained) > 1 or buried or doubled or shift
    if node.op in COMPARISONS:
        return constants[0] is not None or _is_reducible(node.op, constants[1], graph.mode(node.args[1]))
    if node.op in EXTRACTS:  # A field at the top is a right shift.
        return constants[2] == 0 and constants[1] != 1
    if node.op in SHIFTS and constants[1] is not None:
        return any(each.op == node.op for each in inner)
    return node.op == "minus" and constants[1] is not None


def _is_reducible(code: str, constant: int | None, mode: str) -> bool:
    """Whether a constant nearer to zero would do."""
    if constant is None:
        return False
    if code in ("ltu", "geu"):
        return constant & mask(mode) > 0
    if code in ("leu", "gtu"):
        return constant == 0
    return constant > 0 if code in ("lt", "ge") else constant < 0 and code in ("le", "gt")
