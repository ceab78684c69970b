"""From code to cheaper code: key, lift, saturate, tile, walk the pointers, and write back.

Expressions, typed blocks, and the regions of dumps and of assembly all go this way. They differ in which
patterns the output may use, which registers are free, and whether a tie goes to the input.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeGuard

from egraph.saturation.egraph import EGraph
from egraph.saturation.engine import Limits, Stop, saturate
from egraph.search.addressing import with_best_addresses
from egraph.search.canonical import expression_in_order, in_canonical_form, is_canonical
from egraph.search.combining import changes_operations, combine
from egraph.search.tasks import Code, Priced, Task, lacks_registers, length_of, with_insns
from extract.emit.insns import as_insns, insn_writer
from extract.emit.tree import as_tree
from extract.target.cost import Cost, summed
from extract.target.target import Target
from extract.tiling.allocation import fits_free_registers
from extract.tiling.choices import Check, Extractor
from extract.tiling.local_search import fast
from extract.tiling.placement import Cover, PlacedOperation
from extract.tiling.pricing import price_as_written
from extract.tiling.tiles import Tile, Tiles
from rewrites.gcc_order.sums import in_register_order
from rewrites.normal.bits.wide_loads import with_wide_loads
from rewrites.normal.narrow_access import with_narrow_stores
from rewrites.pd.rule import Rule
from rtl.expr import Rtx
from rtl.graph import FrozenGraph
from rtl.modes import VOID
from rtl.operators import DIVISIONS
from rtl.program import Region, Repertoire, parts, repertoire_of
from rtl.region.key import Shape, anonymous
from rtl.region.lift import lift
from rtl.region.pieces import cut, each_insn
from rtl.region.segment import MemoryAccess, Segment

_CANONICALIZED = 100  # On a larger tree GCC's order takes long, and nearly always costs something.
_GCC_ORDER = "GCC's order"
_RETRIES = 4  # Of an extraction for a dump, each without the tiles that gave insns that are not canonical.
_UNAFFORDABLE = Cost(1 << 20, 1 << 20)
_REMEMBERED = 20_000
_BATCH = 2000  # Tasks in one egglog e-graph: it costs as much to start one as to run many small tasks.


@dataclass(frozen=True)
class SearchContext:
    target: Target
    rules: Sequence[Rule]
    limits: Limits
    exact: bool = False
    unimproved: dict[Hashable, "Optimized"] = field(
        default_factory=dict, init=False, compare=False, repr=False
    )
    """By key, the pieces of dumps that did not gain."""
    _prices: dict[str, Cost] = field(default_factory=dict, init=False, compare=False, repr=False)
    """By key, single insns of dumps after reload."""

    @property
    def extractors(self) -> Sequence[Extractor]:
        if not self.exact:
            return (fast,)
        from extract.tiling.exact.search import exact

        return fast, exact

    def score(self, priced: Priced) -> int:
        return self.target.goal.score(priced.cost)

    def price(self, code: Code) -> Priced:
        if _keeps_to_gcc(code) and code.hard_only and all(map(_may_be_renamed, parts(code))):
            return Priced(code, summed(map(self._price_of_insn, each_insn(code))))
        return Priced(code, price_as_written(code, self.target))

    def _price_of_insn(self, alone: Region) -> Cost:
        """After reload each insn is priced alone, and most are like an earlier one."""
        if (key := Shape(alone).key) not in self._prices:
            if len(self._prices) > _REMEMBERED:
                self._prices.clear()
            self._prices[key] = price_as_written(alone, self.target)
        return self._prices[key]

    def price_block(self, block: Region) -> Priced:
        """Of a whole block, where `price` takes one piece."""
        return Priced(block, summed(self.price(piece).cost for piece in cut(block)))

    def score_block(self, block: Region) -> int:
        return self.score(self.price_block(block))


@dataclass(frozen=True)
class Optimized:
    written: Priced
    best: Priced
    stop: Stop
    optimal: bool = False
    """It is proved that no cover of its e-graph is cheaper than `best`."""


Graphs = Callable[[Sequence[Segment], SearchContext], Sequence[tuple[FrozenGraph, Stop]]]
"""A way to find the forms of each segment."""


def saturated(segments: Sequence[Segment], settings: SearchContext) -> Sequence[tuple[FrozenGraph, Stop]]:
    return saturate(list(map(EGraph, segments)), settings.rules, settings.limits)


def optimize_tasks(
    tasks: Sequence[Task], settings: SearchContext, graphs: Graphs = saturated
) -> Iterator[Optimized]:
    """No outcome depends on the other tasks, or on those that came before."""
    for start in range(0, len(tasks), _BATCH):
        if len(settings.unimproved) > _REMEMBERED:
            settings.unimproved.clear()
        yield from _optimize_batch(tasks[start : start + _BATCH], settings, graphs)


def _optimize_batch(tasks: Sequence[Task], settings: SearchContext, graphs: Graphs) -> Iterator[Optimized]:
    """Pieces with one key share an e-graph. Once one has not gained, the others are not looked at."""
    keys = [_key(task) for task in tasks]
    unimproved = {key: done for key in keys if (done := settings.unimproved.get(key))}
    firsts: dict[Hashable, tuple[Task, Segment]] = {}
    for task, key in zip(tasks, keys, strict=True):
        if not (task.frozen or key in firsts or key in unimproved):
            firsts[key] = task, segment_of(task, settings.target)
    found = dict(zip(firsts, graphs([segment for _, segment in firsts.values()], settings), strict=True))
    costs: dict[Hashable, Cost] = {}
    for task, key in zip(tasks, keys, strict=True):
        if known := unimproved.get(key):
            written = Priced(task.code, known.written.cost)
            yield replace(known, written=written, best=written)
            continue
        if key not in costs:
            costs[key] = _UNAFFORDABLE if task.forced else settings.price(task.code).cost
        written = Priced(task.code, costs[key])
        if task.frozen:
            done = Optimized(written, written, Stop.SATURATED, optimal=True)
        else:
            first, segment = firsts[key]
            own = segment if task is first else segment_of(task, settings.target)
            done = _optimized(task, written, own, *found[key], settings)
        if done.best is written and isinstance(key, tuple):
            unimproved[key] = settings.unimproved[key] = done
        yield done


def _optimized(
    task: Task, written: Priced, segment: Segment, graph: FrozenGraph, stop: Stop, settings: SearchContext
) -> Optimized:
    if stop is Stop.CONTRADICTION:
        return Optimized(written, written, stop)
    tiles = Tiles(segment, graph, settings.target)
    if task.forced and _keeps_to_gcc(task.code):
        tiles.of.update({need: [*filter(_stands_alone, each)] for need, each in tiles.of.items()})
    best, least = _extract(task, written, tiles, settings)
    best = with_best_addresses(task, best, written, settings.target)
    if not task.forced:
        best = in_canonical_form(task, _or_gccs_order(task, best, written, settings))
    optimal = least is not None and settings.score(best) <= least
    return Optimized(written, written if best is written else replace(best, cover=None), stop, optimal)


def _stands_alone(tile: Tile) -> bool:
    """Else it is allowed because the dump has it, which is untrue of what stands for a helper's call."""
    is_written = tile.variant and tile.variant.pattern.attributes.get("gcc") == "written"
    return not (is_written and any(node.op == "mult" or node.op in DIVISIONS for node in tile.nodes))


