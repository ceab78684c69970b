"""Takes the cheapest code out of an e-graph: covers it with tiles, and writes the cover back as RTL."""

from dataclasses import replace

from egraph.saturation.steps import GCC_ORDER
from egraph.search.canonical import expression_in_order, is_canonical
from egraph.search.context import SearchContext
from egraph.search.tasks import (
    Code,
    Priced,
    Task,
    is_machine_code,
    keeps_to_gcc,
    lacks_registers,
    length_of,
    with_insns,
)
from extract.emit.insns import as_insns, insn_writer
from extract.emit.tree import as_tree
from extract.target.cost import Cost
from extract.tiling.covers.allocation import fits_free_registers
from extract.tiling.covers.choices import Check
from extract.tiling.covers.placement import Cover, PlacedOperation
from extract.tiling.covers.rereads import drop_rereads
from extract.tiling.pricing import spared_test
from extract.tiling.tiles import Tile, Tiles
from rewrites.gcc_order.sums import in_register_order
from rtl.expr import Rtx
from rtl.graph import FrozenGraph
from rtl.operators import DIVISIONS
from rtl.program import Region, Repertoire, repertoire_of
from rtl.region.segment import MemoryAccess, Segment

_CANONICALIZED = 100  # On a larger tree GCC's order takes long, and nearly always costs something.
_RETRIES = 4  # Of an extraction for a dump, each without the tiles that gave insns that are not canonical.


def best_code(
    task: Task, written: Priced, segment: Segment, graph: FrozenGraph, context: SearchContext
) -> Priced:
    """The cheapest code in the graph, priced as the input is; or the input, if nothing is as good."""
    return extract(task, written, segment, graph, context)[0]


def extract(
    task: Task, written: Priced, segment: Segment, graph: FrozenGraph, context: SearchContext
) -> tuple[Priced, int | None]:
    """The best code; and, where it is proved, the score that no cover of the e-graph is below."""
    tiles = Tiles(segment, graph, context.target)
    if task.forced and keeps_to_gcc(task.code):
        tiles.of.update({need: [*filter(_stands_alone, each)] for need, each in tiles.of.items()})
    best, least, covers = written, None, []
    # A cover has the test of its branch, so it must beat the input with its own.
    bound = written.cost.plus(spared_test(task.code, context.target))
    for extractor in context.extractors:  # Writing a cover back may change its cost, so each is tried.
        cover, optimal = extractor(tiles, check_for(task.code))
        while cover and repertoire_of(segment.block) is Repertoire.CPU and drop_rereads(cover):
            cover, optimal = extractor(tiles, check_for(task.code))
        for _ in range(_RETRIES if keeps_to_gcc(task.code) else 0):
            if not (cover and _gains(cover, bound, context) and (bad := _not_canonical(cover, task))):
                break
            for tile in bad:
                tiles.of[tile.need] = [x for x in tiles.of[tile.need] if x is not tile]
            cover, optimal = extractor(tiles, check_for(task.code))
        if optimal:
            least = context.target.goal.score(cover.cost) if cover else context.score(written)
        if cover and cover.cost not in covers:
            covers.append(cover.cost)
            found = _written_back(cover, task, written, bound, context)
            if found and (best is written or context.score(found) < context.score(best)):
                best = replace(found, origins=cover.origins(), cover=cover)
    if best is not written:
        task.pseudos.skip(best.code)
    return best, least


def _stands_alone(tile: Tile) -> bool:
    """False for a multiply or division allowed only as the dump's own: it stands for a helper's call."""
    is_written = tile.variant and tile.variant.pattern.attributes.get("gcc") == "written"
    return not (is_written and any(node.op == "mult" or node.op in DIVISIONS for node in tile.nodes))


def _gains(cover: Cover, bound: Cost, context: SearchContext) -> bool:
    return context.target.goal.score(cover.cost) < context.target.goal.score(bound)


def _not_canonical(cover: Cover, task: Task) -> list[Tile]:
    """The tiles whose insns GCC has only in a form that `check` reports, such as `lea` with a scale."""
    piece = task.code
    assert isinstance(piece, Region)
    writer = insn_writer(cover, task.pseudos.next)
    return [
        cover.choice[entry.operation.tile.need]
        for entry, insn in zip(writer.cover.code, writer.write(), strict=True)
        if isinstance(entry, PlacedOperation) and not is_canonical(replace(piece, insns=(insn,)), piece)
    ]


def check_for(code: Code) -> Check | None:
    """What a cover must pass to be written back in the place of this code."""
    if isinstance(code, Rtx):
        return lambda cover: as_tree(cover) is not None
    return fits_free_registers if code.hard_only else None


def _as_expression(cover: Cover, written: Priced, context: SearchContext) -> Priced | None:
    """The cover as a tree, unless the input is to stay."""
    tree, effects = as_tree(cover), cover.tiles.segment.effects
    assert tree
    # Tiles break ties one at a time. GCC's own order has the last word, if it costs nothing.
    may_order = not effects and GCC_ORDER not in cover.tiles.segment.without
    ordered = [expression_in_order(tree)] if may_order and length_of(tree) <= _CANONICALIZED else []
    forms = dict.fromkeys([*(expression_in_order(in_register_order(x)) for x in ordered), *ordered, tree])
    found = min(map(context.price, forms), key=context.score)
    is_guarded = any(isinstance(x, MemoryAccess) and x.guard for x in effects)
    if is_guarded and found.cost == written.cost:  # Written back, a guard is one more select.
        return None
    return found if context.score(found) <= context.score(written) else None


def _written_back(
    cover: Cover, task: Task, written: Priced, bound: Cost, context: SearchContext
) -> Priced | None:
    """The cover as RTL, unless the input is to stay."""
    piece = task.code
    if isinstance(piece, Rtx):
        return _as_expression(cover, written, context)
    if is_machine_code(piece):
        from egraph.search.machine_code import of_cover

        return of_cover(piece, cover, context.target)
    if not _gains(cover, bound, context) and (cover.cost != bound or piece.wins_ties):
        return None
    code = with_insns(piece, as_insns(cover, task.pseudos.next))
    if lacks_registers(code) or (keeps_to_gcc(code) and not is_canonical(code, piece)):
        return None
    found = context.price(code)
    tidier = not piece.wins_ties and found.cost == written.cost and length_of(found.code) <= length_of(piece)
    return found if tidier or context.score(found) < context.score(written) else None
