"""The last step for a piece: `(An)+`, `-(An)` and shared bases, where the tiler confirms the gain."""

from collections.abc import Sequence
from dataclasses import replace

from egraph.saturation.steps import POINTER_WALK
from egraph.search.canonical import is_canonical
from egraph.search.context import SearchContext
from egraph.search.tasks import Priced, Task, is_machine_code, keeps_to_gcc, lacks_registers, with_insns
from extract.addressing.pointers import readdressed
from extract.emit.insns import as_insns
from extract.tiling.pricing import as_written
from rtl.expr import Rtx
from rtl.program import ChainInsn, Region, Repertoire


def with_best_addresses(task: Task, best: Priced, written: Priced, context: SearchContext) -> Priced:
    """The input is tried too, since its accesses are often in the order of their addresses."""
    target = context.target
    for candidate in (best,) if best is written else (best, written):
        piece = candidate.code
        # A walk knows nothing of scratch registers, or of pseudos that wait for a free register.
        if isinstance(piece, Rtx) or any(x.scratches for x in candidate.emitted) or lacks_registers(piece):
            continue
        if candidate is written and task.forced and keeps_to_gcc(piece):
            continue  # Its insns would go out as they are, and a pass may have made some that GCC lacks.
        if piece.repertoire is Repertoire.RTL and not piece.hard_only and any(map(_loads_twice, piece.insns)):
            piece = with_insns(piece, as_insns(as_written(piece, target)[0], _unused_pseudo(task, piece)))
        alone = replace(piece, known={}, demanded={})  # They hold at the ends of the piece, not at each insn.
        insns = readdressed(alone, target, _unused_pseudo(task, piece))
        if not insns and candidate.emitted and _patterns(candidate) == _patterns(written):
            break
        bound = target.goal.score(best.cost)
        found = _priced(piece, insns, candidate, bound, context) if insns else None
        if found and target.goal.score(found.cost) < bound:
            best = replace(found, origins=(*candidate.origins, POINTER_WALK))
    task.pseudos.skip(best.code)
    return best


def _patterns(priced: Priced) -> list[Rtx | None]:
    return [priced.code] if isinstance(priced.code, Rtx) else [insn.pattern for insn in priced.code.insns]


def _priced(
    piece: Region, insns: Sequence[ChainInsn], earlier: Priced, bound: int, context: SearchContext
) -> Priced | None:
    """None if the output may not have these insns. It may also be None if they do not score below `bound`."""
    if is_machine_code(piece):
        from egraph.search.machine_code import of_insns

        return of_insns(piece, insns, earlier, context.target)
    code = with_insns(piece, insns)
    cost, instructions = context.listed(code)
    if context.target.goal.score(cost) >= bound or (keeps_to_gcc(piece) and not is_canonical(code, piece)):
        return None
    # An insn whose modes the CPU cannot combine is more than one instruction.
    if keeps_to_gcc(piece) and instructions - _length(code) > context.listed(piece).instructions - _length(
        piece
    ):
        return None
    return Priced(code, cost)


def _unused_pseudo(task: Task, piece: Region) -> int:
    return max(task.pseudos.next, piece.next_pseudo)


def _loads_twice(insn: ChainInsn) -> bool:
    """Such an insn is several instructions, each of which might step its pointer."""
    return bool(insn.pattern and sum(x.code == "mem" for x in insn.pattern.walk()) > 1)


def _length(piece: Region) -> int:
    """In insns, copies apart."""
    patterns = (insn.pattern for insn in piece.insns if insn.executed and insn.pattern)
    return sum(not (x.code == "set" and x[0].code == x[1].code == "reg") for x in patterns)