def _or_gccs_order(task: Task, best: Priced, written: Priced, settings: SearchContext) -> Priced:
    """The extractor's search is local, and GCC has steps that are not among our rules."""
    code, steps = combine(task.code, settings.score_block)
    if _keeps_to_gcc(code) and not changes_operations(steps):
        return best  # The extractor has started from these very operations.
    other = as_output(task, written, code, settings)
    if settings.score(other) >= settings.score(best):
        return best
    task.pseudos.skip(other.code)
    return replace(other, origins=(_GCC_ORDER,), cover=None)


def as_output(task: Task, written: Priced, combined: Code, settings: SearchContext) -> Priced:
    """What `combine` made. For a dump it is split again into insns that GCC has, if that leaves a gain."""
    if combined == task.code:
        return written
    if not _keeps_to_gcc(combined):
        return settings.price(combined)
    segment = lift(combined)
    return best_code(task, written, segment, FrozenGraph.of(segment.nodes), settings)


def _may_be_renamed(x: Rtx) -> bool:
    """Else its price may depend on which registers it names, as for a pair, a `movem` or a helper."""
    return x.mode in ("QI", "HI", "SI", VOID) and x.code != "parallel" and x.code not in DIVISIONS


def _keeps_to_gcc(code: Code) -> TypeGuard[Region]:
    return repertoire_of(code) is Repertoire.GCC


