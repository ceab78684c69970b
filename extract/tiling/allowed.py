"""Whether a pattern that matches may be used, by its attributes `ranges` and `gcc`."""

from collections.abc import Sequence

from extract.target.patterns import Pattern
from extract.tiling.matching import Match
from extract.tiling.ranges import OperandRanges
from rtl.graph import Node
from rtl.operators import COMPARISONS, DIVISIONS
from rtl.program import Repertoire, repertoire_of


def is_allowed(pattern: Pattern, match: Match, eclass: int, ranges: OperandRanges) -> bool:
    """Into a dump goes only what GCC has a pattern for, or what the dump had."""
    segment, graph = ranges.segment, ranges.graph
    block, in_gcc = segment.block, pattern.attributes.get("gcc", "yes")
    in_dump = repertoire_of(block) is Repertoire.GCC
    test = "" if in_gcc == "own" and in_dump else pattern.attributes.get("ranges")
    if test and not ranges.hold(test, match.operands):
        return False
    if in_dump and not segment.as_written and not _is_gccs_division(match.nodes):
        return False
    if in_gcc == "compiling":
        return repertoire_of(block) is Repertoire.CPU
    if in_gcc == "yes" or not block or not in_dump:
        return True
    if in_gcc == "no":
        return False
    if pattern.kind == "address" or in_gcc == "asm":
        return segment.as_written
    if in_gcc == "before reload" and not block.hard_only:
        return True
    if match.nodes:
        return graph.written.issuperset(match.nodes)
    return any(n.op in COMPARISONS and n in graph.written for n in graph.classes[eclass])


def _is_gccs_division(nodes: Sequence[Node]) -> bool:
    """True of other operations too. GCC divides only words and longs, in an insn that does nothing else."""
    divisions = [node for node in nodes if node.op in DIVISIONS]
    return not divisions or (len(divisions) == len(nodes) and nodes[0].mode in ("HI", "SI"))
