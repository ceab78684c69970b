"""Values that another value's register holds too, although no e-node says so."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

from extract.tiling.patterns.operands import Need
from rtl.graph import FrozenGraph
from rtl.region.segment import MemoryAccess, Segment

_WIDER_MODES = {"QI": ("HI", "SI"), "HI": ("SI",)}


def held_constants(segment: Segment, graph: FrozenGraph) -> Mapping[Need, Need]:
    """For each constant that a register holds on entry, as a whole or as its low part: that whole."""
    found, merged = {}, graph.merged
    for value, node in enumerate(segment.nodes):
        whole = node.args[0] if node.op == "truncate" else value
        x = segment.leaves.get(whole)
        if x and x.code == "reg" and graph.constant(merged[value]) is not None:
            found[Need(merged[value], segment.bank(x))] = Need(merged[whole], segment.bank(x))
    return found


def wider_values(graph: FrozenGraph) -> Mapping[int, Sequence[int]]:
    """For an e-class: the extensions of it that the input has, or the same number in wider modes."""
    found = defaultdict[int, list[int]](list)
    for eclass in dict.fromkeys(graph.merged):
        for node in graph.classes[eclass]:
            if node.op in ("zero_extend", "sign_extend") and node.mode != "DI":
                found[node.args[0]].append(eclass)
    numbers = {nodes[0]: eclass for eclass, nodes in graph.classes.items() if nodes[0].op == "const_int"}
    for node, eclass in numbers.items():
        same = (node._replace(mode=mode) for mode in _WIDER_MODES.get(node.mode, ()))
        found[eclass] += [numbers[x] for x in same if x in numbers]
    return found


def cleared_values(segment: Segment, graph: FrozenGraph) -> Mapping[int, int]:
    """For a zero extension, a value whose register may be clear above it, and so take it in one move.

    That is the one that the input overwrites with it, or else the last load that was extended likewise.
    """
    nodes, merged = segment.nodes, graph.merged
    ordered = (x.value for x in segment.effects if isinstance(x, MemoryAccess) and not x.store)
    loads = {merged[value]: value for value in (*segment.loads, *ordered)}
    extended = defaultdict[tuple[str, str], list[tuple[int, int]]](list)
    for eclass, own in graph.classes.items() if len(loads) > 1 else ():
        for op, mode, args, _ in own:
            if op == "zero_extend" and args[0] in loads:
                extended[mode, graph.mode(args[0])].append((loads[args[0]], eclass))
    pairs = [(new, old) for row in extended.values() for (_, old), (_, new) in pairwise(sorted(row))]
    for value, node in enumerate(nodes):
        for rest in node.args if node.op == "ior" else ():
            if nodes[rest].op == "and" and graph.constant(merged[rest]) == 0:
                pairs += [(merged[value], merged[x]) for x in nodes[rest].args if nodes[x].op != "const_int"]
    return {new: old for new, old in pairs if new != old}