def _key(task: Task) -> Hashable:
    """Where a tie goes to the input, names cannot matter. A pass has already keyed what it forces."""
    if isinstance(task.code, Rtx) or not task.code.wins_ties or task.forced:
        return object()
    return task.frozen, Shape(task.code, fixed=None).key


def segment_of(task: Task, target: Target | None = None) -> Segment:
    """What the task's e-graph starts from. Without a target, it is right for every CPU."""
    segment = with_wide_loads(
        lift(task.code), bool(target and not target.has("TARGET_STRICT_ALIGNMENT")), EGraph
    )
    keeps_names = isinstance(task.code, Rtx) or not task.code.wins_ties
    return with_narrow_stores(segment if keeps_names else anonymous(segment))


def best_code(
    task: Task, written: Priced, segment: Segment, graph: FrozenGraph, settings: SearchContext
) -> Priced:
    """The cheapest code in the graph, priced as the input is; or the input, if nothing is as good."""
    return _extract(task, written, Tiles(segment, graph, settings.target), settings)[0]


def _extract(task: Task, written: Priced, tiles: Tiles, settings: SearchContext) -> tuple[Priced, int | None]:
    """The best code; and, where it is proved, the score that no cover of the e-graph is below."""
    best, least, covers = written, None, []
    for extractor in settings.extractors:  # Writing a cover back may change its cost, so each is tried.
        cover, optimal = extractor(tiles, _check_for(task.code))
        for _ in range(_RETRIES if _keeps_to_gcc(task.code) else 0):
            if not (cover and _gains(cover, written, settings) and (bad := _not_canonical(cover, task))):
                break
            for tile in bad:
                tiles.of[tile.need] = [x for x in tiles.of[tile.need] if x is not tile]
            cover, optimal = extractor(tiles, _check_for(task.code))
        if optimal:
            least = settings.target.goal.score(cover.cost) if cover else settings.score(written)
        if cover and cover.cost not in covers:
            covers.append(cover.cost)
            found = _written_back(cover, task, written, settings)
            if found and (best is written or settings.score(found) < settings.score(best)):
                best = replace(found, origins=cover.origins(), cover=cover)
    if best is not written:
        task.pseudos.skip(best.code)
    return best, least


def _gains(cover: Cover, written: Priced, settings: SearchContext) -> bool:
    return settings.target.goal.score(cover.cost) < settings.score(written)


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


def _check_for(code: Code) -> Check | None:
    if isinstance(code, Rtx):
        return lambda program: as_tree(program) is not None
    return fits_free_registers if code.hard_only else None


def _written_back(cover: Cover, task: Task, written: Priced, settings: SearchContext) -> Priced | None:
    """The cover as RTL, unless the input is to stay."""
    piece = task.code
    if isinstance(piece, Rtx):
        tree = as_tree(cover)
        assert tree
        # Tiles break ties one at a time. GCC's own order has the last word, if it costs nothing.
        plain = not cover.tiles.segment.effects and length_of(tree) <= _CANONICALIZED
        ordered = [expression_in_order(tree)] if plain else []
        forms = dict.fromkeys([*(expression_in_order(in_register_order(x)) for x in ordered), *ordered, tree])
        found = min(map(settings.price, forms), key=settings.score)
        is_guarded = any(isinstance(x, MemoryAccess) and x.guard for x in cover.tiles.segment.effects)
        if is_guarded and found.cost == written.cost:  # Written back, a guard is one more select.
            return None
        return found if settings.score(found) <= settings.score(written) else None
    if piece.repertoire is Repertoire.CPU:
        from egraph.search.machine_code import of_cover

        return of_cover(piece, cover, settings.target)
    if settings.target.goal.score(cover.cost) > settings.score(written):
        return None
    if cover.cost == written.cost and piece.wins_ties:
        return None
    code = with_insns(piece, as_insns(cover, task.pseudos.next))
    if lacks_registers(code) or (_keeps_to_gcc(code) and not is_canonical(code, piece)):
        return None
    found = settings.price(code)
    tidier = not piece.wins_ties and found.cost == written.cost and length_of(found.code) <= length_of(piece)
    return found if tidier or settings.score(found) < settings.score(written) else None
